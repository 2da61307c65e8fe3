"""The preset cime, against a stand-in that follows what the real CIME was seen to do."""

import json
import re
import shutil
import sys
from pathlib import Path

import pytest
from support import cime_stand_in as cime
from support.models import write_session
from support.waiting import until
from support.workflows import reaches, workflow

from climtune.sessions import InputError, WorkError
from climtune.sessions.jobs.launch import has_changed
from climtune.sessions.jobs.launchers.workflow.cime import Cime
from climtune.sessions.jobs.launchers.workflow.cime_case import Case
from climtune.sessions.settings.session_yaml import SettingsFile

PAGE = (Path(__file__).parents[3] / "docs/cime.md").read_text()
RECIPE = re.search(r"```bash\n(.*?)```", PAGE, re.S)[1]
POST = """awk '{s += $1} END {print "{\\"y\\":" s "}"}' output/atm/hist/* >metrics.json"""


@pytest.fixture
def base(tmp_path, monkeypatch, stand_in):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("CIMEROOT", raising=False)
    for name in ("squeue", "sacct", "scancel"):
        stand_in(name, "")
    return cime.built_case(tmp_path)


def tuning(folder, script="", runs=1, configurations=None, **launcher):
    """y is the sum of `a` over a run's segments."""
    model = {"namelists": ["user_nl_cam"], "post": POST}
    if script:
        model["command"] = "bash {{session}}/submit.sh {{run}}"
    else:
        launcher.setdefault("case", "~/cases/base")
    session = write_session(
        folder,
        parameters={"a": {"min": 1, "max": 2}},
        metrics={"y": {"target": 1, "tolerance": 1}},
        model=model,
        launcher={"kind": "workflow", "preset": "cime", "patience": 0.2, **launcher},
        configurations=configurations or {},
    )
    (folder / "user_nl_cam").write_text("a = 1.5\n")
    (folder / "submit.sh").write_text(script)
    if runs:
        session.design(runs=runs)
    return session


def segments_of(session, run="r0001"):
    """How many times its own value of `a` the run gave."""
    folder = session.folder / "runs" / run
    given = json.loads((folder / "params.json").read_text())["a"]
    return round(json.loads((folder / "metrics.json").read_text())["y"] / given, 3)


def fix_folders(base):
    """As E3SM's run script does."""
    cime.change(base, RUNDIR=base.parent / "run", DOUT_S_ROOT=base.parent / "archive")


@pytest.mark.parametrize("script", ["", RECIPE], ids=["preset", "recipe"])
def test_clones_in_two_sessions_have_their_own_folders_and_every_segment(tmp_path, base, script):
    fix_folders(base)
    cime.change(base, RESUBMIT=2, DOUT_S="FALSE", CONTINUE_RUN="TRUE")
    for name in ("first", "second"):
        session = tuning(tmp_path / name, script, runs=2)
        session.launch()
        reaches(session, "done", "done")
        assert [segments_of(session, run) for run in ("r0001", "r0002")] == [3, 3]
    assert len({path.name for path in tmp_path.glob("*/runs/*/tune-*")}) == 4
    assert [path.name for path in base.parent.iterdir()] == ["base"]


@pytest.mark.parametrize("name", ["plain", "a space, and a comma"])
def test_a_retry_starts_afresh_and_keeps_what_the_crash_left(tmp_path, base, name):
    session = tuning(tmp_path / name)
    (tmp_path / "crash").touch()
    session.launch()
    assert "error in model execution" in reaches(session, "failed")[0]["reason"]
    assert "the model blew up" in session.log("r0001")
    session.retry()
    reaches(session, "done")
    assert segments_of(session) == 2
    assert list(session.folder.glob("runs/r0001/earlier/1/run/cesm.log.*"))


def test_a_branch_run_gets_the_restart_files_that_were_staged_for_the_base_case(tmp_path, base):
    cime.change(base, RUN_TYPE="branch")
    session, run = tuning(tmp_path / "s"), tmp_path / "scratch/base/run"
    assert "has no file" in " ".join(session.check()["warnings"])
    (kept := tmp_path / "restarts").mkdir()
    (kept / "spin.cpl.r.0005-01-01.nc").touch()
    (run / "spin.cpl.r.0005-01-01.nc").symlink_to(kept / "spin.cpl.r.0005-01-01.nc")
    (run / "rpointer.drv").write_text("base.cpl.r.0006-01-01.nc")
    with pytest.raises(InputError, match="has overwritten the rpointer files of spin"):
        session.launch()
    (kept / "rpointer.drv").write_text("spin.cpl.r.0005-01-01.nc")
    session.launch()
    reaches(session, "done")
    assert (kept / "rpointer.drv").read_text() == "spin.cpl.r.0005-01-01.nc"


