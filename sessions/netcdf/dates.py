"""Reads one file's times as dates, however they are written."""

import re
import warnings
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import cftime
import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.errors import InputError
from climtune.sessions.netcdf.conventions.notes import note_once
from climtune.sessions.netcdf.conventions.numbered_times import Dates, Years, numbered_times, years_and_months
from climtune.sessions.netcdf.datasets import STATION_DIMENSIONS, attribute, bounds_of, exact_numbers
from climtune.sessions.netcdf.phrases import Duration, time_unit
from climtune.sessions.readers.date_spellings import month_number

# One second, in days.
SECOND = 1 / 86400
_TEXT_DATE = re.compile(r"(\d{1,6})-(\d\d)(?:-(\d\d))?(?:[ T_](\d\d)(?:[:.](\d\d))?(?:[:.](\d\d))?)?")
_TIME_DIMENSIONS = r"t|.*time.*|n?mon(ths?)?|month_?(number|num|index)|(month|day)_?of_?year|doy|y(ea)?rs?|dates?"
_CALENDARS = {"365": "noleap", "nol": "noleap", "no_": "noleap", "366": "all_leap", "360": "360_day", "thi": "360_day"}


@lru_cache(maxsize=8192)
def _date_of(ordinal: int, calendar: str) -> Any:
    """Return the date of an ordinal day. It is cached, since cftime is slow and every run asks for the same dates."""
    return cftime.datetime.fromordinal(ordinal, calendar=calendar, has_year_zero=True)


@dataclass(frozen=True)
class Calendar:
    """A CF calendar. A moment is a number of days, counted as this calendar's ordinals are."""

    name: str

    def moment(self, year: int, month: int = 1, day: int = 1) -> float:
        """Return the start of a day. Months and days past the end of their range carry over."""
        year = year + (month - 1) // 12
        month = (month - 1) % 12 + 1
        # The standard calendar has no 5 to 14 October 1582, so later days cannot be counted from the first.
        start = 15 if (year, month) == (1582, 10) and day >= 15 else 1
        # The library objects to a year zero in a real calendar, but climatologies are often stamped with it.
        with warnings.catch_warnings(action="ignore") if year <= 0 else nullcontext():
            first = cftime.datetime(year, month, start, calendar=self.name, has_year_zero=True)
        return float(first.toordinal() + day - start)

    def date(self, moment: float) -> Any:
        return _date_of(int(np.floor(moment + SECOND)), self.name)

    def month_start(self, moment: float, ahead: int = 0) -> float:
        date = self.date(moment)
        return self.moment(date.year, date.month + ahead)

    def after(self, moment: float, duration: Duration) -> float:
        whole, part = divmod(duration.months, 1)
        return moment - self.month_start(moment) + self.month_start(moment, int(whole)) + 30 * part + duration.days


@dataclass(frozen=True)
class Spans:
    """The time that each record of one file covers.

    `span` has shape (records, 2), and holds instants if the file gives no bounds.

    `origin` is the moment from which the file counts. A climatology's spans lie in its first year, and `years` are the
    first and last moments that went into it.
    """

    span: Floats
    calendar: Calendar | None = None
    origin: float = np.nan
    years: tuple[float, float] | None = None


def _lists_stations(dataset: Any, dimension: str) -> bool:
    if not re.fullmatch(STATION_DIMENSIONS, dimension, re.I):
        return False
    return any("lat" in name.lower() and each.dimensions == (dimension,) for name, each in dataset.variables.items())


def time_dimension(dataset: Any, variable: Any) -> str | None:
    for name in variable.dimensions:
        axis = dataset.variables.get(name)
        marked = axis is not None and (attribute(axis, "axis") == "T" or " since " in attribute(axis, "units"))
        if marked or re.fullmatch(_TIME_DIMENSIONS, name, re.I):
            return str(name)
    unlimited = [d.name for d in variable.get_dims()[:1] if d.isunlimited() and d.name not in dataset.variables]
    if not unlimited or _lists_stations(dataset, unlimited[0]):
        return None
    return str(unlimited[0])


def _axis(dataset: Any, variable: Any) -> Any:
    """Return the numeric variable that holds the records' times, or None."""
    dimension = time_dimension(dataset, variable)
    along = (dimension,) if dimension else ()
    names = [*along, *attribute(variable, "coordinates").split(), "time"]
    axes = [dataset[name] for name in names if name in dataset.variables and dataset[name].dimensions == along]
    axes = [axis for axis in axes if np.dtype(axis.dtype).kind in "fiu" and "reference" not in axis.name]
    return next((axis for axis in axes if " since " in attribute(axis, "units")), axes[0] if axes else None)


