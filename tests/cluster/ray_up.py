"""`make test-cluster`: launch cluster/local.yaml for real. The tests share one cluster and run in order."""

import json
import shutil
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import yaml
from cluster.lab import ADDRESSES, Lab, obstacle, run

import advectnet

CHECKOUT = Path(__file__).parents[2]
RAY = Path(sys.executable).with_name("ray")
METHOD, SIZE, FRAMES = "coupled", 64, 10


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    if reason := obstacle():
        pytest.skip(reason)
    folder = tmp_path_factory.mktemp("lab")
    source = folder / "source"
    shutil.copytree(CHECKOUT, source, ignore=shutil.ignore_patterns(".*", "build", "dist", "out", "*.zarr"))
    run(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", folder / "dist", source)
    shutil.copytree(source / "cluster", folder / "cluster")
    shutil.copy(Path(__file__).with_name("interrupted_job.py"), folder)

    # Only what a user must fill in is changed.
    configuration = yaml.safe_load((folder / "cluster/local.yaml").read_text())
    configuration["provider"] |= {"head_ip": ADDRESSES["head"], "worker_ips": [ADDRESSES["worker"]]}
    configuration["auth"] = {"ssh_user": "root", "ssh_private_key": str(folder / "key")}
    (folder / "lab.yaml").write_text(yaml.safe_dump(configuration))

    lab = Lab(folder)
    try:
        lab.start()
        lab.call("launcher", RAY, "up", "lab.yaml", "--yes", "--disable-usage-stats")
        yield lab
    finally:
        lab.stop()


@pytest.fixture(scope="module")
def inline():
    from advectnet.synthetic import cloud_scene

    images = cloud_scene(size=SIZE, frames=FRAMES, seed=0)["observed"]
    return advectnet.assimilate(images, method=METHOD, backend="inline", blocks=(1, 1))


def assert_same_run(result, expected):
    np.testing.assert_array_equal(result["time"], expected["time"])
    for name in ("estimate", "uncertainty"):
        assert np.isfinite(expected[name]).all()
        np.testing.assert_allclose(result[name], expected[name], rtol=1e-10, atol=1e-10)


def test_a_job_on_both_nodes_equals_the_inline_run(lab, inline):
    options = ["--out", lab.folder / "run.zarr", "--method", METHOD, "--size", SIZE, "--frames", FRAMES]
    output = lab.call("launcher", RAY, "submit", "lab.yaml", "cluster/job.py", "--", *options)
    assert "nodes used: 2" in output
    result = xr.open_zarr(lab.folder / "run.zarr")
    assert len(set(json.loads(result.attrs["placement"]))) == 2
    assert result.attrs["recoveries"] == 0
    assert_same_run(result, inline)


def test_a_run_outlives_its_worker_node(lab, inline):
    options = [lab.folder, METHOD, SIZE, FRAMES]
    job = lab.spawn("launcher", RAY, "submit", "lab.yaml", "interrupted_job.py", "--", *options)
    watchdog = threading.Timer(900, lab.stop)
    watchdog.start()
    output = []
    try:
        for line in job.stdout:
            output.append(line)
            if line.strip() == "halfway":
                for host in ("head", "worker"):
                    assert sum(name.startswith("ray::Block") for name in lab.processes(host)) == 1
                lab.unplug("worker")
                (lab.folder / "unplugged").touch()
    finally:
        watchdog.cancel()
    assert job.wait() == 0, "".join(output)
    result = xr.open_zarr(lab.folder / "interrupted.zarr")
    assert result.attrs["recoveries"] >= 1
    assert_same_run(result, inline)


def test_ray_down_stops_the_head(lab):
    assert "gcs_server" in lab.processes("head")
    lab.call("launcher", RAY, "down", "lab.yaml", "--yes")
    assert not {"gcs_server", "raylet"} & set(lab.processes("head"))
