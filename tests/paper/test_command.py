"""`advectnet reproduce`."""

import json

import pytest
from matplotlib.image import imread

import advectnet
from advectnet.cli import main


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run the command in an empty folder, and return its status and what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        with pytest.raises(SystemExit) as stop:
            main(["reproduce", "--backend", "inline", "--threads", "1", *line.split()])
        return stop.value.code, *capsys.readouterr()

    return run


def test_json_is_all_that_is_printed_and_nothing_is_drawn(command, tmp_path):
    status, printed, _ = command("scaling --elements 12 --blocks 2x1 --json")
    found = json.loads(printed)
    assert status == 0
    assert found["series"] == [{"elements": 12, "states": 2304, "seconds": found["seconds"]}]
    assert found["seconds"] > 0
    assert 0.6 < found["relative_error"] < 0.75  # half of the field is still unseen
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("line", "paper", "plots"),
    [
        ("test1 --elements 3", "1e-4", {"fields", "errors"}),
        ("test2 --elements 2", "0.09", {"fields", "errors", "worst-case"}),
        ("test3 --elements 2", "< 1", {"fields", "errors", "errors-close", "node", "node-compared"}),
        ("scaling --elements 4 --full", "0.17", {"fields", "errors", "time"}),
        ("satellite --elements 10 --frames 3 --as-printed", "0.56", {"fields", "errors", "flow"}),
    ],
)
def test_each_experiment_prints_the_papers_figure_and_draws(command, tmp_path, line, paper, plots):
    status, printed, _ = command(line)
    name = line.split()[0]
    drawn = list((tmp_path / f"{name}-plots").iterdir())
    assert status == 0
    assert paper in printed
    assert "nan" not in printed
    assert {path.name for path in drawn} == {f"{name}-{plot}.png" for plot in plots}
    assert all(imread(path).std() > 0.05 for path in drawn)


def test_plots_are_never_overwritten(command, tmp_path):
    earlier = tmp_path / "scaling-plots" / "scaling-time.png"
    earlier.parent.mkdir()
    earlier.write_text("mine")
    status, _, message = command("scaling --elements 2 --out scaling-plots")
    assert status == 2
    assert "would be overwritten" in message
    assert "scaling-plots-2" in command("scaling --elements 2")[1]
    assert earlier.read_text() == "mine"


def test_satellite_reads_a_file_whatever_the_order_of_its_axes(command):
    scene = advectnet.synthetic.cloud_scene(40, 9)
    scene.to_netcdf("plain.nc")
    scene.isel(y=slice(None, None, -1)).transpose("time", "x", "y").to_netcdf("turned.nc")
    plain, turned = (
        json.loads(command(f"satellite {name}.nc --var truth --every 3 --json")[1]) for name in ("plain", "turned")
    )
    assert len(plain["errors"]) == 3
    assert turned["errors"] == pytest.approx(plain["errors"])
    assert "observed pixels" in command("satellite plain.nc --var truth --every 1 --frames 2 --json")[1]
    assert "lower --every" in command("satellite plain.nc --var truth --every 9")[2]


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("test4", "Choose from test1"),
        ("test2 --method best", "semi-local"),
        ("test2 --elements 0", "at least 2"),
        ("test2 images.nc", "belongs to the experiment satellite"),
        ("test2 --full", "belongs to the experiment scaling"),
        ("test2 --compare some", "none, coarse, full"),
        ("test2 --method coupled --as-printed", "Leave out --as-printed"),
        ("test2 --elements 250 --compare full", "of memory"),
        ("scaling --method global --elements 250", "of memory"),
        ("satellite absent.nc", "absent.nc"),
    ],
)
def test_bad_input_is_refused_with_a_remedy(command, tmp_path, line, remedy):
    status, printed, message = command(line)
    assert (status, printed) == (2, "")
    assert remedy in message
    assert not list(tmp_path.iterdir())
