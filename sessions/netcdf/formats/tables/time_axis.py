"""Finds the columns that say when each row is, and makes a CF time axis of them."""

import re
from dataclasses import dataclass

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.sessions.netcdf.formats.tables import dates as reading
from climtune.sessions.netcdf.formats.tables.calendars import UNITS, calendar_of, spans_of
from climtune.sessions.netcdf.formats.tables.columns import Column, with_role
from climtune.sessions.readers.date_spellings import Date, is_clock

# Bare numbers in this range are taken for years AD.
CALENDAR_YEARS = (800, 3000)
# Under "date", numbers in this range are taken for a spreadsheet's count of days (1927 to 2119).
SPREADSHEET_DAYS = (10_000, 80_000)
_TIME_ROLES = ("time", "year", "month", "day", "day of year", "hour")
_PARTS = (("month", 1, 12), ("day", 1, 31), ("hour", 0, 24), ("minute", 0, 59))


@dataclass(frozen=True)
class Times:
    """The time that each row of a table covers.

    `spans` has shape (rows, 2), and its columns are equal for instants. `columns` are those that hold times.
    """

    spans: Floats
    attributes: dict[str, str]
    columns: list[Column]


def _lies_within(column: Column, ends: tuple[int, int]) -> bool:
    values = column.complete_numbers()
    return bool(ends[0] <= values.min() and values.max() <= ends[1])


def _name_roles_by_content(columns: list[Column]) -> None:
    """Give roles to columns whose names do not say them, and take them from those whose names mislead."""
    for column in columns:
        if column.role == "month" and column.name.lower() == "mm":
            if with_role(columns, "month") is not column and with_role(columns, "hour"):
                column.role = "minute"
            elif not with_role(columns, "year") or not column.counts(1, 12):
                column.role = ""
        is_minimum = column.name.lower() == "min" and any(other.name.lower() == "max" for other in columns)
        if column.role == "minute" and (is_minimum or not column.counts(0, 59)):
            column.role = ""
        if column.role == "month" and reading.has_dates_in_digits(column):
            column.role = "time"
        if column.role in ("", "year", "month", "day") and reading.spells_dates(column):
            column.role = "time" if column.role or not with_role(columns, "time") else "other time"
        if not column.role and is_clock(column.cells[0]):
            column.role = "time"
    first = columns[0]
    has_time = any(column.role in (*_TIME_ROLES, "start") for column in columns)
    if has_time or first.name or first.holds_text or len(columns) < 2:
        return
    is_headerless = not any(column.name for column in columns)
    if is_headerless or reading.has_dates_in_digits(first) or _lies_within(first, CALENDAR_YEARS):
        first.role = "time"
    if is_headerless and first.counts(0, reading.LAST_YEAR):
        _name_parts_by_position(columns)


def _name_parts_by_position(columns: list[Column]) -> None:
    """Take the columns after a headerless table's year as its month, day and so on, until no time repeats."""
    for count, (role, lowest, highest) in enumerate(_PARTS, 1):
        times = list(zip(*(column.cells for column in columns[:count]), strict=True))
        if len(set(times)) == len(times) or count + 1 >= len(columns) or not columns[count].counts(lowest, highest):
            return
        columns[0].role = "year"
        columns[count].role = role
        columns[0].table.notes.append(f"Column {count + 1} of {columns[0].table.name} was taken as the {role}.")


def _has_written_dates(column: Column) -> bool:
    return " since " not in column.units and (reading.spells_dates(column) or reading.has_dates_in_digits(column))


def _with_times_of_day(dates: list[Date], columns: list[Column]) -> list[Date]:
    if dates[0].precision != "day":
        return dates
    clocks = [column for column in columns if column.role == "time" and is_clock(column.cells[0])]
    if clocks:
        return reading.with_time_of_day(dates, clocks[0])
    for role in ("hour", "minute", "second"):
        if (column := with_role(columns, role)) is None:
            break
        dates = reading.with_time_of_day(dates, column)
        column.role = "other time"
    return dates


def _numbered_dates(column: Column) -> list[Date] | None:
    """Return the dates that a column of plain numbers stands for, or None if they only count elapsed time."""
    says_years = re.search(r"year|^yr?s?$|^a$|^(ce|ad)$", column.units, re.I) or "year" in column.name.lower()
    if " since " in column.units or (column.role != "year" and column.units and not says_years):
        return None
    if re.search(r"\bB\.?P\b|\bago\b", column.units):
        return None
    if column.role == "year" or says_years:
        return reading.dates_from_years(column)
    if column.name.lower().startswith("dat") and _lies_within(column, SPREADSHEET_DAYS):
        return reading.spreadsheet_dates(column)
    values = np.unique(column.complete_numbers())
    counts_years = len(values) > 1 and np.diff(values).min() == 1 and not (2 * values % 1).any()
    if _lies_within(column, CALENDAR_YEARS):
        return reading.dates_from_years(column)
    if counts_years and _lies_within(column, (0, CALENDAR_YEARS[1])):
        column.table.notes.append(
            f'{column.label} in {column.table.name} was taken as years. If it is not, head it like "time (days)".'
        )
        return reading.dates_from_years(column)
    return None


