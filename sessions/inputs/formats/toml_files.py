"""Reads and edits parameters in TOML files."""

import json
import re
import tomllib
from collections.abc import Iterator

from climtune.engine.base.errors import InputError
from climtune.engine.base.values import Value, value_text
from climtune.sessions.inputs.formats.contract import Found, Slot
from climtune.sessions.inputs.formats.trees import Leaves, Tree, below

_TOML = re.compile(
    r'''"""(?:\\.|[^\\])*?"{3,5}|\'{3}.*?\'{3,5}|"(?:\\.|[^"\\\n])*"|\'[^\'\n]*\'|#[^\n]*|[][{},=\n]|[^][{},=\s"\'#]+''',
    re.S,
)


def _dotted(keys: list[str]) -> str:
    return ".".join(key if re.fullmatch(r"[\w-]+", key, re.A) else json.dumps(key, ensure_ascii=False) for key in keys)


class Toml(Tree):
    NEEDS_PLUS = True

    def __init__(self, data: bytes, name: str) -> None:
        super().__init__(data, name)
        # Filled in while the leaves are read: where each table with a header ends, and each in braces begins.
        self._ends = {"": 1 if self.text.startswith("\ufeff") else 0}
        self._braces: dict[str, int] = {}

    def spelt(self, choice: Value, slot: Slot | None) -> str:
        was_text = slot is not None and slot.text[0] in "'\""
        return json.dumps(value_text(choice) if was_text else choice, ensure_ascii=False)

    def _key(self, tokens: Iterator[re.Match[str]], first: re.Match[str], closing: str) -> str:
        """Return the dotted key that starts with the token `first`, consuming tokens up to `closing`."""
        parts = [first[0]]
        while (token := next(tokens))[0] != closing:
            parts.append(token[0])
        return "".join(part.strip("\"'") for part in parts)

    def _value(self, tokens: Iterator[re.Match[str]], token: re.Match[str], path: str) -> Leaves:
        """Yield the leaves of the value that starts with `token`, which may be an array or an inline table."""
        if token[0] not in "[{":
            yield path, Slot(*token.span(), token[0])
            return
        if token[0] == "{":
            self._braces[path] = token.end()
        place = 0
        while (item := next(tokens))[0] not in "]}":
            if item[0] not in ",\n" and token[0] == "[":
                place += 1
                yield from self._value(tokens, item, f"{path}({place})")
            elif item[0] not in ",\n":
                key = below(path, self._key(tokens, item, "="))
                yield from self._value(tokens, next(tokens), key)

    def _leaves(self) -> Leaves:
        try:
            tomllib.loads(self.scanned)
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{self.name} is not valid TOML: {error}.") from None
        tokens = (token for token in _TOML.finditer(self.scanned + "\n") if token[0][0] != "#")
        table = ""
        counts: dict[str, int] = {}
        for token in tokens:
            if token[0] == "[":
                first = next(tokens)
                is_array_of_tables = first[0] == "["
                table = ""
                *parents, last = self._key(tokens, next(tokens) if is_array_of_tables else first, "]").split(".")
                for part in parents:
                    table = below(table, part)
                    if table in counts:
                        table += f"({counts[table]})"
                table = below(table, last)
                if is_array_of_tables:
                    counts[table] = counts.get(table, 0) + 1
                    table += f"({counts[table]})"
                self._ends[table] = self.line_end(token.start())
            elif token[0] not in "]\n":
                key = below(table, self._key(tokens, token, "="))
                yield from self._value(tokens, next(tokens), key)
                # A date and its time may have a blank between them.
                ending = next(token for token in tokens if token[0] == "\n")
                self._ends[table] = min(ending.end(), len(self.text))

    def _places(self, parent: str, keys: list[str]) -> Iterator[tuple[int, str]]:
        """Yield the ways in which keys might be added below a table, the most natural first."""
        path = [*filter(None, parent.split(".")), *keys]
        if len(path) == 1 and self.leaves and all("." in leaf for leaf in self.leaves):
            tops = {leaf.partition(".")[0] for leaf in self.leaves}
            if all(self.paths(f"{top}.value", self.leaves) for top in tops):
                # As in CliMA's files, each parameter has a table of its own.
                path.append("value")
        elif parent in self._braces:
            position = self._braces[parent]
            comma = "" if self.text[position:].lstrip().startswith("}") else ","
            yield position, f" {_dotted(keys)} = {{}}{comma}"
        if len(path) > 1 and ".".join(path[:-1]) not in self._ends and "(" not in parent:
            yield self.new_lines(len(self.text), "", f"[{_dotted(path[:-1])}]", f"{_dotted(path[-1:])} = {{}}")
        for depth in reversed(range(len(path))):
            if (table := ".".join(path[:depth])) in self._ends:
                yield self.new_lines(self._ends[table], f"{_dotted(path[depth:])} = {{}}")
                return

    def addition(self, entry: str) -> Found | None:
        parents = {path[: dot.start()] for path in self.leaves for dot in re.finditer(r"\.", path)}
        if not (place := self.parent_of(entry, {*parents, *self._ends, *self._braces})):
            return None
        for position, text in self._places(*place):
            try:
                tomllib.loads(self.scanned[:position] + text.replace("{}", "0") + self.scanned[position:])
            except tomllib.TOMLDecodeError:
                continue
            return Found(additions=[(position, text)])
        return None
