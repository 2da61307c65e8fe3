"""The one sequence of steps through which the model and the observations go together."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from climtune.engine.base.arrays import Bools, Floats
from climtune.engine.base.errors import InputError
from climtune.engine.base.memo import Memo, digest
from climtune.engine.fields.grid import Chart
from climtune.engine.fields.units import conversion
from climtune.sessions.netcdf.formats.library import Library
from climtune.sessions.netcdf.planning import BLOCK_VALUES
from climtune.sessions.netcdf.times import period_edges
from climtune.sessions.sampling import description, statistics
from climtune.sessions.sampling.averages import TimeAverages
from climtune.sessions.sampling.intervals import Intervals, at_intervals, days_in, span_text
from climtune.sessions.sampling.places import placing_of
from climtune.sessions.sampling.question import Question, Side
from climtune.sessions.sampling.schedule import LONG_RECORD, NEARLY_ALL, Matching, Schedule, is_resolved, match_times

_PER_YEAR = re.compile(r"(.+?) *(/ *(yr|year|a)|per year| (yr|year|a)(\^|\*\*)?-1)", re.I)


@dataclass(frozen=True, eq=False)
class Comparison:
    """The sides' values at the same points, in the same units.

    values:    shape (sides, intervals, levels, places), with the model first. A point that any side lacks is NaN.
    areas:     shape (sides, levels, places): the area that went into each point, as a mean over time.
    intervals: those of a series. Anything else has one interval, and None here.
    errors:    the stated errors of the observations, shaped like one side's values.
    weather:   samples of how far the model's mean strays from its climate, shape (samples, places).
    line:      says what was compared.
    """

    values: Floats
    areas: Floats
    units: str
    line: str
    notes: Sequence[str] = ()
    intervals: Intervals | None = None
    errors: Floats | None = None
    weather: Floats | None = None


@dataclass(frozen=True, eq=False)
class _Sampled:
    """One side's series, shape (intervals, levels, places); its areas; and how many days each interval covers."""

    values: Floats
    area: Floats
    days: Floats
    intervals: Intervals | None


def conversion_of(chart: Chart, units: str, positive: str = "") -> tuple[float, float]:
    """The factor and offset that give it these units, and count a flux in this direction."""
    factor, shift = conversion(chart.units, units, chart.difference)
    return -factor if {chart.positive, positive} == {"up", "down"} else factor, shift


def common_units(question: Question, sides: Sequence[Side]) -> tuple[str, str]:
    """The units to which all sides are converted, and the direction in which a flux counts: the observations'."""
    leading = next((side for side in sides if side.observed), sides[0]).variable.chart
    own = leading.units or sides[0].variable.chart.units
    units = question.units or own
    if sides[0].statistic == "trend" and (per_year := _PER_YEAR.fullmatch(question.units)):
        # The user may have named the units of the trend, and not those of the variable.
        with suppress(InputError):
            conversion(own, per_year[1])
            units = per_year[1]
    return units, question.positive or leading.positive


def matched_times(question: Question, sides: Sequence[Side], memo: Memo) -> Matching:
    """Runs usually have the same times, so this is worked out once for all of them."""
    each = [(s.variable.times_key, s.name, s.statistic, s.shares_period, s.own_season) for s in sides]
    return memo.get("matching", digest(question.timing, each), lambda: match_times(question, sides), keep=64)


