"""Fortran's names for parts of variables, like cfg(2)%z(1:5:2), and which of an assignment's values each part gets.

A file does not say how its arrays are declared. They are taken to start at 1 unless it shows otherwise.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from climtune.engine.base.errors import InputError
from climtune.engine.base.words import listing

NAME = r"[A-Za-z_]\w*"
PATTERN = rf"{NAME}(?:[ \t]*\([^()=\n]*\))*(?:[ \t]*%[ \t]*{NAME}(?:[ \t]*\([^()=\n]*\))*)*"
UNKNOWN: Literal["unknown"] = "unknown"
_ELEMENTS = re.compile(r"(?P<name>[^(\[]+?) *(?:\((?P<fortran>.*)\)|\[(?P<python>.*)])?")


class Subscript(NamedTuple):
    """None leaves an end of a section open."""

    start: int | None
    stop: int | None
    step: int
    section: bool


@dataclass(frozen=True)
class Designator:
    names: tuple[str, ...]
    subscripts: tuple[tuple[Subscript, ...], ...]

    @classmethod
    def parse(cls, text: str) -> "Designator | None":
        if not re.fullmatch(PATTERN, text := text.strip().lower()):
            return None
        names = []
        subscripts = []
        for part in re.sub(r"\s", "", text).split("%"):
            name, _, rest = part.partition("(")
            try:
                subscripts.append(tuple(map(_subscript, rest.partition(")")[0].split(","))) if rest else ())
            except ValueError:
                return None
            names.append(name)
        return cls(tuple(names), tuple(subscripts))

    def __str__(self) -> str:
        def shown(s: Subscript) -> str:
            ends = ("" if end is None else str(end) for end in (s.start, s.stop))
            return ":".join(ends) + f":{s.step}" * (s.step != 1) if s.section else str(s.start)

        parts = zip(self.names, self.subscripts, strict=True)
        return "%".join(name + f"({','.join(map(shown, own))})" * bool(own) for name, own in parts)

    @property
    def below_one(self) -> bool:
        return any(end is not None and end < 1 for own in self.subscripts for s in own for end in s[:2])

    def covers(self, element: "Designator") -> bool:
        """Whether that element is part of this, where no subscript means the whole array."""
        return self.names == element.names and all(
            not ours or (len(ours) == len(theirs) and all(map(_within, ours, theirs)))
            for ours, theirs in zip(self.subscripts, element.subscripts, strict=True)
        )

    def element(self, position: int, values: int) -> "Designator | None":
        """What the value at this position goes to, as far as can be told, if so many are assigned."""
        subscripts = [list(own) for own in self.subscripts]
        sections = [(own, k) for own in subscripts for k, s in enumerate(own) if s.section]
        if not sections and values > 1:
            subscripts[-1][:1] = [Subscript(subscripts[-1][0].start if subscripts[-1] else 1, None, 1, True)]
            sections = [(subscripts[-1], 0)]
        for place, (own, k) in enumerate(sections):
            first = 1 if own[k].start is None else own[k].start or 0
            extent = _extent(own[k])
            if place < len(sections) - 1 and extent is None:
                return None
            position, steps = divmod(position, extent) if extent and place < len(sections) - 1 else (0, position)
            own[k] = Subscript(first + steps * own[k].step, None, 1, False)
        return Designator(self.names, tuple(map(tuple, subscripts)))

    def position_of(self, element: "Designator", values: int, from_one: bool) -> int | Literal["unknown"] | None:
        """Which of so many values that are assigned to this goes to that element, if any does."""
        if self.names != element.names:
            return UNKNOWN if element.names[: len(self.names)] == self.names else None
        running = _running(self, element, values)
        if running is None:
            return UNKNOWN
        position = 0
        stride = 1
        sure = True
        for ours, theirs in running:
            if not _within(ours, theirs):
                spills = values > 1 and not any(s.section for own in self.subscripts for s in own)
                return UNKNOWN if spills and len(element.subscripts[-1]) > 1 else None
            steps = ((theirs.start or 0) - (1 if ours.start is None else ours.start)) // ours.step
            sure &= not (steps and not stride) and (from_one or ours.start is not None)
            position = position + steps * stride
            stride = stride * (_extent(ours) or 0)
        return UNKNOWN if not sure else position if 0 <= position < values else None


def _subscript(text: str) -> Subscript:
    parts = [int(part) if part else None for part in text.split(":")]
    if len(parts) > 3 or parts == [None] or parts[2:] == [0]:
        raise ValueError
    start, stop, step = [*parts, None, None][:3]
    return Subscript(start, stop, step or 1, len(parts) > 1)


def _extent(s: Subscript) -> int | None:
    if not s.section:
        return 1
    return None if s.stop is None else max((s.stop - (1 if s.start is None else s.start)) // s.step + 1, 1)


def _within(ours: Subscript, theirs: Subscript) -> bool:
    if theirs.start is None or not ours.section:
        return ours.start == theirs.start
    steps, rest = divmod(theirs.start - (1 if ours.start is None else ours.start), ours.step)
    return not rest and (steps >= 0 or ours.start is None) and steps < (_extent(ours) or abs(steps) + 1)


def _running(ours: Designator, element: Designator, values: int) -> Sequence[tuple[Subscript, Subscript]] | None:
    """Each of the element's subscripts, beside the section that the assignment runs through there."""
    whole = Subscript(None, None, 1, True)
    pairs = list[tuple[Subscript, Subscript]]()
    plain = not any(s.section for own in ours.subscripts for s in own)
    for k, (own, theirs) in enumerate(zip(ours.subscripts, element.subscripts, strict=True)):
        if own and len(own) != len(theirs):
            return None
        if own and values > 1 and k == len(ours.names) - 1 and not any(s.section for s in own):
            if not plain or any(before.section for before, _ in pairs):
                # Compilers disagree about whether cfg(:)%z(2) runs through cfg or through z.
                return None
            # Compilers go on from an element to those after it.
            own = (Subscript(own[0].start, None, 1, True), *own[1:])
        pairs += zip(own or [whole] * len(theirs), theirs, strict=True)
    return pairs


def variable_named(entry: str, names: Sequence[str]) -> str:
    """Return the name that an entry like kmax(3,1) stands for, in whatever letter case, or an empty text."""
    if not (match := _ELEMENTS.fullmatch(entry.strip())):
        return ""
    if match["name"] in names:
        return match["name"]
    return next((name for name in names if name.lower() == match["name"].lower()), "")


def array_index(entry: str, shape: Sequence[int], where: str) -> tuple[slice, ...]:
    """Return the part of an array that an entry names, as NumPy's index.

    Subscripts in ( ) are as in Fortran: from 1, and the fastest dimension first. Those in [ ] are as in Python.
    """
    match = _ELEMENTS.fullmatch(entry.strip())
    assert match is not None
    given = match["fortran"] or match["python"]
    if not given or given.strip() == ":":
        return (slice(None),) * len(shape)
    origin = 1 if match["fortran"] else 0
    order = -1 if match["fortran"] else 1
    parsed = Designator.parse(f"v({given})")
    index = []
    for subscript in parsed.subscripts[0][::order] if parsed else ():
        first = 0 if subscript.start is None else subscript.start - origin
        index.append(slice(first, subscript.stop if subscript.section else first + 1, subscript.step))
    is_inside = all(0 <= s.start < (s.stop or size) <= size for s, size in zip(index, shape, strict=False))
    if len(index) != len(shape) or not is_inside:
        sizes = listing(map(str, shape[::order])) or "one value"
        raise InputError(f'{where}: "{entry}" lies outside {match["name"]}, whose size is {sizes}.')
    return tuple(index)
