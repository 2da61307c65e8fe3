"""Which records of a variable count, and for how long each stands."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from climtune.engine.base.arrays import Floats, Ints
from climtune.engine.base.errors import InputError
from climtune.engine.base.words import count, number
from climtune.sessions.netcdf.datasets import attribute, from_ecmwf
from climtune.sessions.netcdf.dates import SECOND, Calendar, spans_in
from climtune.sessions.netcdf.formats.library import Library
from climtune.sessions.netcdf.phrases import parse_date, parse_duration, parse_season
from climtune.sessions.netcdf.source import Source

# Years from which reanalyses count their time.
EPOCHS = (1800, 1900, 1970)
# In a longer period than this, the hours that a run lacks of the first and the last day are a small part.
FEWEST_DAYS_TO_CUT = 10


class NoRecords(InputError):
    """The period or the season that was asked for is not among the records."""


@lru_cache(maxsize=32)
def month_starts(calendar: Calendar, first_year: int, last_year: int) -> Floats:
    """Return the first moment of each month of these years, and then of the year after."""
    return np.array([calendar.moment(first_year, 1 + k) for k in range(12 * (last_year - first_year + 1) + 1)])


@dataclass(frozen=True)
class Records:
    """A variable's records: for each, its file, its index in that file, and the time that it covers.

    `span` has shape (records, 2). Without a calendar its numbers are the file's own, and no dates.

    `years` are the first and last moments of a climatology.
    """

    file: Ints
    index: Ints
    span: Floats
    calendar: Calendar | None
    years: tuple[float, float] | None = None

    def __getitem__(self, chosen: Any) -> "Records":
        return Records(self.file[chosen], self.index[chosen], self.span[chosen], self.calendar, self.years)

    @property
    def weights(self) -> Floats:
        """Each record's length in time, or ones if the records are instants."""
        lengths = self.span[:, 1] - self.span[:, 0]
        return lengths if lengths.any() else np.ones(len(lengths))

    @cached_property
    def months(self) -> Ints:
        """The calendar month in which each record's middle lies, counted from 0."""
        assert self.calendar is not None
        middles = self.span.mean(axis=1)
        first, last = (self.calendar.date(moment).year for moment in (middles.min(), middles.max()))
        return (np.searchsorted(month_starts(self.calendar, first, last), middles + SECOND, side="right") - 1) % 12

    @cached_property
    def step(self) -> float:
        """The usual time from one record to the next, or 0 if that cannot be told."""
        lengths = np.ptp(self.span, axis=1)
        gaps = lengths if lengths.any() else np.diff(self.span[:, 0])
        return float(np.median(gaps)) if len(gaps) else 0.0

    @property
    def length(self) -> float:
        """The time that they cover, in days if there is a calendar; or failing any time, their number."""
        if self.years:
            return (self.years[1] - self.years[0]) * min(self.weights.sum() / 365, 1)
        if np.ptp(self.span, axis=1).any():
            return float(self.weights.sum())
        if self.step <= 0:
            return float(len(self.span))
        gaps = np.diff(self.span[:, 0])
        return float(np.where(gaps > 3 * self.step, self.step, gaps).sum() + self.step)

    def __str__(self) -> str:
        text = count(len(self.span), "record")
        if self.years:
            text += " of a climatology"
        if not self.calendar:
            return text
        first, last = (
            str(self.calendar.date(moment)).split()[0] for moment in self.years or (self.span.min(), self.span.max())
        )
        return f"{text} from {first} to {last}, {self.calendar.name} calendar"


