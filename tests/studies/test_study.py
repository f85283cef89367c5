import json
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import advectnet
from advectnet import AdvectnetWarning, InputError
from advectnet.cli import main
from advectnet.studies.case import Variation
from advectnet.studies.plan import planned

SMALL = {"scene": {"elements": 2}, "times": [0.5, 1], "backend": "inline", "seeds": 2, "plots": []}
COUNTS = SMALL | {"sweep": {"sensors.count": [4, 16]}}
MESH = advectnet.Mesh((0, 1), (0, 1), (2, 2))


def twin(speed=0.1):
    return advectnet.Twin(MESH, (speed, 0), lambda x, y, t: np.sin(3 * (x - speed * t)) + y)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    return advectnet.study(COUNTS, seeds=3, confidence=0.9, out=folder), folder


@pytest.fixture
def seeds_run(monkeypatch):
    seeds, run = [], Variation.run
    monkeypatch.setattr(Variation, "run", lambda self, seed: seeds.append(seed) or run(self, seed))
    return seeds


def test_the_summary_has_student_intervals(finished):
    result, folder = finished
    assert result.runs[["sensors.count", "seed"]].values.tolist() == [[n, seed] for n in (4, 16) for seed in range(3)]
    assert result.runs["readings"].tolist() == [8] * 3 + [32] * 3
    for row, (_, runs) in zip(result.summary.itertuples(), result.runs.groupby("sensors.count"), strict=True):
        expected = stats.ttest_1samp(runs["rmse"], 0).confidence_interval(0.9)
        assert (row.rmse_low, row.rmse_high) == pytest.approx(tuple(expected))
        assert row.rmse_low < row.rmse < row.rmse_high
    for name in ("summary", "history"):
        pd.testing.assert_frame_equal(pd.read_csv(folder / f"{name}.csv"), getattr(result, name))


def test_a_case_is_the_twin_experiment_that_it_describes():
    sensors, settings = advectnet.layouts.grid(MESH, 9), {"method": "local", "backend": "inline", "noise": 0.1}
    times = {"every": 0.5, "end": 1.9, "score_from": 1}
    result = advectnet.study(scene=twin(), times=times, sensors={"file": sensors, "noise": 0}, seeds=1, **settings)
    scores = twin().run([0.475, 0.95, 1.425, 1.9], sensors, **settings | {"noise": 0, "told_noise": 0.1}).scores
    np.testing.assert_allclose(result.history["rmse"], scores["rmse"])
    assert result.summary["rmse"][0] == pytest.approx(np.sqrt(np.mean(scores["rmse"][1.0:] ** 2)))
    assert np.isnan(result.summary["rmse_low"][0])


def test_the_papers_scenes_differ_in_what_the_filter_is_told():
    sweep = {"scene.name": ["test2", "test3"]}
    result = advectnet.study(SMALL, scene={"elements": 4}, sensors={"layout": "paper"}, sweep=sweep, seeds=1)
    assert result.runs["readings"].tolist() == [2 * 8 * 16] * 2
    assert result.runs["rmse"][0] < result.runs["rmse"][1]


def test_plots_show_the_summary(finished):
    result, _ = finished
    for against in ("sensors.count", "readings"):
        line = result.plot("uncertainty", against).axes[0].lines[0]
        assert line.get_xydata().tolist() == result.summary[[against, "uncertainty"]].values.tolist()
    lines = result.plot(against="time").axes[0].lines
    assert [y for line in lines for y in line.get_ydata()] == result.history["rmse"].tolist()
    with pytest.raises(InputError, match=r"Did you mean 'sensors\.count'"):
        result.plot(against="sensor.count")


def test_an_interrupted_study_goes_on_where_it_stopped(finished, tmp_path, seeds_run):
    def interrupt(done, total):
        if done == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        advectnet.study(COUNTS, out=tmp_path, progress=interrupt)
    (tmp_path / "cases" / "0-0.json").write_text('{"metr')
    result = advectnet.study(COUNTS, out=tmp_path, seeds=3)
    assert seeds_run == [0, 0, 1, 0, 1, 2, 2]
    pd.testing.assert_frame_equal(*(each.runs.drop(columns="seconds") for each in (result, finished[0])))


@pytest.mark.parametrize(
    ("change", "message"),
    [({"noise": 0.1}, "different study"), ({"times": [0.5, 2]}, "different study"), ({"seeds": 2}, "more seeds")],
)
def test_the_folder_of_another_study_is_left_alone(finished, change, message):
    before = contents(finished[1])
    with pytest.raises(InputError, match=message):
        advectnet.study(COUNTS | {"seeds": 3} | change, out=finished[1])
    assert contents(finished[1]) == before


def test_other_folders_and_files_are_left_alone(tmp_path):
    (tmp_path / "runs.csv").write_text("mine")
    for out in (tmp_path, tmp_path / "runs.csv"):
        with pytest.raises(InputError, match="another --out"):
            advectnet.study(SMALL, out=out)
    assert contents(tmp_path) == {tmp_path / "runs.csv": b"mine"}


def test_studies_are_told_apart_by_their_functions_and_sensors():
    def fingerprint(speed, x):
        given = SMALL | {"scene": twin(speed), "sensors": advectnet.Sensors([x], [0.5], noise=0.1)}
        return planned(given, {"velocity": (0.1, 0)}).variations[0].fingerprint()

    assert fingerprint(0.1, 0.5) == fingerprint(0.1, 0.5)
    assert len({fingerprint(0.1, 0.5), fingerprint(0.2, 0.5), fingerprint(0.1, 0.6)}) == 3


