"""Reads a table of measurements, whose columns' names are not known beforehand and may be absent.

The rows of data are told from what stands above them by their numbers and dates.
"""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from climtune.engine.base import limits
from climtune.engine.base.errors import InputError
from climtune.engine.base.numerals import is_missing, tidy
from climtune.sessions.readers import delimited
from climtune.sessions.readers.date_spellings import is_clock, month_number, parse_date
from climtune.sessions.readers.delimited import BLANKS, Line
from climtune.sessions.readers.names import fold
from climtune.sessions.readers.table import SUMMARY_ROWS, Table, table_text
from climtune.sessions.readers.text import encoding_notes, read_bytes

# Enough to reach well past the longest preambles.
LINES_SAMPLED = 1000
_NUMBER = re.compile(r"[+-]?[.,]?\d+([.,]\d+|\.)?([ed][+-]?\d+)?", re.I)
_STARTS_AS_NUMBER = re.compile(r"[-+<>~(]?[.,]?\d")
# The most blank-separated words in one date: 6 Apr 1976 06:00 pm +01:00.
_WORDS_IN_DATE = 6


@dataclass
class DataTable(Table):
    """A table of measurements, with what its file says above the data.

    `header` has an empty name for each column if the file gives none. `units` is its row of units, if any.
    `missing_mark` is the number that the file declares to stand for a missing value. `preamble` has the lines above the
    data.
    """

    units: list[str] = field(default_factory=list)
    missing_mark: str = ""
    preamble: list[str] = field(default_factory=list)

    def stated_number(self, label: str) -> str:
        """Return the number in a preamble line like "# Latitude: 45.5" whose label matches the pattern, or ""."""
        pattern = re.compile(rf"\W*(?:{label}) *[:= ] *(?P<number>[-+]?\d+\.?\d*(?:e[-+]?\d+)?) *", re.I)
        return next((match["number"] for line in self.preamble if (match := pattern.fullmatch(line))), "")


def _is_datum(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(tidy(cell)) or parse_date(cell) or is_clock(cell))


def resembles_datum(cell: str) -> bool:
    """Whether the cell seems meant as a number, a date or a month, even if it is mistyped."""
    return bool(_STARTS_AS_NUMBER.match(tidy(cell)) or month_number(cell) or parse_date(cell))


def _choose_delimiter(text: str, name: str) -> str:
    """Return the separator that leaves the most digits inside whole numbers and dates."""
    lines = [line for line in text.split("\n", LINES_SAMPLED)[:LINES_SAMPLED] if not delimited.COMMENT.match(line)]
    sample = "\n".join(lines)

    def merit(delimiter: str) -> int:
        try:
            rows = [cells for _, cells in delimited.split(sample, delimiter, name)]
        except InputError:
            return -1
        data = (cell for cells in rows if len(cells) > 1 for cell in cells if _is_datum(cell))
        return sum(character.isdigit() for cell in data for character in cell)

    return max(
        (candidate for candidate in delimited.DELIMITERS if candidate in sample or candidate == BLANKS), key=merit
    )


def _with_dates_joined(cells: list[str]) -> list[str]:
    """Join the words of a date that was split at its blanks."""
    for start in range(len(cells) - 1):
        for stop in range(min(start + _WORDS_IN_DATE, len(cells)), start + 1, -1):
            words = cells[start:stop]
            # A plain number after a date is a value, though it could be read as an hour or a time zone.
            ends_in_value = _NUMBER.fullmatch(words[-1]) and (parse_date(" ".join(words[:-1])) or len(words) > 3)
            if not ends_in_value and parse_date(" ".join(words)):
                return [*cells[:start], " ".join(words), *cells[stop:]]
    return cells


def _with_units_joined(cells: list[str]) -> list[str]:
    """Join names to their bracketed units, where a header was split at its blanks."""
    if not any(cell.startswith(("(", "[")) for cell in cells[1:]) or cells[0].startswith(("(", "[")):
        return cells
    return re.findall(r"[^\s(\[]+(?: ?(?:\([^()]*\)|\[[^\[\]]*\]))?", " ".join(cells))


def _filled_width(cells: Sequence[str]) -> int:
    """Return the number of cells up to and including the last one that is not empty."""
    return max((k + 1 for k, cell in enumerate(cells) if cell), default=0)