def _as_months(records: Records, origin: float, opening: bool, assumed: list[str]) -> Records:
    """Gives stamps that lie a month apart the bounds of whole months. Other records are returned as they are.

    `opening` says that the file is of a kind whose stamps are known to open their months.
    """
    calendar = records.calendar
    stamps = records.span[:, 0]
    gaps = np.diff(stamps)
    if not calendar or not len(gaps) or not 27.9 < gaps.min() < 31.1:
        return records
    starts = np.array([calendar.month_start(stamp) for stamp in stamps])
    if (np.abs(stamps - starts) < SECOND).all():
        # On the stroke of midnight, a stamp may open its month or close the one before.
        first = calendar.date(stamps[0]).month
        month_after_origin = abs(calendar.month_start(stamps[0], -1) - origin) < SECOND
        ends_a_year = calendar.date(stamps[-1]).month == 1
        # Reanalyses count from an epoch such as 1970, and stamp a month at its start.
        from_epoch = np.isfinite(origin) and calendar.date(origin).year in EPOCHS and not month_after_origin
        is_models_calendar = calendar.name not in ("standard", "proleptic_gregorian")
        from_january = first == 2 and (ends_a_year or (is_models_calendar and not from_epoch))
        # No month ends at the moment from which the file counts, which is where xarray puts the first stamp.
        opening = opening or abs(stamps[0] - origin) < SECOND
        closing = not opening and (from_january or (first != 1 and month_after_origin))
        assumed.append(
            f"There are no time bounds; each stamp was taken as the {'end' if closing else 'start'} of its month."
        )
        starts = np.array([calendar.month_start(stamp, -1 if closing else 0) for stamp in stamps])
    else:
        assumed.append("There are no time bounds; each record was taken as the mean of the month of its stamp.")
    return replace(records, span=np.column_stack([starts, [calendar.month_start(start, 1) for start in starts]]))


def _ending_at_stamps(records: Records, origin: float, assumed: list[str]) -> Records:
    """Gives bounds to regular means whose first stamp lies one step after the origin, when the model started."""
    stamps = records.span[:, 0]
    if not records.calendar or len(stamps) < 2 or np.ptp(records.span, axis=1).any():
        return records
    edges = np.append(origin, stamps)
    # Years differ by a leap day.
    if not np.allclose(np.diff(edges), records.step, rtol=0.003):
        return records
    assumed.append("There are no time bounds; each stamp was taken as the end of its mean.")
    return replace(records, span=np.column_stack([edges[:-1], edges[1:]]))


