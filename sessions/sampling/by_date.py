"""The rules that match the sides at the same dates."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from climtune.engine.base.arrays import Bools, Floats, Ints
from climtune.engine.base.errors import InputError
from climtune.sessions.netcdf.dates import SECOND, Calendar
from climtune.sessions.netcdf.source import CYCLE
from climtune.sessions.netcdf.times import period_edges
from climtune.sessions.sampling.intervals import Intervals, days_in, span_text
from climtune.sessions.sampling.question import Question, Side, is_resolved
from climtune.sessions.sampling.schedule import (
    Matching,
    Members,
    Schedule,
    all_steady,
    first_month,
    interval_length,
    partly_matched,
    record_by_record,
)
from climtune.sessions.sampling.seasonal import Folded, SharedYear
from climtune.sessions.sampling.spans import (
    common_parts,
    containing,
    in_calendar,
    to_seconds,
)

# A record of more days than this is a mean over a year or more.
YEARLY_RECORD = 300.0


def _moved_to_the_same_years(spans: Floats, like: Floats, calendar: Calendar) -> Floats:
    """Shift annual means by a month if they begin a month before or after those in `like`.

    Means from December and from January are thereby taken to be of the same years.
    """
    if min(np.ptp(spans, axis=1).min(), np.ptp(like, axis=1).min()) < YEARLY_RECORD:
        return spans
    months = (calendar.date(like[0, 0] + 15).month - calendar.date(spans[0, 0] + 15).month + 6) % 12 - 6
    if abs(months) != 1:
        return spans
    return to_seconds(np.array([[calendar.month_start(edge + 15, months) for edge in span] for span in spans]))


def in_one_calendar(sides: Sequence[Side], longest: float = np.inf) -> list[Floats]:
    """Return every side's spans, in the first one's calendar."""
    calendar = sides[0].calendar
    spans = [in_calendar(side.spans(longest), side.calendar, calendar) for side in sides]
    return [_moved_to_the_same_years(side_spans, spans[0], calendar) for side_spans in spans]


def _of_parts(
    sides: Sequence[Side], spans: Sequence[Floats], parts: Floats, interval: Ints, weight: Floats
) -> tuple[Ints, Floats, list[Members]]:
    """Return the slots' intervals, their weights and each side's members.

    `parts` are spans of time that each lie within one record of every side.
    """
    records = [containing(side_spans, parts.mean(axis=1)) for side_spans in spans]
    if all_steady(sides):
        used, slot = np.unique(interval, return_inverse=True)
        members = [Members.of(np.arange(len(used)), slot, record, weight) for record in records]
        return used, np.bincount(slot, weight).astype(float), members
    return interval, weight, [Members.of(record, record, record, np.ones(len(record))) for record in records]


def _lie_in(period: Sequence[str], parts: Floats, spans: Sequence[Floats], calendar: Calendar) -> Bools:
    """Return which parts lie in a period. As in reading, a part does if the middle of each side's record does."""
    start, end = period_edges(calendar, period)
    middles = np.array([side_spans[containing(side_spans, parts.mean(axis=1))].mean(axis=1) for side_spans in spans])
    return np.asarray(((middles >= start) & (middles <= end)).all(axis=0))


def _over_the_year(question: Question, sides: Sequence[Side], spans: Sequence[Floats], common: Floats) -> Schedule:
    """Return the schedule for a mean or a seasonal cycle, in which each day of the year counts once."""
    folded = Folded.of(common, sides[0].calendar)
    weight = SharedYear.of([folded]).weights(folded)
    is_cycle = question.every == CYCLE
    interval = folded.month if is_cycle else np.zeros(len(weight), dtype=int)
    slots = _of_parts(sides, spans, folded.spans, interval, weight)
    return Schedule(*slots, range(len(sides)), Intervals.cycle() if is_cycle else None)


def _in_intervals(
    question: Question, sides: Sequence[Side], spans: Sequence[Floats], common: Floats, wanted: Floats
) -> Schedule:
    """Return the schedule for a series over the `common` time. Outside `wanted`, it serves only the baseline."""
    every = interval_length(question, sides)
    intervals = Intervals.over(common, sides[0].calendar, every, first_month(question.season, sides))
    parts = common_parts([common], intervals.spans.ravel())
    middles = parts.mean(axis=1)
    used, interval = np.unique(containing(intervals.spans, middles), return_inverse=True)
    in_period = np.bincount(interval, containing(wanted, middles) >= 0) > 0
    slots = _of_parts(sides, spans, parts, interval, parts[:, 1] - parts[:, 0])
    return Schedule(*slots, range(len(sides)), intervals[used], in_period)


