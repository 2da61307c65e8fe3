"""A thousand chains of two jobs on two simulated Slurm clusters, which refuse jobs, lag, time out and forget."""

import json
import os
import random
import time
from collections import Counter
from contextlib import suppress

import pytest
from support.models import write_session, write_table
from support.simulation import LAG, Killed, Simulation

from climtune.sessions import Session, WorkError
from climtune.sessions.jobs.launchers import scheduler
from climtune.sessions.jobs.launchers.local import Local
from climtune.sessions.jobs.launchers.workflow import launcher as workflow

LIMIT = 100
# What befalls a chain -> the state that its run must end in.
FATES = {
    "whole": "done",
    "crashes": "failed",
    "runs out of time": "timeout",
    "cannot submit its second job": "failed",
    "links to old output": "failed",
}
NO_ROOM = (
    "sbatch: error: QOSMaxSubmitJobPerUserLimit\nsbatch: error: Batch job submission failed: Job violates policy\n"
)


class Clusters(Simulation):
    """Stands in for the schedulers, and for the processes that would run each command and its post-processing."""

    def __init__(self, rng, old_output):
        super().__init__(rng)
        self.jobs, self.fates, self.executions, self.old_output = [], {}, Counter(), old_output

    def queue(self, home, cluster, state):
        start = self.now + self.rng.uniform(0, 200)
        number = 1 + sum(job["cluster"] == cluster for job in self.jobs)
        job = {"id": number, "cluster": cluster, "home": home, "queued": self.now, "start": start, "state": state}
        self.jobs.append(job | {"end": start + self.rng.uniform(1, 300)})
        return self.jobs[-1]

    def submit(self, request, gate, earlier):
        for index, home in enumerate(gate.run_folders):
            (gate.folder / f"{index}.started").symlink_to("login:1")
            has_room = sum(job["end"] > self.now for job in self.jobs) < LIMIT
            (home / "log").write_text(self.begin(home) if has_room else NO_ROOM)
            (gate.folder / f"{index}.exit").write_text(f"{int(not has_room)} none 1 0")
            self.mishaps["NoRoom"] += not has_room

    def begin(self, home):
        """Queue a chain's first job, and return what sbatch says."""
        self.executions[home.name] += 1
        fate = self.fates[home.name] = self.rng.choices(list(FATES), [80, 5, 5, 5, 5])[0]
        first = self.queue(home, cluster := self.rng.choice(["", "c5"]), "COMPLETED")
        self.events.append((first["end"], lambda: self.go_on(first, fate)))
        return f"Submitted batch job {first['id']}{' on cluster c5' if cluster else ''}\n"

    def go_on(self, first, fate):
        home = first["home"]
        if fate == "cannot submit its second job":
            self.late(first["end"], home / f"slurm-{first['id']}.out", NO_ROOM)
        else:
            state = {"crashes": "FAILED", "runs out of time": "TIMEOUT"}.get(fate, "COMPLETED")
            self.queue(home, first["cluster"], state)["queued"] = first["end"]

    def post(self, batch, index):
        """It would make a result of any chain, whole or not."""
        home = batch.run_folders[index]
        (batch.folder / f"{index}.started").symlink_to("login:1")
        if self.fates[home.name] == "links to old output":
            (home / "metrics.json").symlink_to(self.old_output)
        else:
            (home / "metrics.json").write_text(json.dumps({"y": json.loads((home / "params.json").read_text())["a"]}))
        (batch.folder / f"{index}.exit").write_text("0 none 1 0")

    def answer(self, command):
        cluster = "c5" if "--clusters=c5" in command else ""
        then = self.now - self.rng.uniform(0, LAG)
        forgets = self.rng.choice([2, 300]) if command[0] == "squeue" else 3000
        rows = []
        for job in self.jobs:
            if job["cluster"] == cluster and job["queued"] <= then < job["end"] + forgets:
                state = "PENDING" if then < job["start"] else "RUNNING" if then < job["end"] else job["state"]
                rows.append(f"{job['id']}|{state}|None|1|0:01|segment|{job['home']}\n")
        return "".join(rows)

    def call(self, command, folder=None):
        assert command[0] in ("squeue", "sacct"), command
        self.maybe(0.02, Killed())
        self.maybe(0.02, WorkError("Socket timed out"))
        return self.answer(command)


@pytest.mark.slow
def test_no_chain_is_lost_or_run_twice_and_only_whole_ones_are_done(tmp_path, monkeypatch, stand_in):
    stand_in("squeue", "exit 1")
    (old_output := tmp_path / "old.json").write_text('{"y": 77}')
    os.utime(old_output, (0, 0))
    clusters = Clusters(random.Random(1), old_output)
    settings = {"parameters": {"a": {"min": 0, "max": 1}}, "metrics": {"y": {"target": 1}}}
    launcher = {"kind": "workflow", "preset": "slurm"}
    session = write_session(tmp_path, **settings, model={"command": "sbatch x", "post": "true"}, launcher=launcher)
    session.import_runs(write_table(tmp_path / "plan.csv", [{"run": f"m{i}", "a": i / 1000} for i in range(1000)]))
    monkeypatch.setattr(time, "time", lambda: clusters.now)
    monkeypatch.setattr(scheduler, "call", clusters.call)
    monkeypatch.setattr(Local, "submit", clusters.submit)
    monkeypatch.setattr(workflow, "_start_post", clusters.post)
    monkeypatch.setattr(workflow, "DEFAULT_LANES", LIMIT)
    for _ in range(2000):
        if not session.workspace.ledger.having("planned", "queued", "running"):
            break
        try:
            with suppress(WorkError):
                session.launch() if session.workspace.ledger.having("planned") else session.status()
        except Killed:
            session = Session(tmp_path)
        clusters.advance(clusters.rng.choice([30, 90, 200]))
    runs = session.workspace.ledger.runs.values()
    assert clusters.executions == Counter(run.id for run in runs) and len(runs) == 1000
    assert {run.id: run.state for run in runs} == {run: FATES[fate] for run, fate in clusters.fates.items()}
    assert all(run.metrics == {"y": run.parameters["a"]} for run in runs if run.state == "done")
    assert min(clusters.mishaps[name] for name in ("Killed", "WorkError", "NoRoom")) > 5
    # Held runs are tried as room appears, and not all at every poll.
    assert clusters.mishaps["NoRoom"] < 2000
