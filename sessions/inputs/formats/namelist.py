"""Fortran namelists, read as Fortran reads them. What cannot be understood is passed over, unless it is tuned."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from climtune.engine.base.errors import InputError
from climtune.engine.base.values import Value
from climtune.sessions.inputs.formats.contract import Change, Found, Slot, TextDocument
from climtune.sessions.inputs.formats.designators import PATTERN, UNKNOWN, Designator

_OPENING = r"[ \t]*[&$](?!end\b)([A-Za-z]\w*)(?![\w:/])"
QUOTED = r"""'(?:[^']|'')*'|"(?:[^"]|"")*\""""
# Of an array that is given more values than this, the rest are not offered for tuning.
MOST_ELEMENTS = 1000
# Fortran's own limit on a line of source, which programs that copy a namelist line by line allow at least.
WRAP_COLUMN = 132


def tokens(value: str, quoted: str = QUOTED) -> re.Pattern[str]:
    """Return the pattern that splits assignments into tokens. `value` matches a value that is not in quotes."""
    return re.compile(
        rf"(?P<comment>[!#].*)|(?P<name>{PATTERN})\s*=+|(?P<comma>[,;])"
        rf"|(?P<token>(?:(?P<count>\d+)\*)?(?P<value>{quoted}|\([^()]*\)|{value})|(?P<nulls>\d+)\*)"
        r"|(?P<end>/|[&$](?i:end)\b|[&$](?=\s|$)|(?=[&$]\w))|\S"
    )


_TOKENS = tokens(r"""(?!\d+\*(?:[\s,;/]|$))[^\s,;/!'"&$]+""")


@dataclass
class Assignment:
    """A name and its values. A value without a text is Fortran's null, and leaves its elements as they were."""

    name: Designator
    overrides: bool = False
    values: list[Slot] = field(default_factory=list)

    @property
    def size(self) -> int:
        return sum(slot.count for slot in self.values)

    def slot(self, position: int) -> Slot | None:
        """Return the value at this position, with repeats like 3*0.5 counted out, or None if it is null or absent."""
        for token in self.values:
            if position < token.count:
                return Slot(token.start, token.end, token.text, token.count, position) if token.text else None
            position -= token.count
        return None

    def elements(self, most: int | None = None) -> Iterator[tuple[Designator | None, Slot]]:
        """Yield each value that is not null, after the element that gets it, which is None if that cannot be told."""
        size = self.size
        for position in range(min(size, most or size)):
            if slot := self.slot(position):
                yield self.name.element(position, size), slot


@dataclass
class Group:
    """A namelist group. `end` is the position of its terminator, if it has one."""

    name: str
    assignments: list[Assignment] = field(default_factory=list)
    end: int | None = None


def read_assignments(text: str, start: int, group: Group, pattern: re.Pattern[str], stop: int | None = None) -> int:
    """Add the assignments from `start` on to the group, and return the position after them.

    They are read up to `stop` if that is given, and otherwise up to the end of the group.
    """
    values: list[Slot] = []
    expecting = False
    position = len(text) if stop is None else stop
    for match in pattern.finditer(text, start, position):
        if match["end"] is not None and stop is None:
            group.end = match.start() if match["end"] else None
            position = match.end()
            break
        if match["name"]:
            values = []
            expecting = True
            if name := Designator.parse(match["name"]):
                group.assignments.append(Assignment(name, values=values))
        elif match["token"]:
            values.append(Slot(*match.span(), match["value"] or "", int(match["count"] or match["nulls"] or 1)))
            expecting = False
        elif match["comma"]:
            if expecting:
                values.append(Slot(*match.span(), ""))
            expecting = True
    for assignment in group.assignments:
        while assignment.values and not assignment.values[-1].text:
            assignment.values.pop()
    return position


def has_groups(data: bytes) -> bool:
    return bool(re.search(f"^{_OPENING}", data.decode("utf-8-sig", "replace"), re.M | re.I))


def _alike(assigned: Designator, name: Designator) -> bool:
    """Return whether the assignment has subscripts wherever the name has, but for the last part."""
    return all(ours or not theirs for ours, theirs in zip(assigned.subscripts[:-1], name.subscripts, strict=False))


def _parts(entry: str) -> tuple[str, Designator | None]:
    """Split an entry into its group, which may be empty, and its parsed name."""
    group, _, key = re.sub(r"\s|&", "", entry.lower()).rpartition("/")
    return group, Designator.parse(key)


