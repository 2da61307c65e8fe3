"""Polling: brings the runs' states up to date with the launcher and the jobs' own records."""

import time
from collections import defaultdict
from dataclasses import replace

from climtune.engine.base import progress
from climtune.engine.base.errors import WorkError
from climtune.sessions.disk.journal import Event
from climtune.sessions.jobs.launchers import launcher, records
from climtune.sessions.jobs.launchers.contract import Batch, Sighting
from climtune.sessions.outputs.collect import collect, collect_again, collect_if_whole
from climtune.sessions.store.ledger import ACTIVE, RunRecord, change
from climtune.sessions.store.workspace import Workspace

_SIGNALS = {
    137: " (killed, perhaps for want of memory)",
    139: " (segmentation fault)",
    127: " (command not found)",
}


def open_batches(space: Workspace, states: tuple[str, ...] = ACTIVE) -> dict[str, list[Batch]]:
    """By launcher, the batches that have runs in these states."""
    ledger, by_kind = space.ledger, defaultdict(list)
    wanted = {run.batch for run in ledger.having(*states)}
    for record in (record for record in ledger.batches.values() if record.name in wanted):
        # A run that never started may since have been withdrawn.
        runs = [ledger.runs.get(name) or RunRecord(name, {}) for name in record.runs]
        active = [i for i, run in enumerate(runs) if run.state in states and run.batch == record.name]
        root = space.folder / "runs"
        folders = [root / run.folder_name for run in runs]
        batch = Batch(record.name, space.folder / "jobs" / record.name, folders, record.host, active, record.receipt)
        by_kind[record.kind].append(batch)
    return by_kind


def _why_it_ended(run: RunRecord, batch: Batch, index: int, sighting: Sighting | None) -> Sighting:
    """For a job that ended badly. A time-out and a cancel both exit 143, so the status cannot tell."""
    ended, said = records.exit_of(batch, index), records.scheduler_output(batch, index)
    if run.cancelling:
        return Sighting("cancelled", "cancelled by you")
    if sighting and sighting.state in ("timeout", "cancelled", "lost"):
        return sighting
    if "DUE TO TIME LIMIT" in said or "job killed: walltime" in said:
        return Sighting("timeout", "it reached its time limit")
    if "DUE TO NODE FAILURE" in said or "DUE TO PREEMPTION" in said:
        return Sighting("lost", "its node failed or was taken for another job")
    if "CANCELLED AT" in said:
        return Sighting("cancelled", "cancelled outside climtune")
    if ended and ended.signal != "none":
        return Sighting("failed", f"stopped by signal {ended.signal}")
    if ended:
        return Sighting("failed", f"exit status {ended.status}{_SIGNALS.get(ended.status, '')}")
    if sighting and sighting.state == "failed":
        return sighting
    return Sighting("lost", "its job is gone and left no record of how it ended")


def _settle(space: Workspace, run: RunRecord, batch: Batch, index: int, sighting: Sighting | None) -> Event | None:
    """The launcher was asked before the records are read, so a job that ends in between is not lost."""
    ended = records.exit_of(batch, index)
    # A run of under a second still cost something.
    hours = max(ended.seconds, 0.5) / 3600 if ended else 0.0
    cores = ended and (records.cores_of(batch, index) or space.ledger.batches[batch.name].cores)
    spent = {"core_hours": run.core_hours + hours * (cores or 0)}
    if sighting and sighting.state == "awaited":
        fields = collect_if_whole(space, run)
        return None if (fields["state"], fields["reason"]) == (run.state, run.reason) else change(run, **fields)
    if (ended and ended.clean) or (sighting and sighting.state == "ready"):
        fields = collect(space, run) | spent
    elif sighting and sighting.state in ACTIVE:
        unchanged = (run.state, run.reason) == (sighting.state, sighting.reason)
        return None if unchanged else change(run, state=sighting.state, reason=sighting.reason)
    elif not ended and sighting and sighting.state == "done":
        # A shared file system can be slow to show the record. The run is lost once the job is forgotten.
        return None
    elif not ended and not sighting and space.is_rehearsing:
        return None
    elif not ended and records.revoke(batch, index) and batch.receipt is None and not sighting:
        return change(run, state="planned", reason="its submission did not go through", attempts=run.attempts - 1)
    elif (
        not ended and not sighting and batch.receipt is None and records.starter(batch, index) and run.state == "queued"
    ):
        # It was submitted after all, and started since the launcher was asked.
        return change(run, state="running")
    else:
        fields = vars(_why_it_ended(run, batch, index, sighting)) | spent
    retries = space.settings.launcher.retries
    if fields["state"] in ("failed", "timeout", "lost") and run.attempts <= retries:
        fields |= {
            "state": "planned",
            "reason": f"retry {run.attempts} of {retries}, after: {fields['reason']}",
        }
    return change(run, **fields)


def _settle_batch(space: Workspace, batch: Batch, sightings: dict[tuple[str, int], Sighting]) -> None:
    ledger, events = space.ledger, []
    members = ledger.batches[batch.name].runs
    if batch.receipt is None and any((batch.name, index) in sightings for index in batch.active):
        events.append({"event": "submitted", "batch": batch.name, "receipt": {}})
    try:
        for index in progress.each("Reading runs", batch.active):
            if event := _settle(space, ledger.runs[members[index]], batch, index, sightings.get((batch.name, index))):
                events.append(event)
    finally:
        space.record(*events)


def take_in_finished(space: Workspace, states: tuple[str, ...] = ACTIVE) -> None:
    """Reads the runs whose own records say that they ended well. It asks no scheduler."""
    for kind, batches in open_batches(space, states).items():
        for batch in batches:
            if kind == "manual":
                _settle_batch(space, batch, launcher(kind).poll([batch]))
                continue
            clean = [index for index in batch.active if (ended := records.exit_of(batch, index)) and ended.clean]
            _settle_batch(space, replace(batch, active=clean), {})
    collect_again(space)


def poll(space: Workspace) -> str:
    """One call to each launcher that has work. Returns why the states are stale, if they are."""
    stale = ""
    for kind, batches in open_batches(space).items():
        try:
            sightings = launcher(kind).poll(batches)
        except WorkError as error:
            stale = f"The states shown are stale: {error}"
            continue
        for batch in batches:
            _settle_batch(space, batch, sightings)
    take_in_finished(space, ("lost",))
    return stale


def seconds_to_next_poll(space: Workspace) -> float:
    """Often just after a launch, in case the runs are short, and then at the launcher's own pace."""
    ledger = space.ledger
    batches = [ledger.batches[name] for name in {run.batch for run in ledger.having(*ACTIVE)}]
    slowest = max((launcher(batch.kind).poll_seconds for batch in batches), default=60.0)
    waited = time.time() - max((batch.time for batch in batches), default=0.0)
    return min(max(waited / 10, slowest / 30), slowest)
