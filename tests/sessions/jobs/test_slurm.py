"""On a real Slurm."""

import os
import shutil
import signal

import pytest
from support.models import shell_session, write_session
from support.waiting import until

from climtune.examples import make_demo
from climtune.sessions import InputError, Session, WorkError

pytestmark = pytest.mark.xdist_group("slurm")
HOLD = "until [ -e ../../go ]; do sleep 0.1; done"


def on_slurm(folder, runs, before="", head="", **options):
    session = shell_session(folder, before, head, launcher={"kind": "slurm", "options": options})
    session.design(runs=runs)
    return session


def states(session):
    return [run["state"] for run in session.status()["runs"]]


@pytest.mark.slow
def test_two_waves_with_the_app_killed_during_submission_and_while_jobs_run(cluster, stand_in, terminal, tmp_path):
    make_demo(tmp_path, "column")
    session, model = Session(tmp_path), "{{python}} {{session}}/column.py"
    session.set(
        {
            "launcher": {"kind": "slurm"},
            "methods.history.runs": 8,
            "model.command": f"echo >>executions; {HOLD}; {model}",
        }
    )
    # The job is queued, and sbatch is slow to say so.
    slow = stand_in("sbatch", f'{shutil.which("sbatch")} "$@"; touch {tmp_path}/queued; sleep 3')

    terminal.start("open", tmp_path)
    terminal.press("d", "Press l to launch")
    terminal.press("l", "Launch 8 runs?")
    terminal.press("y")
    until((tmp_path / "queued").exists)
    os.kill(terminal.pid, signal.SIGKILL)
    slow.unlink()
    terminal.start("open", tmp_path)
    terminal.press("l", "No run is planned")
    (tmp_path / "go").touch()
    terminal.expect("Press a to advance")
    terminal.press("a", "Step 1 is frozen")

    (tmp_path / "go").unlink()
    terminal.press("d", "Press l to launch")
    terminal.press("l", "Launch 8 runs?")
    terminal.press("y", "8 running")
    os.kill(terminal.pid, signal.SIGKILL)
    (tmp_path / "go").touch()
    cluster.forget()
    terminal.start("open", tmp_path)
    terminal.expect("Press a to advance")
    terminal.press("a", "Step 2 is frozen")
    assert states(session) == ["done"] * 16
    assert [path.read_text() for path in tmp_path.glob("runs/*/executions")] == ["\n"] * 16


def test_options_and_the_users_own_directives_reach_slurm(cluster, tmp_path):
    script = '#SBATCH --cpus-per-task=5\necho "$SLURM_CPUS_PER_TASK $SLURM_NTASKS $SLURM_JOB_NAME"'
    session = on_slurm(
        tmp_path,
        2,
        script,
        "#SBATCH --cpus-per-task=2",
        ntasks=3,
        time="04:00:00",
        job_name="mine",
        comment="$(no) such",
    )
    assert session.estimate()["core_hours"] == 2 * 6 * 4
    assert "Slurm would take the job" in session.check()["facts"][-1]
    session.launch(wait=True)
    assert session.log("r0001").startswith("2 3 mine-b001")


def test_node_hours_are_not_taken_for_core_hours(cluster, tmp_path):
    session = on_slurm(tmp_path, 2, nodes=1, time="04:00:00")
    estimate = session.estimate()
    assert estimate["core_hours"] is None and "At most 8 node-hours" in estimate["sentence"]
    with pytest.raises(InputError, match="What a run costs is not known yet"):
        session.auto("refine", core_hours=100)


def test_a_job_that_slurm_would_refuse_is_found_by_check_and_stays_planned(cluster, tmp_path):
    session = on_slurm(tmp_path, 2, partition="nowhere")
    with pytest.raises(InputError, match=r"[Ii]nvalid partition"):
        session.check()
    with pytest.raises(WorkError, match=r"[Ii]nvalid partition"):
        session.launch()
    assert states(session) == ["planned"] * 2


def test_a_pending_job_says_why_and_one_poll_is_one_call(cluster, stand_in, tmp_path):
    session = on_slurm(tmp_path, 2, hold=True)
    session.launch()
    session.design(runs=2)
    session.launch()
    stand_in("squeue", f'echo >>{tmp_path}/calls; exec {shutil.which("squeue")} "$@"')
    assert [run["reason"] for run in session.status()["runs"]] == ["JobHeldUser"] * 4
    assert (tmp_path / "calls").read_text() == "\n"
    session.cancel()
    cluster.drain()
    assert states(session) == ["cancelled"] * 4


@pytest.mark.slow
def test_an_outage_changes_no_state_and_an_outside_cancel_is_told_apart(cluster, tmp_path):
    session = on_slurm(tmp_path, 2, HOLD)
    session.launch()
    until(lambda: len(list(tmp_path.glob("runs/*/executions"))) == 2 and states(session) == ["running"] * 2)
    cluster.stop_daemon("slurmctld")
    try:
        status = session.status()
    finally:
        cluster.start_controller()
    assert status["counts"] == {"running": 2} and "stale" in status["warnings"][0]
    [batch] = session.workspace.ledger.batches.values()
    cluster.ask("scancel", f"{batch.receipt['job']}_0")
    until(lambda: list(tmp_path.glob("jobs/*/0.exit")))
    (tmp_path / "go").touch()
    cluster.forget()
    assert states(session) == ["cancelled", "done"]


