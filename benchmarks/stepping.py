"""The run that the speed benchmarks time: the paper's Test 2 on a mesh of any size, with an observation each step."""

from typing import Any

import numpy as np

import advectnet
from advectnet.studies.paper import case

INNER_STEPS = 14


def seconds_a_cycle(method: str, elements: int, cycles: int, settings: dict[str, Any]) -> float:
    """Return the least stepping time of a cycle after the first: from handing out its data to having its estimate."""
    mesh, random = case.twin(elements).mesh, np.random.default_rng(0)
    values = np.where(case.chequer(mesh), case.initial(*mesh.nodes(), 0.0), np.nan)
    known = {"velocity": case.velocity, "boundary": case.boundary, "noise": case.NOISE, "snapshot_every": 1e9}
    totals = []
    with advectnet.Run(mesh, method=method, **known, **settings) as run:
        for cycle in range(cycles + 1):
            run.feed(0.99 * cycle * case.step(elements), nodal=values + case.NOISE * random.normal(size=values.shape))
            totals.append(advectnet.summary(run.dataset())["stepping_seconds"])
    return float(np.diff(totals).min())
