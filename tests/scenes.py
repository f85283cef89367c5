"""Small runs that many tests share."""

from functools import cache

import numpy as np
import pandas as pd

import advectnet

INLINE = {"backend": "inline", "threads": 1}


@cache
def _scene(size, frames, seed):
    return advectnet.synthetic.cloud_scene(size, frames, seed)


def scene(size=46, frames=5, seed=0):
    """46 pixels fill no whole number of elements."""
    return _scene(size, frames, seed).copy(deep=True)


def run(data, **settings):
    return advectnet.assimilate(data, **INLINE | settings)


def readings(clouds, count=12, seed=0):
    """Return a long table of the truth at some pixels, in metres."""
    rows, columns = np.random.default_rng(seed).integers(clouds.sizes["x"], size=(2, count))
    return pd.concat(
        pd.DataFrame(
            {
                "time": frame["time"].values,
                "id": [f"s{k}" for k in range(count)],
                "x": 1000 * frame["x"].values[columns],
                "y": 1000 * frame["y"].values[rows],
                "value": frame.values[rows, columns],
            }
        )
        for frame in clouds["truth"]
    )


def rms(values):
    return float(np.sqrt(np.nanmean(np.asarray(values) ** 2)))


def assert_same(found, expected, tolerance=0.0):
    np.testing.assert_array_equal(found["time"], expected["time"])
    for name in ("estimate", "uncertainty"):
        np.testing.assert_allclose(found[name], expected[name], rtol=0, atol=tolerance)
