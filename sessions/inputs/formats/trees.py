"""YAML, JSON, TOML and INI: values at the ends of paths, like physics.clouds.rate or levels(2)."""

import json
import re
import tomllib
from abc import abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import yaml

from climtune.engine.base.errors import InputError
from climtune.engine.base.values import Value, logical, value_text
from climtune.sessions.inputs.formats.contract import Found, Slot, TextDocument, blanked
from climtune.sessions.settings.yaml_edit import flow

Leaves = Iterator[tuple[str, Slot]]
_TOML = re.compile(
    r'''"""(?:\\.|[^\\])*?"{3,5}|\'{3}.*?\'{3,5}|"(?:\\.|[^"\\\n])*"|\'[^\'\n]*\'|#[^\n]*|[][{},=\n]|[^][{},=\s"\'#]+''',
    re.S,
)


def _below(path: str, key: str) -> str:
    return f"{path}.{key}" if path else key


def yaml_text(value: Value) -> str:
    """Spell a value for YAML. Some readers take 1e-05 for text, and all take 1.0e-05 for a number."""
    return flow(value) if isinstance(value, bool | str) else re.sub(r"^(-?\d+)e", r"\1.0e", repr(value))


class Tree(TextDocument):
    """An entry may leave out the start of its path. Of two with the same path, the later counts."""

    @abstractmethod
    def _leaves(self) -> Leaves: ...

    @cached_property
    def leaves(self) -> dict[str, Slot]:
        return dict(self._leaves())

    def numbers(self) -> dict[str, float]:
        return {path: number for path, slot in self.leaves.items() if (number := slot.number) is not None}

    def written(self, number: float) -> str:
        return yaml_text(number)

    def find(self, entry: str) -> Found | None:
        wanted = re.sub(r"\[(\d+)]", lambda index: f"({int(index[1]) + 1})", entry.strip()).removesuffix("(:)")
        # CliMA's files give each parameter a table, with its number under "value".
        ending = re.sub(r"\\\.|/", "[./]", re.escape(wanted)) + r")(?:\.value)?(?:\(\d+\))*"
        for pattern in (f"({ending}", rf"(.*\.{ending}", rf"(?i)((?:.*\.)?{ending}"):
            hits = [(match[1], slot) for path, slot in self.leaves.items() if (match := re.fullmatch(pattern, path))]
            if len(paths := dict(hits)) > 1:
                raise self.ambiguous(entry, paths)
            if hits:
                return Found([slot for _, slot in hits])
        return None


class Yaml(Tree):
    """A value with an anchor keeps it, so that its aliases follow it."""

    def spelt(self, choice: Value, slot: Slot | None) -> str:
        """A slot lies inside any quotes. Without them, a text gets quotes if it would be read as something else."""
        if slot is None or isinstance(choice, bool):
            return super().spelt(choice, slot)
        quote = self.text[slot.start - 1 : slot.start]
        if quote == "'":
            return value_text(choice).replace("'", "''")
        if quote == '"':
            return json.dumps(value_text(choice), ensure_ascii=False)[1:-1]
        if self.name.removesuffix(".in").lower().endswith(".json"):
            return json.dumps(choice, ensure_ascii=False)
        return str(choice) if logical(slot.text) is not None and logical(str(choice)) is not None else yaml_text(choice)

    def _node(self, events: Iterator[Any], event: Any, path: str, anchors: dict[str, str]) -> Leaves:
        start, end = event.start_mark.index, event.end_mark.index
        if isinstance(event, yaml.ScalarEvent):
            end, value = end - (event.style in ("'", '"')), event.value
            anchors[event.anchor or ""] = value
            yield path, Slot(end - len(value), end, value)
        elif isinstance(event, yaml.AliasEvent):
            yield path, Slot(start, end, anchors.get(str(event.anchor), "an alias"))
        elif isinstance(event, yaml.CollectionStartEvent):
            place = 0
            while not isinstance(child := next(events), yaml.CollectionEndEvent):
                if isinstance(event, yaml.MappingStartEvent):
                    key = "".join(slot.text for _, slot in self._node(events, child, "", anchors))
                    yield from self._node(events, next(events), _below(path, key), anchors)
                else:
                    yield from self._node(events, child, f"{path}({(place := place + 1)})", anchors)

    def _leaves(self) -> Leaves:
        # The parser skips a byte-order mark by itself. JSON may be indented with tabs, and YAML may not.
        events = yaml.parse(self.text[:1] + self.scanned[1:].replace("\t", " "), Loader=yaml.BaseLoader)
        anchors: dict[str, str] = {}
        try:
            for event in events:
                yield from self._node(events, event, "", anchors)
        except (yaml.YAMLError, RecursionError) as error:
            mark, cause = getattr(error, "problem_mark", None), getattr(error, "problem", None) or error
            raise InputError(f"{self.where(mark.index if mark else 0)}: this is not valid YAML ({cause}).") from None