def _data_columns(rows: Sequence[Line]) -> tuple[int, list[int]]:
    """Return the usual width of a row of data, and the columns that hold numbers or dates in most such rows."""
    sample = [cells for _, cells in rows[:LINES_SAMPLED] if not delimited.is_comment(cells)]
    widths: Counter[int] = Counter()
    for cells in sample:
        widths[len(cells)] += sum(map(resembles_datum, cells))
    width = max(widths, key=widths.__getitem__, default=0)
    sample = [cells for cells in sample if len(cells) == width and any(map(resembles_datum, cells))]
    return width, [k for k in range(width) if 2 * sum(resembles_datum(cells[k]) for cells in sample) >= len(sample)]


def _is_data(cells: list[str], columns: Sequence[int]) -> bool:
    """Whether the row has a number or a date in the first of these columns that it fills."""
    filled = [cells[k] for k in columns if k < len(cells) and not is_missing(cells[k])]
    if delimited.is_comment(cells) or not filled or not resembles_datum(filled[0]):
        return False
    names_months = sum(month_number(cell) is not None for cell in cells) > 2
    is_title = _filled_width(cells) == 1 and not _is_datum(filled[0]) and " " in filled[0]
    return not names_months and not is_title


def _heading(table: DataTable, cells: list[str]) -> list[str]:
    """Return the column names that a row would give if it were the header."""
    names = delimited.uncommented(cells)
    return _with_units_joined(names) if table.delimiter == BLANKS and names else names


def _find_header(table: DataTable, above: list[Line], widths: set[int], is_axis: Callable[[str], bool]) -> int | None:
    """Return the position of the header among the rows above the data.

    That is the row which names the most axes. Failing one, it is the last row, if that is as wide as the data.
    """
    merits = {}
    for position, (_, cells) in enumerate(above):
        names = _heading(table, cells)
        axes = sum(map(is_axis, names))
        is_comment = delimited.is_comment(cells)
        fits = len(names) in widths or _filled_width(names) in widths
        if axes and (fits or not is_comment):
            merits[position] = (fits, not is_comment, axes)
    plain = [position for position, (_, cells) in enumerate(above) if not delimited.is_comment(cells)]
    best = max(merits, key=merits.__getitem__, default=None)
    if best is not None and merits[best][:2] == (True, True):
        return best
    if plain and len(_heading(table, above[plain[-1]][1])) in widths and (best is None or plain[-1] > best):
        return plain[-1]
    return best


def _take_units(table: DataTable, below_header: list[Line]) -> None:
    """Take the row under the header as units. Any row there that holds numbers is mistyped data, and is put back."""
    for position, (line, cells) in enumerate(below_header):
        has_numbers = any(_is_datum(cell) and cell not in ("1", "1e-3", "0.001") for cell in cells)
        has_numbers = has_numbers or bool(re.search(r"\d\d", cells[0].partition(" since ")[0]))
        units = delimited.uncommented(cells)
        is_comment = delimited.is_comment(cells)
        starts_as_units = units and re.fullmatch(r"yr|units?:?|[(\[].*", units[0], re.I)
        if has_numbers and not is_comment:
            table.rows.append((line, cells))
        elif position == 0 and len(units) >= len(table.header) and (starts_as_units or not is_comment):
            table.units = ["" if is_missing(cell) else cell for cell in units]


def _drop_footer(table: DataTable, columns: Sequence[int]) -> None:
    """Drop totals and remarks from under the data."""
    while len(table.rows) > 1:
        line, cells = table.rows[-1]
        filled = [cell for cell in cells if cell]
        is_summary = fold(filled[0]).rstrip(":") in {*SUMMARY_ROWS, "mean"}
        is_short = len(cells) != len(table.header) or len(filled) == 1 or not any(map(_is_datum, cells))
        if not is_summary and (_is_data(cells, columns) or not is_short):
            return
        table.notes.append(f'{table.name} line {line} ("{filled[0][:30]}") was passed over.')
        table.rows.pop()


