"""A run is done only with output that was written after its launch, and that no other run reads."""

import os
import shutil
import time
from contextlib import suppress

import pytest
from support.models import write_session
from support.netcdf import on_grid, saved

from climtune.sessions import Session, WorkError

WRITE = "cp {{session}}/made.nc"


def session_with(folder, command, pattern="out.nc", variable="v", runs=1, **launcher):
    metrics = {"y": {"file": pattern, "variable": variable, "target": 1}}
    launcher = {"kind": "local", "max_running": 1, **launcher}
    session = write_session(
        folder, parameters={"a": {"min": 0, "max": 1}}, metrics=metrics, model={"command": command}, launcher=launcher
    )
    saved(on_grid(lambda lat, lon: 3.0), folder / "made.nc")
    saved(on_grid(lambda lat, lon: 2.0, name="area", units="1"), folder / "grid.nc")
    session.design(runs=runs)
    return session


def launched(session):
    with suppress(WorkError):
        session.launch(wait=True)
    return session.status()


def states(session):
    return [run["state"] for run in session.status()["runs"]]


@pytest.mark.parametrize("command", ["ln -s {{session}}/made.nc out.nc", "cp -p {{session}}/made.nc out.nc"])
def test_a_file_from_before_the_launch_fails_the_run_until_the_user_vouches_for_it(tmp_path, command):
    session = session_with(tmp_path, command)
    [run] = launched(session)["runs"]
    assert run["state"] == "failed" and "out.nc was written before the launch" in run["reason"] and not run["metrics"]
    (tmp_path / "runs/r0001/out.nc").touch()
    assert session.status()["runs"][0]["metrics"] == {"y": pytest.approx(3)}


def test_what_a_failed_attempt_wrote_does_not_pass_for_its_retry(tmp_path):
    session = session_with(tmp_path, f"[ -e out.nc ] || {{ {WRITE} out.nc; sleep 0.05; exit 1; }}", retries=1)
    [run] = launched(session)["runs"]
    assert run["state"] == "failed" and "before the launch" in run["reason"]


def test_an_old_metrics_json_is_not_read(tmp_path):
    model = {"command": "cp -p {{session}}/old.json metrics.json"}
    session = write_session(tmp_path, parameters={"a": {"min": 0, "max": 1}}, metrics={"y": {"target": 1}}, model=model)
    (tmp_path / "old.json").write_text('{"y": 77}')
    session.design(runs=1)
    assert launched(session)["counts"] == {"failed": 1}


@pytest.mark.parametrize(("variable", "value"), [("v", 3), ("v * area", 6)])
def test_an_old_and_shared_file_of_constants_is_no_fault(tmp_path, variable, value):
    session = session_with(tmp_path, f"ln -s {{{{session}}}}/grid.nc .; {WRITE} out.nc", "*.nc", variable, runs=2)
    assert [run["metrics"] for run in launched(session)["runs"]] == [{"y": pytest.approx(value)}] * 2


def test_runs_that_share_an_archive_all_fail_even_if_one_was_done(tmp_path):
    (tmp_path / "archive").mkdir()
    session = session_with(tmp_path, f"ln -s {{{{session}}}}/archive output; {WRITE} output/out.nc", "output/out.nc")
    assert launched(session)["counts"] == {"done": 1}
    session.design(runs=1)
    first, second = launched(session)["runs"]
    assert "same output as r0002" in first["reason"] and "same output as r0001" in second["reason"]
    (tmp_path / "archive/out.nc").touch()
    assert states(session) == ["failed", "failed"]


def test_runs_are_read_again_once_the_pattern_tells_them_apart(tmp_path):
    (tmp_path / "archive").mkdir()
    session = session_with(
        tmp_path, f"{WRITE} {{{{session}}}}/archive/{{{{run}}}}.nc", f"{tmp_path}/archive/r0002.nc", runs=2
    )
    launched(session)
    assert states(session) == ["failed", "failed"]
    session.set({"metrics.y.file": f"{tmp_path}/archive/{{run}}.nc"})
    assert states(session) == ["done", "done"]


def test_a_run_that_reads_from_another_runs_folder_fails_alone(tmp_path):
    command = f"if [ {{{{run}}}} = r0001 ]; then {WRITE} out.nc; else ln -s ../r0001/out.nc .; fi"
    session = session_with(tmp_path, command, runs=2)
    launched(session)
    assert states(session) == ["done", "failed"]


def test_neither_a_copy_of_the_session_nor_whole_seconds_make_output_look_old(tmp_path):
    session = session_with(tmp_path / "first", "true", kind="manual")
    session.launch()
    output = shutil.copy(tmp_path / "first/made.nc", tmp_path / "first/runs/r0001/out.nc")
    copy = shutil.copytree(tmp_path / "first", tmp_path / "copy")
    os.utime(copy / "runs/r0001/params.json", (time.time() + 60,) * 2)
    os.utime(output, (int(os.stat(output).st_mtime),) * 2)  # noqa: PTH116
    assert states(session) == states(Session(copy)) == ["done"]


def test_a_mark_of_an_end_from_an_earlier_tuning_does_not_end_a_run(tmp_path):
    session = session_with(tmp_path, "true", kind="manual")
    (tmp_path / "runs/r0001").mkdir(parents=True)
    (tmp_path / "runs/r0001/climtune.done").touch()
    session.launch()
    assert states(session) == ["queued"]
