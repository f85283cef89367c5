"""One scene of the size of a GOES continental scan, with the default settings."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.frames import tiled_scene, timed_run
from benchmarks.measuring import Row, in_process, versus


def measure(data: Path | None) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        run, peak = in_process(timed_run, tiled_scene(Path(folder) / "scene.nc", (1500, 2500), 4), {}, watch=True)
    yield versus(
        "1500 x 2500 pixels, `coupled` on Ray: seconds a frame", run["whole"], most=300, detail="a 5-minute cadence"
    )
    yield versus("peak memory of all processes, GB", peak / 1e9)
