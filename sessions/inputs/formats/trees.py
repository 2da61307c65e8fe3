"""Files with values at the ends of paths, like physics.clouds.rate or levels(2). INI is the simplest of them."""

import re
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from functools import cached_property

from climtune.engine.base.errors import InputError
from climtune.engine.base.values import Value, value_text
from climtune.sessions.inputs.formats.contract import Change, Found, Slot, TextDocument, blanked

Leaves = Iterator[tuple[str, Slot]]
# A [section], or a key and its value. That goes on in any indented lines that have no key of their own.
_INI_ENTRY = re.compile(
    r"^[ \t]*(?:\[([^]\n]+)][ \t\r]*$|([^=:\n]+?)[ \t]*[=:](.*(?:\n[ \t]+[^\s=:\[][^=:\n]*$)*))", re.M
)


def below(path: str, key: str) -> str:
    """Return the path of a key within the table at `path`."""
    return f"{path}.{key}" if path else key


def with_decimal_point(number: float) -> str:
    """Return a number as text, with a decimal point before any exponent.

    Some readers take 1e-05 for a text or a whole number, and all take 1.0e-05 for what it is.
    """
    return re.sub(r"^(-?\d+)e", r"\1.0e", repr(number))


def _path_of(entry: str) -> str:
    """Return an entry with its subscripts counted from 1."""
    return re.sub(r"\[(\d+)]", lambda index: f"({int(index[1]) + 1})", entry.strip()).removesuffix("(:)")


class Tree(TextDocument):
    """A file whose values are named by paths.

    An entry may leave out the start of its path. Of two with the same path, the later counts.
    """

    MAY_BE_CUT = False

    @abstractmethod
    def _leaves(self) -> Leaves:
        """Yield the path and the slot of each value in the file."""

    @cached_property
    def leaves(self) -> dict[str, list[Slot]]:
        """Each path, with every place at which it is given a value."""
        by_path = defaultdict(list)
        for path, slot in self._leaves():
            by_path[path].append(slot)
        return dict(by_path)

    def numbers(self) -> dict[str, float]:
        return {path: number for path, slots in self.leaves.items() if (number := slots[-1].number) is not None}

    def words(self) -> dict[str, str]:
        return {path: slots[-1].text.strip("'\"") for path, slots in self.leaves.items() if slots[-1].number is None}

    def written(self, number: float, slot: Slot | None) -> str:
        return with_decimal_point(number)

    def paths(self, entry: str, among: Collection[str]) -> list[str]:
        """Return the path that an entry names, or those of its elements."""
        # CliMA's files give each parameter a table, with its number under "value".
        ending = re.sub(r"\\\.|/", "[./]", re.escape(_path_of(entry))) + r")(?:\.value)?(?:\(\d+\))*"
        for pattern in (f"({ending}", rf"(.*\.{ending}", rf"(?i)((?:.*\.)?{ending}"):
            hits = {path: match[1] for path in among if (match := re.fullmatch(pattern, path))}
            if len(set(hits.values())) > 1:
                raise self.ambiguous(entry, dict.fromkeys(hits.values()))
            if hits:
                return list(hits)
        return []

    def find(self, entry: str) -> Found | None:
        paths = self.paths(entry, self.leaves)
        return Found([self.leaves[path][-1] for path in paths]) if paths else None

    def entry_warnings(self, entry: str) -> list[str]:
        for slots in (self.leaves[path] for path in self.paths(entry, self.leaves)):
            if len(slots) > 1:
                return [
                    f'{self.where(slots[0].start)}: "{entry}" is given again on line '
                    f"{self.line_number(slots[-1].start)}, and is set only there. Some readers take the first, so "
                    "remove one."
                ]
        return []

    def parent_of(self, entry: str, tables: Collection[str]) -> tuple[str, list[str]] | None:
        """Return the deepest of the tables that is on a new entry's path, and the keys that lead on from it.

        Return None if there is no room for the entry, because it names an element, a table, or a part of a value.
        """
        keys = re.split(r"[./]", _path_of(entry))
        parent = ""
        for depth in range(len(keys) - 1, 0, -1):
            start = ".".join(keys[:depth])
            homes = [start] if start in tables else [table for table in tables if table.endswith(f".{start}")]
            if len(homes) > 1:
                raise self.ambiguous(start, homes)
            if homes:
                parent = homes[0]
                keys = keys[depth:]
                break
        first = below(parent, keys[0])
        is_taken = any(re.match(rf"{re.escape(first)}($|[.(])", path) for path in [*self.leaves, *tables])
        if is_taken or not all(re.fullmatch(r"[^(){}]+", key) for key in keys):
            return None
        return parent, keys

    def patched(self, values: Mapping[str, Change]) -> bytes:
        """Return the changed file. New entries are added one at a time, since one may make the table for the next."""
        present = {entry: change for entry, change in values.items() if self.find(entry)}
        data = super().patched(present)
        for entry in (entry for entry in values if entry not in present):
            document = type(self)(data, self.name)
            if not document.can_add(entry):
                raise InputError(f'{self.name}: "{entry}" cannot be added beside the other new entries.')
            data = TextDocument.patched(document, {entry: values[entry]})
        return data


class Ini(Tree):
    """An INI file, in which a path is section.key."""

    MAY_BE_CUT = True

    def spelt(self, choice: Value, slot: Slot | None) -> str:
        """Return a choice as it is to be written. A slot lies inside any quotes, and a text needs none."""
        return super().spelt(choice, slot) if isinstance(choice, bool) else value_text(choice)

    def _leaves(self) -> Leaves:
        section = ""
        text = blanked(self.scanned, r"()(?<!\S)[#;!].*")
        for line in _INI_ENTRY.finditer(text):
            if line[1]:
                section = line[1].strip()
                continue
            items = list(re.finditer(r"""(?:(\d+)\*)?([^\s,"'\[\]]+)""", line[3]))
            size = sum(int(item[1] or 1) for item in items)
            place = 0
            for item in items:
                start = line.start(3) + item.start()
                count = int(item[1] or 1)
                for k in range(min(count, 10_000)):
                    path = below(section, line[2])
                    if size > 1:
                        path += f"({place + k + 1})"
                    yield path, Slot(start, start + len(item[0]), item[2], count, k)
                place += count
