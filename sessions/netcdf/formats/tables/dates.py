"""Reads the date of each row, from one column or from several."""

import re

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.numerals import tidy
from climtune.sessions.netcdf.formats.tables.calendars import date_after, day_number
from climtune.sessions.netcdf.formats.tables.columns import Column
from climtune.sessions.readers.date_spellings import Date, month_number, parse_clock, parse_date, parse_digits

# In months. Decimal years are rounded to two places, and months are not exact twelfths of a year.
MONTH_TOLERANCE = 0.15
# The largest number that is accepted as a year.
LAST_YEAR = 99_999
_SECONDS = {"hour": (3600, 24), "minute": (60, 59), "second": (1, 60)}


def spells_dates(column: Column) -> bool:
    """Whether the column holds dates that cannot be mistaken for numbers."""
    sample = column.cells[:20]
    return 2 * sum(parse_date(tidy(cell)) is not None for cell in sample) >= len(sample)


def has_dates_in_digits(column: Column) -> bool:
    sample = column.cells[:20]
    return 2 * sum(parse_digits(cell) is not None for cell in sample) > len(sample)


def written_dates(column: Column) -> list[Date]:
    """Return the dates in a column that spells them out, or writes them like 19760406."""
    known = {cell: parse_date(tidy(cell)) or parse_digits(cell) for cell in set(column.cells)}
    dates = []
    for row, cell in enumerate(column.cells):
        if (date := known[cell]) is None:
            raise column.refuse(row, "which is not a date. Write it like 1976-04-06 or 1976-04-06 06:00.")
        dates.append(date)
    if not column.table.delimiter and not any(date.seconds for date in dates):
        # A workbook stores a day as its midnight.
        dates = [date._replace(precision="day") if date.precision == "instant" else date for date in dates]
    return _of_one_precision(_in_order(dates, column), column)


def _in_order(dates: list[Date], column: Column) -> list[Date]:
    """Settle whether dates like 04/06/1976 have the day or the month first, by a number over 12 or by the header."""
    unordered = {row: date for row, date in enumerate(dates) if date.unordered}
    day_first = [row for row, date in unordered.items() if date.day > 12]
    month_first = [row for row, date in unordered.items() if date.month > 12]
    if day_first and month_first:
        earlier, later = sorted([day_first[0], month_first[0]])
        problem = f'but line {column.lines[earlier]} has "{column.cells[earlier]}", in the other order.'
        raise column.refuse(later, f"{problem} Write the dates like 1976-04-06.")
    stated = re.match(r"(d)d?\W?mm?\W?y|(m)m?\W?dd?\W?y", column.units, re.I)
    if month_first or (stated and stated[2] and not day_first):
        return [date._replace(month=date.day, day=date.month) if date.unordered else date for date in dates]
    doubtful = [row for row, date in unordered.items() if date.day != date.month]
    if doubtful and not day_first and not stated:
        cure = 'Write the dates like 1976-04-06, or head the column "date (dd/mm/yyyy)" or "date (mm/dd/yyyy)".'
        raise column.refuse(doubtful[0], f"and no row shows whether the day or the month comes first. {cure}")
    return dates


def _of_one_precision(dates: list[Date], column: Column) -> list[Date]:
    """Give all dates one precision. Among times of day a bare date is midnight; any other mixture is refused."""
    precisions = {date.precision for date in dates}
    if precisions == {"day", "instant"}:
        return [date._replace(precision="instant") for date in dates]
    if len(precisions) > 1:
        row = next(row for row, date in enumerate(dates) if date.precision != dates[0].precision)
        raise column.refuse(row, f'but line {column.lines[0]} has "{column.cells[0]}". Write all dates alike.')
    return dates


def spreadsheet_dates(column: Column) -> list[Date]:
    """Return dates that a spreadsheet has saved as its count of days."""
    column.table.notes.append(f"{column.label} in {column.table.name} was taken as Excel's days since 1899-12-30.")
    return _of_one_precision([date_after(1899, 12, 30, days) for days in column.complete_numbers().tolist()], column)


def _whole_numbers(column: Column, lowest: int, highest: int) -> list[int]:
    values = column.complete_numbers()
    wrong = (values % 1 != 0) | (values < lowest) | (values > highest)
    if wrong.any():
        raise column.refuse(int(wrong.argmax()), f"but must be a whole number from {lowest} to {highest}.")
    return values.astype(int).tolist()


def months_in(column: Column) -> list[int]:
    """Parse a column of months, given by name or by number, as 1 to 12."""
    if not any(map(month_number, column.cells)):
        return _whole_numbers(column, 1, 12)
    months = [month_number(cell) or 0 for cell in column.cells]
    if 0 in months:
        raise column.refuse(months.index(0), "which is not a month. Write it like Jan or 1.")
    return months


def dates_from_parts(year: Column, month: Column | None, day: Column | None) -> list[Date]:
    """Return dates from separate columns. Without a month, the day counts from the start of the year."""
    years = _whole_numbers(year, 0, LAST_YEAR)
    if month is None:
        assert day is not None
        dates = [date_after(y, 1, 1, d - 1) for y, d in zip(years, _whole_numbers(day, 1, 366), strict=True)]
        if beyond := [row for row, date in enumerate(dates) if date.year != years[row]]:
            raise day.refuse(beyond[0], f"but {years[beyond[0]]} has no such day.")
        return dates
    if day is None:
        return [Date("month", *each) for each in zip(years, months_in(month), strict=True)]
    return [Date("day", *each) for each in zip(years, months_in(month), _whole_numbers(day, 1, 31), strict=True)]


