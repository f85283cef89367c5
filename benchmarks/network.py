"""The paper's Test 2 on a network with one node for each element, as messages are lost and links are cut.

python benchmarks/network.py
"""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from advectnet.studies.paper import case

LOSSES = (0.0, 0.2, 0.5, 0.8, 1.0)
CUT = (0.3, 0.6)
"""When every link is cut and when it heals, as shares of the run."""
WINDOW = 0.1
"""The share of the run over which the error is averaged before the cut, before it heals, and at the end."""


def errors(elements: int, end: float, **settings: Any) -> pd.Series:
    """Return the relative error at each time. The back end does not change it, and a hundred actors are slow."""
    twin = case.twin(elements)
    result = twin.run(
        case.times(elements, end),
        case.chequer(twin.mesh),
        noise=case.NOISE,
        blocks=(elements, elements),
        backend="inline",
        threads=1,
        **settings,
    )
    return result.scores["relative_error"]


def rows(elements: int, end: float) -> Iterator[dict[str, Any]]:
    paper = {"initial": 0.0, "step": case.step(elements), "minimax": case.WORKING, "told_noise": None}
    local = errors(elements, end, method="local", outliers="keep", **paper).iloc[-1]
    yield {"case": "local, perfect links: error at the end", "measured": local, "target": "about 0.13"}
    runs = {}
    for loss in LOSSES:
        runs[loss] = found = errors(elements, end, network={"loss": loss})
        name, target = f"coupled, {loss:.0%} loss", "under local's" if loss == 0.2 else "finite"
        yield {"case": f"{name}: error at the end", "measured": found.iloc[-1], "target": target}
        yield {"case": f"{name}: largest error at any time", "measured": found.max(), "target": "stable: under 1"}

    start, healed = (share * end for share in CUT)
    cut = errors(elements, end, network={"cuts": [{"start": start, "end": healed}]})
    for when, last in (("before", start), ("during", healed), ("after", end)):
        with_cut, without = (each.loc[last - WINDOW * end : last].mean() for each in (cut, runs[0.0]))
        yield {
            "case": f"coupled, all links cut from t = {start:g} to {healed:g}: error {when}",
            "measured": with_cut,
            "target": f"bounded; {without:.3g} with no cut" if when == "during" else f"near {without:.3g}, with no cut",
        }


def measure(elements: int = 10, end: float = 10.0) -> list[dict[str, Any]]:
    """Return rows with the keys "case", "measured" and "target". The defaults make 100 nodes and 144 times."""
    return list(rows(elements, end))


if __name__ == "__main__":
    for row in rows(10, 10.0):
        print(f"{row['case']:<56}{row['measured']:<10.3g}{row['target']}", flush=True)
