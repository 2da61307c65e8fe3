"""Chooses the rule by which the sides' times are matched, and warns of what no rule can match."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from climtune.engine.base.errors import InputError
from climtune.sessions.netcdf.source import CYCLE
from climtune.sessions.sampling.by_date import at_the_last_record, by_date, in_one_calendar
from climtune.sessions.sampling.by_season import by_season, each_in_its_own_years
from climtune.sessions.sampling.intervals import duration_of, in_words
from climtune.sessions.sampling.question import Question, Side, is_resolved
from climtune.sessions.sampling.schedule import (
    LONG_RECORD,
    NEARLY_ALL,
    Matching,
    Members,
    Schedule,
    all_steady,
    each_sides_dates,
)
from climtune.sessions.sampling.seasonal import Folded, SharedYear
from climtune.sessions.sampling.spans import (
    common_parts,
    has_bounds,
    months_about,
)


def _unmatchable_gaps(sides: Sequence[Side]) -> list[str]:
    """Warns where gaps that change with time cannot be cut out of another side, whose records are too long."""
    for gappy in (side for side in sides if not side.variable.steady and side.times is not None):
        assert gappy.times is not None
        for other in sides:
            if other.times is None or other.times.step > max(LONG_RECORD, 1.5 * gappy.times.step):
                return [
                    f"Warning: the places that are missing in {gappy.name} change with time, and the same months "
                    f"cannot be left out of {other.name}. Give monthly records, or a region without gaps."
                ]
    return []


def _unmatchable_record(question: Question, sides: Sequence[Side]) -> list[str]:
    """Warns of a lone record that may be of another part of the year than the other side."""
    if question.season or any(side.own_season for side in sides):
        return []
    dated = [side for side in sides if side.times is not None]
    for lone in (side for side in sides if side.times is None):
        times = lone.variable.times
        if times is None or times.calendar is None or (lone.observed and not has_bounds(times)):
            continue
        for other in dated:
            if not has_bounds(times) and other.record_length() < LONG_RECORD:
                return [
                    f"Warning: {lone.name} has one record and no time bounds, so it is compared with the mean of all "
                    f"of {other.name}. If it is a mean over less than a year, give its season."
                ]
            if SharedYear.of([Folded.of(other.spans(), other.calendar)]).months < NEARLY_ALL * 12:
                return [
                    f"Warning: {lone.name} is one mean over {lone.dates}, and {other.name} covers only a part of the "
                    "year. Give finer records."
                ]
    return []


def _unlike_extremes(sides: Sequence[Side]) -> list[str]:
    """Warns where one side's records are so much shorter that its extremes are bound to be greater."""
    dated = [side for side in sides if side.times is not None and side.variable.reduction in ("max", "min")]
    lengths = [side.record_length() for side in dated]
    if not lengths or max(lengths) < 2 * min(lengths):
        return []
    short, long = (in_words(duration_of(days)) for days in (min(lengths), max(lengths)))
    return [f"Warning: extremes of records of {short} are compared with those of {long}. Add every: {long}."]


def _as_they_are(sides: Sequence[Side]) -> Matching:
    """Return the matching in which each side keeps its own mean, for a lone model or sides without dates."""
    schedule = Schedule(np.zeros(1, dtype=int), np.ones(1), [Members.chart(1)] * len(sides), range(len(sides)))
    notes = []
    if sides[0].has_years and sides[0].statistic == "mean":
        folded = Folded.of(sides[0].spans(), sides[0].calendar)
        even = SharedYear.of([folded]).weights(folded)
        if np.abs(even / even.sum() - folded.days / folded.days.sum()).sum() > 0.05:
            notes.append(f"{sides[0].dates} has some seasons more often than others. Give a period of whole years.")
    return Matching([schedule], each_sides_dates(sides), notes)


def _have_one_time_axis(sides: Sequence[Side]) -> bool:
    """Whether their files begin together and are as long, if the records that hold no value are counted too."""
    starts = []
    months = []
    for side in sides:
        if len(side.variable.chart.extent) < 3:
            return False
        length, _, start = side.variable.chart.extent
        date = side.calendar.date(start + 0.5)
        starts.append((date.year, date.month))
        months.append(12 * length / (side.calendar.moment(2004) - side.calendar.moment(2000)) * 4)
    return len(set(starts)) == 1 and np.ptp(months) < 0.5


def _same_dates_are_meant(question: Question, sides: Sequence[Side]) -> bool:
    """Whether the model's years are real ones: it shares a period with the dated observations, or their very dates."""
    dated = [side for side in sides if side.times is not None]
    if sides[0].times is None or (len(dated) == 1 and len(sides) > 1):
        return False
    if not all(side.has_years and not side.own_season for side in dated):
        return False
    spans = in_one_calendar(dated)
    common = common_parts(spans)
    if not len(common):
        return False
    if _have_one_time_axis(dated):
        return True
    # One year of observations, against several of the model's, is a climatology that is stamped with a nominal year.
    if np.ptp(common) < 370 and np.ptp(spans[0]) > 1.5 * 365:
        return False
    starts = months_about(np.vstack(spans), dated[0].calendar)
    ends = {tuple(np.searchsorted(starts, [side_spans.min() + 0.5, side_spans.max() - 0.5])) for side_spans in spans}
    return len(ends) == 1 or (bool(question.period) and all(side.shares_period for side in dated[1:]))


def _check_dated(question: Question, sides: Sequence[Side]) -> None:
    """Refuses a side without the dates that the question needs."""
    for side in sides:
        if side.observed and side.is_one_record and side.times is None and not question.is_series:
            # Observations that are one map already hold the statistic.
            continue
        needs_years = bool(question.baseline) or (question.is_series and question.every != CYCLE)
        needs_dates = question.is_series or question.every or question.anomaly or side.statistic == "trend"
        if side.times is None and (needs_dates or side.is_one_record):
            problem = "only one record" if side.is_one_record else "times that cannot be read as dates"
            raise InputError(f"{side.name} has {problem}, so it gives no series.")
        if needs_years and not side.has_years:
            raise InputError(f"{side.name} is a climatology, so its years cannot be matched. Use every: cycle.")


def match_times(question: Question, sides: Sequence[Side]) -> Matching:
    """Chooses the rule by which the sides' times are matched, and applies it. The model is the first side."""
    resolved = is_resolved(question, sides)
    if resolved:
        _check_dated(question, sides)
    takes_extremes = any(side.variable.reduction in ("max", "min") for side in sides)
    if not resolved and sides[0].statistic == "last":
        return at_the_last_record(sides)
    if not resolved and (len(sides) == 1 or all(side.times is None for side in sides)):
        return _as_they_are(sides)
    needs_same_dates = question.baseline or (question.is_series and question.every != CYCLE)
    can_match_dates = all_steady(sides) or not takes_extremes
    if needs_same_dates or (can_match_dates and _same_dates_are_meant(question, sides)):
        matching = by_date(question, sides)
    elif question.every == CYCLE or not resolved:
        matching = by_season(question, sides)
    else:
        matching = each_in_its_own_years(question, sides)
    notes = [
        *matching.notes,
        *_unmatchable_gaps(sides),
        *_unmatchable_record(question, sides),
        *_unlike_extremes(sides),
    ]
    return replace(matching, notes=notes)
