"""Edits of session.yaml, and their record in edits.jsonl, from which they can be listed and taken back.

An edit is kept in two forms. Its lines restore the file exactly, comments and all, if nothing else has changed since.
Its values serve when the file has also been edited by hand.
"""

import json
import operator
from contextlib import suppress
from dataclasses import asdict, dataclass
from itertools import takewhile
from typing import Any

from climtune.engine.base.errors import ClimtuneError, InputError
from climtune.engine.base.words import listing
from climtune.sessions.disk.files import write_text
from climtune.sessions.netcdf.source import fingerprint
from climtune.sessions.settings.session_yaml import Changes, SettingsFile
from climtune.sessions.settings.yaml_edit import flow
from climtune.sessions.store.workspace import Workspace

FILE = "edits.jsonl"
# Older edits are forgotten, so that the record stays quick to write.
MOST_KEPT = 500


@dataclass(frozen=True)
class Edit:
    """One edit of session.yaml, as recorded in edits.jsonl.

    `changes` has each setting's path, its value before and its value after, with None for none.

    The lines from `first_line` up to `end_line` took the place of `old_lines`, and left a text with this `checksum`.
    """

    step: int
    changes: list[list[Any]]
    first_line: int
    end_line: int
    old_lines: list[str]
    checksum: str

    @property
    def description(self) -> str:
        return listing((_described(*change) for change in self.changes), 4)


def _described(path: list[str], old: Any, new: Any) -> str:
    name = ".".join(path)
    if new is None:
        return f"{name} removed"
    return f"{name} set to {flow(new)}" if old is None else f"{name} from {flow(old)} to {flow(new)}"


def _recorded(workspace: Workspace) -> list[Edit]:
    """Return the edits, oldest first. A line that cannot be read is passed over."""
    edits = []
    with suppress(FileNotFoundError):
        for line in (workspace.folder / FILE).read_bytes().splitlines():
            with suppress(ValueError, TypeError):
                edits.append(Edit(**json.loads(line)))
    return edits


def _save(workspace: Workspace, edits: list[Edit]) -> None:
    lines = (json.dumps(asdict(edit)) + "\n" for edit in edits[-MOST_KEPT:])
    write_text(workspace.folder / FILE, "".join(lines), durable=False)


def _open_step(workspace: Workspace) -> int:
    """Return the number of the open step, or 0 if the journal is damaged.

    A damaged journal must not keep the user from editing the settings.
    """
    try:
        return workspace.ledger.step
    except ClimtuneError:
        return 0


def _shared_start(first: list[str], second: list[str]) -> int:
    """Return how many lines at the start are the same in both."""
    return sum(1 for _ in takewhile(bool, map(operator.eq, first, second)))


def _edit_between(before: SettingsFile, after: SettingsFile, changes: Changes, step: int) -> Edit:
    # A relation is named by its position, which changes when one is removed, so the whole list is kept.
    paths = dict.fromkeys(path[:1] if path[0] == "relations" else path for path in changes)
    values = [[list(path), before.value_at(path), after.value_at(path)] for path in paths]
    old = before.text.splitlines(keepends=True)
    new = after.text.splitlines(keepends=True)
    first = _shared_start(old, new)
    tail = _shared_start(old[first:][::-1], new[first:][::-1])
    changed = [value_change for value_change in values if value_change[1] != value_change[2]]
    return Edit(step, changed, first, len(new) - tail, old[first : len(old) - tail], fingerprint(after.text))


def apply(workspace: Workspace, changes: Changes) -> None:
    """Change the settings, and record that. Bad changes are refused before any lock is waited for."""
    before = workspace.file
    after = before.edited(changes)
    with workspace.editing():
        if workspace.file is not before:
            before = workspace.file
            after = before.edited(changes)
        workspace.save_settings(after)
        if after.text != before.text:
            _save(workspace, [*_recorded(workspace), _edit_between(before, after, changes, _open_step(workspace))])


def _without(edit: Edit, file: SettingsFile) -> SettingsFile:
    """Return the settings as they would be without this edit."""
    if fingerprint(file.text) == edit.checksum:
        lines = file.text.splitlines(keepends=True)
        return SettingsFile.parse("".join([*lines[: edit.first_line], *edit.old_lines, *lines[edit.end_line :]]))
    for path, old, new in edit.changes:
        if file.value_at(path) not in (old, new):
            raise InputError(
                f"{file.locate(*path)}: {'.'.join(path)} has been changed by hand since it was last edited here, so "
                "that edit cannot be taken back. Change it in the file."
            )
    return file.edited({tuple(path): old for path, old, _ in edit.changes})


def take_back(workspace: Workspace) -> Edit:
    """Undo the latest edit, and return it."""
    with workspace.editing():
        if not (edits := _recorded(workspace)):
            raise InputError("There is no edit to take back.")
        workspace.save_settings(_without(edits[-1], workspace.file))
        _save(workspace, edits[:-1])
    return edits[-1]


def since_last_step(workspace: Workspace) -> list[Edit]:
    """Return the edits that were made since the last step was frozen, oldest first."""
    step = workspace.ledger.step
    return [edit for edit in _recorded(workspace) if edit.step >= step]
