"""Says that the model has changed, so that the runs so far become a configuration of their own."""

import re
from contextlib import suppress
from itertools import count as counting

from climtune.engine.base.errors import InputError, WorkError
from climtune.sessions.inputs.staging import Staging
from climtune.sessions.settings.schema import MAIN
from climtune.sessions.store.ledger import RunRecord
from climtune.sessions.store.workspace import Workspace


def _before_the_change(workspace: Workspace) -> list[RunRecord]:
    """Return the runs that belong to the model as it was before the change.

    Those are all that were launched or imported, except any whose fingerprint shows that they already have the changed
    model.
    """
    runs = [run for run in workspace.ledger.runs.values() if not workspace.ledger.is_earlier(run.configuration)]
    runs = [run for run in runs if run.batch or (run.state != "planned" and not run.held)]
    with suppress(InputError):
        now = {name: Staging(workspace.of(name)).version for name in {run.configuration for run in runs}}
        if any(run.version not in ("", now[""]) for run in runs if not run.configuration):
            changed = {run.configuration for run in runs if run.version != now[run.configuration]}
            return [run for run in runs if run.version != now[run.configuration] or run.configuration not in changed]
    return runs


def retune(workspace: Workspace, name: str | None) -> dict[str, object]:
    """Record the retune, and return the result of `Session.retune`."""
    taken = {MAIN, *workspace.settings.configurations, *(earlier for earlier, _ in workspace.ledger.retunes)}
    name = name or next(f"v{n}" for n in counting(1) if f"v{n}" not in taken)
    if name in taken or not re.fullmatch(r"\w[\w.+-]*", name):
        raise InputError(f'The earlier model cannot be called "{name}". Give it a plain name that is not in use.')
    if not any(run.state == "done" and not run.configuration for run in _before_the_change(workspace)):
        raise WorkError("No run of the model has finished, so there is nothing to keep apart.")
    runs = [run.id for run in _before_the_change(workspace)]
    workspace.record({"event": "retuned", "name": name, "runs": runs})
    return {"configuration": name, "runs": runs}


def undo(workspace: Workspace) -> dict[str, object]:
    """Take back the last retune or the last advance, whichever came later."""
    ledger = workspace.ledger
    if ledger.retunes and ledger.retunes[-1][1] >= len(ledger.steps):
        name = ledger.retunes[-1][0]
        workspace.record({"event": "retune undone"})
        return {"step": workspace.ledger.step, "retune": name}
    if not ledger.steps:
        raise WorkError("No step has been frozen, so there is nothing to undo.")
    workspace.record({"event": "undone"})
    return {"step": workspace.ledger.step}
