"""Rebuild passing cloud shadows from a table of readings, and check the result where no sensor stands."""

import numpy as np
import pandas as pd

import advectnet

WIND = (8.0, 3.0)


def irradiance(table: pd.DataFrame) -> pd.Series:
    x, y = table["x"] - WIND[0] * table["time"], table["y"] - WIND[1] * table["time"]
    return 600 + 150 * np.sin(x / 170 + y / 400) + 100 * np.cos(y / 140 - x / 500)


def main(backend: str = "ray") -> dict[str, float]:
    random = np.random.default_rng(0)
    sites = pd.DataFrame(random.uniform(0, 1000, (40, 2)), columns=["x", "y"]).rename_axis("id").reset_index()
    readings = sites.merge(pd.DataFrame({"time": np.arange(0, 100, 10)}), how="cross")
    readings["value"] = irradiance(readings) + random.normal(0, 5, len(readings))

    result = advectnet.assimilate(readings, velocity=WIND, blocks="2x1", backend=backend)

    places = pd.DataFrame({"id": list("abcd"), "x": [300, 500, 700, 600], "y": [400, 700, 300, 550]})
    found = advectnet.sample(result, places).merge(places, on="id").query("time >= 50")
    truth = irradiance(found)
    return {"estimate": np.sqrt(((found["estimate"] - truth) ** 2).mean()), "mean": truth.std(ddof=0)}


if __name__ == "__main__":
    for name, error in main().items():
        print(f"{name}: RMSE {error:.1f} W/m2 between the sensors")
