"""Long runs: the error over 2,000 cycles, and the memory of driver and actors over 1,000 frames."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil

import advectnet
from advectnet.studies.paper import case
from benchmarks import letkf
from benchmarks.frames import tiled_scene
from benchmarks.measuring import ONE_CORE, Row, versus


def _errors() -> Iterator[Row]:
    twin, times = case.twin(), np.arange(1, 2017) * 10 / 144  # 14 periods of the flow
    for name, told in (("Test 2", {}), ("Test 3", case.shifted())):
        scores = twin.run(
            times, case.chequer(twin.mesh), noise=case.NOISE, snapshot_every=1e9, **ONE_CORE | told
        ).scores
        early, late = scores["rmse"].values[144:720].mean(), scores["rmse"].values[-576:].mean()
        detail = (
            f"{late:.2g} / {early:.2g}; the greatest after the first period is {scores['rmse'].values[144:].max():.2g}"
        )
        yield versus(
            f"{name}, 2,016 cycles: RMSE in the last four periods / in periods 2 to 5",
            late / early,
            most=1.25,
            detail=detail,
        )


def _waves(x: np.ndarray, y: np.ndarray, t: float) -> np.ndarray:
    x, y = x - 0.8 * t, y - 0.5 * t
    return np.sin(7 * x + 1) * np.cos(5 * y) + 0.5 * np.sin(11.3 * x - 8.1 * y)


def _rings(x: np.ndarray, y: np.ndarray, t: float) -> np.ndarray:
    """A function of the stream function of `letkf.velocity`, which therefore stands still."""
    return np.sin((2.4 * np.sin(np.pi * x) + 0.8 * np.sin(2 * np.pi * x)) * np.sin(np.pi * y))


def _errors_on_exact_solutions() -> Iterator[Row]:
    mesh = advectnet.Mesh((0, 1), (0, 1), (10, 10))
    for name, field, velocity in (("waves in a wind", _waves, (0.8, 0.5)), ("a closed eddy", _rings, letkf.velocity)):
        random, squares = np.random.default_rng(0), []
        sensors = advectnet.Sensors(*random.random((2, 60)))
        with advectnet.Run(mesh, velocity=velocity, snapshot_every=1e9, **ONE_CORE) as run:
            for time in 0.02 * np.arange(2000):
                run.feed(time, sensors=sensors, values=field(sensors.x, sensors.y, time) + random.normal(0, 0.02, 60))
                squares.append(np.mean((run.nodal()[0] - field(*mesh.nodes(), time)) ** 2))
        _, early, _, late = np.sqrt(np.reshape(squares, (4, -1)).mean(1))
        what = f"{name}, 60 sensors, 2,000 cycles: RMSE in the last quarter / in the second"
        yield versus(what, late / early, most=1.25, detail=f"{late:.2g} / {early:.2g}")


def _memory() -> Iterator[Row]:
    me, sizes = psutil.Process(), []

    def note(done: int, total: int) -> None:
        if done % 20 == 0:
            actors = [each for each in me.children(recursive=True) if "BlockActor" in " ".join(each.cmdline())]
            sizes.append([sum(each.memory_full_info().uss for each in group) / 1e6 for group in ([me], actors)])

    with tempfile.TemporaryDirectory() as folder:
        scene = tiled_scene(Path(folder) / "scene.nc", (84, 84), 1000)
        advectnet.assimilate(scene, out=f"{folder}/run.zarr", blocks=(2, 1), progress=note)
    for name, series in zip(("driver", "two actors"), np.transpose(sizes), strict=True):
        early, late = series[10:25].max(), series[-15:].max()
        what = f"{name}, 1,000 frames: peak memory in the last 300 / in frames 200 to 500"
        yield versus(what, late / early, most=1.05, detail=f"{late:.0f} MB / {early:.0f} MB")


def measure(data: Path | None) -> Iterator[Row]:
    yield from _errors()
    yield from _errors_on_exact_solutions()
    yield from _memory()
