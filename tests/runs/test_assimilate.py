import json
import warnings

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import INLINE, assert_same, readings, rms, run, scene

import advectnet
from advectnet import AdvectnetWarning, InputError, RunError

both_methods = pytest.mark.parametrize("method", ["local", "coupled"])


def test_the_store_has_the_inputs_own_coordinates_and_order(tmp_path):
    upright = scene()["observed"]
    turned = upright.isel(y=slice(None, None, -1)).transpose("x", "time", "y").rename(x="easting")
    turned.to_netcdf(tmp_path / "in.nc")
    run(tmp_path / "in.nc", out=tmp_path / "run.zarr")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        stored = xr.open_zarr(tmp_path / "run.zarr")
    assert stored["estimate"].dims == ("time", "easting", "y")
    assert (stored["estimate"].units, stored["y"].units) == ("1", "km")
    np.testing.assert_array_equal(stored["y"], turned["y"])
    assert_same(stored.rename(easting="x").sortby("y").transpose("time", "y", "x"), run(upright))
    assert json.loads(stored.attrs["settings"])["method"] == "coupled"


@both_methods
def test_a_snapshot_depends_on_no_later_data(method):
    frames = scene()["observed"].isel(time=[0, 1, 3, 4])
    assert_same(run(frames, method=method).isel(time=slice(3)), run(frames[:3], method=method))


