"""`advectnet demo`, `report` and `export`. The demo on Ray is in test_examples.py, which has one running."""

import json
import os

import numpy as np
import pytest
import xarray as xr
from PIL import Image

import advectnet
from advectnet.cli import main
from advectnet.reports.outputs import new_file


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main(list(map(str, arguments)))
        printed = capsys.readouterr()
        return ended.value.code, printed.out if ended.value.code == 0 else printed.err

    return run


def test_the_demo_takes_a_fresh_name_and_scores_the_gaps(command, tmp_path):
    (tmp_path / "demo.zarr").mkdir()
    (tmp_path / "demo-2.png").write_text("mine")
    status, printed = command("demo", "--backend", "inline", "--size", 32, "--json")
    figures, scene = json.loads(printed), advectnet.synthetic.cloud_scene(32)
    assert (status, figures["out"], figures["picture"]) == (0, "demo-3.zarr", "demo-3.png")
    assert (tmp_path / "demo-2.png").read_text() == "mine" and Image.open("demo-3.png").width > 1000
    errors = (xr.open_zarr("demo-3.zarr")["estimate"].values - scene["truth"].values)[np.isnan(scene["observed"])]
    assert figures["gap_rmse"] == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert figures["gap_rmse"] < figures["mean_fill_rmse"]


@pytest.mark.parametrize(("name", "start"), [("a.nc", b"\x89HDF"), ("a.GIF", b"GIF89a"), ("a.html", b"<!DOCTYPE")])
def test_a_file_is_written_once_and_never_again(command, clouds, tmp_path, name, start):
    arguments = ["report" if name == "a.html" else "export", clouds, "--out", f"new/{name}"]
    arguments += ["--frames", 1] * (name == "a.GIF")
    assert command(*arguments)[0] == 0
    written = (tmp_path / "new" / name).read_bytes()
    assert written.startswith(start)
    status, message = command(*arguments)
    assert status == 2 and "already exists" in message
    assert os.listdir("new") == [name] and (tmp_path / "new" / name).read_bytes() == written


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("report nowhere.zarr --out a.html", "no advectnet run at nowhere.zarr"),
        ("report RUN --out memory://a.html", "local path"),
        ("report RUN --out taken.png/a.html", "Cannot write taken.png/a.html"),
        ("export RUN --out a.mp4", ".nc or .gif"),
        ("export RUN --out a.nc --fps 3", "apply to a GIF"),
        ("export RUN --out a.gif --fps 0", "fps from"),
        ("demo --out taken.zarr", "taken.png already exists"),
        ("demo --method locl", "local"),
        ("demo --size 2", "--size"),
    ],
)
def test_bad_input_is_refused_and_leaves_nothing(command, clouds, tmp_path, arguments, cause):
    (tmp_path / "taken.png").touch()
    status, message = command(*(clouds if word == "RUN" else word for word in arguments.split()))
    assert status == 2 and cause in message
    assert os.listdir() == ["taken.png"]


def test_a_failed_or_overtaken_write_leaves_the_folder_as_it_was(tmp_path):
    out = tmp_path / "a.txt"
    with pytest.raises(KeyboardInterrupt), new_file(out) as path:
        path.write_text("half")
        raise KeyboardInterrupt
    assert not os.listdir(tmp_path)
    with pytest.raises(advectnet.InputError), new_file(out) as path:
        path.write_text("ours")
        out.write_text("theirs")
    assert os.listdir(tmp_path) == ["a.txt"] and out.read_text() == "theirs"
