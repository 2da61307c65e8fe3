import json
import shutil

import numpy as np
import pytest
from support.commands import ask, refusal
from support.models import shell_session, table_session, write_session
from support.netcdf import field_session, monthly, on_grid

from climtune.engine.emulators.bank import Bank, Training
from climtune.engine.methods.history.live import live_nroy
from climtune.engine.objective.waves import level_in_all
from climtune.sessions import Session
from climtune.sessions.readers.metrics_json import read_metrics
from climtune.sessions.tuning.study import build_study


def test_an_ensemble_that_cannot_be_emulated_draws_a_warning(data, tmp_path):
    table = np.genfromtxt(data / "icon/ppe5a.csv", delimiter=",", names=True)
    parameters = {name: {"min": table[name].min(), "max": table[name].max()} for name in table.dtype.names[1:11]}
    session = Session.init(tmp_path, targets=data / "icon/targets.csv")
    session.set({"parameters": parameters})
    session.import_runs(data / "icon/ppe5a.csv")
    result = session.analyse()
    assert "poor emulator" in result["warnings"][0] and result["nroy_fraction"] > 0.5


def test_skill_on_the_leading_cnrm_shortwave_components(cnrm):
    from climtune.engine.emulators.components import Components

    study = build_study(cnrm.workspace)[0]
    native, members = study.field("rsnt").native(), [i for i in range(103) if i != study.reference_position]
    scores = Components.of(np.array([native.run(i).values for i in members]), np.sqrt(native.grid.area)).scores
    validation = Bank.validated("gp", Training.of(study.unit[members], scores[:, :5])).validation
    assert validation.r2.mean() >= 0.66 and validation.coverage.mean() >= 0.93


def test_htexplos_files_come_in_and_go_out(data, tmp_path):
    home = data / "htexplo/ocean"
    first = Session.init(tmp_path / "first", home / "param", home / "metrics_REF_1.csv")
    first.import_runs(home / "Params.asc", home / "Metrics.csv")
    assert first.workspace.settings.metrics["FC_TH"].tolerance == pytest.approx(1e-5)
    ours = first.analyse()["nroy_fraction"]
    # htexplo left 77%, and 43% of the runs themselves pass.
    assert 0.4 < ours < 0.8
    ask("export", first.folder, out := tmp_path / "out", "--format", "htexplo")
    assert (out / "Params.asc").read_text().startswith('"t_IDs" "Cent"')
    second = Session.init(tmp_path / "second", out / "param", out / "metrics_REF.csv")
    second.import_runs(out / "Metrics.csv", out / "Params.asc")
    assert second.analyse()["nroy_fraction"] == pytest.approx(ours)


def test_a_design_that_disagrees_with_its_parameter_list_is_refused_by_name(data, tmp_path):
    home = data / "htexplo/arpege"
    Session.init(tmp_path, home / "param")
    message = refusal("import", tmp_path, home / "design.asc")
    assert "GCTURB" in message and "GCVTURB" in message


def test_a_session_starts_from_anothers_nroy(tmp_path):
    column = table_session(
        tmp_path / "column", lambda p: {"y": p["a"]}, "ab", {"y": {"target": 0.3, "tolerance": 0.02}}
    )
    column.advance()
    parameters = {name: {"min": 0, "max": 1} for name in "cba"}
    world = write_session(tmp_path / "world", parameters=parameters, metrics={"z": {"target": 1, "tolerance": 1}})
    assert ask("inherit", world.folder, column.folder)["parameters"] == ["a", "b"]
    shutil.rmtree(column.folder)
    points = np.array([[run["parameters"][name] for name in "ac"] for run in world.design(runs=20)["runs"]])
    assert np.abs(points[:, 0] - 0.3).max() < 0.062 and np.ptp(points[:, 1]) > 0.8


def test_a_new_phase_keeps_what_matters_and_reaches_what_the_first_could_not(tmp_path):
    parameters = {name: {"min": 0, "max": 1, "default": 0} for name in "abc"}
    parameters["c"]["fixed"] = True
    command = """awk 'BEGIN { printf "{\\"y\\": %.9f}", {{a}} + 0.01 * {{b}} + {{c}} }' > metrics.json"""
    session = write_session(
        tmp_path, parameters=parameters, metrics={"y": {"target": 1.5, "tolerance": 0.02}}, model=command
    )
    first = session.auto(steps=1, runs=12)
    assert first["nroy_fraction"] == 0
    suggested = ask("phase", tmp_path, "--dry-run")
    assert suggested["kept"] == ["a"] and suggested["fixed"] == {"b": first["recommended"]["b"]}
    ask("phase", tmp_path, "a", "c")
    second = session.auto(steps=1, runs=8)
    assert session.workspace.settings.tuned == ["a", "c"] and second["nroy_fraction"] == pytest.approx(0.06, abs=0.01)
    assert len(json.loads((tmp_path / "steps/002/step.json").read_text())["state"]["trained_on"]) == 20


def test_new_designs_keep_away_from_where_the_model_crashes(tmp_path):
    metrics = {"z": {"target": 0, "tolerance": 1}}
    session = shell_session(tmp_path, "awk 'BEGIN { exit {{a}} > 0.75 }' || exit 1", metrics=metrics)
    session.auto(steps=1, runs=24)
    design = session.design(runs=30)
    assert "mostly at high a" in " ".join(design["warnings"])
    assert 0.55 < max(run["parameters"]["a"] for run in design["runs"]) < 0.77


def test_a_field_is_matched_through_its_components(tmp_path):
    def model(p):
        return on_grid(lambda lat, lon: 100 + p["a"] * lat / 9 + 5 * p["b"] ** 2 * np.cos(np.radians(lon)))

    points = [dict(zip("ab", row, strict=True)) for row in 2 * np.random.default_rng(0).random((20, 2))]
    session = field_session(tmp_path, model, model({"a": 0.7, "b": 1.2}), points, field={"tolerance": 0.2})
    result = session.analyse("history")
    assert list(result["emulators"]) == ["f PC1", "f PC2"] and 0 < result["nroy_fraction"] < 0.03
    nroy = live_nroy(build_study(session.workspace)[0], session.workspace.settings.options("history"))[0]
    assert level_in_all(nroy.waves, nroy.study.space, np.array([[0.35, 0.6]])) < 0.3
    session.set({"methods.history.field_modes": 1})
    assert session.analyse("history")["error_budget"]["f PC1"]["observation"] > 1


def test_a_watched_metric_reveals_over_tuning(tmp_path):
    metrics = {"y": {"target": 1, "tolerance": 0.05}, "w": {"target": 0.3, "tolerance": 0.05, "role": "watch"}}
    session = table_session(tmp_path, lambda p: {"y": p["a"], "w": p["a"]}, "ab", metrics)
    assert "over-tuning" in session.analyse()["warnings"][0]


def test_the_noise_ratio_from_yearly_values(tmp_path):
    (tmp_path / "metrics.json").write_text('{"y": {"years": [1, 2, 3]}}')
    assert read_metrics(tmp_path / "metrics.json") == {"y": 2, "y_sd": 1}
    metrics = {"m": {"file": "out.nc", "variable": "v", "target": 2}}
    points = [{"a": a} for a in (0.0, 0.5, 1.0, 1.5, 2.0)]
    session = field_session(
        tmp_path, lambda p: monthly(np.repeat([1, 2, 3], 12) + p["a"]), monthly([3]), points, metrics=metrics
    )
    assert session.sensitivity()["noise_ratio"] == {"m": pytest.approx(1 / np.std([0, 0.5, 1, 1.5, 2], ddof=1))}