@both_methods
def test_withheld_pixels_reach_nothing_but_the_score(method):
    frames = scene()["truth"]
    hidden = np.add.outer(np.arange(46) // 8, np.arange(46) // 8) % 2 == 1
    result = run(frames, method=method, withhold="chequer:8")
    assert_same(result, run(frames.where(~hidden), method=method))
    score = advectnet.summary(result)["withheld"]
    assert score["count"] == 5 * hidden.sum()
    assert score["rmse"] == pytest.approx(rms((result["estimate"] - frames).values[:, hidden]))


def test_withheld_sensors_are_scored_as_sample_gives_them():
    table, domain = readings(scene(), 20), (0, 92e3, 0, 92e3)
    hidden = table["id"].isin(["s3", "s11"])
    result = run(table, withhold="s3,s11", domain=domain, resolution=4000, velocity=(8, 3))
    assert_same(result, run(table[~hidden], domain=domain, resolution=4000, velocity=(8, 3)), 1e-12)
    sampled = advectnet.sample(result, table[hidden].drop_duplicates("id")[["id", "x", "y"]])
    assert advectnet.summary(result)["withheld"]["rmse"] == pytest.approx(
        rms(sampled["estimate"].values - table["value"][hidden].values)
    )


sizes = st.lists(st.integers(1, 11), max_size=3, unique=True).map(
    lambda cuts: tuple(np.diff([0, *sorted(cuts), 12]).tolist())
)


@settings(max_examples=5, deadline=None, derandomize=True)
@given(sizes, sizes, st.integers(1, 3))
def test_local_gives_the_same_on_any_partition(across, up, threads):
    sources = [scene(46, 3)["observed"], readings(scene(46, 3))]
    assert_same(run(sources, method="local", blocks=(across, up), threads=threads), run(sources, method="local"), 1e-12)


@pytest.mark.parametrize("velocity", [(12.0, -5.0), lambda x, y, t: (12 + 0 * x, -5 + 0 * y)])
def test_speeds_move_things_the_right_ground_distance(velocity):
    lat, lon = np.linspace(58, 62, 41), np.linspace(10, 18, 60)
    blob = np.exp(-(((lat[:, None] - 60.3) / 0.3) ** 2) - ((lon - 13) / 0.6) ** 2)
    frame = xr.DataArray(blob[None], {"time": [np.datetime64("2024-01-01")], "lat": lat, "lon": lon})
    moved = advectnet.forecast(run(frame, velocity=velocity), "2h", velocity=velocity)["estimate"][0]
    peak = moved.where(moved > 0.3, 0)
    north, east = (float((peak * peak[name]).sum() / peak.sum()) for name in ("lat", "lon"))
    assert (north - 60.3) * 111_400 == pytest.approx(-5 * 7200, rel=0.02)
    assert (east - 13) * 111_600 * np.cos(np.radians(60.14)) == pytest.approx(12 * 7200, rel=0.02)


def test_a_wind_file_acts_as_its_speeds_and_must_cover_the_period(tmp_path):
    frames = scene()["observed"]
    speeds = {
        name: xr.full_like(frames, 3.6 * speed).assign_attrs(units="km/h") for name, speed in (("u", 8), ("v", 3))
    }
    xr.Dataset(speeds).to_netcdf(tmp_path / "wind.nc")
    result = run(frames, velocity=tmp_path / "wind.nc")
    assert_same(result, run(frames, velocity="8,3"), 1e-6)
    np.testing.assert_allclose(advectnet.open_run(result, "velocity")["u"], 8, rtol=1e-6)
    with pytest.raises(InputError, match="does not cover"):
        advectnet.forecast(result, "1h")


@both_methods
def test_a_run_that_sees_nothing_says_so_and_makes_nothing_up(method):
    with pytest.warns(AdvectnetWarning) as caught:
        result = run(scene()["observed"] * np.nan, method=method)
    assert any("used no observation" in str(each.message) for each in caught)
    assert result["estimate"].isnull().all()
    with pytest.raises(InputError, match="nothing to forecast"):
        advectnet.forecast(result, "1h")


def test_observations_outside_the_domain_and_period_are_counted():
    clouds = scene()
    table = readings(clouds)
    table.loc[table["id"] == "s0", "x"] = -5e4
    totals = advectnet.summary(run([clouds["truth"], table], start=clouds["time"].values[1]))
    assert totals["rejected"] == {"outside the domain": 4, "outside the period": 46 * 46 + 12}
    assert totals["used"] == 4 * (46 * 46 + 11)


def test_snapshots_can_be_thinned():
    frames = scene(46, 6)["observed"]
    assert_same(run(frames, snapshot_every="20min"), run(frames).isel(time=[0, 2, 4, 5]))


@both_methods
def test_feeding_frames_one_at_a_time_is_the_same_run(method, tmp_path):
    frames = scene()["observed"].isel(y=slice(None, None, -1))
    with advectnet.Run(frames, out=tmp_path / "run.zarr", method=method, **INLINE) as fed:
        for frame in frames[:3]:
            fed.feed(frame["time"], frame)
        early = fed.forecast("5min")
        with pytest.raises(InputError, match="does not follow"):
            fed.feed(frames["time"][1], frames[1])
    assert_same(early, advectnet.forecast(tmp_path / "run.zarr", 300))
    with advectnet.Run.resume(tmp_path / "run.zarr") as fed:
        assert fed.time == frames["time"].values[2]
        for frame in frames[3:]:
            fed.feed(frame["time"].values, frame.values)
    assert_same(fed.dataset(), run(frames, method=method))


@both_methods
def test_a_run_that_turns_non_finite_says_where_and_when(method, tmp_path):
    def source(x, y, t):
        return np.where((t > 1300) & (x > 80) & (y < 5), np.nan, 0.0)

    with pytest.raises(RunError, match=r"non-finite in the interval up to 2025-06-01T12:30:00.*x = "):
        run(scene()["observed"], method=method, source=source, velocity=(1, 0), out=tmp_path / "run.zarr")
    assert np.isfinite(advectnet.open_run(tmp_path / "run.zarr")["estimate"]).sum() == 3 * 46 * 46


def test_a_settings_file_is_overridden_by_keywords(tmp_path):
    (tmp_path / "run.toml").write_text('Method = "local"\nnoise = 0.5\nvelocity = [8, 3]\n[minimax]\ninner-steps = 6\n')
    frames = scene(46, 2)["observed"]
    expected = run(frames, method="local", noise=0.02, velocity=(8, 3), minimax={"inner_steps": 6})
    assert_same(run(frames, config=tmp_path / "run.toml", noise=0.02), expected)