def test_a_configuration_clones_its_own_base_case(tmp_path, base):
    short = shutil.copytree(base, tmp_path / "cases/short", symlinks=True)
    cime.change(short, RESUBMIT=0)
    own = {"short": {"launcher": {"case": "../cases/short"}}}
    session = tuning(tmp_path / "s", RECIPE, runs=0, configurations=own)
    session.design(runs=1, configuration="short")
    session.launch()
    reaches(session, "done")
    assert segments_of(session) == 1


def test_a_moved_installation_is_no_changed_model_but_another_base_case_is(tmp_path, base, monkeypatch):
    session = tuning(tmp_path / "s")
    session.launch()
    reaches(session, "done")
    monkeypatch.setattr(sys, "executable", "/elsewhere/python")
    assert not has_changed(session.workspace)
    session.set({"launcher.case": "~/cases/other"})
    assert has_changed(session.workspace)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (shutil.rmtree, "there is no base case at"),
        (lambda base: (base / "xmlchange").unlink(), "is not a CIME case"),
        (lambda base: cime.change(base, BUILD_COMPLETE="FALSE"), "is not built"),
        (lambda base: cime.change(base, BATCH_SYSTEM="lsf"), "submits to lsf.*`status:`"),
        (lambda base: (base / "user_nl_cam").rename(base / "user_nl_eam"), "no user_nl_cam.*user_nl_eam"),
        (lambda base: (base.parents[1] / "cesm/cime/scripts/create_clone").unlink(), "no .*create_clone"),
    ],
)
def test_a_base_case_that_will_not_do_is_refused_before_launch(tmp_path, base, spoil, message):
    session = tuning(tmp_path / "s")
    assert "with 2 segments" in str(session.check())
    spoil(base)
    for action in (session.check, session.launch):
        with pytest.raises(InputError, match=f"session.yaml line 4: .*{message}"):
            action()
    assert not (tmp_path / "s/runs").exists()


def test_check_warns_of_a_base_case_that_has_run_and_of_a_file_that_no_clone_reads(tmp_path, base):
    cime.change(base, CONTINUE_RUN="TRUE", RESUBMIT=0, BATCH_SYSTEM="none")
    (tmp_path / "scratch/base/bld/cesm.exe").unlink()
    session = tuning(tmp_path / "s")
    (tmp_path / "s/atm_in").write_text("&cam\n a = 1\n/\n")
    session.set({"model.templates": ["atm_in"]})
    warnings = " ".join(session.check()["warnings"])
    for words in ("counted its RESUBMIT down", "run on this machine", "cesm.exe, is missing", "none names atm_in"):
        assert words in warnings


def test_cime_is_found_by_the_links_of_a_case_that_does_not_name_it(tmp_path, base, monkeypatch):
    script = tmp_path / "cesm/cime/scripts/create_clone"
    (base / "env_case.xml").unlink()
    monkeypatch.setenv("HOME", str(tmp_path / "elsewhere"))
    assert Case(base).create_clone() == script
    (base / "xmlquery").unlink()
    monkeypatch.setenv("HOME", str(tmp_path))
    assert Case(base).create_clone() == script


def test_a_case_needs_the_preset_cime_and_the_manuals_first_settings_can_launch():
    with pytest.raises(InputError, match="line 1: launcher has a case, which is only for"):
        SettingsFile.parse("launcher: {kind: slurm, case: base}")
    shown = re.search(r"```yml\n(.*?)   ```", PAGE, re.S)[1]
    assert SettingsFile.parse(re.sub(r"(?m)^   ", "", shown)).settings.can_launch


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ('RUNDIR="$here/run",', "", "shares its RUNDIR, .* with its base case"),
        ('DOUT_S_ROOT="$here/output",', "", "shares its DOUT_S_ROOT, .* with its base case"),
        ('RESUBMIT="$resubmit",', "", "its base case has RESUBMIT=1"),
    ],
)
def test_a_script_that_leaves_out_a_change_gives_no_result(tmp_path, base, old, new, reason):
    fix_folders(base)
    session = tuning(tmp_path / "s", RECIPE.replace(old, new))
    session.launch()
    assert re.search(reason, reaches(session, "failed")[0]["reason"])


def test_a_run_folder_outside_the_session_is_fine_until_another_run_has_it_too(tmp_path, base):
    session = tuning(tmp_path / "s", RECIPE.replace("$here/run", str(tmp_path / "one")), runs=2, max_running=1)
    session.launch()
    assert "with the run r0001" in reaches(session, "done", "failed")[1]["reason"]


SENT = ["case.submit starting", "case.submit success"]
RAN = ["case.run starting", "model execution starting", "model execution success", "case.run success"]
ARCHIVED = ["st_archive starting", "st_archive success"]
CRASH = [*RAN[:2], "model execution error"]


def written(case, lines, batch_system="slurm"):
    case.mkdir(exist_ok=True)
    (case / "CaseStatus").write_text("")
    cime.note(case, *lines)
    cime.store(case, {"RESUBMIT": 0, "DOUT_S": "TRUE", "BATCH_SYSTEM": batch_system})