def records_of(library: Library, paths: Sequence[Path], name: str, assumed: list[str]) -> Records:
    """Return a variable's records in order of time, from those of the files that hold it."""
    by_file = {
        k: spans_in(library[p], library[p][name], assumed) for k, p in enumerate(paths) if name in library[p].variables
    }
    if empty := [paths[k].name for k, in_file in by_file.items() if not len(in_file.span)]:
        raise InputError(f"{empty[0]} has no records of {name}. Is it only half written?")
    spans, calendars, years = (
        [getattr(in_file, key) for in_file in by_file.values()] for key in ("span", "calendar", "years")
    )
    if len({calendar for calendar in calendars if calendar}) > 1:
        raise InputError(f"the files that hold {name} have different calendars. Narrow the pattern under file.")
    records = Records(
        np.repeat(list(by_file), [len(span) for span in spans]),
        np.concatenate([np.arange(len(span)) for span in spans]),
        np.nan_to_num(np.vstack(spans)),
        calendars[0] if all(calendars) else None,
        (min(first for first, _ in years), max(last for _, last in years)) if all(years) else None,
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
    home = library[paths[first := next(iter(by_file))]]
    opening = from_ecmwf(home, home[name]) or "valid_time" in home[name].dimensions
    records = _as_months(records, by_file[first].origin, opening, assumed)
    if not opening and re.search(r"time: *mean", attribute(home[name], "cell_methods")):
        records = _ending_at_stamps(records, by_file[first].origin, assumed)
    if len(records.span) > 1 and not np.ptp(records.span, axis=1).any():
        assumed.append("There are no time bounds, so all records count equally.")
    return records


def _period_edge(calendar: Calendar, text: str, closing: bool) -> float:
    parts = parse_date(text)
    if closing and len(parts) <= 3:
        parts[-1] += 1
    hours = sum(part / size for part, size in zip(parts[3:], (1, 60), strict=False))
    return calendar.moment(*parts[:3]) + hours / 24 + (SECOND if closing and parts[3:] else -SECOND)


def period_edges(calendar: Calendar, period: Sequence[str]) -> tuple[float, float]:
    """Return the moments at which a period's first date starts and its last date ends."""
    return _period_edge(calendar, period[0], False), _period_edge(calendar, period[-1], True)


def _window(records: Records, calendar: Calendar, source: Source) -> tuple[float, float]:
    """Return the first and last moments that period, skip and until allow. An open end is infinite."""
    start = float(records.span.min())
    low = -np.inf
    high = np.inf
    if source.period:
        low, high = period_edges(calendar, source.period)
    if source.skip:
        low = max(low, calendar.after(start, parse_duration(source.skip)) - SECOND)
    if source.until:
        high = min(high, calendar.after(start, parse_duration(source.until)) + SECOND)
    return low, high


def _shortfall(whole: Records, kept: Records, calendar: Calendar, source: Source) -> str:
    """Describe what is missing of the time asked for, or between the first record and the last; "" if nothing."""
    low, high = _window(whole, calendar, source)
    months = parse_season(source.season or "ann")
    instants = not np.ptp(whole.span, axis=1).any()
    step = whole.step
    low = low if np.isfinite(low) else whole.span.min()
    high = high if np.isfinite(high) else whole.span.max()
    if instants and step < 1 and source.period and high - low > FEWEST_DAYS_TO_CUT:
        # A run that starts at some hour of the period's first day, or ends in its last, has those days.
        low = whole.span.min() if 0 < whole.span.min() - low < 1 else low
        high = whole.span.max() if 0 < high - whole.span.max() < 1 + SECOND else high
    expected = 0.0
    moment = low
    while moment < high and len(months) < 12:
        after = min(calendar.month_start(moment + 2 * SECOND, 1), high)
        if calendar.date(moment + 2 * SECOND).month in months:
            expected += after - moment
        moment = after
    expected = expected if len(months) < 12 else high - low
    covered = kept.length if kept.step else step
    if not step or expected - covered <= (2 if instants else 0.8) * step:
        return ""
    return f"its {kept} cover only {number(covered, 3)} of {number(expected, 3)} days"


def _of_climatology(records: Records, calendar: Calendar, source: Source, assumed: list[str]) -> None:
    """Notes that `period`, `skip` and `until` cannot choose years of a climatology, or refuses a period outside it."""
    assert records.years is not None
    if source.period:
        low, high = period_edges(calendar, source.period)
        if high < records.years[0] or low > records.years[1]:
            raise NoRecords(f"its {records} lie wholly outside the period.")
        if max(abs(low - records.years[0]), abs(high - records.years[1])) > 370:
            assumed.append(f"The period cannot be cut out of the {records}, so all of it was used.")
    if source.skip or source.until:
        assumed.append(f"skip and until cannot apply to the {records}, so all of it was used.")


def select(records: Records, source: Source, assumed: list[str]) -> tuple[Records, str]:
    """Return the records whose middle lies in the period and the season, and a text that says what time is missing."""
    months = parse_season(source.season or "ann")
    calendar = records.calendar
    if not calendar:
        if source.period or source.skip or source.until or len(months) < 12:
            raise NoRecords("its times cannot be read as dates, so period, skip, until and season cannot be used.")
        return records, ""
    middle = records.span.mean(axis=1)
    low, high = _window(records, calendar, source)
    kept = (middle >= low) & (middle <= high) | bool(records.years)
    # CAM's first record is its initial state, with bounds of no length. It is no mean, and must not give an extreme.
    kept &= records.weights > 0
    if records.years:
        _of_climatology(records, calendar, source, assumed)
    if len(months) < 12:
        if np.ptp(records.span, axis=1).max() > 31.5 * len(months):
            raise InputError(f"its records are longer than the season {source.season}.")
        kept &= np.isin(records.months + 1, list(months))
    if not kept.any():
        raise NoRecords(f"none of its {records} is left by period, skip, until and season.")
    return records[kept], "" if records.years else _shortfall(records, records[kept], calendar, source)