def _sample(
    question: Question, sides: Sequence[Side], schedule: Schedule, k: int, library: Library, memo: Memo
) -> _Sampled:
    """Keeps the cells that all sides have in each slot, averages side k in space, and averages the slots in time."""
    placing = placing_of(question, sides, k, memo)
    averages = {j: TimeAverages(sides[j].variable, schedule.members[j], library) for j in placing.sides}
    maps = [side.variable.mean[None] for side in sides]
    levels = len(sides[k].variable.mean)
    total = np.zeros((schedule.count, levels, placing.overlay.size))
    covered = np.zeros(total.shape)
    area = np.zeros(total.shape[1:])
    widest = max(levels * len(placing.overlay.place), *(maps[j].size for j in placing.sides))
    step = max(BLOCK_VALUES // widest, 1)
    for slots in (slice(start, start + step) for start in range(0, len(schedule.interval), step)):
        for j in placing.sides:
            if j == k or not sides[j].variable.steady:
                maps[j] = averages[j].of_slots(slots)
        means, areas = placing.average(maps, sides[k].variable.thickness)
        weights = schedule.weight[slots, None, None] * np.isfinite(means)
        np.add.at(total, schedule.interval[slots], weights * np.where(np.isfinite(means), means, 0))
        np.add.at(covered, schedule.interval[slots], weights)
        area += (weights * areas).sum(axis=0)
    days = np.bincount(schedule.interval, schedule.weight, schedule.count).astype(float)
    return _Sampled(total / np.where(covered > 0, covered, np.nan), area / days.sum(), days, schedule.intervals)


def footprint(side: Side) -> tuple[object, ...]:
    """All of a side that bears on how the others are sampled: its grid, its times and its gaps."""
    variable = side.variable
    return variable.grid.key, variable.times_key, variable.mask_key, side.statistic, side.shares_period, side.own_season


def _sampled_sides(
    question: Question, sides: Sequence[Side], matching: Matching, library: Library, memo: Memo
) -> list[_Sampled]:
    """The observations are sampled again only for a run whose grid, times or gaps are new."""
    setting = digest(question.timing, question.placing, [footprint(side) for side in sides])
    found = {}
    for schedule in matching.schedules:
        for k in schedule.serves:

            def sample(schedule: Schedule = schedule, k: int = k) -> _Sampled:
                return _sample(question, sides, schedule, k, library, memo)

            key = f"{setting} {k} {sides[k].variable.key} {sides[k].variable.reduction}"
            found[k] = memo.get("observed", key, sample, keep=4000) if k else sample()
    return [found[k] for k in range(len(sides))]


def _in_units(side: Side, sampled: _Sampled, question: Question, units: str, positive: str) -> _Sampled:
    factor, shift = conversion_of(side.variable.chart, units, positive)
    if sampled.intervals is None and (side.statistic in ("std", "trend") or question.anomaly):
        # These observations already hold the statistic, which is a difference.
        shift = 0.0
        factor = abs(factor) if side.statistic == "std" else factor
    return replace(sampled, values=factor * sampled.values + shift)


def _chosen(sampled: _Sampled, chosen: Bools) -> _Sampled:
    assert sampled.intervals is not None
    return _Sampled(sampled.values[chosen], sampled.area, sampled.days[chosen], sampled.intervals[chosen])


def _anomalies(question: Question, sampled: _Sampled, notes: list[str]) -> _Sampled:
    intervals = sampled.intervals
    if intervals is None or not question.anomaly:
        return sampled
    if not question.baseline:
        return replace(sampled, values=statistics.from_cycle(sampled.values, intervals))
    values = statistics.from_baseline(sampled.values, intervals, question.baseline)
    start, end = period_edges(intervals.calendar, question.baseline)
    if intervals.spans.min() > start + 1 or intervals.spans.max() < end - 1:
        used = span_text(intervals.calendar, intervals.spans[statistics.in_period(intervals, question.baseline)])
        notes.append(f"Of the anomaly's period, only {used} is covered, so the anomalies are from that.")
    return replace(sampled, values=values)


def _in_period(question: Question, sampled: _Sampled) -> _Sampled:
    """Time outside the period was read only for the anomaly's sake."""
    if sampled.intervals is None or not (question.baseline and question.period):
        return sampled
    if not (inside := statistics.in_period(sampled.intervals, question.period)).any():
        raise InputError(f"the model and the observations have no time in common in {' to '.join(question.period)}.")
    return _chosen(sampled, inside)


def _whole_intervals(side: Side, sampled: _Sampled, notes: list[str]) -> _Sampled:
    """Leaves out a first or last year that lacks some seasons, since that would pass for variability or a trend."""
    if sampled.intervals is None or days_in(sampled.intervals.every) < LONG_RECORD or len(sampled.days) < 3:
        return sampled
    whole = np.ones(len(sampled.days), dtype=bool)
    whole[[0, -1]] = sampled.days[[0, -1]] >= NEARLY_ALL * np.median(sampled.days)
    for name in sampled.intervals[~whole].names:
        notes.append(f"{name} is only partly covered, so it is left out of the {side.statistic}.")
    return _chosen(sampled, whole)


def _reduced(question: Question, side: Side, sampled: _Sampled, notes: list[str]) -> _Sampled:
    """The last two steps: the anomaly, and the statistic."""
    sampled = _in_period(question, _anomalies(question, sampled, notes))
    if sampled.intervals is not None and not question.is_series:
        sampled = _whole_intervals(side, sampled, notes)
        assert sampled.intervals is not None
        sampled = replace(sampled, values=statistics.statistic(side.statistic, sampled.values, sampled.intervals)[None])
    return replace(sampled, values=sampled.values + side.offset)


def _errors(question: Question, sides: Sequence[Side], k: int, like: _Sampled, library: Library, memo: Memo) -> Floats:
    """The stated errors of side k, in their own units, at the points of `like`.

    They are averaged as the values are, which takes them to be wholly correlated.
    """
    side = sides[k]
    assert side.errors is not None
    if side.statistic in ("std", "trend") and side.times is not None:
        raise InputError(f"the errors of single values do not give that of a {side.statistic}. Use obs_error.")
    swapped = [*sides[:k], replace(side, variable=side.errors), *sides[k + 1 :]]
    schedule = next(each for each in matched_times(question, swapped, memo).schedules if k in each.serves)
    sampled = _in_period(question, _sample(question, swapped, schedule, k, library, memo))
    if question.is_series:
        return at_intervals(sampled.values, sampled.intervals, like.intervals)
    return statistics.mean(sampled.values)[None]


def _stated_errors(
    question: Question, sides: Sequence[Side], like: _Sampled, library: Library, memo: Memo
) -> Floats | None:
    """The root mean square of the errors of those products that state any."""
    units = common_units(question, sides)[0]
    squares = []
    for k, side in enumerate(sides):
        if side.errors is not None:
            factor = conversion(side.errors.chart.units or side.variable.chart.units, units, True)[0]
            squares.append((factor * _errors(question, sides, k, like, library, memo)) ** 2)
    return np.sqrt(statistics.mean(np.array(squares))) if squares else None


def _weather(question: Question, sides: Sequence[Side], factor: float, memo: Memo) -> Floats | None:
    model = sides[0].variable
    if model.chart.weather is None or is_resolved(question, sides):
        return None
    maps = [model.chart.weather, *(side.variable.mean for side in sides[1:])]
    return factor * placing_of(question, sides, 0, memo).average(maps, model.thickness)[0]


def compare(question: Question, sides: Sequence[Side], library: Library, memo: Memo) -> Comparison:
    """Samples the sides at the same places and times. The first is the model, or the only one."""
    if len({len(side.variable.mean) for side in sides}) > 1:
        raise InputError("the model and the observations were read at different numbers of levels.")
    matching = matched_times(question, sides, memo)
    units, positive = common_units(question, sides)
    notes = list(matching.notes)
    reduced = []
    for side, sampled in zip(sides, _sampled_sides(question, sides, matching, library, memo), strict=True):
        reduced.append(_reduced(question, side, _in_units(side, sampled, question, units, positive), notes))
    values = np.array([each.values for each in reduced])
    values[:, ~np.isfinite(values).all(axis=0)] = np.nan
    if np.isnan(values).all():
        if len(sides) == 1:
            raise InputError("it has no values in that region.")
        raise InputError("the model and the observations have data in no common place.")

    factor = conversion_of(sides[0].variable.chart, units, positive)[0]
    if factor < 0 and not sides[0].observed:
        notes.append(f"The observations are positive {positive}wards and the model is not, so its sign was reversed.")
    model = reduced[0]
    place, remarks = description.place(question, sides, model.area, memo)
    label = f"{units} per year".strip() if sides[0].statistic == "trend" else units
    parts = [matching.dates, description.treatment(question, sides[0].statistic, model.intervals), place]
    return Comparison(
        values,
        np.array([each.area for each in reduced]),
        label,
        "; ".join(filter(None, parts)),
        list(dict.fromkeys([*notes, *remarks])),
        model.intervals if question.is_series else None,
        _stated_errors(question, sides, model, library, memo),
        _weather(question, sides, factor, memo),
    )
