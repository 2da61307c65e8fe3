"""The stretch of time for which each record stands, and arithmetic on such stretches.

Spans are arrays of shape (n, 2), in days of one calendar. They are in order, and do not overlap.
"""

from collections.abc import Sequence

import numpy as np

from climtune.engine.base.arrays import Floats, Ints
from climtune.sessions.netcdf.dates import SECOND, Calendar
from climtune.sessions.netcdf.times import Records, month_starts

DAYS_IN_MONTH = 365.25 / 12


def to_seconds(moments: Floats) -> Floats:
    """Rounds to whole seconds, so that edges which should coincide do so exactly."""
    return np.round(moments / SECOND) * SECOND


def has_bounds(times: Records) -> bool:
    return bool(np.ptp(times.span, axis=1).any())


def _whole_months(stamps: Floats, step: float, calendar: Calendar) -> Floats:
    """Return spans of whole months for stamps that lie a season or a year apart.

    A year's stamp may lie anywhere in it. A season's stamp is at its start or its middle.
    """
    months = round(step / DAYS_IN_MONTH)
    if months % 12 == 0:
        starts = [calendar.moment(calendar.date(stamp).year) for stamp in stamps]
    elif all(abs(stamp - calendar.month_start(stamp)) < SECOND for stamp in stamps):
        starts = stamps.tolist()
    else:
        starts = [calendar.month_start(stamp + (DAYS_IN_MONTH - step) / 2) for stamp in stamps]
    return np.array([[start, calendar.month_start(start, months)] for start in starts])


def _within_the_day(stamps: Floats, step: float) -> Floats:
    """Divides each day into parts of about one step. Stamps that fall in the same part share it equally."""
    parts_in_day = max(round(1 / step), 1) if step else 1
    parts = np.floor((stamps + SECOND / 2) * parts_in_day)
    _, first, part, sharing = np.unique(parts, return_index=True, return_inverse=True, return_counts=True)
    rank = np.arange(len(stamps)) - first[part]
    return (parts[:, None] + (rank[:, None] + [0, 1]) / sharing[part, None]) / parts_in_day


def spans_of(times: Records, longest: float = np.inf) -> Floats:
    """Return the time for which each record stands.

    Bounds say so where there are any. Otherwise a record stands for the hour, day, season or year in which its stamp
    falls, as CDO and pandas have it. Regular stamps some days apart stand for the days about them, up to `longest`.
    """
    assert times.calendar is not None
    spans = times.span
    if not has_bounds(times):
        stamps = spans[:, 0]
        step = times.step
        regular = len(stamps) > 1 and np.mean(np.abs(np.diff(stamps) - step) < 0.05 * step) >= 0.8
        if regular and step > 1.9 * DAYS_IN_MONTH:
            spans = _whole_months(stamps, step, times.calendar)
        elif regular and min(step, longest) > 1.5:
            spans = stamps[:, None] + min(step, longest) * np.array([-0.5, 0.5])
        else:
            spans = _within_the_day(stamps, step)
    spans = to_seconds(spans)
    spans[:-1, 1] = np.minimum(spans[:-1, 1], spans[1:, 0])
    return spans


def in_calendar(spans: Floats, source: Calendar, target: Calendar) -> Floats:
    """Return the same dates in another calendar. A day that it lacks, such as 29 February, gets no length."""
    if source == target:
        return spans
    first, last = (source.date(moment).year for moment in (spans.min(), spans.max()))
    theirs = month_starts(source, first, last + 1)
    ours = month_starts(target, first, last + 1)
    month = np.searchsorted(theirs, spans + SECOND / 2, side="right") - 1
    return to_seconds(np.minimum(ours[month] + spans - theirs[month], ours[month + 1]))


def containing(spans: Floats, moments: Floats) -> Ints:
    """Return the index of the span that holds each moment, or -1 where none does."""
    index = np.searchsorted(spans[:, 1], moments, side="right").clip(max=len(spans) - 1)
    return np.where((spans[index, 0] <= moments) & (moments < spans[index, 1]), index, -1)


def common_parts(sides: Sequence[Floats], cuts: Floats | None = None) -> Floats:
    """Return the time that all the sides cover, cut wherever a span of any side ends, and at the further `cuts`."""
    edges = np.concatenate([spans.ravel() for spans in sides])
    edges = np.unique(edges if cuts is None else np.concatenate([edges, to_seconds(cuts)]))
    parts = np.column_stack([edges[:-1], edges[1:]])
    covered = np.all([containing(spans, parts.mean(axis=1)) >= 0 for spans in sides], axis=0)
    return parts[covered]


def months_about(spans: Floats, calendar: Calendar) -> Floats:
    """Return the start of every month of the years that the spans touch, beginning with a January."""
    return to_seconds(month_starts(calendar, calendar.date(spans.min()).year, calendar.date(spans.max()).year))