def test_a_submission_that_times_out_after_queueing_is_not_repeated(cluster, stand_in, tmp_path):
    stand_in(
        "sbatch",
        f'{shutil.which("sbatch")} "$@" >/dev/null; echo "Socket timed out on send/recv operation" >&2; exit 1',
    )
    session = on_slurm(tmp_path, 2)
    assert session.launch(wait=True)["counts"] == {"done": 2}
    assert len(session.workspace.ledger.batches) == 1


def test_auto_as_a_batch_job(cluster, tmp_path):
    head = "#SBATCH -A clim\n#SBATCH --ntasks=2"
    session = shell_session(tmp_path, head=head, launcher={"kind": "slurm", "auto_options": {"time": "10"}})
    assert session.auto(steps=1, runs=6, as_job=True)["job"].isdecimal()
    assert cluster.ask("squeue", "-h", "-n", "climtune-auto", "-o", "%a %C") == "clim 1"
    cluster.drain()
    assert len(session.status()["steps"]) == 1 and "auto has ended" in (tmp_path / "auto.log").read_text()


@pytest.mark.slow
def test_a_time_out_is_known_even_after_slurm_has_forgotten_it(cluster, tmp_path):
    session = on_slurm(tmp_path, 1, HOLD, time="10")
    session.launch()
    until((tmp_path / "runs/r0001/executions").exists)
    [batch] = session.workspace.ledger.batches.values()
    # The shortest limit is a minute, so the job's end is moved up instead.
    cluster.ask("scontrol", "update", f"JobId={batch.receipt['job']}", "EndTime=now+1")
    cluster.forget()
    assert states(session) == ["timeout"]


def test_heterogeneous_jobs_go_singly_within_the_cap(stand_in, tmp_path):
    stand_in("sbatch", f'echo "$@" >>{tmp_path}/calls; echo $RANDOM')
    head = "#SBATCH --nodes=1\n#SBATCH hetjob\n#SBATCH --nodes=1"
    session = shell_session(tmp_path, head=head, launcher={"kind": "slurm", "max_running": 2})
    session.design(runs=3)
    assert [bool(run["attempts"]) for run in session.launch()["runs"]] == [True, True, False]
    assert (
        "array" not in (tmp_path / "calls").read_text() and head in next(tmp_path.glob("jobs/*/job.sbatch")).read_text()
    )


SEGMENT = """#!/bin/bash
#SBATCH --ntasks=2
echo "$1" >>segments
[ {{run}}/$1 != r0002/2 ] || { echo "blew up"; exit 1; }
[ {{run}} != r0003 ] || until [ -e ../../never ]; do sleep 0.1; done
sleep 1
if [ "$1" = 3 ]; then echo {{a}} >result; else sbatch segment.sh $(($1 + 1)); fi
"""


@pytest.mark.slow
def test_a_model_in_three_segments_is_followed_to_its_end(cluster, tmp_path):
    model = {"command": "sbatch segment.sh 1", "templates": ["segment.sh.in"]}
    model["post"] = """echo >>posts; echo "{\\"y\\": $(cat result)}" >metrics.json"""
    launcher, parameters = (
        {"kind": "workflow", "preset": "slurm", "max_running": 2, "patience": 2},
        {"a": {"min": 0, "max": 1}},
    )
    session = write_session(
        tmp_path, parameters=parameters, metrics={"y": {"target": 1}}, model=model, launcher=launcher
    )
    (tmp_path / "segment.sh.in").write_text(SEGMENT)
    session.design(runs=4)
    session.launch()
    most = []

    def settled(*wanted):
        runs = Session(tmp_path).status()["runs"]
        most.append(sum(bool(run["attempts"]) and run["state"] in ("queued", "running") for run in runs))
        return [run["state"] for run in runs] == list(wanted)

    until(lambda: settled("done", "failed", "running", "done"), explain=session.status)
    session.cancel("r0003")
    until(lambda: settled("done", "failed", "cancelled", "done"), explain=session.status)
    first, failed, _, _ = session.status()["runs"]
    assert [path.read_text().split() for path in sorted(tmp_path.glob("runs/*/segments"))] == [
        list(s) for s in ("123", "12", "1", "123")
    ]
    assert first["metrics"] == {"y": first["parameters"]["a"]} and max(most) == 2 and not cluster.ask("squeue", "-h")
    assert "chain stopped at job" in failed["reason"] and "blew up" in session.log("r0002")
    assert [path.read_text() for path in tmp_path.glob("runs/*/posts")] == ["\n"] * 2
    assert 5 < 3600 * session.workspace.run("r0001").core_hours < 60
