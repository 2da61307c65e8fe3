"""The contract that every launcher keeps. Slurm is the real one, and PBS is a stand-in."""

import os
import shutil
import signal

import pytest
from support.models import shell_session
from support.waiting import until

from climtune.sessions import Session, WorkError
from climtune.sessions.jobs.launchers import launcher

HOLD = "until [ -e ../../go ]; do sleep 0.1; done"


@pytest.fixture(params=["local", pytest.param("slurm", marks=pytest.mark.xdist_group("slurm")), "pbs"])
def make(request, tmp_path):
    if request.param != "local":
        request.getfixturevalue("cluster" if request.param == "slurm" else "pbs")
    folder = tmp_path / "a $(odd) 'name'"

    def make(runs, before="", **options):
        session = shell_session(folder, before, launcher={"kind": request.param, **options})
        session.design(runs=runs)
        return session

    yield make
    (folder / "go").touch()


def executions(session):
    return [path.read_text().count("ran") for path in sorted(session.folder.glob("runs/*/executions"))]


def wait_for(session, **counts):
    until(lambda: Session(session.folder).status()["counts"] == counts, explain=session.status)


def test_runs_end_done_or_failed_after_the_set_up_lines(make):
    session = make(3, '[ "$SITE" = ready ] && [ {{run}} != r0002 ] || exit 7', setup=["export SITE=ready"])
    assert session.check()["facts"]
    status = session.launch(wait=True)
    assert [(run["state"], run["reason"]) for run in status["runs"]] == [
        ("done", ""),
        ("failed", "exit status 7"),
        ("done", ""),
    ]
    assert executions(session) == [1, 1, 1] and status["core_hours"] > 0


def test_the_cap_holds_across_launches_and_any_process_can_cancel(make):
    session = make(3, HOLD, max_running=2)
    session.launch()
    session.design(runs=1)
    session.launch()
    wait_for(session, queued=2, running=2)
    Session(session.folder).cancel("r0003", "r0001")
    until(lambda: session.status()["counts"].get("cancelled") == 2)
    (session.folder / "go").touch()
    wait_for(session, done=2, cancelled=2)
    assert not (session.folder / "runs/r0003/executions").exists()


def test_retries_stop_at_their_limit(make):
    session = make(2, "[ {{run}} = r0001 -a $(wc -l < executions) = 2 ] || exit 1", retries=2)
    assert session.launch(wait=True)["counts"] == {"done": 1, "failed": 1}
    assert executions(session) == [2, 3]


