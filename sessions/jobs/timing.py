"""How long the runs that are out will still take, going by those that have finished."""

import heapq
import time
from contextlib import suppress
from statistics import median

from climtune.sessions.store.ledger import RunRecord
from climtune.sessions.store.workspace import Workspace

# The usual length of a run is the median of this many of the last finished ones.
RECENT = 15


def _stamp(workspace: Workspace, run: RunRecord, record: str) -> float | None:
    """Return the time at which a run's job left this record in the batch's folder, or None if it has not."""
    if run.batch:
        with suppress(OSError):
            index = workspace.ledger.batches[run.batch].runs.index(run.id)
            return (workspace.folder / "jobs" / run.batch / f"{index}.{record}").lstat().st_mtime
    return None


def _usual_seconds(workspace: Workspace, configuration: str) -> float | None:
    """Return the median length of a configuration's recent runs, or None if there is none.

    Workflows are left out: their own job only submits the model, so its length says nothing.
    """
    ledger = workspace.ledger
    runs = [run for run in ledger.having("done") if run.configuration == configuration and run.batch][-RECENT:]
    runs = [run for run in runs if ledger.batches[run.batch].kind != "workflow"]
    spans = [(_stamp(workspace, run, "started"), _stamp(workspace, run, "exit")) for run in runs]
    lengths = [end - start for start, end in spans if start and end]
    return median(lengths) if lengths else None


def seconds_left(workspace: Workspace) -> float | None:
    """Estimate the seconds until all active runs have ended, if as many go on running at once as now.

    Return None while no run is running, and until each of their configurations has a finished one.
    """
    running = workspace.ledger.having("running")
    queued = workspace.ledger.having("queued")
    usual = {name: _usual_seconds(workspace, name) for name in {run.configuration for run in (*running, *queued)}}
    lengths = {name: seconds for name, seconds in usual.items() if seconds is not None}
    if not running or len(lengths) < len(usual):
        return None
    now = time.time()
    ends = sorted(
        max((_stamp(workspace, run, "started") or now) + lengths[run.configuration] - now, 0) for run in running
    )
    for run in queued:
        heapq.heapreplace(ends, ends[0] + lengths[run.configuration])
    return max(ends)
