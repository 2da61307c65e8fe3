"""The run that the user has adopted as the tuning, and the record of where its values came from."""

import time
from typing import Any

from climtune.engine.base.errors import ClimtuneError, InputError
from climtune.engine.base.words import count, number
from climtune.sessions.outputs.values import parameters_of, unknown_choices
from climtune.sessions.store.ledger import RunRecord
from climtune.sessions.store.workspace import Workspace


def _obstacle(workspace: Workspace, run: RunRecord) -> str:
    """Say why a run cannot stand for the tuning of today's model, if it cannot."""
    if run.state != "done":
        return f"it is {run.state}, and not done"
    if run.configuration:
        return f'it is of the configuration "{run.configuration}", and not of the model as it is now'
    known = parameters_of(run, workspace.settings)
    missing = [name for name in workspace.settings.parameters if name not in known]
    unknown = missing + unknown_choices(run, workspace.settings)
    if unknown:
        return f"it has no value of {unknown[0]} that the settings allow"
    return ""


def adopt(workspace: Workspace, name: str | None) -> dict[str, Any]:
    """Record the named run as the adopted one. With None, record that no run is adopted."""
    if name is not None and (why := _obstacle(workspace, workspace.run(name))):
        raise InputError(f"Run {name} cannot be adopted: {why}.")
    workspace.record({"event": "adopted", "run": name or ""})
    return {"adopted": name}


def adopted_run(workspace: Workspace) -> RunRecord | None:
    """Return the adopted run, if there is one. It is an error if that can no longer stand."""
    if not (name := workspace.ledger.adopted):
        return None
    if why := _obstacle(workspace, workspace.run(name)):
        raise InputError(f"Run {name} was adopted, but {why}. Adopt another, or use `climtune adopt --none`.")
    return workspace.run(name)


def _results(workspace: Workspace, name: str) -> list[str]:
    """Return lines that compare a run's score and targets with the reference run's."""
    from climtune.engine.objective.aims import aims
    from climtune.engine.objective.scores import scores
    from climtune.sessions.tuning.study import build_study

    study = build_study(workspace)[0]
    if name not in study.position:
        return ["It is left out of the analyses, so it has no score."]
    rows = [study.reference_position or 0, study.position[name]]
    lines = [f"Its score is {number(scores(study)[rows[1]], 3)}, where {study.done[rows[0]].id} has 1."]
    for aim in study.derived(aims)[:12]:
        before, after = map(number, aim.value(study.all_outputs[rows]))
        lines.append(f"{aim.label}: {after}, from {before}; the target is {aim.wanted}.")
    return lines


def provenance(workspace: Workspace, run: RunRecord) -> list[str]:
    """Return a few lines on where the values came from. None has a line break in it, so each can be a comment."""
    origin = "imported" if run.imported else f"planned by {run.method or 'hand'} in step {run.step}"
    session_name = workspace.settings.name or workspace.folder.name
    lines = [
        f'These are the values of run {run.id} of the climtune session "{session_name}".',
        f"It was {origin}, and adopted from among {count(len(workspace.ledger.having('done')), 'finished run')}.",
    ]
    try:
        lines += _results(workspace, run.id)
    except ClimtuneError as error:
        lines.append(f"It has no score: {error}")
    if run.version:
        lines.append(f"The model's command and files had the fingerprint {run.version}.")
    lines.append(f"Exported on {time.strftime('%Y-%m-%d')}.")
    return ["".join(letter if letter.isprintable() else " " for letter in line) for line in lines]