def middles_of_running_seasons(year: Column, season: Column) -> list[Date]:
    """Return each season's middle month if they overlap, like DJF, JFM and FMA in NOAA's ONI; otherwise []."""
    initials = "DJFMAMJJASONDJ"
    names = [cell.upper() for cell in season.cells]
    if len(set(names)) <= 4 or not all(len(name) == 3 and name in initials for name in names):
        return []
    year.table.notes.append(f"Each {season.label} in {year.table.name} was taken to stand for its middle month.")
    years = _whole_numbers(year, 0, LAST_YEAR)
    return [Date("month", number, initials.index(name) + 1) for number, name in zip(years, names, strict=True)]


def with_time_of_day(dates: list[Date], column: Column) -> list[Date]:
    """Add a column of clock times, or of hours, minutes or seconds."""
    if column.role in _SECONDS and ":" not in column.cells[0]:
        length, highest = _SECONDS[column.role]
        values = column.complete_numbers()
        wrong = (values < 0) | (values > highest)
        if wrong.any():
            raise column.refuse(int(wrong.argmax()), f"but must lie between 0 and {highest}.")
        seconds = (length * values).tolist()
    else:
        seconds = [parse_clock(cell) for cell in column.cells]
        if None in seconds:
            raise column.refuse(seconds.index(None), "which is not a time of day. Write it like 06:00.")
    pairs = zip(dates, seconds, strict=True)
    return [date._replace(precision="instant", seconds=date.seconds + more) for date, more in pairs]


def instant_in_year(year: float) -> Date:
    """Return the moment that a decimal year names."""
    whole = int(year // 1)
    length = day_number("standard", whole + 1) - day_number("standard", whole)
    return date_after(whole, 1, 1, (year - whole) * length)._replace(precision="instant")


def _month_counts(years: Floats, column: Column) -> Floats | None:
    """Return months since year 0, if these decimal years stand for whole months."""
    distinct = np.unique(years)
    hundredths = 100 * (years % 1)
    if np.allclose(hundredths, hundredths.round().clip(1, 12), atol=1e-6) and len(distinct) >= 12:
        column.table.notes.append(f"{column.label} in {column.table.name} was taken as year.month.")
        return 12 * (years // 1) + hundredths.round() - 1
    if len(distinct) < 2 or abs(12 * np.diff(distinct).min() - 1) > 2 * MONTH_TOLERANCE:
        return None
    months = 12 * years
    if (np.abs(months % 1 - 0.5) < MONTH_TOLERANCE).all():
        return months // 1
    if (np.abs(months - months.round()) > MONTH_TOLERANCE).any():
        return None
    # A series from 1850.083 to 1860.0 is of whole years, and so is stamped at the ends of its months.
    closing = months.min().round() % 12 == 1 and months.max().round() % 12 == 0
    edge = "end" if closing else "start"
    column.table.notes.append(f"Each {column.label} in {column.table.name} was taken as the {edge} of its month.")
    return months.round() - 1 if closing else months.round()


def dates_from_years(column: Column) -> list[Date]:
    """Parse a column of years. Whole years and their middles stand for years, and steps of 1/12 for months."""
    years = column.complete_numbers()
    if np.abs(years).max() > LAST_YEAR:
        raise column.refuse(int(np.abs(years).argmax()), "which is neither a year nor a date like 197604 or 19760406.")
    if (years % 1 == 0).all() or (np.abs(years % 1 - 0.5) < 0.01).all():
        return [Date("year", int(year // 1)) for year in years.tolist()]
    months = _month_counts(years, column)
    if months is not None:
        return [Date("month", int(month // 12), int(month % 12) + 1) for month in months.tolist()]
    return [instant_in_year(year) for year in years.tolist()]


def widened(dates: list[Date], column: Column) -> list[Date]:
    """Take days that recur once a month, or once a year, as standing for those months or years.

    That is how pandas and spreadsheets write monthly means: on the first, the middle or the last day.
    """
    if dates[0].precision != "day":
        return dates
    days = {(date.year, date.month, date.day) for date in dates}
    months = sorted({12 * year + month for year, month, _ in days})
    if len(months) < max(len(days), 3):
        return dates
    step = np.diff(months).min()
    days_of_year = {(month, day) for _, month, day in days}
    days_of_month = {day for _, day in days_of_year}
    if step == 12 and any(days_of_year <= usual for usual in ({(1, 1)}, {(7, 1), (7, 2)}, {(12, 30), (12, 31)})):
        wide = [Date("year", date.year) for date in dates]
    elif step == 1 and any(days_of_month <= usual for usual in ({1}, {14, 15, 16}, {28, 29, 30, 31})):
        wide = [Date("month", date.year, date.month) for date in dates]
    else:
        return dates
    period = wide[0].precision
    column.table.notes.append(f"{column.table.name} has one date in each {period}, taken to stand for that {period}.")
    return wide
