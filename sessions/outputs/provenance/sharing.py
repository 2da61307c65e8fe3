"""Fails the runs that read the same output file, since nothing tells whose values it holds."""

from collections import defaultdict
from pathlib import Path
from typing import Any

from climtune.engine.base.words import listing
from climtune.sessions.store.ledger import RunRecord, change
from climtune.sessions.store.workspace import Workspace

# The key of the reading that says why a run's output is not its own.
OWN_OUTPUT = "own output"


def disowned(readings: dict[str, Any], why: str) -> dict[str, Any]:
    """Return the fields that fail a run whose output is not its own.

    They put a gap in its readings, so that it is read again on any change.
    """
    return {"state": "failed", "reason": why, "metrics": {}, "readings": readings | {OWN_OUTPUT: {"gap": why}}}


def _readers(workspace: Workspace) -> dict[str, list[RunRecord]]:
    """Return, for each output file outside its reader's folder, the runs that read it."""
    readers = defaultdict(list)
    for run in workspace.ledger.having("done", "failed"):
        for path in run.elsewhere:
            readers[path].append(run)
    return readers


def fail_runs_that_share_output(workspace: Workspace) -> None:
    """Record as failed each finished run that reads the same output file as another.

    A run also fails if it reads a file in another run's folder. That other run keeps its values.
    """
    runs_folder = (workspace.folder / "runs").resolve()
    reasons: dict[str, str] = {}
    for name, readers in _readers(workspace).items():
        path = Path(name)
        for run in (run for run in readers if run.state == "done"):
            others = [other.id for other in readers if other is not run]
            if not others and path.is_relative_to(runs_folder):
                folder = path.relative_to(runs_folder).parts[0]
                others = [other.id for other in workspace.ledger.runs.values() if other.folder_name == folder]
            if others := [other for other in others if other != run.id]:
                why = (
                    f"it reads the same output as {listing(others)}: {path}. Give each run an output folder of its own"
                )
                reasons.setdefault(run.id, why)
    failing = [(workspace.run(name), why) for name, why in reasons.items()]
    workspace.record(*(change(run, **disowned(run.readings, why)) for run, why in failing))
