"""The one reader of tables: runs, parameters and targets, however they were saved."""

import math
import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from climtune.engine.base import limits
from climtune.engine.base.errors import InputError
from climtune.engine.base.numerals import is_missing, parse_number, tidy
from climtune.sessions.readers import delimited
from climtune.sessions.readers.delimited import BLANKS, Line
from climtune.sessions.readers.names import fold
from climtune.sessions.readers.text import decode, encoding_notes, read_bytes

# Thousands that are grouped by blanks or apostrophes: 1 234 567.
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?:([ \u00a0\u202f\u2009'’])\d{3})+(?:[.,]\d*)?")
# Like 1,234, whose comma may be a decimal mark or a thousands separator.
_COMMA_OR_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
# Like 1.234, whose point may be either too.
_POINT_OR_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}\.\d{3}")
# A number in the convention of the decimal point: 1,234.5.
_WITH_POINT = re.compile(r"[+-]?(\d*|[1-9]\d{0,2}(,\d{3})+)\.\d*([ed][+-]?\d+)?|[+-]?[1-9]\d{0,2}(,\d{3}){2,}", re.I)
# A number in the convention of the decimal comma: 1.234,5.
_WITH_COMMA = re.compile(r"[+-]?(\d*|[1-9]\d{0,2}(\.\d{3})+),\d+([ed][+-]?\d+)?|[+-]?[1-9]\d{0,2}(\.\d{3}){2,}", re.I)
# A last row that starts with one of these words is not data.
SUMMARY_ROWS = {"total", "totals", "sum", "grand_total", "average"}


@dataclass
class Table:
    """A table's header and rows as text, with notes for the user on how it was read.

    `header` is empty when no expected name was found; the first row may then be a header or data.
    """

    name: str
    header: list[str]
    rows: list[Line]
    delimiter: str = ""
    header_line: int = 1
    notes: list[str] = field(default_factory=list)

    def refuse(self, line: int, problem: str) -> InputError:
        """Return the error to raise for a problem on one line."""
        return InputError(f"{self.name} line {line}: {problem}")

    @cached_property
    def _marks_by_column(self) -> dict[int, set[str]]:
        """For each column, the decimal marks that its unambiguous cells use."""
        marks = defaultdict(set)
        for _, cells in self.rows:
            for k, cell in enumerate(map(tidy, cells)):
                if _WITH_POINT.fullmatch(cell) and not _POINT_OR_THOUSANDS.fullmatch(cell):
                    marks[k].add(".")
                elif _WITH_COMMA.fullmatch(cell) and not _COMMA_OR_THOUSANDS.fullmatch(cell):
                    marks[k].add(",")
        return dict(marks)

    @cached_property
    def _marks_anywhere(self) -> set[str]:
        return set().union(*self._marks_by_column.values())

    def _decimal_marks(self, line: int, cell: str) -> set[str]:
        """Return the decimal marks that the table uses, or if it mixes them, those of the cell's column."""
        if len(self._marks_anywhere) < 2:
            return self._marks_anywhere
        cells = self.rows[bisect_left(self.rows, line, key=lambda row: row[0])][1]
        return self._marks_by_column.get(cells.index(cell), self._marks_anywhere)

    def number(self, line: int, cell: str, column: str) -> float:
        """Parse a cell as a number, with NaN for a missing value. `column` names it in errors.

        Other cells decide whether the mark in a number like 1,234 is a decimal mark. If they cannot, it is refused.
        """
        text = tidy(cell)
        if "," not in text and not _POINT_OR_THOUSANDS.fullmatch(text):
            try:
                return parse_number(text)
            except ValueError:
                if is_missing(text):
                    return math.nan
        if grouped := _GROUPED.fullmatch(text):
            text = text.replace(grouped[1], "")
        if _COMMA_OR_THOUSANDS.fullmatch(text) and not grouped:
            if len(self._decimal_marks(line, cell)) != 1:
                raise self._ambiguous(line, cell, column)
            text = text.replace(",", "." if "," in self._decimal_marks(line, cell) else "")
        elif _POINT_OR_THOUSANDS.fullmatch(text):
            if self._decimal_marks(line, cell) == {","} and not grouped:
                raise self._ambiguous(line, cell, column)
        elif _WITH_COMMA.fullmatch(text):
            text = text.replace(".", "").replace(",", ".")
        elif _WITH_POINT.fullmatch(text):
            text = text.replace(",", "")
        try:
            return parse_number(text)
        except ValueError:
            raise self.refuse(line, f'{column} must be a number (it is "{cell[:40]}").') from None

    def _ambiguous(self, line: int, cell: str, column: str) -> InputError:
        return self.refuse(
            line,
            f'{column} is "{cell}", which could have a decimal comma, a decimal point or a thousands '
            "separator. Save the table with decimal points and no separators.",
        )

    def records(self, short_rows: bool = False) -> list[Line]:
        """Return the rows, each as wide as the header.

        A longer row is refused. So is a shorter one in a text file, unless `short_rows` is true.
        """
        width = len(self.header)
        records = []
        for line, cells in self.rows:
            if any(cells[width:]):
                cause = "Check the row, and quote any text that holds the separator."
                if self.delimiter == ",":
                    cause = "Are there decimal commas? Use decimal points, or separate the columns with semicolons."
                raise self.refuse(line, f"has {len(cells)} values under a header of {width}. {cause}")
            if len(cells) < width and not short_rows and self.delimiter:
                cure = "Is the file cut short? Write NaN for a missing value."
                raise self.refuse(line, f"has only {len(cells)} values under a header of {width}. {cure}")
            records.append((line, [*cells, *[""] * width][:width]))
        return records


def _assemble(name: str, rows: list[Line], expected: set[str], delimiter: str) -> Table:
    """Build a table from the rows: find the header, and drop comments, rules and repeated headers."""
    score, position = delimited.find_header(rows, expected)
    if not score:
        return Table(name, [], [row for row in rows if not delimited.is_comment(row[1])], delimiter)
    line = rows[position][0]
    header = delimited.uncommented(rows[position][1])
    if delimiter != BLANKS and rows[position][1][0] == "#":
        header = ["", *header]
    body = [row for row in rows[position + 1 :] if not delimited.is_comment(row[1]) and row[1] != header]
    body = [row for row in body if not delimited.is_rule(row[1])]
    if delimiter == BLANKS and body and all(len(cells) == len(header) + 1 for _, cells in body):
        header = ["", *header]  # R's write.table gives the row names no title
    while header and not header[-1]:
        header = header[:-1]
    table = Table(name, header, body, delimiter, line)
    _drop_decoration(table)
    return table


def _drop_decoration(table: Table) -> None:
    """Remove a row of units under the header, and totals or remarks under the data."""
    rows = table.rows

    def has_numbers(cells: Sequence[str]) -> bool:
        return any(delimited.is_numeric(cell) for cell in cells)

    starts_with_text = (
        len(rows) > 1 and has_numbers(rows[1][1]) and not has_numbers([c for c in rows[0][1] if c != "1"])
    )
    if starts_with_text and fold(rows[0][1][0]).strip("[]()") in ("unit", "units", "_", ""):
        line, _ = rows.pop(0)
        table.notes.append(f"{table.name} line {line} was taken as a row of units.")
    while len(rows) > 1:
        filled = [cell for cell in rows[-1][1] if cell]
        remark = len(table.header) > 1 and len(filled) == 1 and " " in filled[0]
        if not remark and fold(filled[0]).rstrip(":") not in SUMMARY_ROWS:
            break
        line, _ = rows.pop()
        table.notes.append(f'{table.name} line {line} ("{filled[0][:30]}") was passed over.')


def table_text(data: bytes, name: str) -> str:
    """Decode a table, and drop the line in which a spreadsheet names its separator."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name}: is an old .xls workbook, or has a password. Save it as .xlsx or CSV.")
    return re.sub(r'^"?sep=.*', "", decode(data, name), flags=re.I)


def read_table(path: Path, expected: Iterable[str]) -> Table:
    """Read a table from a text file, a workbook or a NetCDF file.

    `expected` are names that the header may hold. They tell it from titles, and decide the separator.
    """
    name = str(path)
    wanted = {fold(column) for column in expected}
    data = read_bytes(path, limits.TABLE_BYTES)
    if data.startswith((b"PK\x03\x04", b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")):
        from climtune.sessions.readers import binary_tables

        is_workbook = data[:2] == b"PK"
        sheets = binary_tables.workbook_sheets(path) if is_workbook else binary_tables.netcdf_sheets(path)
        rows = max(sheets, key=lambda rows: (delimited.find_header(rows, wanted)[0], len(rows)), default=[])
        delimiter = ""
    else:
        text = table_text(data, name)
        delimiter = delimited.choose_delimiter(text, wanted, name)
        rows = list(delimited.split(text, delimiter, name))
    table = _assemble(name, rows, wanted, delimiter)
    if delimiter:
        table.notes += encoding_notes(data, name)
    if not table.rows:
        raise InputError(f"{name}: has no rows of data.")
    return table
