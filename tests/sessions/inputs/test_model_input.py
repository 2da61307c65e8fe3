"""Namelists, cases, post-processing, versions and the manual launcher."""

import json
import subprocess

import f90nml
import pytest
from support.models import shell_session, write_session
from support.netcdf import on_grid, saved

from climtune.sessions import InputError, WorkError
from climtune.sessions.inputs.namelists import Namelist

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


def test_a_namelist_keeps_its_comments_and_every_digit():
    patched = Namelist(NAMELIST, "n").patched({"echam_cnv_config(1)%entrmid": 1e-4 / 3, "CMFTAU": 7200.5, "steps": 12})
    assert patched == NAMELIST.replace("2.d-4", repr(1e-4 / 3)).replace("3600.", "7200.5").replace("10,", "12,")


def test_an_array_element_and_a_new_entry():
    patched = f90nml.reads(
        Namelist(NAMELIST, "n").patched({"weights(2)": 0.1 + 0.2, "echam_cnv_nml/echam_cnv_config(2)%cmftau": 9.0})
    )
    assert dict(patched["run_nml"]) == {"steps": 10, "name": "a = 1 / b", "weights": [0.5, 0.1 + 0.2, 0.5]}
    assert [dict(c) for c in patched["echam_cnv_nml"]["echam_cnv_config"]] == [
        {"entrmid": 2e-4, "cmftau": 3600},
        {"entrmid": 3e-4, "cmftau": 9},
    ]


def test_a_file_of_bare_assignments_and_an_ambiguous_name():
    assert (
        Namelist("! mine\nc8 = 1\n", "user_nl_cam").patched({"c8": 0.5, "dcs": 4e-4})
        == "! mine\nc8 = 0.5\ndcs = 0.0004\n"
    )
    with pytest.raises(InputError, match=r"more than once: echam_cnv_nml/echam_cnv_config\(1\)%entrmid"):
        Namelist(NAMELIST, "n").patched({"entrmid": 1.0})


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