def _dates(columns: list[Column]) -> tuple[list[Date], Column] | None:
    """Return each row's date, and the column to name in errors."""
    written = [column for column in columns if column.role in ("time", "year") and _has_written_dates(column)]
    year = with_role(columns, "year")
    month = with_role(columns, "month")
    day = with_role(columns, "day") or (None if month else with_role(columns, "day of year"))
    if written:
        dates = reading.written_dates(written[0])
        if day and day.role == "day" and dates[0].precision == "month":
            days = day.complete_numbers().astype(int).tolist()
            dates = [date._replace(precision="day", day=each) for date, each in zip(dates, days, strict=True)]
        return _with_times_of_day(dates, columns), written[0]
    season = None if month or day else with_role(columns, "season")
    if year and season and (dates := reading.middles_of_running_seasons(year, season)):
        return dates, season
    if year and (month or day) and not (year.complete_numbers() % 1).any():
        return _with_times_of_day(reading.dates_from_parts(year, month, day), columns), day or month or year
    time = with_role(columns, "time")
    if time and (time.holds_text or re.search(r"\d[-/:]\w", time.cells[0])):
        return reading.written_dates(time), time
    for column in filter(None, [time, year]):
        if numbered := _numbered_dates(column):
            return numbered, column
    return None


def _edges(column: Column) -> list[Date]:
    """Return the dates in a column of bounds."""
    if _has_written_dates(column):
        return reading.written_dates(column)
    years = column.complete_numbers()
    if np.abs(years).max() > reading.LAST_YEAR or not (years % 1).any():
        return reading.dates_from_years(column)
    months = (12 * years).round()
    if (np.abs(12 * years - months) < reading.MONTH_TOLERANCE).all():
        return [Date("instant", int(month // 12), int(month % 12) + 1) for month in months.tolist()]
    return [reading.instant_in_year(year) for year in years.tolist()]


def _end_is_included(starts: Floats, ends: Floats, last: list[Date], column: Column) -> bool:
    """Whether an end like 1859 or 31 January belongs to its row, as the neighbouring rows show.

    `starts` has shape (rows,). `ends` has shape (rows, 2), and holds the spans of the dates in `last`.
    """
    if last[0].precision == "instant":
        return False
    if (starts == ends[:, 0]).any():
        return True
    if np.isin(ends[:, 0], starts).any():
        return False
    if np.isin(ends[:, 1], starts).any():
        return True
    on_firsts = all(date.precision == "day" and date.day == 1 for date in last)
    included = not on_firsts and not re.search("bound|bnd", column.name, re.I)
    verb = "include" if included else "stop before"
    column.table.notes.append(f"The rows of {column.table.name} were taken to {verb} their {column.label}.")
    return included


def _bounded(start: Column, end: Column, columns: list[Column]) -> Times:
    """Return the times that a column of starts and a column of ends give."""
    stated = next((column.units for column in [start, *columns] if " since " in column.units), "")
    if stated:
        spans = np.column_stack([start.complete_numbers(), end.complete_numbers()])
        attributes = {"units": stated}
    else:
        first = _edges(start)
        last = _edges(end)
        calendar = calendar_of([*first, *last], start)
        starts = spans_of(first, calendar, start)[:, 0]
        ends = spans_of(last, calendar, end)
        spans = np.column_stack([starts, ends[:, 1 if _end_is_included(starts, ends, last, end) else 0]])
        attributes = {"units": UNITS, "calendar": calendar}
    backwards = spans[:, 1] < spans[:, 0]
    if backwards.any():
        raise end.refuse(int(backwards.argmax()), f"which is before {start.label}.")
    return Times(spans, attributes, [start, end, *columns])


def _undated(columns: list[Column]) -> Times | None:
    """Return times without dates: months alone, which make a climatology, or numbers in the column's own units."""
    column = next(filter(None, (with_role(columns, role) for role in _TIME_ROLES)), None)
    if column is None:
        return None
    if column.role == "month" and (column.counts(1, 12) or not column.cells[0][:1].isdigit()):
        values = np.array(reading.months_in(column), dtype=float)
        units = "month"
    else:
        values = column.complete_numbers()
        units = column.units
        if " since " not in units:
            column.table.notes.append(
                f"{column.label} in {column.table.name} gives no dates, only an order. "
                'For dates, head it like "time (days since 2000-01-01)".'
            )
    return Times(np.column_stack([values, values]), {"units": units}, columns)


def times_of(columns: list[Column]) -> Times | None:
    """Return each row's time, or None if the table has no column of times."""
    _name_roles_by_content(columns)
    used = [column for column in columns if column.role in (*_TIME_ROLES, "other time")]
    start = with_role(columns, "start")
    end = with_role(columns, "end")
    # Beside a column of times, a bare "start" and "end" may be values, such as the dates of a growing season.
    if start and end and not (used and start.name.lower() in ("start", "begin") and not _has_written_dates(start)):
        return _bounded(start, end, used)
    found = _dates(columns)
    if found is None:
        return _undated(used)
    dates, column = found
    calendar = calendar_of(dates, column)
    spans = spans_of(dates, calendar, column)
    wide = reading.widened(dates, column)
    if wide is not dates:
        spans = spans_of(wide, calendar, column)
    used = [column for column in columns if column.role in (*_TIME_ROLES, "other time")]
    return Times(spans, {"units": UNITS, "calendar": calendar}, used)
