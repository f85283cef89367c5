import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from advectnet.actors.observations import Points
from advectnet.motion.lags import LagMotion

pytestmark = pytest.mark.filterwarnings("error")

WIND = np.array([8.0, -6.0])
WAVES = np.random.default_rng(0).normal(size=(2, 300)) / 60
PHASES = np.random.default_rng(1).uniform(0, 2 * np.pi, 300)


def pattern(places):
    return np.cos(places @ WAVES + PHASES).sum(axis=-1) / 12


def network(count=20, size=400):
    return np.random.default_rng(2).uniform(0, size, (count, 2))


def frozen(sites, count=200, wind=WIND):
    return np.array([pattern(sites - wind * time) for time in range(count)])


def show(motion, time, sites, values, sensors=None):
    sensors = np.arange(len(values)) if sensors is None else sensors
    motion.observe(time, None, Points(*sites.T, values, sensors, np.full(len(values), np.nan)))


def watch(sites, readings, interval=1.0, **options):
    motion = LagMotion(**options)
    for index, values in enumerate(readings):
        show(motion, index * interval, sites, values)
    return motion


def velocity(motion):
    return np.ravel(motion.field(0, 1)(np.zeros(1), np.zeros(1), 0))


def error(motion, wind=WIND):
    return np.linalg.norm(velocity(motion) - wind) / np.linalg.norm(wind)


@pytest.mark.parametrize(("slowing", "count"), [(0.2, 100), (1, 100), (10, 1000)])
def test_finds_fast_and_slow_winds(slowing, count):
    sites = network(12, 200)
    assert error(watch(sites, frozen(sites, count, WIND / slowing)), WIND / slowing) < 0.2


def test_units_do_not_matter():
    sites, metres = network(), np.array([70e3, 111e3])
    readings = frozen(sites, 100)
    other = watch(sites / metres + 50, 1e-6 * readings + 3, interval=600, metres=tuple(metres))
    assert other.found
    np.testing.assert_allclose(velocity(other) * metres * 600, velocity(watch(sites, readings)), rtol=1e-3)


def test_streaks_do_not_turn_the_wind():
    sites = network(40)
    assert error(watch(sites, frozen(sites * [1, 0.5], wind=WIND * [1, 0.5]))) < 0.15


def test_bad_late_and_gappy_sensors():
    sites, random = network(), np.random.default_rng(0)
    readings = frozen(sites)
    readings[:, 0], readings[:, 1], readings[:100, 2:6] = random.normal(0, 1e3, 200), 5, np.nan
    readings[random.random(readings.shape) < 0.3] = np.nan
    assert error(watch(sites, readings)) < 0.15


def test_sensors_with_their_own_clocks():
    sites, random, motion = network(), np.random.default_rng(0), LagMotion()
    for time in np.sort(random.uniform(0, 300, 3000)):
        sensor = random.integers(len(sites), size=1)
        show(motion, time, sites[sensor], pattern(sites[sensor] - WIND * time), sensor)
    assert error(motion) < 0.15


def test_moving_sensors_give_the_wind_over_the_ground():
    motion = LagMotion()
    for time in range(200):
        sites = network() + time * np.array([-4.0, 3.0])
        show(motion, time, sites, pattern(sites - WIND * time))
    assert error(motion) < 0.15


def test_a_large_network_keeps_a_small_state():
    sites = network(500, 2000)
    motion = watch(sites, frozen(sites, 120))
    assert error(motion) < 0.15
    assert np.unique(motion.state()["history"][:, 1]).size == 64


def test_sensors_in_a_line_give_the_motion_along_it():
    sites, wind = np.arange(5)[:, None] * np.array([30.0, 40.0]), np.array([6.0, 8.0])
    assert error(watch(sites, frozen(sites, wind=wind)), wind) < 0.03


@pytest.mark.slow
def test_follows_a_turning_wind():
    sites, motion, carried = network(), LagMotion(), np.zeros(2)
    for time in range(1300):
        angle = min(time / 600, 1)
        wind = 10 * np.array([np.cos(angle), np.sin(angle)])
        carried += wind
        show(motion, time, sites, pattern(sites - carried))
    assert error(motion, wind) < 0.15


@pytest.mark.parametrize("kind", ["noise", "wander", "together", "flat", "alone"])
def test_gives_zero_without_evidence(kind):
    noise = np.random.default_rng(0).normal(size=(300, 12))
    readings = {
        "noise": noise,
        "wander": noise.cumsum(axis=0),
        "together": noise[:, :1].cumsum(axis=0) + 0.1 * noise,
        "flat": 0 * noise + 0.1,
        "alone": noise[:, :1],
    }[kind]
    motion = watch(network(readings.shape[1]), readings)
    motion.observe(300, np.ones((2, 2)), None)
    assert not motion.found
    assert not velocity(motion).any()


@settings(derandomize=True, deadline=None, max_examples=3, phases=["generate"])
@given(st.integers(0, 99))
def test_a_restored_estimator_goes_on_bit_for_bit(stop):
    sites, resumed = network(8, 200), LagMotion()
    readings = frozen(sites, 100)
    resumed.restore(watch(sites, readings[:stop]).state())
    for time in range(stop, 100):
        show(resumed, time, sites, readings[time])
    assert resumed.found
    np.testing.assert_array_equal(velocity(resumed), velocity(watch(sites, readings)))


@pytest.mark.slow
def test_the_history_is_bounded():
    motion = watch(network(2), np.zeros((2600, 2)))
    assert len(motion.state()["history"]) == 2 * 2048


def test_real_clouds_cross_northwards(real_data):
    readings = pd.read_csv(real_data / "sensors" / "hope_melpitz_ghi_1s.csv", index_col=0, nrows=400)
    sites = pd.read_csv(real_data / "sensors" / "hope_melpitz_sites.csv", index_col=0)
    sites = sites.loc[readings.columns.astype(int), ["utm_e", "utm_n"]].to_numpy()
    assert error(watch(sites, readings.to_numpy()), np.array([0, 19])) < 0.2
