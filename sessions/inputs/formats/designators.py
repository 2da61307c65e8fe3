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
    """One Fortran subscript: the index `start`, or the section start:stop:step, in which None is an open end."""

    start: int | None
    stop: int | None
    step: int
    section: bool


@dataclass(frozen=True)
class Designator:
    """A Fortran name for part of a variable. It has a name and subscripts for each component between the % signs."""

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
        def shown(subscript: Subscript) -> str:
            if not subscript.section:
                return str(subscript.start)
            ends = ":".join("" if end is None else str(end) for end in (subscript.start, subscript.stop))
            return ends if subscript.step == 1 else f"{ends}:{subscript.step}"

        components = []
        for name, subscripts in zip(self.names, self.subscripts, strict=True):
            components.append(f"{name}({','.join(map(shown, subscripts))})" if subscripts else name)
        return "%".join(components)

    @property
    def below_one(self) -> bool:
        """Whether any subscript is below 1, which shows that the array does not start at 1."""
        return any(end is not None and end < 1 for component in self.subscripts for s in component for end in s[:2])

    def covers(self, element: "Designator") -> bool:
        """Return whether that element is part of this, where no subscript means the whole array."""
        return self.names == element.names and all(
            not ours or (len(ours) == len(theirs) and all(map(_within, ours, theirs)))
            for ours, theirs in zip(self.subscripts, element.subscripts, strict=True)
        )

    def element(self, position: int, values: int) -> "Designator | None":
        """Return the element that gets the value at `position`, of so many `values`, or None if that cannot be told."""
        subscripts = [list(component) for component in self.subscripts]
        sections = [(component, k) for component in subscripts for k, s in enumerate(component) if s.section]
        if not sections and values > 1:
            subscripts[-1][:1] = [Subscript(subscripts[-1][0].start if subscripts[-1] else 1, None, 1, True)]
            sections = [(subscripts[-1], 0)]
        for place, (component, k) in enumerate(sections):
            first = 1 if component[k].start is None else component[k].start or 0
            extent = _extent(component[k])
            is_last = place == len(sections) - 1
            if not is_last and extent is None:
                return None
            if extent and not is_last:
                position, steps = divmod(position, extent)
            else:
                steps = position
                position = 0
            component[k] = Subscript(first + steps * component[k].step, None, 1, False)
        return Designator(self.names, tuple(map(tuple, subscripts)))

    def position_of(self, element: "Designator", values: int, from_one: bool) -> int | Literal["unknown"] | None:
        """Return the position, among so many `values` assigned to this name, of the one that an element gets.

        Return None if it gets none, and `UNKNOWN` if that depends on how the array is declared. `from_one` says that
        the array may be taken to start at 1.
        """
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
                spills = values > 1 and not any(s.section for component in self.subscripts for s in component)
                return UNKNOWN if spills and len(element.subscripts[-1]) > 1 else None
            steps = ((theirs.start or 0) - (1 if ours.start is None else ours.start)) // ours.step
            sure &= not (steps and not stride) and (from_one or ours.start is not None)
            position = position + steps * stride
            stride = stride * (_extent(ours) or 0)
        if not sure:
            return UNKNOWN
        return position if 0 <= position < values else None


def _subscript(text: str) -> Subscript:
    parts = [int(part) if part else None for part in text.split(":")]
    if len(parts) > 3 or parts == [None] or parts[2:] == [0]:
        raise ValueError
    start, stop, step = [*parts, None, None][:3]
    return Subscript(start, stop, step or 1, len(parts) > 1)


def _extent(s: Subscript) -> int | None:
    """Return how many elements a subscript selects, or None if it has no upper end."""
    if not s.section:
        return 1
    return None if s.stop is None else max((s.stop - (1 if s.start is None else s.start)) // s.step + 1, 1)


def _within(ours: Subscript, theirs: Subscript) -> bool:
    """Return whether the subscript `ours` selects the index at which `theirs` starts."""
    if theirs.start is None or not ours.section:
        return ours.start == theirs.start
    steps, rest = divmod(theirs.start - (1 if ours.start is None else ours.start), ours.step)
    return not rest and (steps >= 0 or ours.start is None) and steps < (_extent(ours) or abs(steps) + 1)


def _running(ours: Designator, element: Designator, values: int) -> Sequence[tuple[Subscript, Subscript]] | None:
    """Pair each of the element's subscripts with the section that the assignment runs through in that dimension.

    Each pair has the section first. Return None if the two cannot be matched.
    """
    whole = Subscript(None, None, 1, True)
    pairs = list[tuple[Subscript, Subscript]]()
    plain = not any(s.section for component in ours.subscripts for s in component)
    for k, (component, theirs) in enumerate(zip(ours.subscripts, element.subscripts, strict=True)):
        if component and len(component) != len(theirs):
            return None
        if component and values > 1 and k == len(ours.names) - 1 and not any(s.section for s in component):
            if not plain or any(before.section for before, _ in pairs):
                # Compilers disagree about whether cfg(:)%z(2) runs through cfg or through z.
                return None
            # Compilers go on from an element to those after it.
            component = (Subscript(component[0].start, None, 1, True), *component[1:])
        pairs += zip(component or [whole] * len(theirs), theirs, strict=True)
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
