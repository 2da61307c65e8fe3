"""Namelists, cases, post-processing, versions and the manual launcher."""

import json
import subprocess

import f90nml
import pytest
from support.models import shell_session, write_session, write_table
from support.netcdf import on_grid, saved

from climtune.sessions import InputError, WorkError

NAMELIST = """\
&run_nml  ! the run
  steps = 10, name = 'a = 1 / b', weights = 3*0.5
/
&echam_cnv_nml
  echam_cnv_config(1)%entrmid = 2.d-4  ! per metre
  echam_cnv_config(2)%entrmid = 3.0e-4
  echam_cnv_config(1)%cmftau = 3600.
/
"""


def test_cases_with_a_namelist_an_integer_and_post_processing(tmp_path):
    parameters = {
        "e": {"min": 1e-10, "max": 1e-8, "namelist": "echam_cnv_config(2)%entrmid"},
        "steps": {"min": 1, "max": 9, "integer": True},
    }
    cases = {
        "land": {"post": 'echo \'{"y": 1, "z": 5}\' > metrics.json'},
        "sea": {"command": "echo '{\"y\": 2}' > metrics.json; exit 0"},
    }
    model = {"command": "echo {{case}} > ran", "namelists": ["input.nml"], "cases": cases, "post": "cp land/ran ."}
    metrics = {name: {"target": 1} for name in ("land.y", "sea.y", "z")}
    session = write_session(tmp_path, parameters=parameters, model=model, metrics=metrics)
    (tmp_path / "input.nml").write_text(NAMELIST)
    session.design(runs=2)
    run = session.launch(wait=True)["runs"][0]
    assert run["metrics"] == {"land.y": 1, "sea.y": 2, "z": 5} and (tmp_path / "runs/r0001/ran").read_text() == "land\n"
    written = f90nml.read(tmp_path / "runs/r0001/sea/input.nml")
    assert written["echam_cnv_nml"]["echam_cnv_config"][1]["entrmid"] == run["parameters"]["e"]
    assert type(written["run_nml"]["steps"]) is int and written["run_nml"]["steps"] == run["parameters"]["steps"]

    session.set({"parameters.other": {"min": 0, "max": 1}})
    with pytest.raises(InputError, match="no template or namelist uses other"):
        session.check()


def test_runs_of_another_version_draw_a_warning_before_and_after(tmp_path):
    session = shell_session(tmp_path)
    session.auto(steps=1, runs=6)
    shell_session(tmp_path, "echo new physics")
    session.design(runs=2)
    assert "have changed" in session.estimate()["warnings"][0]
    session.launch(wait=True)
    assert "mixes 2 versions" in " ".join(session.analyse()["warnings"])


def test_a_step_advances_with_failures_down_to_the_minimum(tmp_path):
    session = shell_session(tmp_path, "case {{run}} in *[123]) exit 1;; esac", min_done=0.8)
    session.design(runs=9)
    session.launch(wait=True)
    with pytest.raises(WorkError, match="Only 6 of this step's 9 runs are done"):
        session.advance()
    session.set({"min_done": 0.6})
    assert session.advance()["step"] == 1


def test_manual_runs_are_picked_up_when_their_results_appear(tmp_path):
    session = shell_session(tmp_path, launcher="manual")
    session.design(runs=5)
    assert session.launch()["counts"] == {"queued": 5}
    runs = tmp_path / "runs"
    subprocess.run(["bash", runs / "r0001/climtune-run.sh"], check=True)
    (runs / "r0002/metrics.json").write_text(json.dumps({"y": 1, "z": 2}))
    (runs / "r0003/metrics.json").write_text('{"y": 1, "z"')
    (runs / "r0004/climtune.failed").touch()
    assert [run["state"] for run in session.status()["runs"]] == ["done", "done", "queued", "failed", "queued"]


def test_manual_runs_with_many_files_wait_for_their_mark(tmp_path):
    metric = {"file": "h0.*.nc", "variable": "v", "target": 1}
    session = write_session(tmp_path, parameters={"a": {"min": 0, "max": 1}}, metrics={"m": metric}, launcher="manual")
    session.design(runs=1)
    session.launch()
    saved(on_grid(lambda *_: 2.0), tmp_path / "runs/r0001/h0.1.nc")
    assert "climtune.done" in session.status()["runs"][0]["reason"]
    (tmp_path / "runs/r0001/climtune.done").touch()
    assert session.status()["runs"][0]["metrics"] == {"m": pytest.approx(2)}


def files_session(folder, parameters, **files):
    for name, text in files.items():
        (folder / name).write_bytes(text.encode())
    parameters = {name: {"min": 1, "max": 5, **more} for name, more in parameters.items()}
    model, metrics = {"command": "true", "namelists": list(files)}, {"y": {"target": 1, "tolerance": 1}}
    return write_session(folder, parameters=parameters, model=model, metrics=metrics, launcher="manual")


def test_a_name_close_to_one_in_the_file_is_refused_unless_it_is_to_be_added(tmp_path):
    session = files_session(tmp_path, {"clubb_c88": {}}, user_nl_cam="clubb_c8 = 4.2\n", nml="&g entrain = 2. /")
    with pytest.raises(InputError, match=r'line 1: user_nl_cam has no "clubb_c88". Did you mean "clubb_c8"'):
        session.check()
    session.set({"parameters.clubb_c88.namelist": "+clubb_c88"})
    assert session.check()["changes"] == ["user_nl_cam line 2:", "  + clubb_c88 = 5.0"]
    session.set({"parameters.clubb_c88.namelist": "g/entrian"})
    with pytest.raises(InputError, match='Did you mean "entrain"'):
        session.check()


def test_an_entry_goes_only_into_the_file_that_has_it_or_is_named(tmp_path):
    session = files_session(
        tmp_path, {"dcs": {"default": 3}, "fff": {}}, user_nl_cam="dcs = 2\n", user_nl_clm="! none\n"
    )
    with pytest.raises(InputError, match="could be added to user_nl_cam and user_nl_clm"):
        session.check()
    session.set({"parameters.fff.namelist": "user_nl_clm:fff"})
    found = session.check()
    assert found["changes"] == [
        "user_nl_cam line 1:",
        "  - dcs = 2",
        "  + dcs = 5.0",
        "user_nl_clm line 2:",
        "  + fff = 5.0",
    ]
    assert "but its default is 3" in found["warnings"][0] and "integer: true" in found["warnings"][1]


def test_export_gives_the_users_own_files_with_only_the_tuned_values_changed(tmp_path):
    original = {"MOM_input": "\ufeffKD = 2.0 ! é\r\nKH = 1.5\r\n", "MOM_override": "#override KD = 3.0\r\n"}
    session = files_session(tmp_path, {"KD": {}, "KH": {"factor": True}}, **original)
    session.import_runs(write_table(tmp_path / "runs.csv", [{"run": "m", "KD": 4.25, "KH": 2, "y": 1}]))
    session.export(tmp_path / "tuned", method="refine")
    session.export(tmp_path / "one" / "MOM_override", method="refine")
    tuned = {path.name: path.read_bytes().decode() for path in (tmp_path / "tuned").iterdir()}
    assert tuned == {"MOM_input": "\ufeffKD = 2.0 ! é\r\nKH = 3.0\r\n", "MOM_override": "#override KD = 4.25\r\n"}
    assert (tmp_path / "one/MOM_override").read_bytes().decode() == tuned["MOM_override"]
    with pytest.raises(InputError, match="session's own files"):
        session.export(tmp_path, method="refine")
    assert (tmp_path / "MOM_input").read_bytes().decode() == original["MOM_input"]