class Namelist(TextDocument):
    """A file of Fortran namelist groups.

    A group that comes several times may be told by its number, like tracer[2].
    """

    @cached_property
    def groups(self) -> list[Group]:
        return self._groups_from(0)

    def _groups_from(self, position: int) -> list[Group]:
        text = self.scanned
        groups = []
        following = re.compile(_OPENING, re.I)
        anywhere = re.compile(f"^{_OPENING}", re.M | re.I)
        while opening := following.match(text, position) or anywhere.search(text, position):
            groups.append(Group(opening[1].lower()))
            position = read_assignments(text, opening.end(), groups[-1], _TOKENS)
        return groups

    def _labels(self) -> list[str]:
        """Return each group's name, numbered like tracer[2] if the name comes more than once."""
        names = [group.name for group in self.groups]
        labels = []
        for k, name in enumerate(names):
            occurrence = names[: k + 1].count(name)
            labels.append(f"{name}[{occurrence}]" if names.count(name) > 1 else name)
        return labels

    def _among(self, name: str) -> list[tuple[str, Group]]:
        """Return the label and the group for each group with this name or label. An empty name selects all."""
        return [pair for pair in zip(self._labels(), self.groups, strict=True) if name in ("", pair[0], pair[1].name)]

    def _slots(self) -> dict[str, Slot]:
        """Return each entry's value that the model would use."""
        labelled = ((label, a) for label, group in self._among("") for a in group.assignments)
        return {
            f"{label}/{name}".removeprefix("/"): slot
            for label, assignment in sorted(labelled, key=lambda pair: pair[1].overrides)
            for name, slot in assignment.elements(MOST_ELEMENTS)
            if name
        }

    def numbers(self) -> dict[str, float]:
        return {entry: slot.number for entry, slot in self._slots().items() if slot.number is not None}

    def words(self) -> dict[str, str]:
        return {entry: slot.text.strip("'\"") for entry, slot in self._slots().items() if slot.number is None}

    def names(self) -> Iterable[str]:
        return (assignment.name.names[-1] for group in self.groups for assignment in group.assignments)

    def _line(self, group: Group, name: Designator, spelt: str) -> tuple[int, str]:
        """Return the position and the text of a new assignment. It goes after all the others, so that it wins."""
        if group.end is None:
            raise InputError(f"{self.name}: the group &{group.name} has no closing /, so {name} cannot be added to it.")
        start = self.text.rfind("\n", 0, group.end) + 1
        if self.text[start : group.end].strip():
            return group.end, f" {spelt} = {{}} "
        return start, f"  {spelt} = {{}}{self.newline}"

    def _whole(self, name: Designator, assignments: list[Assignment]) -> Found | None:
        """Find the last value of each element that the name covers."""
        slots: dict[object, Slot] = {}
        for assignment in (a for a in assignments if a.name.names == name.names):
            for element, slot in assignment.elements():
                if not element and any(s != (None, None, 1, True) for component in name.subscripts for s in component):
                    raise InputError(f"{self.where(slot.start)}: which of these values are {name} cannot be told.")
                if not element or name.covers(element) or not any(element.subscripts):
                    slots[element or slot] = slot
        return Found(list(slots.values()), overrides=any(a.overrides for a in assignments)) if slots else None

    def _counting(self, assignments: list[Assignment]) -> list[Assignment]:
        """Return those of an entry's assignments that the model heeds. In a namelist, that is all of them."""
        return assignments

    def _in_group(self, group: Group, name: Designator, spelt: str) -> Found | None:
        """Find a name in one group. If its variable is there but its own value cannot be found, return an addition."""
        assignments = [a for a in group.assignments if name.names[: len(a.name.names)] == a.name.names and a.values]
        assignments = self._counting(assignments)
        has_section = any(s.section for component in name.subscripts for s in component)
        if not name.subscripts[-1] or has_section:
            plain = all(a.name.names == name.names and _alike(a.name, name) for a in assignments)
            if plain and (found := self._whole(name, assignments)):
                return found
            if has_section:
                return None
        from_one = not name.below_one and not any(a.name.below_one for a in assignments)
        for assignment in reversed(assignments):
            position = assignment.name.position_of(name, assignment.size, from_one)
            if position == UNKNOWN:
                break
            if position is not None and (slot := assignment.slot(position)):
                return Found([slot], overrides=assignment.overrides)
        return Found(additions=[self._line(group, name, spelt)]) if assignments else None

    def find(self, entry: str) -> Found | None:
        wanted, name = _parts(entry)
        spelt = entry.rpartition("/")[2].strip()
        if not name:
            return None
        among = self._among(wanted)
        hits = [(label, g, name, found) for label, g in among if (found := self._in_group(g, name, spelt))]
        if not hits:
            # A key may leave out its derived type.
            size = len(name.names)
            longer = {
                (label, Designator(a.name.names, a.name.subscripts[:-size] + name.subscripts)): group
                for label, group in among
                for a in group.assignments
                if a.name.names[-size:] == name.names and len(a.name.names) > size
            }
            hits = [(label, g, n, found) for (label, n), g in longer.items() if (found := self._in_group(g, n, str(n)))]
        # An array that is merely there in one group is no rival to the element itself in another.
        hits = [hit for hit in hits if hit[3].slots] or hits
        kinds = {(group.name, full, *(slot.meaning for slot in found.slots)) for _, group, full, found in hits}
        if len(kinds) > 1:
            raise self.ambiguous(spelt, (f"{label}/{full}".removeprefix("/") for label, _, full, _ in hits))
        if not hits:
            return None
        slots = [slot for *_, found in hits for slot in found.slots]
        additions = [addition for *_, found in hits for addition in found.additions]
        return Found(slots, additions, hits[0][3].overrides, hits[0][3].repeats)

    def addition(self, entry: str) -> Found | None:
        wanted, name = _parts(entry)
        among = self._among(wanted) if wanted else []
        if not name or not among or any(s.section for component in name.subscripts for s in component):
            return None
        return Found(additions=[self._line(among[0][1], name, entry.rpartition("/")[2].strip())])

    def _may_break_before(self, position: int) -> bool:
        """Return whether the value at this position may move to a new line."""
        return self.text[self.text.rfind("\n", 0, position) + 1 : position].rstrip().endswith(",")

    def _edits(self, values: Mapping[str, Change]) -> list[tuple[int, int, str]]:
        """Return the replacements, with a line break added where a list of values grows past `WRAP_COLUMN`."""
        edits = []
        line = growth = 0
        for start, end, new in super()._edits(values):
            if (line_start := self.text.rfind("\n", 0, start) + 1) != line:
                line = line_start
                growth = 0
            column = start - line + growth
            if growth and start < end and column + len(new) >= WRAP_COLUMN and self._may_break_before(start):
                edits.append((start, end, f"{self.newline}  {new}"))
                growth += 2 - column
            else:
                edits.append((start, end, new))
            growth += len(new) - (end - start)
        return edits

    def companions(self) -> list[str]:
        """Name namelist_cfg for a namelist_ref, since NEMO reads it afterwards."""
        name = Path(self.name).name
        return [name.removesuffix("_ref") + "_cfg"] if name.endswith("_ref") else []

    def entry_warnings(self, entry: str) -> list[str]:
        wanted, name = _parts(entry)
        found = self.find(entry)
        if not name or not found or not found.slots or "[" in wanted:
            return []
        first = min(slot.start for slot in found.slots)
        for label, group in self._among(wanted):
            has_it = any(slot.start == first for a in group.assignments for slot in a.values)
            if has_it and label not in (group.name, f"{group.name}[1]"):
                return [
                    f'{self.where(first)}: "{entry}" is only in a later &{group.name}, and a model that reads that '
                    f"group once takes the first. If yours reads them all, call it {label}/{name}."
                ]
        return []


def fresh_namelist(values: Mapping[str, Value], group: str = "tuning") -> str:
    """Return the text of a new namelist. The keys are like `group/key`, and a key alone goes into `group`."""
    groups: dict[str, str] = {}
    for entry, value in values.items():
        named_group, _, key = entry.rpartition("/")
        if not Designator.parse(key):
            raise InputError(f'"{key}" is no Fortran name. Give the parameter one under namelist, or export as yaml.')
        text = Namelist(b"", "").spelt(value, None)
        groups[named_group or group] = f"{groups.get(named_group or group, '')}  {key} = {text}\n"
    return "".join(f"&{name}\n{lines}/\n" for name, lines in groups.items())
