"""A table's columns: their names, units and numbers, and the roles that their names give them."""

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.errors import InputError
from climtune.engine.base.numerals import is_missing
from climtune.sessions.readers.data_table import DataTable, resembles_datum
from climtune.sessions.readers.date_spellings import month_number
from climtune.sessions.readers.delimited import Line
from climtune.sessions.readers.names import fold, without_units

_TIME_WORD = r"(time|time_?stamp|date|datetime|year|period)"
_ROLES = {
    "time": r"(valid_|obs_|sample_)?(time|date|date_?time|time_?stamp)s?(_utc|_gmt)?|datum|year_?month|yyyy_?mm(_?dd)?"
    r"|dec(imal)?_?(date|year)|year_?(frac|dec)\w*",
    "start": rf"{_TIME_WORD}_?(bounds?|bnds?)?_?(lower|start|begin|from)|(start|begin)(_?{_TIME_WORD})?",
    "end": rf"{_TIME_WORD}_?(bounds?|bnds?)?_?(upper|end|stop|to)|(end|stop)(_?{_TIME_WORD})?",
    "year": r"years?|yr|yyyy|yy",
    "month": r"month|mon|mo|mm",
    "season": r"seas(on)?",
    "day": r"day|dy|dd",
    "day of year": r"doy|day_?of_?(the_)?year|yday|jday|julian_?day",
    "hour": r"hour|hr|hh",
    "minute": r"minute|min|mn",
    "second": r"second|sec",
    "lat": r"((station|site)_)?lat(itude)?(_?deg\w*|_n)?",
    "lon": r"((station|site)_)?lon(g|gitude)?(_?deg\w*|_e)?",
    "station": r"(station|site|stn|buoy|platform|wmo)_?(id|name|code|no|number)?|id|name|location",
    "depth": r"depth(_c?m)?",
    "height": r"(height|altitude|alt|z)(_k?m)?",
    "pressure": r"(pressure|pres|plev|lev|level)(_(h?pa|mb|dbar))?",
}
# How many cells are looked at to tell whether a column holds text.
CELLS_SAMPLED = 200


def role_of(heading: str) -> str:
    """Return the role that a heading gives its column, such as "time" or "lat", or "" for a column of values."""
    name = fold(without_units(heading.partition(" since ")[0] if "(" not in heading else heading))
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, name)), "")


def is_axis(heading: str) -> bool:
    return bool(role_of(heading) or month_number(heading))


@dataclass(eq=False)
class Column:
    """One column of a table. `name` is empty if the header gives none, and `position` counts from 0."""

    table: DataTable
    position: int
    name: str
    units: str
    role: str
    lines: list[int]
    cells: list[str]

    @property
    def label(self) -> str:
        return self.name or f"column{self.position + 1}"

    def refuse(self, row: int, problem: str) -> InputError:
        """Return an error about one cell. The problem continues a sentence that quotes the cell."""
        return self.table.refuse(self.lines[row], f'{self.label} is "{self.cells[row][:40]}", {problem}')

    @cached_property
    def holds_text(self) -> bool:
        """Whether most of the cells that are not missing hold words."""
        sample = list(islice((cell for cell in self.cells if not is_missing(cell)), CELLS_SAMPLED))
        return 2 * sum(map(resembles_datum, sample)) < len(sample)

    @cached_property
    def numbers(self) -> Floats:
        """The cells as numbers, with NaN where a value is missing."""
        return np.array([self.table.number(*each, self.label) for each in zip(self.lines, self.cells, strict=True)])

    def complete_numbers(self) -> Floats:
        """Return the cells as numbers, and refuse a missing one."""
        missing = np.isnan(self.numbers)
        if missing.any():
            raise self.refuse(int(missing.argmax()), "but every row needs one. Fill it in, or remove the row.")
        return self.numbers

    def counts(self, lowest: int, highest: int) -> bool:
        """Whether every cell is a whole number in this range."""
        return all(re.fullmatch(r"\d+(\.0*)?", cell) and lowest <= float(cell) <= highest for cell in self.cells)


def _name_and_units(heading: str) -> tuple[str, str]:
    name = without_units(heading)
    if name == heading.strip() and " since " in heading:
        return "time", name
    return name, heading.strip()[len(name) :].strip()[1:-1].strip()


def columns_of(table: DataTable, records: list[Line]) -> list[Column]:
    """Return the columns that have a name or any content. Those that would share a name keep their units in it."""
    lines = [line for line, _ in records]
    names = [_name_and_units(heading)[0] for heading in table.header]
    columns = []
    for position, heading in enumerate(table.header):
        name, units = _name_and_units(heading)
        if not units and position < len(table.units):
            units = re.sub(r"^\((.*)\)$|^\[(.*)\]$", r"\1\2", table.units[position])
        role = role_of(name)
        if re.fullmatch(r"Unnamed: \d+", name):
            name = ""  # pandas' name for an index that it has read back
        elif names.count(name) > 1:
            name = heading
        cells = [row[position] for _, row in records]
        if name or any(cells):
            columns.append(Column(table, position, name, units, role, lines, cells))
    return columns


def with_role(columns: list[Column], role: str) -> Column | None:
    return next((column for column in columns if column.role == role), None)