@pytest.mark.parametrize(
    ("lines", "reason"),
    [
        pytest.param([*RAN, *ARCHIVED, *RAN, *ARCHIVED, *SENT, *SENT], "", id="no batch system"),
        pytest.param([SENT[0], *RAN, *ARCHIVED, SENT[1]], "", id="no batch system in 5.6"),
        pytest.param([RAN[0], *SENT, *RAN[1:], *ARCHIVED], "", id="a quick queue"),
        pytest.param([*SENT, *CRASH, *ARCHIVED, *RAN[1:], *ARCHIVED], "", id="mpirun retried"),
        pytest.param([*SENT, *CRASH, *ARCHIVED, *RAN[1:]], "st_archive", id="archived only before the retry"),
        pytest.param([*SENT, *CRASH, "case.run error", *SENT, *RAN, *ARCHIVED], "", id="submitted again"),
        pytest.param([*SENT, *SENT, *RAN, *ARCHIVED], "", id="cancelled and submitted again"),
        pytest.param([*SENT, *RAN, "case.submit success case.st_archive:9", *ARCHIVED], "", id="archived by hand"),
        pytest.param([*CRASH, "case.run error", *SENT], "error in model execution", id="a crash with no batch"),
        pytest.param([*SENT, *RAN[:3], "case.run error"], "error in case.run", id="no end in the coupler's log"),
        pytest.param([*SENT, *RAN, *ARCHIVED, SENT[0], "case.submit error"], "case.submit", id="not resubmitted"),
        pytest.param([*SENT, *RAN, *ARCHIVED, *SENT, *RAN[:2]], "last case.run", id="killed"),
        pytest.param(
            ["case.submit success case.run:9", *(f"{line} 7" for line in RAN + ARCHIVED)],
            "last case.run",
            id="all segments submitted at once",
        ),
        pytest.param([*SENT, *RAN, "Starting script post.sh", *ARCHIVED], "script post.sh", id="POSTRUN_SCRIPT"),
    ],
)
def test_what_case_status_shows(tmp_path, lines, reason):
    written(tmp_path / "case", lines)
    verdict = Cime("cime").verdict(tmp_path, 1)
    assert reason in verdict and bool(verdict) == bool(reason)


@pytest.mark.parametrize(("ending", "state"), [([*RAN[1:], *ARCHIVED], "done"), (["case.run error"], "failed")])
def test_a_case_with_a_scheduler_that_cannot_be_listed_is_followed_by_its_status(tmp_path, ending, state):
    written(tmp_path / "made", SENT, "flux")
    session = workflow(tmp_path, "cp -r {{session}}/made case", preset="cime", patience=0)
    session.launch()
    until(lambda: "flux" in session.status()["runs"][0]["reason"])
    reaches(session, "queued")
    cime.note(tmp_path / "runs/r0001/case", RAN[0])
    reaches(session, "running")
    if state == "done":
        with pytest.raises(WorkError, match="cannot cancel jobs of flux"):
            session.cancel()
    cime.note(tmp_path / "runs/r0001/case", *ending)
    reaches(session, state)


QSTAT = """[ "$1" = -w ] && exit
cat <<END
Job Id: 12.server
    Job_Name = run.case
    resources_used.ncpus = 128
    resources_used.walltime = 01:30:00
    job_state = $(cat {folder}/letter)
    Exit_status = 0
    Variable_List = PBS_O_HOME=/home,PBS_O_WORKDIR={folder}/ru
\tns/r0001/case,PBS_O_QUEUE=main
END"""
SEGMENT = ["case.submit success", "case.run starting", "case.run success", "st_archive starting", "st_archive success"]


@pytest.mark.parametrize(
    ("phases", "left", "reason"),
    [
        (["case.submit error", *SEGMENT * 2], 0, ""),
        ([*SEGMENT, *SEGMENT[:2], "model execution error"], 0, "an error in model execution"),
        (SEGMENT, 2, "RESUBMIT still 2"),
        ([*SEGMENT, SEGMENT[0]], 0, "last case.run"),
        (SEGMENT[:4], 0, "st_archive"),
    ],
)
def test_a_cime_case_on_pbs(tmp_path, stand_in, phases, left, reason):
    stand_in("qstat", QSTAT.format(folder=tmp_path))
    (tmp_path / "letter").write_text("R")
    (case := tmp_path / "made").mkdir()
    (case / "CaseStatus").write_text("".join(f"2026-01-01 10:00:00: {phase} 12.server\n ---\n" for phase in phases))
    (case / "env_batch.xml").write_text('<entry id="BATCH_SYSTEM" value="pbs">')
    (case / "env_run.xml").write_text(f'<entry id="RESUBMIT" value="{left}"/><entry id="DOUT_S" value="TRUE"/>')
    session = workflow(tmp_path, "cp -r {{session}}/made case; echo Submitted job id is 12.server", preset="cime")
    session.launch()
    reaches(session, "running")
    (tmp_path / "letter").write_text("F")
    assert reason in reaches(session, "failed" if reason else "done")[0]["reason"]
    assert session.status()["core_hours"] == 192