@pytest.mark.parametrize("queued", [True, False])
def test_a_crash_during_submission_runs_each_run_once(make, monkeypatch, queued):
    session = make(2, patience=1)
    driver = type(launcher(session.workspace.settings.launcher.kind))
    real = driver.submit

    def crash(*arguments):
        if queued:
            real(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(driver, "submit", crash)
        session.launch()
    Session(session.folder).launch(wait=True)
    assert session.status()["counts"] == {"done": 2} and executions(session) == [1, 1]


def test_a_local_time_limit(tmp_path):
    session = shell_session(tmp_path, HOLD, launcher={"options": {"time": "0:01"}})
    session.design(runs=1)
    with pytest.raises(WorkError, match="reached its time limit"):
        session.launch(wait=True)
    assert session.status()["counts"] == {"timeout": 1}


def test_pbs_options_cost_and_refusal(tmp_path, pbs):
    options = {"queue": "nowhere", "walltime": "1:30:00"}
    session = shell_session(
        tmp_path, head="#PBS -l select=2:ncpus=8+1:ncpus=4", launcher={"kind": "pbs", "options": options}
    )
    session.design(runs=2)
    assert session.estimate()["core_hours"] == 2 * 20 * 1.5
    with pytest.raises(WorkError, match="Unknown queue"):
        session.launch()
    assert session.status()["counts"] == {"planned": 2}
    session.set({"launcher.options.queue": "workq"})
    session.launch(wait=True)
    assert "#PBS -l select=2:ncpus=8+1:ncpus=4" in (pbs / "1.script").read_text()


def test_pbs_is_asked_on_the_queues_own_server_and_gets_the_users_environment(tmp_path, pbs, stand_in):
    calls, launcher = tmp_path / "calls", {"kind": "pbs", "options": {"queue": "big@other"}}
    stand_in("qsub", f'echo qsub "$@" >>{calls}; echo "7[].other"')
    stand_in("qdel", f'echo qdel "$@" >>{calls}')
    stand_in("qstat", f'echo qstat "$@" >>{calls}')
    session = shell_session(tmp_path, launcher=launcher)
    session.design(runs=2)
    session.launch()
    # The listing is empty, as a cached one would be.
    assert session.status()["counts"] == {"queued": 2}
    session.cancel("r0002")
    qsub, *listings, qdel = calls.read_text().splitlines()
    assert " -V " in qsub and all(line.endswith(" @other") for line in listings) and qdel == "qdel 7[1].other@other"


def test_an_old_pbs_keeps_the_cap_by_arrays_that_wait_for_each_other(tmp_path, pbs):
    (pbs / "old").touch()
    session = shell_session(tmp_path, HOLD, launcher={"kind": "pbs", "max_running": 2})
    session.design(runs=5)
    session.launch()
    wait_for(session, queued=3, running=2)
    (tmp_path / "go").touch()
    wait_for(session, done=5)
    assert executions(session) == [1] * 5


def test_the_script_starts_in_its_own_submit_directory_and_gets_the_batch_shells_signals(make):
    trap = "trap 'touch ../../go' USR1; cd ${SLURM_SUBMIT_DIR:-${PBS_O_WORKDIR:-.}}; touch ready"
    session = make(1, f"{trap}; {HOLD}")
    session.launch()
    until((session.folder / "runs/r0001/ready").exists)
    [link] = session.folder.glob("jobs/*/*.started")
    os.kill(int(str(link.readlink()).partition(":")[2]), signal.SIGUSR1)
    wait_for(session, done=1)


@pytest.mark.parametrize("reported", ['ln -s "$2" "$3"', '[ -e failed ] && exec {ln} "$@"; touch failed'])
def test_a_claim_that_nfs_reports_as_failed_still_runs_once(tmp_path, stand_in, reported):
    ln = shutil.which("ln")
    stand_in("ln", reported.replace("ln -s", f"{ln} -s").format(ln=ln) + "; exit 1")
    session = shell_session(tmp_path)
    session.design(runs=1)
    assert session.launch(wait=True)["counts"] == {"done": 1} and executions(session) == [1]


@pytest.mark.parametrize("kind", [pytest.param("slurm", marks=pytest.mark.xdist_group("slurm")), "pbs"])
def test_packed_runs_share_jobs_and_end_each_by_itself(request, tmp_path, kind, monkeypatch):
    request.getfixturevalue("cluster" if kind == "slurm" else "pbs")
    monkeypatch.setenv("NCPUS", "2")
    launcher = {"kind": kind, "pack": 3, "options": {"ntasks": 2} if kind == "slurm" else {}}
    before = f"echo ${{SLURM_JOB_ID:-$PBS_ARRAY_INDEX}} >job; [ {{{{run}}}} != r0004 ] || exit 3; {HOLD}"
    session = shell_session(tmp_path, before, launcher=launcher)
    session.design(runs=5)
    session.launch()
    wait_for(session, queued=1, running=3, failed=1)
    session.cancel("r0001")
    until((tmp_path / "runs/r0003/job").exists)
    (tmp_path / "go").touch()
    wait_for(session, done=3, failed=1, cancelled=1)
    jobs = [path.read_text() for path in sorted(tmp_path.glob("runs/*/job"))]
    assert jobs == [jobs[0]] * 3 + [jobs[3]] * 2 and jobs[0] != jobs[3] and executions(session) == [1] * 5


def test_runs_wait_while_the_cluster_holds_as_many_jobs_as_it_can(tmp_path, stand_in):
    stand_in(
        "sbatch", "echo 'sbatch: error: Batch job submission failed: Resource temporarily unavailable' >&2; exit 1"
    )
    session = shell_session(tmp_path, launcher="slurm")
    session.design(runs=2)
    assert [(run["state"], run["attempts"]) for run in session.launch()["runs"]] == [("queued", 0)] * 2
