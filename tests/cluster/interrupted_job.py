"""A run that halts halfway until the test has unplugged the worker and made the file `unplugged`."""

import sys
import time
from pathlib import Path

import advectnet
from advectnet.synthetic import cloud_scene

folder, method, size, frames = Path(sys.argv[1]), sys.argv[2], int(sys.argv[3]), int(sys.argv[4])


def halt_halfway(done, total):
    if done >= total // 2 and not (folder / "unplugged").exists():
        print("halfway", flush=True)
        while not (folder / "unplugged").exists():
            time.sleep(0.1)


advectnet.assimilate(
    cloud_scene(size=size, frames=frames, seed=0)["observed"],
    out=folder / "interrupted.zarr",
    method=method,
    address="auto",
    nodes=2,
    blocks=(2, 1),
    checkpoint_every=0.001,
    progress=halt_halfway,
)
