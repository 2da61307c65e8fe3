"""session.yaml: read with line numbers in its errors, and edited without losing its comments."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from climtune.engine.base import limits
from climtune.engine.base.errors import InputError
from climtune.engine.base.schema import SettingError
from climtune.engine.notes import Concern
from climtune.sessions.readers.text import decode, encoding_notes, read_bytes
from climtune.sessions.readers.yaml_tree import Node, parse_yaml
from climtune.sessions.settings.schema import Settings
from climtune.sessions.settings.yaml_edit import set_value

FILE = "session.yaml"
Changes = Mapping[tuple[str, ...], Any]

# The sections whose keys are names that the user chose, and what errors call one of their entries.
_NAMED = {
    "parameters": "parameter",
    "metrics": "metric",
    "fields": "field",
    "series": "series",
    "regions": "region",
    "methods": "method",
    "configurations": "configuration",
}
# What to tell the user for each of pydantic's types of error.
_PROBLEMS = {
    "dict_type": "must be a block of settings, like {{name: value}}",
    "model_type": "must be a block of settings, like {{name: value}}",
    "list_type": "must be a list, like [a, b]",
    "string_type": "must be text; put it in quotes",
    "bool_parsing": "must be true or false",
    "bool_type": "must be true or false",
    "int_from_float": "must be a whole number",
    "int_type": "must be a whole number",
    "float_type": "must be a number",
    "greater_than": "must be above {gt:g}",
    "greater_than_equal": "must be at least {ge:g}",
    "less_than_equal": "must be at most {le:g}",
    "literal_error": "must be {expected}",
    "too_short": "needs at least {min_length} values",
    "too_long": "takes at most {max_length} values",
}


def _subject(path: Sequence[str | int]) -> str:
    """Return a setting's path in words, like 'min of parameter "dcs"'."""
    keys = [str(key) for key in path if isinstance(key, str)]
    if len(keys) >= 2 and keys[0] in _NAMED:
        return " ".join([*(f"{key} of" for key in reversed(keys[2:])), f'{_NAMED[keys[0]]} "{keys[1]}"'])
    return " of ".join(reversed(keys)) or "the session"


def faults(error: ValidationError, prefix: tuple[str, ...]) -> list[tuple[tuple[str | int, ...], str]]:
    """Return the path and a sentence for each of the first eight faults. `prefix` is put before each path."""
    located = []
    for fault in error.errors()[:8]:
        path = (*prefix, *fault["loc"])
        context = fault.get("ctx", {})
        subject = _subject(path)
        cause = context.get("error")
        if isinstance(cause, SettingError):
            path = (*path, *cause.below)
            problem = str(cause)
        elif cause:
            problem = f"{cause}."
        elif fault["type"] == "missing":
            problem = "is missing. Add it."
        else:
            typed = f' (it is "{fault["input"]}")' if isinstance(fault["input"], str) else ""
            problem = _PROBLEMS.get(fault["type"], "is not valid").format(**context) + f"{typed}."
        located.append((path, f"{subject} {problem}"))
    return located


@dataclass(frozen=True)
class SettingsFile:
    """The text of session.yaml, its parsed tree, and the settings that it gives."""

    text: str
    tree: Node
    settings: Settings
    notes: Sequence[str] = ()

    @classmethod
    def parse(cls, text: str, tree: Node | None = None) -> "SettingsFile":
        tree = tree or parse_yaml(text, FILE)
        prefix: tuple[str, ...] = ()
        try:
            settings = Settings.model_validate(tree.data())
            for method in settings.methods:
                prefix = ("methods", method)
                settings.options(method)
        except ValidationError as error:
            lines = (f"{FILE} line {tree.line_of(path) or 1}: {fault}" for path, fault in faults(error, prefix))
            raise InputError("\n".join(lines)) from None
        return cls(text, tree, settings)

    @classmethod
    def read(cls, path: Path) -> "SettingsFile":
        data = read_bytes(path, limits.SETTINGS_BYTES)
        return replace(cls.parse(decode(data, str(path))), notes=encoding_notes(data, FILE))

    def edited(self, changes: Changes) -> "SettingsFile":
        """Return a copy with the changes made, validated once after the last of them. None removes a setting."""
        text = self.text if self.tree.value else f"{self.text}\nseed: 1\n"
        tree = self.tree
        for path, value in changes.items():
            tree = tree if tree.value else parse_yaml(text, FILE)
            if path[0] == "relations" and path[1:]:
                value = _with_item(self.settings.relations, path[1], value)
                path = path[:1]
            text, tree = set_value(text, tree, _as_typed(tree, path), value, FILE)
        return self.parse(text, tree)

    def value_at(self, path: Sequence[str]) -> Any:
        """Return a setting as it was typed: a text, or a list or block of them. None if the file lacks it."""
        node: Node | None = self.tree
        for key in _as_typed(self.tree, path):
            node = node.value.get(key) if node and isinstance(node.value, dict) else None
        return node.data() if node else None

    def text_at(self, path: Sequence[str]) -> str:
        """Return a plain value as it was typed, or "" if the file has none there."""
        value = self.value_at(path)
        return value if isinstance(value, str) else ""

    def locate(self, *path: str) -> str:
        """Return where a setting stands, like "session.yaml line 14"."""
        return f"{FILE} line {self.tree.line_of(path) or 1}"

    def warnings(self) -> list[str]:
        notes = list(self.notes)
        for path, problem in self.settings.warnings():
            concern = Concern.PARAMETER if path[0] == "parameters" else Concern.COMPARISON
            notes.append(concern.of(f"{self.locate(*path)}: {problem}"))
        return notes


def _with_item(items: Sequence[str], position: str, value: Any) -> list[Any] | None:
    """Return the list with one item changed, or removed by None. A position just past the end adds one.

    An empty result is returned as None, which removes the setting.
    """
    if not position.isdecimal() or int(position) > len(items):
        raise InputError(f'There is no relation number "{position}". They count from 0, and there are {len(items)}.')
    index = int(position)
    replacement = [] if value is None else [value]
    return [*items[:index], *replacement, *items[index + 1 :]] or None


def _as_typed(tree: Node, path: Sequence[str]) -> list[str]:
    """Return the path in the file's own letter case. The names that users give are matched exactly."""
    typed: list[str] = []
    node: Node | None = tree
    for key in path:
        is_users_name = len(typed) == 1 and typed[0].lower() in _NAMED
        spelling = node.key_like(key) if node and not is_users_name else None
        typed.append(spelling or key)
        node = node.value.get(typed[-1]) if node and isinstance(node.value, dict) else None
    return typed