def test_a_second_writer_is_refused(tmp_path):
    refusals = []

    def intrude(done, total):
        with pytest.raises(InputError, match="being written by another") as refusal:
            advectnet.study(SMALL, seeds=1, out=tmp_path)
        refusals.append(refusal)

    advectnet.study(SMALL, seeds=1, out=tmp_path, progress=intrude)
    assert len(refusals) == 1


def test_a_failing_case_is_reported_and_tried_again(tmp_path, seeds_run):
    failing = SMALL | {"sweep": {"velocity": ["default", [1e12, 0]]}, "seeds": 1}
    for _ in range(2):
        with pytest.warns(AdvectnetWarning, match="1 of 2 cases failed.*steps"):
            result = advectnet.study(failing, out=tmp_path)
    assert len(seeds_run) == 3
    assert result.summary["runs"].tolist() == [1, 0]
    assert [bool(error) for error in result.runs["error"]] == [False, True]


def test_a_sweep_takes_tables_defaults_and_each_methods_own_settings():
    sweep = {"Method": ["local", "coupled"], "network": [{"every": 2}, {}], "network.bits": ["default", 4]}
    given = {"blocks": "2x1", "network": {"loss": 0.1, "bits": 8}, "minimax": {"inner_steps": 4}, "sweep": sweep}
    found = [each.options for each in planned(SMALL, given).variations]
    assert [(o.method, o.minimax.inner_steps, o.network.loss, o.network.every, o.network.bits) for o in found] == [
        (method, steps, 0.1, every, bits)
        for method, steps in (("local", 4), ("coupled", 14))
        for every in (2, 1)
        for bits in (None, 4)
    ]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sweep": {"network.los": [0]}}, "Did you mean 'loss'"),
        ({"sweep": {"loss": [0]}}, r"belongs under \[network\]"),
        ({"sweep": {"method": ["local", "cupled"]}}, "Did you mean 'coupled'"),
        ({"sweep": {"network.loss": [0, 0.5]}}, r"network\.loss = 0\.5\): .*needs its nodes"),
        ({"sweep": {"blocks": ["2x2", "3x3"]}}, "Cannot cut 2 elements"),
        ({"sweep": {"sensors.count": 5}}, "needs a list"),
        ({"sweep": {"sensors.count": [5, 5]}}, "a value twice"),
        ({"sweep": {"seeds": [1, 2]}}, "cannot be swept"),
        ({"sweep": {"method.name": [1]}, "method": "local"}, "not a table"),
        ({"sweep": {"noise": range(1, 400)}, "seeds": 400}, "more than 100,000 cases"),
        ({"swep": {}}, "Did you mean 'sweep'"),
        ({"seed": 3}, "Did you mean 'seeds'"),
        ({"seeds": 0}, "give how many"),
        ({"scene": "swirls"}, "Did you mean 'swirl'"),
        ({"scene": twin()}, "Give sensors.noise"),
        ({"times": [2, 1]}, "ascending"),
        ({"times": {"end": 1, "score_from": 2}}, "after the last time"),
        ({"sensors": {"layout": "file"}}, "needs a file"),
        ({"sensors": advectnet.Sensors([3], [0])}, "outside the scene"),
        ({"sensor_faults": [{"kind": "drop", "sensors": [30]}]}, "no sensor 30"),
        ({"plots": [{"metric": "rsme", "against": "time"}]}, "Did you mean 'rmse'"),
        ({"initial": "__import__('os').getpid()"}, "valid number"),
    ],
)
def test_bad_settings_are_refused_before_anything_starts(change, message, tmp_path, monkeypatch):
    monkeypatch.setattr("advectnet.studies.sweep.ray_session", pytest.fail)
    with pytest.raises(InputError, match=message):
        advectnet.study(SMALL | {"backend": "ray"} | change, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_command_reads_a_layout_beside_the_study_and_says_what_failed(tmp_path, capsys):
    (tmp_path / "sites.csv").write_text("x,y\n0.2,0.2\n0.6,0.7\n0.8,0.1\n")
    (tmp_path / "study.toml").write_text(
        'times = [0.5, 1]\nscene.elements = 2\nsensors.file = "sites.csv"\n[sweep]\nvelocity = [[0.1, 0], [1e12, 0]]\n'
    )
    options = ["--out", str(tmp_path / "out"), "--backend", "inline", "--seeds", "1", "--json"]
    with pytest.raises(SystemExit) as status, warnings.catch_warnings(action="ignore"):
        main(["study", str(tmp_path / "study.toml"), *options])
    printed = json.loads(capsys.readouterr().out)
    assert status.value.code == 1
    assert [row["readings"] for row in printed["summary"]] == [6, None]
    assert len(printed["failed"]) == 1
    assert (tmp_path / "out" / "rmse-against-velocity.png").read_bytes().startswith(b"\x89PNG")


def test_a_study_file_as_windows_saves_it_and_an_empty_one(tmp_path):
    path = tmp_path / "study.toml"
    path.write_text('Seeds = "3"\r\n[Sweep]\r\n"Sensors.Count" = [4, 9]\r\n', encoding="utf-16")
    plan = planned(path, {})
    assert plan.options.seeds == (0, 1, 2)
    assert [each.options.sensors.count for each in plan.variations] == [4, 9]
    path.write_text("")
    with pytest.raises(InputError, match="holds no settings"):
        planned(path, {})
