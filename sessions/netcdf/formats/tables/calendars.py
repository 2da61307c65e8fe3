"""Puts a table's dates on a time axis, in the calendar that they imply."""

from collections.abc import Sequence
from functools import lru_cache

import cftime
import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.sessions.netcdf.formats.tables.columns import Column
from climtune.sessions.readers.date_spellings import Date

UNITS = "days since 1970-01-01"


@lru_cache(maxsize=4096)
def _ordinal(calendar: str, year: int, month: int, day: int) -> int:
    return int(cftime.datetime(year, month, day, calendar=calendar, has_year_zero=True).toordinal())


def day_number(calendar: str, year: int, month: int = 1, day: int = 1) -> int:
    """Return the date in `UNITS`. Month 13 is the next January. Raises ValueError if the calendar has no such day."""
    years_on, month_index = divmod(month - 1, 12)
    return _ordinal(calendar, year + years_on, month_index + 1, day) - _ordinal(calendar, 1970, 1, 1)


def date_after(year: int, month: int, day: int, days: float, calendar: str = "standard") -> Date:
    """Return the day that comes so many days later, or the instant if their number is not whole."""
    whole, fraction = divmod(days, 1)
    date = cftime.datetime.fromordinal(_ordinal(calendar, year, month, day) + int(whole), calendar, has_year_zero=True)
    return Date("instant" if fraction else "day", date.year, date.month, date.day, round(86400 * fraction))


def is_leap(year: int) -> bool:
    return day_number("standard", year, 3) - day_number("standard", year, 2) == 29


def calendar_of(dates: Sequence[Date], column: Column) -> str:
    """Return the calendar that the dates imply.

    It is 360_day if there is a 30 February and no 31st, noleap if daily rows skip every 29 February, and else standard.
    """
    days = {(date.year, date.month, date.day) for date in dates if date.precision in ("day", "instant")}
    days_of_year = {(month, day) for _, month, day in days}
    if (2, 30) in days_of_year and not any(day == 31 for _, day in days_of_year):
        column.table.notes.append(f"{column.table.name} has a 30 February, so its calendar was taken as 360_day.")
        return "360_day"
    spanned = (year for year, month, day in days if (month, day) == (2, 28) and (year, 3, 1) in days)
    if (2, 29) not in days_of_year and any(map(is_leap, spanned)):
        column.table.notes.append(f"{column.table.name} skips 29 February, so its calendar was taken as noleap.")
        return "noleap"
    return "standard"


def _span(date: Date, calendar: str) -> tuple[float, float]:
    if not 1 <= date.month <= 12:
        raise ValueError
    start = day_number(calendar, date.year, date.month, date.day) + date.seconds / 86400
    if date.precision == "year":
        return start, day_number(calendar, date.year + 1)
    if date.precision == "month":
        return start, day_number(calendar, date.year, date.month + 1)
    return start, start + 1 if date.precision == "day" else start


def spans_of(dates: Sequence[Date], calendar: str, column: Column) -> Floats:
    """Return the start and end of the time that each row's date stands for, shape (rows, 2). An instant's are equal."""
    spans = []
    for row, date in enumerate(dates):
        try:
            spans.append(_span(date, calendar))
        except (ValueError, OverflowError):
            spelt = f"{date.year:04}-{date.month:02}-{date.day:02}"
            raise column.refuse(row, f"and the {calendar} calendar has no {spelt}. Correct the date.") from None
    return np.array(spans, dtype=float)
