"""A small scene for the tests of faults: four nodes, in a wind from the south-west."""

import numpy as np

import advectnet
from advectnet.studies.paper.case import chequer
from advectnet.studies.scenes import Scene

METHODS = ("local", "coupled")
TWIN = Scene(name="steady", elements=4, length=0.4, seed=1).stage(0).twin
SENSORS = advectnet.layouts.grid(TWIN.mesh, 36)
CHEQUER = chequer(TWIN.mesh)
"""Every other element, which leaves the rest to learn from their neighbours alone."""
NORTH_EAST = np.s_[8:, 8:]
"""The nodes of block 3, which lies downstream of all the others."""
EVERY_FAULT = {
    "network": {
        "loss": 0.3,
        "burst": 3,
        "delay": 1,
        "jitter": 3,
        "every": 2,
        "bits": 6,
        "seed": 4,
        "cuts": [{"links": [[0, 1]], "start": 0.7, "end": 1.7}],
        "outages": [
            {"nodes": [1], "start": 0.9, "end": 2.1},
            {"nodes": [2], "start": 1.4, "end": 2.1, "keep_state": False},
        ],
    },
    "sensor_faults": [
        {"kind": "drop", "share": 0.2},
        {"kind": "stick", "share": 0.2, "start": 0.4},
        {"kind": "drift", "sensors": [7], "rate": 0.1},
    ],
}


def times(count):
    return 0.5 * np.arange(count + 1)


def simulate(method, count=6, observe=SENSORS, **settings):
    settings = {"blocks": (2, 2), "backend": "inline", "threads": 1, "snapshot_every": 1e9} | settings
    return TWIN.run(times(count), observe, noise=0.05, method=method, **settings)


def assert_same(one, other):
    np.testing.assert_array_equal(one.estimate, other.estimate)
    np.testing.assert_array_equal(one.uncertainty, other.uncertainty)
