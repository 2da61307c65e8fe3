"""Starts a session from another's NROY. The waves are copied, so the other session may move or go."""

import shutil
from pathlib import Path

from climtune.engine.base.errors import InputError
from climtune.engine.base.words import listing
from climtune.engine.objective.waves import phase_steps
from climtune.sessions.store.steps import INHERITED, step_folder
from climtune.sessions.store.workspace import Workspace
from climtune.sessions.tuning.study import build_study


def inherit(workspace: Workspace, folder: Path) -> dict[str, object]:
    """Copy in the waves of the session in `folder`, and return the result of `Session.inherit`."""
    other = Workspace(folder)
    study = build_study(other)[0]
    sources = {step.key: other.folder / INHERITED / step.key for step in study.inherited}
    sources |= {step.key: step_folder(other.folder, step.number) for step in phase_steps(study)}
    if not sources:
        raise InputError(f"{folder} has no frozen wave of history matching. Advance one there first.")
    if not (shared := [name for name in study.space.names if name in workspace.settings.parameters]):
        raise InputError(f"The sessions have no parameter in common. {folder} tunes {listing(study.space.names)}.")
    new = [key for key in sources if key not in workspace.ledger.inherited]
    for key in new:
        shutil.copytree(sources[key], workspace.folder / INHERITED / key, dirs_exist_ok=True)
    workspace.record({"event": "inherited", "waves": new, "from": other.settings.name or other.folder.name})
    absent = [name for name in study.space.names if name not in shared]
    warnings = []
    if absent:
        warnings.append(f"This session has no {listing(absent)}, so that NROY is taken at their defaults.")
    return {"waves": len(sources), "parameters": shared, "warnings": warnings}
