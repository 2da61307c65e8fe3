"""A thousand runs on a simulated Slurm that lags, times out and forgets, with files that appear late."""

import json
import random
import re
import time
from collections import Counter
from contextlib import suppress

import pytest
from support.models import write_session, write_table
from support.simulation import LAG, Killed, Simulation

from climtune.sessions import Session, WorkError
from climtune.sessions.disk.journal import Journal
from climtune.sessions.jobs.launchers import scheduler
from climtune.sessions.jobs.launchers.contract import TooMany

LIMIT = 150
FATES = {"done": "COMPLETED", "failed": "FAILED", "timeout": "TIMEOUT", "lost": "NODE_FAIL"}


class Cluster(Simulation):
    def __init__(self, rng):
        super().__init__(rng)
        self.jobs, self.executions, self.fates = [], Counter(), {}

    def start(self, job):
        folder, index = job["folder"], job["index"]
        try:
            (folder / f"{index}.started").symlink_to("node:1")
        except FileExistsError:
            job["end"], job["state"] = job["start"], "COMPLETED"
            return
        run = (folder / "runs").read_text().split()[index]
        self.executions[run] += 1
        fate = self.fates[run] = self.rng.choices(list(FATES), [85, 5, 5, 5])[0]
        job["state"], end, home = FATES[fate], job["end"], folder.parents[1] / "runs" / run
        if fate == "done":
            self.late(
                end, home / "metrics.json", json.dumps({"y": json.loads((home / "params.json").read_text())["a"]})
            )
        if fate == "timeout":
            self.late(end, folder / f"{index}.out", "CANCELLED AT 10:00 DUE TO TIME LIMIT")
        if record := {"done": "0 none 60 3", "failed": "1 none 60 2", "timeout": "143 TERM 60 0"}.get(fate):
            self.late(end, folder / f"{index}.exit", record)

    def sbatch(self, command, folder):
        text = " ".join(command)
        size, name = int(re.search(r"array=0-(\d+)", text)[1]) + 1, re.search(r"job-name=(\S+)", text)[1]
        if size + sum(job["end"] > self.now for job in self.jobs) > LIMIT:
            self.maybe(1, TooMany("QOSMaxSubmitJobPerUserLimit"))
        number = len(self.jobs) + 1
        for index in range(size):
            start = self.now + self.rng.uniform(0, 300)
            job = {"id": number, "index": index, "name": name, "folder": folder, "queued": self.now, "start": start}
            self.jobs.append(job := job | {"end": start + self.rng.uniform(1, 400)})
            self.events.append((start, lambda job=job: self.start(job)))
        return str(number)

    def squeue(self):
        then, forgets = self.now - self.rng.uniform(0, LAG), self.rng.choice([2, 300])
        return "".join(
            f"{job['id']}|{job['index']}|{state}|None|{job['name']}\n"
            for job in self.jobs
            if job["queued"] <= then < job["end"] + forgets
            for state in ["PENDING" if then < job["start"] else "RUNNING" if then < job["end"] else job["state"]]
        )

    def call(self, command, folder=None):
        self.maybe(0.04, Killed())
        self.maybe(0.06, WorkError("Socket timed out"))
        said = self.sbatch(command, folder) if command[0] == "sbatch" else self.squeue()
        self.maybe(0.06, Killed())
        self.maybe(0.1, WorkError("Socket timed out"))
        return said


@pytest.mark.parametrize("seed", [1, 2, 3, 4])
@pytest.mark.slow
def test_no_run_is_lost_or_run_twice_and_each_ends_in_its_true_state(tmp_path, monkeypatch, seed):
    cluster, append = Cluster(random.Random(seed)), Journal.append
    settings = {"parameters": {"a": {"min": 0, "max": 1}}, "metrics": {"y": {"target": 1}}}
    session = write_session(tmp_path, **settings, model={"command": "true"}, launcher="slurm")
    session.import_runs(write_table(tmp_path / "plan.csv", [{"run": f"m{i}", "a": i / 1000} for i in range(1000)]))

    def torn(journal, events):
        cluster.maybe(0.02, Killed())
        append(journal, events)
        if cluster.rng.random() < 0.02:
            with journal.path.open("a") as file:
                file.write('{"event": "ru')
            raise Killed

    monkeypatch.setattr(time, "time", lambda: cluster.now)
    monkeypatch.setattr(scheduler, "call", cluster.call)
    monkeypatch.setattr(Journal, "append", torn)
    for _ in range(2000):
        if not session.workspace.ledger.having("planned", "queued", "running"):
            break
        try:
            with suppress(WorkError):
                session.launch() if session.workspace.ledger.having("planned") else session.status()
        except Killed:
            session = Session(tmp_path)
        cluster.advance(cluster.rng.choice([1, 30, 30, 90, 200]))
    runs = session.workspace.ledger.runs.values()
    assert cluster.executions == Counter(run.id for run in runs) and len(runs) == 1000
    assert {run.id: run.state for run in runs} == cluster.fates
    assert all(run.metrics == {"y": run.parameters["a"]} for run in runs if run.state == "done")
    assert min(cluster.mishaps[name] for name in ("Killed", "WorkError", "TooMany")) > 5
