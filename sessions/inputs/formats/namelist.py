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
    """`value` is what a value that is not in quotes may be made of."""
    return re.compile(
        rf"(?P<comment>[!#].*)|(?P<name>{PATTERN})\s*=+|(?P<comma>[,;])"
        rf"|(?P<token>(?:(?P<count>\d+)\*)?(?P<value>{quoted}|\([^()]*\)|{value})|(?P<nulls>\d+)\*)"
        r"|(?P<end>/|[&$](?i:end)\b|[&$](?=\s|$)|(?=[&$]\w))|\S"
    )


_TOKENS = tokens(r"""(?!\d+\*(?:[\s,;/]|$))[^\s,;/!'"&$]+""")


@dataclass
class Assignment:
    """`values` are the tokens in turn, of which one without a text leaves its elements as they were."""

    name: Designator
    overrides: bool = False
    values: list[Slot] = field(default_factory=list)

    @property
    def size(self) -> int:
        return sum(slot.count for slot in self.values)

    def slot(self, position: int) -> Slot | None:
        for token in self.values:
            if position < token.count:
                return Slot(token.start, token.end, token.text, token.count, position) if token.text else None
            position -= token.count
        return None

    def elements(self, most: int | None = None) -> Iterator[tuple[Designator | None, Slot]]:
        size = self.size
        for position in range(min(size, most or size)):
            if slot := self.slot(position):
                yield self.name.element(position, size), slot


@dataclass
class Group:
    """`end` is where its terminator stands, if it has one."""

    name: str
    assignments: list[Assignment] = field(default_factory=list)
    end: int | None = None


def read_assignments(text: str, start: int, group: Group, pattern: re.Pattern[str], stop: int | None = None) -> int:
    """Into the group, up to its end. Gives the position after that."""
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
            values += [Slot(*match.span(), "")] * expecting
            expecting = True
    for assignment in group.assignments:
        while assignment.values and not assignment.values[-1].text:
            assignment.values.pop()
    return position


def has_groups(data: bytes) -> bool:
    return bool(re.search(f"^{_OPENING}", data.decode("utf-8-sig", "replace"), re.M | re.I))


def _alike(assigned: Designator, name: Designator) -> bool:
    """Whether the assignment has subscripts wherever the name has, but for the last part."""
    return all(ours or not theirs for ours, theirs in zip(assigned.subscripts[:-1], name.subscripts, strict=False))


def _parts(entry: str) -> tuple[str, Designator | None]:
    group, _, key = re.sub(r"\s|&", "", entry.lower()).rpartition("/")
    return group, Designator.parse(key)


class Namelist(TextDocument):
    """A group that comes several times may be told by its number, like tracer[2]."""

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
        names = [group.name for group in self.groups]
        return [name + f"[{names[: k + 1].count(name)}]" * (names.count(name) > 1) for k, name in enumerate(names)]

    def _among(self, name: str) -> list[tuple[str, Group]]:
        return [pair for pair in zip(self._labels(), self.groups, strict=True) if name in ("", pair[0], pair[1].name)]

    def _slots(self) -> dict[str, Slot]:
        """Return each entry's value that the model would use."""
        each = ((label, a) for label, group in self._among("") for a in group.assignments)
        return {
            f"{label}/{name}".removeprefix("/"): slot
            for label, assignment in sorted(each, key=lambda pair: pair[1].overrides)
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
        """A new assignment, after all the others so that it wins."""
        if group.end is None:
            raise InputError(f"{self.name}: the group &{group.name} has no closing /, so {name} cannot be added to it.")
        start = self.text.rfind("\n", 0, group.end) + 1
        if self.text[start : group.end].strip():
            return group.end, f" {spelt} = {{}} "
        return start, f"  {spelt} = {{}}{self.newline}"

    def _whole(self, name: Designator, assignments: list[Assignment]) -> Found | None:
        """The last value of each element that it covers."""
        slots: dict[object, Slot] = {}
        for assignment in (a for a in assignments if a.name.names == name.names):
            for element, slot in assignment.elements():
                if not element and any(s != (None, None, 1, True) for own in name.subscripts for s in own):
                    raise InputError(f"{self.where(slot.start)}: which of these values are {name} cannot be told.")
                if not element or name.covers(element) or not any(element.subscripts):
                    slots[element or slot] = slot
        return Found(list(slots.values()), overrides=any(a.overrides for a in assignments)) if slots else None

    def _counting(self, assignments: list[Assignment]) -> list[Assignment]:
        return assignments

    def _in_group(self, group: Group, name: Designator, spelt: str) -> Found | None:
        own = [a for a in group.assignments if name.names[: len(a.name.names)] == a.name.names and a.values]
        own = self._counting(own)
        if not name.subscripts[-1] or any(s.section for each in name.subscripts for s in each):
            plain = all(a.name.names == name.names and _alike(a.name, name) for a in own)
            if plain and (found := self._whole(name, own)):
                return found
            if any(s.section for each in name.subscripts for s in each):
                return None
        from_one = not name.below_one and not any(a.name.below_one for a in own)
        for assignment in reversed(own):
            position = assignment.name.position_of(name, assignment.size, from_one)
            if position == UNKNOWN:
                break
            if position is not None and (slot := assignment.slot(position)):
                return Found([slot], overrides=assignment.overrides)
        return Found(additions=[self._line(group, name, spelt)]) if own else None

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
        slots, additions = (
            [each for *_, found in hits for each in getattr(found, key)] for key in ("slots", "additions")
        )
        return Found(slots, additions, hits[0][3].overrides, hits[0][3].repeats)

    def addition(self, entry: str) -> Found | None:
        wanted, name = _parts(entry)
        among = self._among(wanted) if wanted else []
        if not name or not among or any(s.section for each in name.subscripts for s in each):
            return None
        return Found(additions=[self._line(among[0][1], name, entry.rpartition("/")[2].strip())])

    def _may_break_before(self, position: int) -> bool:
        """Whether the value at this position may move to a new line."""
        return self.text[self.text.rfind("\n", 0, position) + 1 : position].rstrip().endswith(",")

    def _edits(self, values: Mapping[str, Change]) -> list[tuple[int, int, str]]:
        """A list of values that grows past `WRAP_COLUMN` goes on in a new line."""
        edits = []
        line = growth = 0
        for start, end, new in super()._edits(values):
            if (own_line := self.text.rfind("\n", 0, start) + 1) != line:
                line = own_line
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
        """NEMO reads namelist_cfg after namelist_ref."""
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
    """From `group/key`, or a key alone, to its value."""
    groups: dict[str, str] = {}
    for entry, value in values.items():
        own, _, key = entry.rpartition("/")
        if not Designator.parse(key):
            raise InputError(f'"{key}" is no Fortran name. Give the parameter one under namelist, or export as yaml.')
        text = Namelist(b"", "").spelt(value, None)
        groups[own or group] = f"{groups.get(own or group, '')}  {key} = {text}\n"
    return "".join(f"&{name}\n{lines}/\n" for name, lines in groups.items())