def _of_dated_sides(question: Question, sides: Sequence[Side]) -> Matching:
    calendar = sides[0].calendar
    over_the_year = question.every == CYCLE or not is_resolved(question, sides)
    longest = np.inf
    if not over_the_year:
        # A side that is alone has its instants sorted into the intervals in which they fall, as CDO does.
        longest = days_in(interval_length(question, sides)) if sides[1:] else 1.0
    spans = in_one_calendar(sides, longest)
    common = common_parts(spans)
    wanted = common
    if question.baseline and question.period:
        in_period = _lie_in(question.period, common, spans, calendar)
        wanted = common[in_period]
        common = common[in_period | _lie_in(question.baseline, common, spans, calendar)]
    if not len(wanted):
        covers = ", and ".join(f"{side.name} {side.dates}" for side in sides)
        within = f" in {' to '.join(question.period)}" if question.period else ""
        raise InputError(f"the model and the observations have no time in common{within}. They cover: {covers}.")
    if over_the_year:
        schedule = _over_the_year(question, sides, spans, common)
    else:
        schedule = _in_intervals(question, sides, spans, common, wanted)
    notes = [
        note for side, side_spans in zip(sides, spans, strict=True) for note in partly_matched(side, side_spans, common)
    ]
    return Matching([schedule], span_text(calendar, wanted), notes)


def by_date(question: Question, sides: Sequence[Side]) -> Matching:
    """Matches the sides date by date, over the time that they all cover. Any undated ones are used as they are."""
    dated = [k for k, side in enumerate(sides) if side.times is not None]
    schedules = [record_by_record(sides, k) for k in range(len(sides)) if k not in dated]
    if not dated:
        return Matching(schedules, "undated")
    matching = _of_dated_sides(question, [sides[k] for k in dated])
    [schedule] = matching.schedules
    members = [Members.chart(len(schedule.interval))] * len(sides)
    for k, side_members in zip(dated, schedule.members, strict=True):
        members[k] = side_members
    dates = f"{matching.dates} against undated" if schedules else matching.dates
    return Matching([replace(schedule, members=members, serves=dated), *schedules], dates, matching.notes)


def _overlaps(side: Side, span: Floats, calendar: Calendar, years_on: int) -> Floats:
    """Return the days that each record shares with a span of another calendar, moved by `years_on` years."""
    moved = [calendar.month_start(edge, 12 * years_on) + edge - calendar.month_start(edge) for edge in span]
    start, end = in_calendar(np.array([moved]), calendar, side.calendar)[0]
    # An instant meets the record that holds it.
    return np.ptp(side.spans().clip(start, max(end, start + SECOND)), axis=1)


def _weights_at(side: Side, span: Floats, calendar: Calendar) -> Floats | None:
    """Return the records' weights in the span, or else at that time of year in the latest year that has it."""
    year = calendar.date(span[0]).year
    first, last = (side.calendar.date(moment).year for moment in (side.spans().min(), side.spans().max()))
    for own_year in (year, *range(last, first - 2, -1)):
        weights = _overlaps(side, span, calendar, own_year - year)
        if weights.any():
            return weights
    return None


def at_the_last_record(sides: Sequence[Side]) -> Matching:
    """Match the sides for `time: last`, at the model's last record, or at its time of year in another year."""
    model = sides[0].variable.times
    members = [Members.chart(1)] * len(sides)
    one = np.zeros(1, dtype=int)
    dates = "the last record"
    notes = []
    for k, side in enumerate(sides):
        times = side.variable.times
        if times is None or side.statistic != "last" or len(times.span) == 1:
            continue
        weights = None
        if k and model is not None and model.calendar and side.times is not None:
            weights = _weights_at(side, model.span[-1], model.calendar)
            if weights is None:
                notes.append(
                    f"Warning: {side.name} lacks the time of year at which the model ends. Its own last was used."
                )
            else:
                dates = f"the last record against {span_text(side.calendar, side.spans()[weights > 0])}"
        records = np.arange(len(times.span))
        if weights is None:
            weights = np.where(records == records[-1], 1.0, 0.0)
        members[k] = Members.of(one, np.zeros_like(records), records, weights)
    return Matching([Schedule(one, np.ones(1), members, range(len(sides)))], dates, notes)
