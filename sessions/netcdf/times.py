"""Which records of a variable count, and for how long each stands."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import cftime
import numpy as np

from climtune.engine.base.arrays import Floats, Ints
from climtune.engine.base.errors import InputError
from climtune.engine.base.words import count
from climtune.sessions.netcdf.datasets import Library, attribute, bounds_of, exact_numbers
from climtune.sessions.netcdf.phrases import Duration, parse_date, parse_duration, parse_season, time_unit
from climtune.sessions.netcdf.source import Source

SECOND = 1 / 86400
_CALENDARS = {"365": "noleap", "nol": "noleap", "no_": "noleap", "366": "all_leap", "360": "360_day", "thi": "360_day"}


@dataclass(frozen=True)
class Calendar:
    """Moments are counted in days, as ordinals of this calendar."""

    name: str

    def moment(self, year: int, month: int = 1, day: int = 1) -> float:
        year, month = year + (month - 1) // 12, (month - 1) % 12 + 1
        return float(cftime.datetime(year, month, 1, calendar=self.name, has_year_zero=True).toordinal() + day - 1)

    def date(self, moment: float) -> Any:
        return cftime.datetime.fromordinal(int(np.floor(moment + SECOND)), calendar=self.name, has_year_zero=True)

    def month_start(self, moment: float, ahead: int = 0) -> float:
        date = self.date(moment)
        return self.moment(date.year, date.month + ahead)

    def after(self, moment: float, duration: Duration) -> float:
        whole, part = divmod(duration.months, 1)
        return moment - self.month_start(moment) + self.month_start(moment, int(whole)) + 30 * part + duration.days


@dataclass(frozen=True)
class Records:
    """`span` has shape (records, 2). Without a calendar its numbers are the file's own, and no dates."""

    file: Ints
    index: Ints
    span: Floats
    calendar: Calendar | None

    def __getitem__(self, chosen: Any) -> "Records":
        return Records(self.file[chosen], self.index[chosen], self.span[chosen], self.calendar)

    @property
    def weights(self) -> Floats:
        lengths = self.span[:, 1] - self.span[:, 0]
        return lengths if lengths.any() else np.ones(len(lengths))

    def __str__(self) -> str:
        text = count(len(self.span), "record")
        if not self.calendar:
            return text
        first, last = (str(self.calendar.date(moment)).split()[0] for moment in (self.span.min(), self.span.max()))
        return f"{text} from {first} to {last}, {self.calendar.name} calendar"


def time_dimension(dataset: Any, variable: Any) -> str | None:
    for name in variable.dimensions:
        axis = dataset.variables.get(name)
        marked = axis is not None and (attribute(axis, "axis") == "T" or " since " in attribute(axis, "units"))
        if marked or re.fullmatch(r"t|.*time.*|months?|years?", name, re.I):
            return str(name)
    return next((d.name for d in variable.get_dims()[:1] if d.isunlimited() and d.name not in dataset.variables), None)


def _axis(dataset: Any, variable: Any) -> Any:
    dimension = time_dimension(dataset, variable)
    along = (dimension,) if dimension else ()
    names = [*along, *attribute(variable, "coordinates").split(), "time"]
    axes = [dataset[name] for name in names if name in dataset.variables and dataset[name].dimensions == along]
    axes = [axis for axis in axes if np.dtype(axis.dtype).kind in "fiu" and "reference" not in axis.name]
    return next((axis for axis in axes if " since " in attribute(axis, "units")), axes[0] if axes else None)