def _moments(values: Floats, axis: Any, calendar: Calendar) -> Floats:
    """Convert an axis's values to moments of the calendar. Raises ValueError if the axis holds no dates."""
    units = attribute(axis, "units")
    if units.startswith("day as %Y%m%d") or (axis.name == "date" and "since" not in units and values.min() > 10_000):
        return np.vectorize(lambda v: calendar.moment(int(v) // 10000, int(v) // 100 % 100, int(v) % 100) + v % 1)(
            values
        )
    word, _, origin = units.partition(" since ")
    unit = time_unit(word.strip())
    if not unit:
        raise ValueError
    with warnings.catch_warnings(action="ignore"):
        date = cftime.num2date(0, f"days since {origin}", calendar.name, has_year_zero=True)
    start = (
        calendar.moment(date.year, date.month, date.day) + (3600 * date.hour + 60 * date.minute + date.second) * SECOND
    )
    if unit.days:
        return start + values * unit.days
    return np.vectorize(lambda value: calendar.after(start, Duration(round(value * unit.months, 3))))(values)


def _calendar(name: str) -> Calendar:
    name = name.lower().removeprefix("gregorian_") or "standard"
    return Calendar(_CALENDARS.get(name[:3], "standard" if name[0] == "g" else name))


def _from_text(dataset: Any, dimension: str | None, assumed: list[str]) -> Spans | None:
    """Read dates that are stored as text, as in WRF and MPAS. Variables named for a start and an end are bounds."""
    parsed: dict[str, list[list[int]]] = {}
    for name, variable in dataset.variables.items():
        is_text = np.dtype(variable.dtype).kind in "SUO" and variable.dimensions[:1] == (dimension,)
        if is_text and re.search("time|date", name, re.I) and not re.search("written|simulation", name, re.I):
            rows = (
                b"".join(np.ma.filled(row, b"")).decode("latin-1") if np.ndim(row) else str(row) for row in variable[:]
            )
            dates = [_TEXT_DATE.match(row.strip()) for row in rows]
            if dates and all(dates):
                parsed[name] = [[int(part or k == 2) for k, part in enumerate(d.groups())] for d in dates if d]
    if not parsed:
        return None
    names = [next((name for name in parsed if end in name.lower()), "") for end in ("start", "end")]
    names = names if all(names) else [min(parsed, key=len)] * 2
    stated = attribute(dataset, "config_calendar_type") or attribute(dataset[names[0]], "calendar")
    leaps = any(date[1:3] == [2, 29] for date in parsed[names[0]])
    calendar = _calendar(stated or ("noleap" if names[0].startswith("xtime") and not leaps else "standard"))
    if not stated:
        assumed.append(f"The dates in {names[0]} were taken to be of the {calendar.name} calendar.")
    moments = [
        [calendar.moment(*d[:3]) + np.dot(d[3:], [3600, 60, 1]) * SECOND for d in parsed[name]] for name in names
    ]
    return Spans(np.transpose(moments), calendar)


def _within_a_year(span: Floats, calendar: Calendar) -> Floats:
    """Cut a climatology's bounds to their first year.

    As stored, they run from a season's start in the first year to its end in the last.
    """

    def end(start: float, stop: float) -> float:
        first = calendar.date(start)
        last = calendar.date(stop)
        ends = (
            calendar.moment(first.year + ahead, last.month, last.day) + (stop + SECOND) % 1 - SECOND for ahead in (0, 1)
        )
        return next(moment for moment in ends if moment > start + SECOND)

    return np.array([[start, end(start, stop)] for start, stop in span.tolist()])


def _bounded(dataset: Any, variable: Any, axis: Any, stamps: Spans, assumed: list[str]) -> Spans:
    """Return the spans that the axis's bounds give, or the `stamps` if it has no usable bounds."""
    named = dataset.variables.get(attribute(axis, "climatology"))
    calendar = stamps.calendar
    bounds = bounds_of(dataset, axis) if named is None else named
    if bounds is None or bounds.size != stamps.span.size or "within days" in attribute(variable, "cell_methods"):
        return stamps
    if not np.isfinite(edges := np.sort(exact_numbers(bounds).reshape(-1, 2))).all() or not edges.any():
        return stamps
    if not calendar:
        return Spans(edges)
    span = _moments(edges, bounds if "since" in attribute(bounds, "units") else axis, calendar)
    length = np.ptp(span, axis=1)
    ordered = span[span[:, 0].argsort()]
    overlapping = len(span) > 1 and length.min() > 366 and (ordered[1:, 0] < ordered[:-1, 1] - 366).all()
    if length.all() and (named is not None or overlapping or "within years" in attribute(variable, "cell_methods")):
        # Some bounds give only the years, and leave the season to the stamp.
        seasons = _within_a_year(span, calendar)
        return Spans(
            seasons if np.ptp(seasons, axis=1).max() < 359 else stamps.span,
            calendar,
            stamps.origin,
            (span.min(), span.max()),
        )
    if (np.abs(stamps.span[:, 0] - span.mean(axis=1)) > 1.5 * length + 1).any() and len(span) > 1:
        assumed.append(f"{bounds.name} does not agree with {axis.name}, and was passed over.")
        return stamps
    return Spans(span, calendar, stamps.origin)


def _decimal_year(year: float, calendar: Calendar) -> float:
    whole = int(np.floor(year))
    start = calendar.moment(whole)
    return start + (year - whole) * (calendar.moment(whole + 1) - start)


def _numbered(dataset: Any, axis: Any, dimension: str | None, assumed: list[str]) -> Spans | None:
    """Read times that are not counted from an origin, such as month numbers or decimal years."""
    times: Dates | Years | None = years_and_months(dataset, dimension)
    if times is None and axis is not None and not attribute(axis, "units").startswith("day as"):
        values = exact_numbers(axis).ravel()
        bounds = bounds_of(dataset, axis)
        edges = None if bounds is None or bounds.size != 2 * values.size else exact_numbers(bounds).reshape(-1, 2)
        times = numbered_times(axis, values, edges) if values.size and np.isfinite(values).all() else None
    if times is None or not len(times[0]):
        return None
    calendar = _calendar("" if axis is None else attribute(axis, "calendar") or attribute(axis, "calendar_type"))
    if times.assumed:
        assumed.append(times.assumed)
    if isinstance(times, Years):
        return Spans(np.sort(np.vectorize(_decimal_year)(times.span, calendar)), calendar)
    dates = zip(times.years, times.months, times.days, strict=True)
    moments = [calendar.moment(int(year), int(month), int(day)) + day % 1 for year, month, day in dates]
    return Spans(np.column_stack([moments, moments]), calendar)


def _from_file_name(dataset: Any, assumed: list[str]) -> Spans | None:
    """Read the time from a name like JAN1950.aijE6.nc or ANN1950-1959.aijE6.nc, as GISS ModelE has no time axis."""
    match = re.match(r"([A-Z]{3})(\d{4})(?:-(\d{4}))?\.[a-z]", Path(dataset.filepath()).name)
    month = month_number(match[1]) if match else None
    if not match or (month is None and match[1] != "ANN"):
        return None
    calendar = Calendar("noleap")
    first = int(match[2])
    last = int(match[3] or first)
    note_once(assumed, "There is no time axis, so the dates were taken from the files' names.")
    if month is None:
        return Spans(np.array([[calendar.moment(first), calendar.moment(last + 1)]]), calendar)
    span = np.array([[calendar.moment(first, month), calendar.moment(first, month + 1)]])
    return Spans(span, calendar, years=(span[0, 0], calendar.moment(last, month + 1)) if last > first else None)


def spans_in(dataset: Any, variable: Any, assumed: list[str]) -> Spans:
    """Return the time that each record of a variable covers. Any guess is noted in `assumed`."""
    axis = _axis(dataset, variable)
    dimension = time_dimension(dataset, variable)
    dated = axis is not None and " since " in attribute(axis, "units")
    bare = not dated or bounds_of(dataset, axis) is None
    if bare:
        text_notes: list[str] = []
        text = _from_text(dataset, dimension, text_notes)
        if text and (not dated or np.ptp(text.span, axis=1).any()):
            assumed += text_notes
            return text
    with suppress(ValueError, OverflowError):
        if not dated and (numbered := _numbered(dataset, axis, dimension, assumed)):
            return numbered
    if axis is None and dimension is None and (named := _from_file_name(dataset, assumed)):
        return named
    if axis is None:
        return Spans(np.full((len(dataset.dimensions[dimension]) if dimension else 1, 2), np.nan))
    values = np.repeat(exact_numbers(axis).reshape(-1, 1), 2, axis=1)
    if np.isnan(values).any():
        raise InputError(f"{Path(dataset.filepath()).name} has records without a time. Is it only half written?")
    calendar = _calendar(attribute(axis, "calendar") or attribute(axis, "calendar_type"))
    try:
        origin = float(_moments(np.zeros(1), axis, calendar)[0]) if dated else np.nan
        return _bounded(dataset, variable, axis, Spans(_moments(values, axis, calendar), calendar, origin), assumed)
    except (ValueError, OverflowError, TypeError):
        return _bounded(dataset, variable, axis, Spans(values), assumed)
