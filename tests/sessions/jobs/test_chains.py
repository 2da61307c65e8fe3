"""Chains of jobs on schedulers that refuse, move, cache and forget them. The schedulers are stand-ins."""

import pytest
from support.waiting import until
from support.workflows import reaches, workflow

from climtune.sessions import InputError
from climtune.sessions.jobs.launchers.workflow.slurm_jobs import clusters_named

# A queue with room for two jobs. Each is a folder, in which `state` is its state.
SBATCH = """echo $PWD >>{queue}/asked
for n in $(seq 99); do
  [ "$(cat {queue}/*/state 2>/dev/null | grep -c PENDING)" -lt 2 ] || break
  mkdir {queue}/$n 2>/dev/null || continue
  echo $PWD >{queue}/$n/folder; echo PENDING >{queue}/$n/state; echo Submitted batch job $n; exit
done
echo "sbatch: error: QOSMaxSubmitJobPerUserLimit" >&2; exit 1"""
SQUEUE = """for job in {queue}/*/state; do
  [ ! -e $job ] || echo "$(basename ${{job%/*}})|$(cat $job)|None|1|0:01|segment|$(cat ${{job%/*}}/folder)"
done"""


@pytest.fixture
def queue(tmp_path_factory, stand_in):
    folder = tmp_path_factory.mktemp("queue")
    stand_in("sbatch", f"exec 9>{folder}/lock; flock 9\n" + SBATCH.format(queue=folder))
    stand_in("squeue", SQUEUE.format(queue=folder))
    stand_in("scancel", f"for job in ${{@:2}}; do echo CANCELLED >{folder}/$job/state; done")
    stand_in("sacct", "exit 1")
    return folder


def waiting_for_room(session):
    return [run["id"] for run in session.status()["runs"] if "room" in run["reason"]]


@pytest.mark.parametrize("command", ["sbatch segment.sh", "sbatch segment.sh || true"])
def test_past_a_submit_limit_runs_wait_and_go_in_as_others_end(tmp_path, queue, command):
    session = workflow(tmp_path, command, 4, preset="slurm")
    session.launch()
    until(lambda: len(waiting_for_room(session)) == 2, explain=session.status)
    assert "QOSMaxSubmit" in session.workspace.run(waiting_for_room(session)[0]).reason

    def finish_all():
        for state in queue.glob("*/state"):
            state.write_text("COMPLETED")
        return session.status()["counts"] == {"done": 4}

    until(finish_all, explain=session.status)
    assert sorted(path.read_text().strip()[-5:] for path in queue.glob("*/folder")) == [f"r000{n}" for n in range(1, 5)]
    assert [run.attempts for run in session.workspace.ledger.runs.values()] == [1] * 4


def test_the_part_of_a_chain_that_got_past_the_limit_is_cancelled(tmp_path, queue):
    session = workflow(tmp_path, "sbatch model.sh; sbatch model.sh; sbatch archive.sh", preset="slurm", patience=30)
    session.launch()
    until(lambda: waiting_for_room(session), explain=session.status)
    assert [path.read_text().strip() for path in queue.glob("*/state")] == ["CANCELLED"] * 2


@pytest.mark.parametrize(
    "command", ["echo Submitted batch job 7 on cluster c5", "echo '7;c5'", "sbatch -M c5 segment.sh >/dev/null"]
)
def test_a_job_on_another_cluster_is_followed_and_cancelled_there(tmp_path, stand_in, command):
    stand_in("sbatch", "")
    stand_in("scancel", f"echo $@ >{tmp_path}/cancelled")
    here = "7|COMPLETED|None|1|0:01|another|/elsewhere"
    there = f"7|PENDING|Priority|1|0:00|segment|{tmp_path}/runs/r0001"
    stand_in("squeue", f"case $* in *--clusters=c5*) echo '{there}';; *) echo '{here}';; esac")
    session = workflow(tmp_path, command, preset="slurm")
    session.launch()
    until(lambda: "job 7@c5 queued: Priority" in session.status()["runs"][0]["reason"], explain=session.status)
    session.cancel()
    assert (tmp_path / "cancelled").read_text() == "--quiet --clusters=c5 7\n"


def test_the_clusters_that_a_script_names():
    script = "#SBATCH -N 2 --clusters=c5,c6\n# sbatch -M old\nsbatch --cluster es x\nsbatch -M $WHERE x\nmpirun -M 3"
    assert clusters_named(script) == {"c5", "c6", "es"}


ROW = "echo '7.desched1*  me  cpu  run  --  1 128  --  01:00 Q  -- '"
UNKNOWN = "echo qstat: Unknown Job Id 7.desched1; exit 153"


def described(folder, *lines):
    attributes = ["Job_Name = run", f"Variable_List = PBS_O_WORKDIR={folder}/runs/r0001", *lines]
    return "echo 'Job Id: 7.desched1" + "".join(f"\n    {line}" for line in attributes) + "'"


@pytest.mark.parametrize("in_full", [True, False])
def test_a_pbs_job_that_is_newer_than_the_cached_history_is_still_queued(tmp_path, stand_in, in_full):
    details = described(tmp_path, "job_state = Q") if in_full else UNKNOWN
    stand_in("qstat", f"case $* in -x*) {UNKNOWN};; -f*) {details};; *) {ROW};; esac")
    session = workflow(tmp_path, "echo 7.desched1", preset="pbs")
    session.launch()
    until(lambda: session.status()["runs"][0]["reason"] == "job 7.desched1 queued", explain=session.status)


@pytest.mark.parametrize(("status", "state"), [(None, "done"), (0, "done"), (3, "failed")])
def test_a_pbs_job_that_was_moved_ends_as_its_new_server_says(tmp_path, stand_in, status, state):
    moved = described(tmp_path, "job_state = M", "substate = 92", "queue = work@other")
    there = UNKNOWN if status is None else described(tmp_path, "job_state = F", f"Exit_status = {status}")
    stand_in("qstat", f"case $* in *-f*@other) {there};; -x\\ -f*) {moved};; esac")
    session = workflow(tmp_path, "echo 7.desched1", preset="pbs")
    session.launch()
    assert ("no scheduler remembers" in reaches(session, state)[0]["reason"]) == (status is None)


@pytest.mark.parametrize(
    ("log", "state", "reason"),
    [
        ("slurmstepd: error: *** JOB 8 CANCELLED AT 10:00 DUE TO TIME LIMIT ***", "timeout", "time limit"),
        ("sbatch: error: Batch job submission failed: Invalid account", "failed", "could not submit its next job"),
        ("segment 2 of 2", "done", "no scheduler remembers"),
    ],
)
def test_a_chain_that_the_scheduler_has_forgotten_is_judged_by_its_last_log(tmp_path, queue, log, state, reason):
    session = workflow(tmp_path, f"echo Submitted batch job 7; echo '{log}' >slurm-8.out", preset="slurm")
    session.launch()
    assert reason in reaches(session, state)[0]["reason"]


def test_a_scheduler_that_cannot_be_followed_is_refused_before_launch(tmp_path, queue):
    session = workflow(tmp_path, "bsub <segment.sh", preset="slurm")
    with pytest.raises(InputError, match=r"submits with bsub.*`status:`"):
        session.launch()
    assert session.status()["counts"] == {"planned": 1} and not (tmp_path / "runs/r0001").exists()
