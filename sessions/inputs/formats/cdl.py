"""CDL, the text from which ncgen makes a NetCDF file, as FATES keeps its parameters."""

import json
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from climtune.engine.base.errors import InputError
from climtune.engine.base.values import Value, value_text
from climtune.sessions.inputs.formats.contract import Found, Slot, TextDocument, blanked, whole_number_refusal
from climtune.sessions.inputs.formats.designators import array_index, variable_named

_STRING = r'"(?:\\.|[^"\\])*"'
_NAME = r"(?:\\.|[\w.@+-])+"
_PART = re.compile(
    rf"\s*(?:netcdf\s[^{{]*\{{|group:\s*(?P<group>{_NAME})\s*\{{|(?P<close>\}})"
    rf'|(?P<heading>types|dimensions|variables|data)\s*:(?!\w+\s*=)|(?P<statement>(?:{_STRING}|[^;"])*+);)'
)
_VALUE = re.compile(rf"{_STRING}|[^\s,]+")
# A letter after a number gives its type, like 1.5f or 3s.
_TYPED = re.compile(r"([-+]?[\d.]+(?:e[-+]?\d+)?)u?(?:[fdbsl]|ll)?", re.I)
_REALS = ("float", "real", "double")
_TEXTS = ("char", "string")


@dataclass
class Variable:
    """A variable of a CDL file.

    An unlimited dimension has the size 0 in `sizes`. `fill` is the number that marks a missing value.
    """

    kind: str
    sizes: list[int]
    fill: float | None = None
    values: list[Slot] = field(default_factory=list)

    @property
    def shape(self) -> list[int]:
        """The shape of its values. The last dimension of a char variable runs along each text, and is left out."""
        sizes = self.sizes[:-1] if self.kind == "char" else self.sizes
        records = math.ceil(len(self.values) / math.prod(filter(None, sizes)))
        return [size or records for size in sizes]

    def is_missing(self, slot: Slot) -> bool:
        is_fill = self.fill is not None and slot.number == self.fill
        return is_fill or slot.text.lower() in ("_", "nan", "nanf")


def _slot(word: re.Match[str]) -> Slot:
    """Return the slot of a value. That of a number leaves out the letter of its type."""
    text = typed[1] if (typed := _TYPED.fullmatch(word[0])) else word[0]
    return Slot(word.start(), word.start() + len(text), text)


