"""SIGKILL of the driver. `make test-kills` runs the slow ones here and in test_on_ray.py too."""

import pytest
from runs.killing import kill_the_driver

SEEDS = [seed if seed < 2 else pytest.param(seed, marks=pytest.mark.slow) for seed in range(18)]


@pytest.mark.parametrize("seed", SEEDS)
def test_seeded_kills_of_the_driver(tmp_path, seed):
    kill_the_driver(tmp_path, seed)


@pytest.mark.parametrize("seed", SEEDS)
def test_seeded_kills_in_the_middle_of_a_write(tmp_path, seed):
    kill_the_driver(tmp_path, seed + 50, in_a_write=True)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_seeded_kills_of_a_driver_on_ray(tmp_path, seed):
    kill_the_driver(tmp_path, seed + 200, backend="ray", in_a_write=seed > 1)