class Toml(Tree):
    def spelt(self, choice: Value, slot: Slot | None) -> str:
        was_text = slot is not None and slot.text[0] in "'\""
        return json.dumps(value_text(choice) if was_text else choice, ensure_ascii=False)

    def _key(self, tokens: Iterator[re.Match[str]], first: re.Match[str], closing: str) -> str:
        parts = [first[0]]
        while (token := next(tokens))[0] != closing:
            parts.append(token[0])
        return "".join(part.strip("\"'") for part in parts)

    def _value(self, tokens: Iterator[re.Match[str]], token: re.Match[str], path: str) -> Leaves:
        if token[0] not in "[{":
            yield path, Slot(*token.span(), token[0])
            return
        place = 0
        while (item := next(tokens))[0] not in "]}":
            if item[0] not in ",\n" and token[0] == "[":
                yield from self._value(tokens, item, f"{path}({(place := place + 1)})")
            elif item[0] not in ",\n":
                key = _below(path, self._key(tokens, item, "="))
                yield from self._value(tokens, next(tokens), key)

    def _leaves(self) -> Leaves:
        try:
            tomllib.loads(self.scanned)
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{self.name} is not valid TOML: {error}.") from None
        tokens, table = (token for token in _TOML.finditer(self.scanned + "\n") if token[0][0] != "#"), ""
        counts: dict[str, int] = {}
        for token in tokens:
            if token[0] == "[":
                listed, table = (first := next(tokens))[0] == "[", ""
                *parents, last = self._key(tokens, next(tokens) if listed else first, "]").split(".")
                for part in parents:
                    table = (own := _below(table, part)) + f"({counts.get(own)})" * (own in counts)
                table = _below(table, last)
                if listed:
                    counts[table] = counts.get(table, 0) + 1
                    table += f"({counts[table]})"
            elif token[0] not in "]\n":
                key = _below(table, self._key(tokens, token, "="))
                yield from self._value(tokens, next(tokens), key)
                # A date and its time may have a blank between them.
                next(token for token in tokens if token[0] == "\n")


class Ini(Tree):
    def spelt(self, choice: Value, slot: Slot | None) -> str:
        """A slot lies inside any quotes, and a text needs none."""
        return super().spelt(choice, slot) if isinstance(choice, bool) else value_text(choice)

    def _leaves(self) -> Leaves:
        section, text = "", blanked(self.scanned, r"()(?<!\S)[#;!].*")
        for line in re.finditer(r"^[ \t]*(?:\[([^]\n]+)]|([^=:\n]+?)[ \t]*[=:][ \t]*(.*?))[ \t\r]*$", text, re.M):
            if line[1]:
                section = line[1].strip()
                continue
            items = list(re.finditer(r"""(?:(\d+)\*)?([^\s,"'\[\]]+)""", line[3]))
            size, place = sum(int(item[1] or 1) for item in items), 0
            for item in items:
                start, count = line.start(3) + item.start(), int(item[1] or 1)
                for k in range(min(count, 10_000)):
                    path = _below(section, line[2]) + f"({place + k + 1})" * (size > 1)
                    yield path, Slot(start, start + len(item[0]), item[2], count, k)
                place += count