class Cdl(TextDocument):
    """A CDL file.

    Entries are named as in a NetCDF file. One subscript alone counts through all of a variable's values.
    """

    MAY_BE_CUT = False
    QUOTE = '"'

    @cached_property
    def variables(self) -> dict[str, Variable]:
        """The variables that are given data, by name. One in a group is called like group/name."""
        code = blanked(self.scanned, rf"({_STRING})|//.*")
        variables: dict[str, Variable] = {}
        dimensions: list[dict[str, int]] = [{}]
        groups: list[str] = []
        heading = ""
        position = 0
        while part := _PART.match(code, position):
            position = part.end()
            if part["group"]:
                groups.append(part["group"])
                dimensions.append(dict(dimensions[-1]))
            elif part["close"] and not groups:
                return {name: variable for name, variable in variables.items() if variable.values}
            elif part["close"]:
                groups.pop()
                dimensions.pop()
            elif part["heading"]:
                heading = part["heading"]
            elif part["statement"] and heading == "dimensions" and not re.match(r"\S*:\w+\s*=", part["statement"]):
                dimensions[-1] |= self._sizes(part)
            elif part["statement"] and heading == "variables":
                self._declare(part, "".join(f"{group}/" for group in groups), dimensions[-1], variables)
            elif part["statement"] and heading == "data":
                self._fill(part, "".join(f"{group}/" for group in groups), variables)
        position = min(len(code) - len(code[position:].lstrip()), len(code.rstrip()))
        raise InputError(f"{self.where(position)}: this is not valid CDL. A ; or the closing }} is missing.")

    def _sizes(self, part: re.Match[str]) -> dict[str, int]:
        """Return the dimensions that a statement declares, with 0 for an unlimited one."""
        sizes = {}
        for item in part["statement"].split(","):
            if not (given := re.fullmatch(rf"\s*({_NAME})\s*=\s*(\w+)\s*", item)):
                where = self.where(part.start("statement"))
                raise InputError(f"{where}: this is not valid CDL. A dimension is given like pft = 12 ;")
            sizes[given[1]] = int(given[2]) if given[2].isdecimal() else 0
        return sizes

    def _declare(self, part: re.Match[str], group: str, sizes: dict[str, int], variables: dict[str, Variable]) -> None:
        """Add the variables that a statement declares to `variables`, or note the fill value that it gives."""
        statement = part["statement"]
        if fill := re.fullmatch(rf"(?:\w+\s+)?({_NAME}):_FillValue\s*=\s*(\S+)\s*", statement):
            if (word := _VALUE.match(fill[2])) and group + fill[1] in variables:
                variables[group + fill[1]].fill = _slot(word).number
        elif "=" not in statement and (declared := re.match(r"(\S+)\s+", statement)):
            for name, listed in re.findall(rf"({_NAME})\s*(?:\(([^)]*)\))?", statement[declared.end() :]):
                dimensions = re.findall(_NAME, listed)
                if unknown := [dimension for dimension in dimensions if dimension not in sizes]:
                    raise InputError(f'{self.where(part.start("statement"))}: there is no dimension "{unknown[0]}".')
                variables[group + name] = Variable(declared[1].lower(), [sizes[dimension] for dimension in dimensions])

    def _fill(self, part: re.Match[str], group: str, variables: dict[str, Variable]) -> None:
        """Give a variable the values that a statement of the data section lists."""
        start, end = part.span("statement")
        name, sign, _ = part["statement"].partition("=")
        if ":" in name:
            return
        if not sign or group + name.strip() not in variables:
            raise InputError(f'{self.where(start)}: "{name.strip()[:40]}" is not declared under variables.')
        slots = [_slot(word) for word in _VALUE.finditer(part.string, start + len(name) + 1, end)]
        if stray := next((slot for slot in slots if "=" in slot.text and slot.text[0] != '"'), None):
            raise InputError(f"{self.where(stray.start)}: this is not valid CDL. A ; is missing before it.")
        # Braces hold compound values or records of their own lengths, whose places cannot be counted.
        if not any(slot.text.startswith("{") for slot in slots):
            variables[group + name.strip()].values = slots

    def names(self) -> Iterable[str]:
        return (name.rpartition("/")[2] for name in self.variables)

    def numbers(self) -> dict[str, float]:
        single = {name: v.values[0] for name, v in self.variables.items() if len(v.values) == 1}
        given = {name: slot for name, slot in single.items() if not self.variables[name].is_missing(slot)}
        return {name: slot.number for name, slot in given.items() if slot.number is not None}

    def _variable(self, entry: str) -> Variable | None:
        if name := variable_named(entry, list(self.variables)):
            return self.variables[name]
        names = [name for name in self.variables if variable_named(entry, [name.rpartition("/")[2]])]
        if len(names) > 1:
            raise self.ambiguous(entry, names)
        return self.variables[names[0]] if names else None

    def find(self, entry: str) -> Found | None:
        if not (variable := self._variable(entry)):
            return None
        where = self.where(variable.values[0].start)
        shape = variable.shape if "," in entry else [len(variable.values)]
        index = array_index(entry, shape, where)
        # ncgen fills up a list that is too short with missing values.
        places = np.arange(len(variable.values))
        is_named = np.ones(len(places), dtype=bool)
        for axis, part in enumerate(index):
            along = places // math.prod(shape[axis + 1 :])
            is_named &= np.isin(along % shape[axis] if axis else along, np.arange(shape[axis])[part])
        slots = [variable.values[k] for k in places[is_named] if not variable.is_missing(variable.values[k])]
        if not slots:
            raise InputError(f'{where}: "{entry}" holds only missing values.')
        return Found(slots)

    def _owner(self, slot: Slot) -> Variable:
        return next(v for v in self.variables.values() if v.values[0].start <= slot.start <= v.values[-1].start)

    def is_real(self, entry: str) -> bool:
        variable = self._variable(entry)
        return variable is not None and variable.kind in _REALS

    def written(self, number: float, slot: Slot | None) -> str:
        if slot is None or self._owner(slot).kind in _REALS:
            return repr(float(number))
        if number != round(number):
            raise whole_number_refusal(self.where(slot.start), self._owner(slot).kind, number)
        return str(round(number))

    def spelt(self, choice: Value, slot: Slot | None) -> str:
        if slot is None:
            return ""
        variable = self._owner(slot)
        if variable.kind not in _TEXTS:
            number = Slot(0, 0, choice).number if isinstance(choice, str) else choice
            if number is None:
                raise InputError(f'{self.where(slot.start)}: this holds numbers, and cannot be given "{choice}".')
            return self.written(number, slot)
        text = super().spelt(choice, slot).strip('"') if isinstance(choice, bool) else value_text(choice)
        room = (variable.sizes or [1])[-1]
        if variable.kind == "char" and 0 < room < len(text.encode()):
            raise InputError(f'{self.where(slot.start)}: "{text}" is longer than the {room} characters that fit here.')
        return json.dumps(text, ensure_ascii=False)
