import threading

import pytest
from runs.killing import actors, kill_an_actor
from scenes import assert_same, readings, run, scene

import advectnet
from advectnet.coordinator.ray_session import ray_session


@pytest.fixture(scope="module", autouse=True)
def shared_ray():
    with ray_session():
        yield


def swirl(x, y, t):
    return 8 + (y - 46) / 20, 3 - (x - 46) / 20 * (1 + t / 3000)


@pytest.mark.parametrize(("method", "tolerance"), [("local", 1e-12), ("coupled", 1e-10)])
def test_uneven_actors_equal_one_inline_block(method, tolerance):
    sources, settings = (
        [scene()["observed"], readings(scene())],
        {"method": method, "velocity": swirl, "element_pixels": 4},
    )
    assert_same(run(sources, backend="ray", blocks=((1, 4, 7), 1), **settings), run(sources, **settings), tolerance)


def test_an_actor_is_killed(tmp_path):
    kill_an_actor(tmp_path, seed=4)


def test_a_silent_actor_ends_in_a_time_out_and_the_run_can_be_resumed(tmp_path):
    scene()["observed"].to_netcdf(tmp_path / "in.nc")
    earlier, stopped = actors(), []

    def progress(done, total):
        if done == 2:
            stopped.extend(each for each in actors() if each not in earlier)
            stopped[0].suspend()

    try:
        with pytest.raises(advectnet.RunError, match=r"no answer for 4 s.*resume"):
            run(tmp_path / "in.nc", out=tmp_path / "run.zarr", backend="ray", timeout=4, retries=0, progress=progress)
    finally:
        for each in stopped:
            if each.is_running():
                each.kill()
    assert_same(advectnet.resume(tmp_path / "run.zarr", backend="inline"), run(tmp_path / "in.nc"))


def test_a_function_that_cannot_travel_is_refused():
    lock = threading.Lock()
    with pytest.raises(advectnet.InputError, match="source: the function cannot be sent"):
        run(scene()["observed"], backend="ray", source=lambda x, y, t: float(lock.locked()))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(100, 112))
def test_seeded_kills_of_an_actor(tmp_path, seed):
    kill_an_actor(tmp_path, seed)
