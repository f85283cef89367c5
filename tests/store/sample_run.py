"""A small run whose every value follows from its index. As a script it writes until it is killed."""

import subprocess
import sys
import time

import numpy as np
import xarray as xr

from advectnet.store import Store, backends

START = np.datetime64("2024-03-01T00:00:00.000000001")
GROUPS = ("", "velocity", "diagnostics")


def templates():
    axis = ("time", np.array([], "datetime64[ns]"), {"standard_name": "time"})
    grid = {"time": axis, "y": ("y", np.arange(90.0)[::-1], {"units": "km"}), "x": np.arange(100.0)}
    return {
        "": xr.Dataset(
            {"estimate": (("time", "y", "x"), np.empty((0, 90, 100)), {"units": "K", "grid_mapping": "crs"})},
            grid | {"crs": ((), 0, {"grid_mapping_name": "geostationary"})},
            {"title": "sample"},
        ),
        "velocity": xr.Dataset({"u": (("time", "node"), np.empty((0, 3000), "float32"))}, {"time": axis}),
        "diagnostics": xr.Dataset(
            {
                "used": ("time", np.empty(0, "int32")),
                "seconds": ("time", np.empty(0), {"units": "seconds"}),
                "rejected": (("time", "reason"), np.empty((0, 2), "uint16")),
            },
            {"time": axis, "reason": ["outlier", "outside"]},
        ),
    }


def time_of(index):
    return START + np.timedelta64(15, "m") * index


def snapshot(index):
    random = np.random.default_rng(index)
    return {
        "estimate": random.normal(size=(90, 100)),
        "velocity/u": random.normal(size=3000).astype("float32"),
        "diagnostics/used": index + 1,
        "diagnostics/seconds": index / 7,
        "diagnostics/rejected": [index % 5, 3],
    }


def state(count):
    return {"count": count, "filter": {"gain": np.random.default_rng(count).normal(size=50_000)}}


def extend(store, stop):
    for index in range(store.count, stop):
        store.write(index, time_of(index), snapshot(index))


def check(open_group):
    """Assert that every group holds the same snapshots, each of them right, and return their number."""
    groups = {name: open_group(name).load() for name in GROUPS}
    count = groups[""].sizes["time"]
    for group in groups.values():
        np.testing.assert_array_equal(group["time"], time_of(np.arange(count)))
    for index in range(count):
        for key, expected in snapshot(index).items():
            group, _, name = key.rpartition("/")
            assert np.array_equal(groups[group][name].values[index], expected), (key, index)
    return count


def kill_writer(path, delay):
    """Kill a writer `delay` seconds after its first checkpoint, and return its last reported count."""
    with subprocess.Popen([sys.executable, __file__, str(path)], stdout=subprocess.PIPE) as writer:
        first = writer.stdout.readline()
        time.sleep(delay)
        writer.kill()
        return int([first, *writer.stdout][-1])


def check_after_kill(path, promised):
    """Assert that a store has kept `promised` snapshots and a checkpoint as late, and return its count."""
    count = check(lambda group: xr.open_zarr(path, group=group))
    with Store.reopen(path) as store:
        checkpoint = store.load_checkpoint()
        assert promised <= checkpoint["count"] <= count == store.count
        np.testing.assert_equal(checkpoint, state(checkpoint["count"]))
    assert xr.open_zarr(path, group="diagnostics", consolidated=False).sizes["time"] == count
    return count


def write_for_ever(path):
    backends.COMMIT_SECONDS = 0  # So that most of the time goes on the steps where a kill could do harm.
    with Store.reopen(path) as store:
        while True:
            extend(store, store.count + 2)
            store.save_checkpoint(state(store.count))
            print(store.count, flush=True)


if __name__ == "__main__":
    write_for_ever(sys.argv[1])
