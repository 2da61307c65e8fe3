"""Reads and edits parameters in YAML and JSON files."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import yaml

from climtune.engine.base.errors import InputError
from climtune.engine.base.values import Value, logical, value_text
from climtune.sessions.inputs.formats.contract import Found, Slot
from climtune.sessions.inputs.formats.trees import Leaves, Tree, below, with_decimal_point
from climtune.sessions.settings.yaml_edit import flow

# The number of blanks by which each level of new keys is indented.
INDENT = 2


def yaml_text(value: Value) -> str:
    return flow(value) if isinstance(value, bool | str) else with_decimal_point(value)


def _start(event: Any) -> int:
    return int(event.start_mark.index)


def _end(event: Any) -> int:
    return int(event.end_mark.index)


@dataclass(frozen=True)
class Table:
    """A mapping. Its last value stops at `end`, and its keys stand at `column`, which is None if it is in braces."""

    end: int
    column: int | None
    is_empty: bool = False


class Yaml(Tree):
    """A YAML or JSON file. A value with an anchor keeps it, so that its aliases follow it."""

    NEEDS_PLUS = True

    def __init__(self, data: bytes, name: str) -> None:
        super().__init__(data, name)
        self.is_json = name.removesuffix(".in").lower().endswith(".json")
        # These two are filled in while the leaves are read.
        self._tables: dict[str, Table] = {}
        self._read_to = 0

    def spelt(self, choice: Value, slot: Slot | None) -> str:
        """Return a choice as it is to be written.

        A slot lies inside any quotes. Without them, a text gets quotes if it would be read as something else.
        """
        if slot is None:
            return json.dumps(choice, ensure_ascii=False) if self.is_json else yaml_text(choice)
        if isinstance(choice, bool):
            return super().spelt(choice, slot)
        quote = self.text[slot.start - 1 : slot.start]
        if quote == "'":
            return value_text(choice).replace("'", "''")
        if quote == '"':
            return json.dumps(value_text(choice), ensure_ascii=False)[1:-1]
        if self.is_json:
            return json.dumps(choice, ensure_ascii=False)
        if not slot.text:
            return f" {yaml_text(choice)}"
        return str(choice) if logical(slot.text) is not None and logical(str(choice)) is not None else yaml_text(choice)

    def _scalar(self, event: Any) -> Slot:
        start = _start(event)
        end = _end(event)
        if event.style in ("'", '"'):
            return Slot(self.text.index(event.style, start) + 1, end - 1, event.value)
        return Slot(end - len(event.value), end, event.value)

    def _mapping(self, events: Iterator[Any], opening: Any, path: str, anchors: dict[str, str]) -> Leaves:
        """Yield the leaves of a mapping, and note in `_tables` where keys could be added to it."""
        column = None
        self._read_to = _end(opening)
        while not isinstance(child := next(events), yaml.CollectionEndEvent):
            column = child.start_mark.column
            key_path = below(path, "".join(slot.text for _, slot in self._node(events, child, "", anchors)))
            value = next(events)
            if isinstance(value, yaml.ScalarEvent) and not (value.value or value.style or opening.flow_style):
                # A key with nothing after it may be given keys of its own.
                self._tables[key_path] = Table(_end(value), column + INDENT)
            yield from self._node(events, value, key_path, anchors)
        self._tables[path] = Table(self._read_to, None if opening.flow_style else column, is_empty=column is None)
        if opening.flow_style:
            self._read_to = _end(child)

    def _node(self, events: Iterator[Any], event: Any, path: str, anchors: dict[str, str]) -> Leaves:
        """Yield the leaves of the node that starts with `event`, consuming its events."""
        if isinstance(event, yaml.ScalarEvent):
            self._read_to = _end(event)
            anchors[event.anchor or ""] = event.value
            yield path, self._scalar(event)
        elif isinstance(event, yaml.AliasEvent):
            self._read_to = _end(event)
            yield path, Slot(_start(event), self._read_to, anchors.get(str(event.anchor), "an alias"))
        elif isinstance(event, yaml.MappingStartEvent):
            yield from self._mapping(events, event, path, anchors)
        elif isinstance(event, yaml.SequenceStartEvent):
            place = 0
            while not isinstance(child := next(events), yaml.CollectionEndEvent):
                place += 1
                yield from self._node(events, child, f"{path}({place})", anchors)
            if event.flow_style:
                self._read_to = _end(child)

    def addition(self, entry: str) -> Found | None:
        is_blank = not any(path or slots[-1].text for path, slots in self.leaves.items()) and not self._tables
        tables = {"": Table(len(self.text), 0)} if is_blank and not self.is_json else self._tables
        place = self.parent_of(entry, tables)
        if not place or place[0] not in tables:
            return None
        table = tables[place[0]]
        keys = [json.dumps(key, ensure_ascii=False) if self.is_json else flow(key) for key in place[1]]
        if table.column is None:
            comma = "" if table.is_empty else ", "
            return Found(additions=[(table.end, comma + ": {".join(keys) + ": {}" + "}" * (len(keys) - 1))])
        lines = [" " * (table.column + INDENT * depth) + f"{key}:" for depth, key in enumerate(keys)]
        lines[-1] += " {}"
        return Found(additions=[self.new_lines(self.line_end(max(table.end - 1, 0)), *lines)])

    def _leaves(self) -> Leaves:
        # The parser skips a byte-order mark by itself. JSON may be indented with tabs, and YAML may not.
        events = yaml.parse(self.text[:1] + self.scanned[1:].replace("\t", " "), Loader=yaml.BaseLoader)
        anchors: dict[str, str] = {}
        try:
            for event in events:
                yield from self._node(events, event, "", anchors)
        except (yaml.YAMLError, RecursionError) as error:
            mark = getattr(error, "problem_mark", None)
            cause = getattr(error, "problem", None) or error
            raise InputError(f"{self.where(mark.index if mark else 0)}: this is not valid YAML ({cause}).") from None