def _unframed(table: DataTable, rows: list[Line]) -> list[Line]:
    """Strip NOAA PSL's frame: a line with the first and last years, and a missing mark and remarks below the data."""
    first = rows[0][1] if rows else []
    if len(rows) < 2 or len(first) != 2 or len(rows[1][1]) != 13 or rows[1][1][0] != first[0]:
        return rows
    end = next((k for k, (_, cells) in enumerate(rows) if k and cells[0] == first[1]), len(rows)) + 1
    if end < len(rows) and _NUMBER.fullmatch(rows[end][1][0]) and len(rows[end][1]) == 1:
        table.missing_mark = rows[end][1][0]
        return rows[1:end]
    return rows[1:]


def _assemble(table: DataTable, rows: list[Line], is_axis: Callable[[str], bool]) -> None:
    """Sort the rows into preamble, header, units and data, and store them in `table`."""
    rows = [row for row in _unframed(table, rows) if not delimited.is_rule(row[1])]
    width, columns = _data_columns(rows)
    start = next((k for k, (_, cells) in enumerate(rows) if _is_data(cells, columns)), None)
    if start is None:
        raise InputError(
            f"{table.name} is not NetCDF, GRIB or Zarr, and as a table it has no rows of numbers. "
            "Is it the right file, or only half written?"
        )
    first = rows[start][1]
    joined_width = len(_with_dates_joined(first)) if table.delimiter == BLANKS else len(first)
    widths = {width, len(first), joined_width, _filled_width(first)}
    position = _find_header(table, rows[:start], widths, is_axis)
    starts_with_date = parse_date(_with_dates_joined(first)[0]) or re.fullmatch(r"\d{4,}([.,]\d*)?", first[0])
    if position is None and start and not delimited.is_comment(rows[start - 1][1]) and not starts_with_date:
        # Nothing shows that the row above is only a title. As a header, it has its width checked.
        position = start - 1
    if position is None:
        table.header = [""] * (joined_width if joined_width < len(first) else width)
        table.header_line = rows[start][0]
    else:
        table.header_line, cells = rows[position]
        names = _heading(table, cells)
        table.header = names[: _filled_width(names)]
        _take_units(table, rows[position + 1 : start])
    headings = [cells for _, cells in rows[:start]]
    table.preamble = [" ".join(cells) for cells in headings]
    table.missing_mark = table.missing_mark or table.stated_number(r"(missing|fill|no)[ _]?(values?|data)?")
    table.rows += [row for row in rows[start:] if not delimited.is_comment(row[1]) and row[1] not in headings]
    _drop_footer(table, columns)
    if table.delimiter == BLANKS:
        if joined_width < len(first) and len(table.header) < len(first):
            table.rows = [(line, _with_dates_joined(cells)) for line, cells in table.rows]
        numbered = all(cells[0] == str(k) for k, (_, cells) in enumerate(table.rows, 1))
        if numbered and len(table.rows[0][1]) == len(table.header) + 1:
            table.header = ["", *table.header]  # R's write.table gives the row names no title


def read_data_table(path: Path, is_axis: Callable[[str], bool]) -> DataTable:
    """Read a table of measurements from a text file or a workbook.

    `is_axis` says whether a column's name is that of a time or a position, which tells the header from titles.
    """
    table = DataTable(path.name, [], [])
    data = read_bytes(path, limits.TABLE_BYTES)
    if data.startswith(b"PK\x03\x04"):
        from climtune.sessions.readers.binary_tables import workbook_sheets

        def has_data(sheet: list[Line]) -> bool:
            return any(_is_datum(cell) for _, cells in sheet for cell in cells)

        def merit(sheet: list[Line]) -> tuple[bool, int]:
            names_an_axis = any(is_axis(cell) for _, cells in sheet[:50] for cell in cells)
            return names_an_axis, len(sheet)

        sheets = [sheet for sheet in workbook_sheets(path) if has_data(sheet)]
        rows = max(sheets, key=merit, default=[])
        if len(sheets) > 1:
            which = "the longest that names a time or a place" if merit(rows)[0] else "the longest"
            table.notes.append(f"{table.name} has {len(sheets)} sheets with numbers, and only {which} was read.")
        # A workbook keeps no empty cells at the end of a row.
        width = max((len(cells) for _, cells in rows), default=0)
        rows = [(line, cells + [""] * (width - len(cells))) for line, cells in rows]
    else:
        text = table_text(data, table.name)
        table.delimiter = _choose_delimiter(text, table.name)
        table.notes += encoding_notes(data, table.name)
        rows = list(delimited.split(text, table.delimiter, table.name))
    _assemble(table, rows, is_axis)
    return table
