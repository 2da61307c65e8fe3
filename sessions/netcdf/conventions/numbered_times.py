"""Time axes that count from no origin: month numbers, whole or decimal years, and dates like 198001 or 19800115."""

import re
from typing import Any, NamedTuple

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.sessions.netcdf.datasets import about, attribute, exact_numbers

_MONTH_UNITS = r"(calendar[ _])?mon(th)?s?([ _](of[ _].*year|number|index))?"
_YEAR_UNITS = (
    r"((decimal|calendar|fractional)[ _])?(y(ea)?rs?|a)([ _]\(?(a\.?d\.?|c\.?e\.?|decimal)\)?)?|year as %y.*|yyyy"
)
_NO_UNITS = ("", "1", "-", "none", "unitless")
# Numbers without any label are taken for years only within these.
_LIKELY_YEARS = (1700, 2300)
# The day on which a record is stamped if only its month is known.
MIDDLE_OF_MONTH = 15


class Dates(NamedTuple):
    """The year, month and day of each record.

    Months count from 1, and may run past 12. `assumed` says how the numbers were read, if that was a guess.
    """

    years: Floats
    months: Floats
    days: Floats
    assumed: str = ""


class Years(NamedTuple):
    """Decimal years, shape (records, 2): the start and the end of each record, which are equal for an instant."""

    span: Floats
    assumed: str = ""


def _months(years: Floats, months: Floats, assumed: str = "") -> Dates:
    return Dates(years, months, np.full(len(months), MIDDLE_OF_MONTH), assumed)


def _month_numbers(values: Floats, name: str) -> Dates | None:
    assumed = ""
    if len(values) % 12 == 0 and np.array_equal(np.floor(values), np.arange(len(values)) % 12):
        values = np.floor(values) + 1
        assumed = f"{name} was taken to count the months from 0 for January."
    if not set(values.tolist()) <= set(range(1, 13)):
        return None
    # Numbers that start again belong to the next year.
    repeats = len(set(values.tolist())) < len(values)
    years = np.cumsum(np.diff(values, prepend=0) <= 0) if repeats else np.zeros(len(values))
    return _months(years + 1.0, values, assumed)


def _days_of_year(values: Floats, name: str, units: str) -> Dates | None:
    """Read a climatology's days, counted from 1, or its twelve months, each stamped with its middle day."""
    if not 0 <= values.min() <= values.max() <= 366 or (np.diff(values) <= 0).any():
        return None
    # A leap year, so that day 366 has a place.
    year = np.full(len(values), 4.0 if values.max() > 365 else 1.0)
    if re.fullmatch(r"day_?of_?year|doy", name, re.I) and values.min() >= 1:
        return Dates(year, np.ones(len(values)), values)
    is_monthly = len(values) == 12 and np.allclose(values, 30.42 * np.arange(12) + MIDDLE_OF_MONTH, atol=2)
    if is_monthly and re.match(r"days?\b", units):
        return _months(year, np.arange(1.0, 13), f"{name} was taken to hold the middle day of each month.")
    return None


def _digits(values: Floats, pairs: int) -> Dates | None:
    """Read dates in which the year is followed by so many `pairs` of digits: the month, the day and the hour."""
    whole = np.floor(values) * 100 ** (3 - pairs)
    years = whole // 10**6
    months = whole // 10**4 % 100
    days = whole // 100 % 100
    hours = whole % 100
    if not ((months >= 1) & (months <= 12) & (hours <= 24)).all():
        return None
    if pairs == 1:
        return _months(years, months)
    return Dates(years, months, days + hours / 24 + values % 1) if ((days >= 1) & (days <= 31)).all() else None


def _unlabelled(values: Floats, name: str) -> Dates | Years | None:
    """Read numbers without units as years or as dates like 198001, if they fall in likely years."""
    for pairs, form in enumerate(("years", "YYYYMM", "YYYYMMDD", "YYYYMMDDHH")):
        years = values / 100**pairs
        if years.min() < _LIKELY_YEARS[0] or years.max() > _LIKELY_YEARS[1] or len(values) < 2:
            continue
        assumed = f"{name} has no units, and was taken to hold {form}."
        found = _digits(values, pairs) if pairs else _years(values, name, labelled=False)
        return None if found is None else found._replace(assumed=assumed)
    return None


def _years(values: Floats, name: str, labelled: bool) -> Dates | Years | None:
    gaps = np.diff(np.sort(values))
    if not gaps.all() or np.abs(values).max() > 1e5:
        return None
    if len(gaps) and abs(12 * np.median(gaps) - 1) < 0.1 and 12 * gaps.min() > 0.8:
        # Twelfths of a year, perhaps rounded to two decimals, at the start or in the middle of each month.
        years, months = np.divmod(np.floor(12 * values + 0.1), 12)
        return _months(years, months + 1, f"{name} was taken as decimal years, with one record for each month.")
    yearly = np.allclose(gaps, gaps.round(), atol=0.01) if len(gaps) else values[0] % 1 == 0 and "time" not in name
    if not yearly:
        return Years(np.column_stack([values, values]))
    starts = np.floor(values)
    if labelled and (not len(gaps) or gaps.min() < 1.5):
        return Years(np.column_stack([starts, starts + 1]))
    return Years(np.column_stack([starts, starts]) + 0.5)


def numbered_times(axis: Any, values: Floats, bounds: Floats | None) -> Dates | Years | None:
    """Return the dates or years that an axis without an origin stands for, or None if that cannot be told."""
    units = attribute(axis, "units").lower()
    name = axis.name
    words = about(axis)
    bare = units in _NO_UNITS
    label = re.sub(r"%y", "yyyy", f"{units} {words}").replace("%m", "mm").replace("%d", "dd").replace("%h", "hh")
    if form := re.search(r"yyyy((?:mm)(?:dd)?(?:hh)?)\b", label):
        return _digits(values, len(form[1]) // 2)
    is_months = (
        re.fullmatch(_MONTH_UNITS, units) or "month" in name.lower() or (bare and re.search(r"\bmon(th)?", words))
    )
    if is_months and (months := _month_numbers(values, name)):
        return months
    if days := _days_of_year(values, name, units):
        return days
    if re.fullmatch(_YEAR_UNITS, units) or (bare and re.search(r"^(y(ea)?rs?) |(decimal|calendar) year", words)):
        return _years(values, name, labelled=True) if bounds is None else Years(bounds)
    return _unlabelled(values, name) if bare or is_months else None


def years_and_months(dataset: Any, dimension: str | None) -> Dates | None:
    """Read dates from variables called year and month, and perhaps day and hour, that run along the records."""
    parts = {
        name.lower(): exact_numbers(variable)
        for name, variable in dataset.variables.items()
        if name.lower() in ("year", "month", "day", "hour") and variable.dimensions == (dimension,)
        if np.dtype(variable.dtype).kind in "fiu"
    }
    if not {"year", "month"} <= parts.keys() or not set(parts["month"].tolist()) <= set(range(1, 13)):
        return None
    days = parts.get("day", np.full(len(parts["month"]), MIDDLE_OF_MONTH)) + parts.get("hour", 0) / 24
    dates = np.array([parts["year"], parts["month"], days])
    if not np.isfinite(dates).all() or np.unique(dates, axis=1).shape != dates.shape:
        return None
    return Dates(parts["year"], parts["month"], days)
