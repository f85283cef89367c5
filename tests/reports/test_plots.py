import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from matplotlib.quiver import Quiver
from PIL import Image

import advectnet
from advectnet import InputError, plots
from advectnet.reports import netcdf, series


def panel(figure, title):
    return next(axes for axes in figure.axes if axes.get_title() == title)


def curves(figure):
    return {line.get_label(): line.get_ydata() for line in figure.axes[0].lines}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["sensors", "minimax"])
def test_every_figure_draws(name, request):
    for draw in (plots.fields, plots.flow, plots.error, plots.calibration, plots.counts, plots.network):
        figure = draw(request.getfixturevalue(name))
        figure.draw_without_rendering()
        assert figure.axes[0].has_data() or "--withhold" in figure.axes[0].texts[0].get_text()


def test_fields_show_the_nearest_time_and_a_truth_in_any_order(clouds, scene):
    figure = plots.fields(clouds, "2025-06-01T12:12", truth=scene["truth"][::-1, ::-1].transpose("x", "time", "y"))
    assert figure.get_suptitle() == "2025-06-01 12:10:00 UTC"
    for title, values in (("Truth", scene["truth"]), ("Estimate", advectnet.open_run(clouds)["estimate"])):
        np.testing.assert_array_equal(panel(figure, title).images[0].get_array(), values[1])
    assert panel(figure, "Estimate").get_xlim() == (0, 64)


def test_a_truth_or_time_that_does_not_fit_is_refused(clouds, scene):
    with pytest.raises(InputError, match="not on the run's grid"):
        plots.fields(clouds, truth=scene["truth"][:, 1:])
    with pytest.raises(InputError, match="no frame for 2025-06-01 12:30"):
        plots.fields(clouds, truth=scene["truth"][:2])
    with pytest.raises(InputError, match="times are dates"):
        plots.flow(clouds, 3)


def test_readings_are_dots_at_their_sites(sensors):
    places = panel(plots.fields(sensors), "Observed").collections[0].get_offsets()
    assert len(places) == 6 and np.abs(places - [500, 500]).max(axis=1).min() < 40


def test_arrows_follow_the_map_where_north_is_not_up(scene):
    """At 90 degrees east on a polar map whose meridian 0 points down, an eastward wind blows up the page."""
    polar = {
        "grid_mapping_name": "polar_stereographic",
        "straight_vertical_longitude_from_pole": 0.0,
        "latitude_of_projection_origin": 90.0,
        "standard_parallel": 70.0,
    }
    images = scene[["observed"]].isel(time=[0, 1]).assign(crs=((), 0, polar))
    images["observed"] = images["observed"].assign_attrs(grid_mapping="crs")
    images = images.assign_coords(x=images["x"].copy(data=images["x"].values + 2000))
    run = advectnet.assimilate(images, velocity=(5, 0), backend="inline", threads=1)
    arrows = next(each for each in plots.flow(run).axes[0].collections if isinstance(each, Quiver))
    assert np.allclose(np.degrees(np.arctan2(arrows.V, arrows.U)), 90, atol=5)


def test_curves_and_links_are_the_stores_figures(clouds):
    diagnostics = advectnet.open_run(clouds, "diagnostics")
    np.testing.assert_allclose(curves(plots.error(clouds))["error at withheld data"], diagnostics["withheld_rmse"])
    np.testing.assert_allclose(curves(plots.calibration(clouds))["withheld data"], diagnostics["withheld_coverage"])
    stack = plots.counts(clouds).axes[0].patches[-1].get_data().values
    np.testing.assert_array_equal(stack, diagnostics["used"] + diagnostics["withheld"] + diagnostics["rejected"])
    sent = plots.network(clouds).axes[0].collections[-1].get_array()
    assert len(sent) == 8 and sent.sum() == advectnet.summary(clouds)["bytes"]


def test_a_long_series_is_averaged_and_says_so(clouds, monkeypatch):
    monkeypatch.setattr(series, "MOST_POINTS", 2)
    figure, error = plots.error(clouds), advectnet.open_run(clouds, "diagnostics")["withheld_rmse"].values
    np.testing.assert_allclose(curves(figure)["error at withheld data"] ** 2, (error**2).reshape(2, 2).mean(axis=1))
    assert "means of 2 snapshots" in figure.axes[0].get_xlabel()


def test_the_animation_moves(clouds, scene, tmp_path):
    with Image.open(plots.animate(clouds, tmp_path / "run.gif", truth=scene["truth"], fps=5, frames=2)) as gif:
        assert (gif.n_frames, gif.info["duration"]) == (2, 200)
        first = np.asarray(gif.convert("RGB"))
        gif.seek(1)
        assert (np.asarray(gif.convert("RGB")) != first).any(axis=2).mean() > 0.2


def test_netcdf_holds_the_run(any_run, tmp_path, monkeypatch):
    monkeypatch.setattr(netcdf, "BATCH_PIXELS", 3 * 32 * 32)
    run = advectnet.open_run(any_run)
    run.to_netcdf(tmp_path / "plain.nc")
    for path in (tmp_path / "plain.nc", advectnet.to_netcdf(any_run, tmp_path / "run.nc")):
        with xr.open_dataset(path, decode_timedelta=False) as file:
            for name in ("estimate", "uncertainty"):
                xr.testing.assert_equal(file[name].drop_vars("forecast_reference_time", errors="ignore"), run[name])
                assert file[name].attrs == run[name].attrs


def test_netcdf_follows_cf(clouds, forecast, tmp_path):
    with xr.open_dataset(advectnet.to_netcdf(clouds, tmp_path / "run.nc"), decode_cf=False) as file:
        assert file["time"].attrs["units"].startswith("seconds since 2025-06-01")
        assert file["time"].values.tolist() == [0, 600, 1200, 1800]
        assert "_FillValue" not in file["time"].attrs | file["x"].attrs
        np.testing.assert_array_equal(file["observed"], advectnet.open_run(clouds, "observations")["observed"])
    with xr.open_dataset(advectnet.to_netcdf(forecast, tmp_path / "forecast.nc")) as file:
        assert file["estimate"].coords["forecast_reference_time"] == np.datetime64("2025-06-01T12:30")


@pytest.mark.slow
def test_pyplot_is_left_alone(clouds, tmp_path):
    script = (
        "import sys, advectnet; advectnet.plots.animate(sys.argv[1], 'a.gif'); advectnet.report(sys.argv[1], 'a.html');"
        "assert 'matplotlib.pyplot' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", script, clouds], cwd=tmp_path).returncode == 0
