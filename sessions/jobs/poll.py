"""Polling: brings the runs' states up to date with the launcher and the jobs' own records."""

import time
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace

from climtune.engine.base import progress
from climtune.engine.base.errors import WorkError
from climtune.sessions.jobs.launchers import launcher, records
from climtune.sessions.jobs.launchers.contract import SUBMITTING, Batch, Sighting
from climtune.sessions.jobs.settling import Evidence
from climtune.sessions.outputs.following import collect_again
from climtune.sessions.store.ledger import ACTIVE, RunRecord, change
from climtune.sessions.store.workspace import Workspace


def open_batches(workspace: Workspace, states: tuple[str, ...] = ACTIVE) -> dict[str, list[Batch]]:
    """Return the batches that have runs in these states, by kind of launcher."""
    ledger = workspace.ledger
    by_kind = defaultdict(list)
    wanted = {run.batch for run in ledger.having(*states)}
    for record in (record for record in ledger.batches.values() if record.name in wanted):
        # A run that never started may since have been withdrawn.
        runs = [ledger.runs.get(name) or RunRecord(name, {}) for name in record.runs]
        active = [i for i, run in enumerate(runs) if run.state in states and run.batch == record.name]
        root = workspace.folder / "runs"
        folders = [root / run.folder_name for run in runs]
        batch = Batch(
            record.name,
            workspace.folder / "jobs" / record.name,
            folders,
            record.host,
            active,
            record.receipt,
            record.pack,
            record.server,
            record.time,
            workspace.settings.of(runs[0].configuration).launcher.patience_of(record.kind),
        )
        by_kind[record.kind].append(batch)
    return by_kind


def _settle_batch(workspace: Workspace, batch: Batch, sightings: dict[tuple[str, int], Sighting]) -> None:
    """Record what has become of each of a batch's active runs."""
    ledger = workspace.ledger
    events = []
    members = ledger.batches[batch.name].runs
    if batch.receipt is None and any((batch.name, index) in sightings for index in batch.active):
        events.append({"event": "submitted", "batch": batch.name, "receipt": {}})
    in_queue = sum(
        sighting.state in ACTIVE and not sighting.reason.startswith(SUBMITTING) for sighting in sightings.values()
    )
    try:
        for index in progress.each("Reading runs", batch.active):
            run = ledger.runs[members[index]]
            if fields := Evidence(workspace, run, batch, index, sightings.get((batch.name, index)), in_queue).changes():
                events.append(change(run, **fields))
    finally:
        workspace.record(*events)


def take_in_finished(workspace: Workspace, states: tuple[str, ...] = ACTIVE) -> None:
    """Collect the runs whose own records say that they ended well. It asks no scheduler."""
    for kind, batches in open_batches(workspace, states).items():
        for batch in batches:
            if kind == "manual":
                _settle_batch(workspace, batch, launcher(kind).poll([batch]))
                continue
            clean = [index for index in batch.active if (ended := records.exit_of(batch, index)) and ended.clean]
            _settle_batch(workspace, replace(batch, active=clean), {})
    collect_again(workspace, polling=states != ACTIVE)


def _cancel_again(workspace: Workspace, kind: str, batch: Batch) -> None:
    """Repeat the cancellation of runs that are still active.

    A listing may have lacked their jobs the first time, or their chains may have submitted more since.
    """
    runs = [(index, workspace.run(workspace.ledger.batches[batch.name].runs[index])) for index in batch.active]
    if kind != "local" and (indices := [index for index, run in runs if run.cancelling and run.state in ACTIVE]):
        with suppress(WorkError):
            launcher(kind).cancel(batch, indices)


def poll(workspace: Workspace) -> str:
    """Update the runs' states, with one call to each launcher that has work. Return why they are stale, if they are."""
    stale = ""
    for kind, batches in open_batches(workspace).items():
        try:
            sightings = launcher(kind).poll(batches)
        except WorkError as error:
            stale = f"The states shown are stale: {error}"
            continue
        for batch in batches:
            _settle_batch(workspace, batch, sightings)
            _cancel_again(workspace, kind, batch)
        stale = stale or next(
            (f"Some states shown are {s.reason}" for s in sightings.values() if s.reason.startswith("stale")), ""
        )
    take_in_finished(workspace, ("lost",))
    return stale


def seconds_to_next_poll(workspace: Workspace) -> float:
    """Return how long to wait before polling again.

    The wait is short just after a launch, in case the runs are short, and grows to the launcher's `poll_seconds`.
    """
    ledger = workspace.ledger
    batches = [ledger.batches[name] for name in {run.batch for run in ledger.having(*ACTIVE)} if name]
    slowest = max((launcher(batch.kind).poll_seconds for batch in batches), default=60.0)
    waited = time.time() - max((batch.time for batch in batches), default=0.0)
    return min(max(waited / 10, slowest / 30), slowest)
