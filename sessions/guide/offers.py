"""The lines of the guide's lists, and entries that the user types. Needs no numerical library."""

import os
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any

from climtune.engine.base.errors import InputError
from climtune.sessions.settings.yaml_edit import typed_value
from climtune.sessions.store.workspace import Workspace

Changes = dict[tuple[str, ...], Any]
# The numbers that follow a name, when a parameter or a metric is typed on one line.
TYPED_KEYS = {"parameters": ("min", "max", "default"), "metrics": ("target", "tolerance", "obs_error")}
_WORD = re.compile(r"\[[^]]*]?|=|[^\s=]+")


@dataclass(frozen=True)
class Offer:
    """An entry that could go under `section` in session.yaml. `likely` ones are ticked to begin with.

    One with `candidates` is an observed variable, for which the user must first choose the model's. One with neither a
    section nor candidates cannot be taken, and its label says why. `sample` is a metric's value in the sample run.
    """

    label: str
    section: str = ""
    name: str = ""
    block: dict[str, Any] = field(default_factory=dict)
    likely: bool = False
    candidates: Sequence[str] = ()
    sample: float | None = None

    @property
    def is_open(self) -> bool:
        return bool(self.section or self.candidates)


def as_setting(workspace: Workspace, path: Path) -> str:
    """Return a path as session.yaml should have it: relative if it is in the session, so that the folder can move."""
    path = Path(os.path.normpath(path.absolute()))
    return str(path.relative_to(workspace.folder) if path.is_relative_to(workspace.folder) else path)


def taken_names(workspace: Workspace) -> set[str]:
    settings = workspace.settings
    return {*settings.parameters, *settings.metrics, *settings.fields, *settings.series}


def free_name(name: str, taken: Collection[str]) -> str:
    """Return the name, with a number after it if it is taken."""
    numbered = (f"{name}_{k}" for k in count(2))
    return next(candidate for candidate in numbered if candidate not in taken) if name in taken else name


def typed_entry(section: str, typed: str, taken: Collection[str]) -> Changes:
    """Read a line like `c8 0.1 0.9 0.5`, `closure [cheng, canuto] cheng` or `net = rsnt - rlut`."""
    words = _WORD.findall(typed)
    if len(words) < 2 or (len(words) > 4 and words[1] != "="):
        raise InputError("Give a name and up to three numbers, with blanks between them.")
    name, *numbers = words
    if name in taken:
        raise InputError(f'There is already a "{name}".')
    if numbers[0] == "=":
        watched = {"role": "watch"} if section == "metrics" else {}
        return {(section, name): {"formula": typed.partition("=")[2].strip(), **watched}}
    is_switch = section == "parameters" and numbers[0].startswith("[")
    keys = ("choices", "default") if is_switch else TYPED_KEYS[section]
    return {(section, name): dict(zip(keys, map(typed_value, numbers), strict=False))}