def _moments(values: Floats, axis: Any, calendar: Calendar) -> Floats:
    """Raises ValueError if the axis holds no dates."""
    units = attribute(axis, "units")
    if units.startswith("day as %Y%m%d"):
        return np.vectorize(lambda v: calendar.moment(int(v) // 10000, int(v) // 100 % 100, int(v) % 100) + v % 1)(
            values
        )
    if "month" in axis.name.lower() + units and "since" not in units and set(values.ravel()) <= set(range(1, 13)):
        return np.vectorize(lambda month: calendar.moment(1, int(month), 15))(values)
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


def _in_one_file(dataset: Any, variable: Any) -> tuple[Floats, Calendar | None, float]:
    """Spans, which are instants if the file gives no bounds; and the moment from which the file counts."""
    axis, dimension = _axis(dataset, variable), time_dimension(dataset, variable)
    if axis is None:
        return np.full((len(dataset.dimensions[dimension]) if dimension else 1, 2), np.nan), None, np.nan
    bounds = None if attribute(axis, "climatology") else bounds_of(dataset, axis)
    span = np.repeat(exact_numbers(axis).reshape(-1, 1), 2, axis=1)
    if np.isnan(span).any():
        raise InputError(f"{Path(dataset.filepath()).name} has records without a time. Is it only half written?")
    if (
        bounds is not None
        and bounds.shape[-1] == 2
        and np.isfinite(edges := exact_numbers(bounds)).all()
        and edges.any()
    ):
        span = np.sort(edges.reshape(-1, 2))
    name = attribute(axis, "calendar").lower() or "standard"
    calendar = Calendar(_CALENDARS.get(name[:3], name.replace("gregorian", "standard") if name[0] == "g" else name))
    try:
        origin = float(_moments(np.zeros(1), axis, calendar)[0]) if "since" in attribute(axis, "units") else np.nan
        return _moments(span, axis, calendar), calendar, origin
    except (ValueError, OverflowError, TypeError):
        return span, None, np.nan


def _as_months(records: Records, origin: float, assumed: list[str]) -> Records:
    """Stamps about a month or a year apart stand for whole months, or for years of equal weight."""
    calendar, stamps = records.calendar, records.span[:, 0]
    gaps = np.diff(stamps)
    if not calendar or not len(gaps) or not 27.9 < gaps.min() < 31.1:
        return records
    starts = np.array([calendar.month_start(stamp) for stamp in stamps])
    if (np.abs(stamps - starts) < SECOND).all():
        # On the stroke of midnight, a stamp may open its month or close the one before.
        first = calendar.date(stamps[0]).month
        closing = first == 2 or (first != 1 and abs(calendar.month_start(stamps[0], -1) - origin) < SECOND)
        assumed.append(
            f"There are no time bounds; each stamp was taken as the {'end' if closing else 'start'} of its month."
        )
        starts = np.array([calendar.month_start(stamp, -closing) for stamp in stamps])
    else:
        assumed.append("There are no time bounds; each record was taken as the mean of the month of its stamp.")
    return replace(records, span=np.column_stack([starts, [calendar.month_start(start, 1) for start in starts]]))


def records_of(library: Library, paths: Sequence[Path], name: str, assumed: list[str]) -> Records:
    """In order of time, from those of the files that hold the variable."""
    found = {k: _in_one_file(library[p], library[p][name]) for k, p in enumerate(paths) if name in library[p].variables}
    if empty := [paths[k].name for k, (span, _, _) in found.items() if not len(span)]:
        raise InputError(f"{empty[0]} has no records of {name}. Is it only half written?")
    spans, calendars, origins = zip(*found.values(), strict=True)
    if len({calendar for calendar in calendars if calendar}) > 1:
        raise InputError(f"the files that hold {name} have different calendars. Narrow the pattern under file.")
    records = Records(
        np.repeat(list(found), [len(span) for span in spans]),
        np.concatenate([np.arange(len(span)) for span in spans]),
        np.nan_to_num(np.vstack(spans)),
        calendars[0] if all(calendars) else None,
    )
    if records.calendar:
        # A restart may write some records again. The later file wins.
        kept = np.unique(records.span[::-1].round(6), axis=0, return_index=True)[1]
        if len(kept) < len(records.span):
            assumed.append(
                f"{count(len(records.span) - len(kept), 'record')} repeated an earlier time; the last was used."
            )
        records = records[len(records.span) - 1 - kept]
    if np.ptp(records.span, axis=1).any():
        if records.calendar and (records.span[1:, 0] < records.span[:-1, 1] - 0.01).any():
            assumed.append("Some records overlap in time. Does the pattern match means of more than one kind?")
        return records
    records = _as_months(records, origins[0], assumed)
    if len(records.span) > 1 and not np.ptp(records.span, axis=1).any():
        assumed.append("There are no time bounds, so all records count equally.")
    return records


def _period_edge(calendar: Calendar, text: str, closing: bool) -> float:
    parts = parse_date(text)
    if closing and len(parts) <= 3:
        parts[-1] += 1
    hours = sum(part / size for part, size in zip(parts[3:], (1, 60), strict=False))
    return calendar.moment(*parts[:3]) + hours / 24 + (SECOND if closing and parts[3:] else -SECOND)


def select(records: Records, source: Source) -> Records:
    """A record counts if its middle lies in the period and the season."""
    months, calendar = parse_season(source.season or "ann"), records.calendar
    if source.period or source.skip or source.until or len(months) < 12:
        if not calendar:
            raise InputError("its times cannot be read as dates, so period, skip, until and season cannot be used.")
        middle, start = records.span.mean(axis=1), float(records.span.min())
        kept = np.ones(len(middle), dtype=bool)
        if source.period:
            kept &= middle >= _period_edge(calendar, source.period[0], False)
            kept &= middle <= _period_edge(calendar, source.period[-1], True)
        if source.skip:
            kept &= middle >= calendar.after(start, parse_duration(source.skip)) - SECOND
        if source.until:
            kept &= middle <= calendar.after(start, parse_duration(source.until)) + SECOND
        if len(months) < 12:
            if np.ptp(records.span, axis=1).max() > 31.5 * len(months):
                raise InputError(f"its records are longer than the season {source.season}.")
            kept &= np.array([calendar.date(moment).month in months for moment in middle])
        if not kept.any():
            raise InputError(f"none of its {records} is left by period, skip, until and season.")
        records = records[kept]
    return records[-1:] if source.time == "last" else records
