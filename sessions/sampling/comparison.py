"""The one sequence of steps through which the model and the observations go together."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from climtune.engine.base.arrays import Bools, Floats
from climtune.engine.base.errors import InputError
from climtune.engine.base.memo import Memo, digest
from climtune.engine.base.words import listing
from climtune.engine.fields.grid import Chart
from climtune.engine.fields.units import conversion
from climtune.sessions.netcdf.formats.library import Library
from climtune.sessions.netcdf.planning import BLOCK_VALUES
from climtune.sessions.netcdf.times import period_edges
from climtune.sessions.sampling import description, statistics
from climtune.sessions.sampling.averages import TimeAverages
from climtune.sessions.sampling.intervals import Intervals, at_intervals, days_in, span_text
from climtune.sessions.sampling.matching import match_times
from climtune.sessions.sampling.places import placing_of
from climtune.sessions.sampling.question import Question, Side, is_resolved
from climtune.sessions.sampling.schedule import LONG_RECORD, NEARLY_ALL, Matching, Schedule

# The number of years in each unit of time that a trend may be given per.
YEARS_IN = {"yr": 1, "year": 1, "a": 1, "decade": 10, "dec": 10, "century": 100}
_SPAN = "|".join(YEARS_IN)
_TREND_UNITS = re.compile(rf"(.+?) *(?:(?:/ *|per +)({_SPAN})|[ .]({_SPAN})(?:\^|\*\*)?-1)", re.I)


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
    """One side's series, shape (intervals, levels, places); its areas; and how many days each interval covers.

    `in_period` and `repeats` are the schedule's.
    """

    values: Floats
    area: Floats
    days: Floats
    intervals: Intervals | None
    in_period: Bools | None
    repeats: Floats | None


def split_trend_units(units: str) -> tuple[str, int]:
    """Split units like "K/decade" into the variable's units and a number of years. Others count as per year."""
    match = _TREND_UNITS.fullmatch(units)
    return (match[1], YEARS_IN[(match[2] or match[3]).lower()]) if match else (units, 1)


def conversion_of(chart: Chart, units: str, positive: str = "") -> tuple[float, float]:
    """Return the factor and offset that convert a chart to `units`, with fluxes positive towards `positive`."""
    factor, shift = conversion(chart.units, units, chart.difference)
    return -factor if {chart.positive, positive} == {"up", "down"} else factor, shift


def common_units(question: Question, sides: Sequence[Side]) -> tuple[str, str]:
    """Return the units to which all sides are converted, and the direction in which a flux is positive.

    Both are the observations', unless the question states them.
    """
    leading = next((side for side in sides if side.observed), sides[0]).variable.chart
    file_units = leading.units or sides[0].variable.chart.units
    units = question.units or file_units
    of_variable, years = split_trend_units(question.units)
    if sides[0].statistic == "trend" and of_variable and years == 1:
        # The user may have named the units of the trend, and not those of the variable.
        with suppress(InputError):
            conversion(file_units, of_variable)
            units = of_variable
    return units, question.positive or leading.positive


def _timing(side: Side) -> tuple[object, ...]:
    """Return the properties of a side that affect how times are matched, for a cache key."""
    variable = side.variable
    return variable.times_key, [*map(float, variable.chart.extent)], side.statistic, side.shares_period, side.own_season


def matched_times(question: Question, sides: Sequence[Side], memo: Memo) -> Matching:
    """Return the matching of the sides' times. It is cached, since runs usually have the same times."""
    timings = [(side.name, side.observed, *_timing(side)) for side in sides]
    return memo.get("matching", digest(question.timing, timings), lambda: match_times(question, sides), keep=64)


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
    values = total / np.where(covered > 0, covered, np.nan)
    return _Sampled(values, area / days.sum(), days, schedule.intervals, schedule.in_period, schedule.repeats)


def footprint(side: Side) -> tuple[object, ...]:
    """Return the properties of a side that affect how the others are sampled: its grid, times and gaps."""
    return side.variable.grid.key, side.variable.mask_key, *_timing(side)


def _sampled_sides(
    question: Question, sides: Sequence[Side], matching: Matching, library: Library, memo: Memo
) -> list[_Sampled]:
    """Sample every side. The observations are sampled again only for a run whose grid, times or gaps are new."""
    setting = digest(question.timing, question.placing, [footprint(side) for side in sides])
    sampled = {}
    for schedule in matching.schedules:
        for k in schedule.serves:

            def sample(schedule: Schedule = schedule, k: int = k) -> _Sampled:
                return _sample(question, sides, schedule, k, library, memo)

            key = f"{setting} {k} {sides[k].variable.key} {sides[k].variable.reduction}"
            sampled[k] = memo.get("observed", key, sample, keep=4000) if k else sample()
    return [sampled[k] for k in range(len(sides))]


def _in_units(side: Side, sampled: _Sampled, question: Question, units: str, positive: str) -> _Sampled:
    factor, shift = conversion_of(side.variable.chart, units, positive)
    if factor < 0 and side.variable.reduction in ("max", "min"):
        # Each cell's extreme was taken as the file was read, and with its sign reversed it would be the other extreme.
        raise InputError(
            f"its {side.variable.reduction} cannot be compared, since one side is positive upwards and another "
            "downwards. Use a percentile, like p99 or p1, which is taken after the sign is reversed."
        )
    if sampled.intervals is None and (side.statistic in ("std", "trend") or question.anomaly):
        # These observations already hold the statistic, which is a difference.
        shift = 0.0
        factor = abs(factor) if side.statistic == "std" else factor
    return replace(sampled, values=factor * sampled.values + shift)


def _chosen(sampled: _Sampled, chosen: Bools) -> _Sampled:
    assert sampled.intervals is not None
    repeats = None if sampled.repeats is None else sampled.repeats[chosen]
    return _Sampled(
        sampled.values[chosen], sampled.area, sampled.days[chosen], sampled.intervals[chosen], None, repeats
    )


def _anomalies(question: Question, sampled: _Sampled, notes: list[str]) -> _Sampled:
    """Subtract the baseline's mean or the seasonal cycle, if the question asks for an anomaly."""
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


def _in_period(sampled: _Sampled) -> _Sampled:
    """Drop the intervals outside the period, which were read only for the anomaly's baseline."""
    return sampled if sampled.in_period is None else _chosen(sampled, sampled.in_period)


def _whole_intervals(side: Side, sampled: _Sampled, notes: list[str]) -> _Sampled:
    """Leaves out the years that lack some seasons, since that would pass for variability or a trend.

    Where the sides share their dates they lack the same seasons, so only a first or a last year is left out.
    """
    if sampled.intervals is None or days_in(sampled.intervals.every) < LONG_RECORD or len(sampled.days) < 3:
        return sampled
    whole = sampled.days >= NEARLY_ALL * np.median(sampled.days)
    if sampled.repeats is None:
        whole[1:-1] = True
    if not whole.all():
        names = listing(sampled.intervals[~whole].names, 5)
        notes.append(f"The {side.statistic} leaves out {names}, of which only a part is covered.")
    return _chosen(sampled, whole)


def _reduced(question: Question, side: Side, sampled: _Sampled, notes: list[str]) -> _Sampled:
    """Take the anomaly and then the statistic, and add the side's offset."""
    sampled = _in_period(_anomalies(question, sampled, notes))
    if sampled.intervals is not None and not question.is_series:
        sampled = _whole_intervals(side, sampled, notes)
        assert sampled.intervals is not None
        weights = np.ones(len(sampled.days))
        if sampled.repeats is not None and not question.anomaly:
            # Each part of the year counts once, however many years cover it.
            weights = 1 / sampled.repeats
        values = statistics.statistic(side.statistic, sampled.values, sampled.intervals, weights)
        sampled = replace(sampled, values=values[None])
    return replace(sampled, values=sampled.values + side.offset)


def _errors(question: Question, sides: Sequence[Side], k: int, like: _Sampled, library: Library, memo: Memo) -> Floats:
    """Return the stated errors of side k, in their own units, at the points of `like`.

    They are averaged as the values are, which takes them to be wholly correlated.
    """
    side = sides[k]
    assert side.errors is not None
    if side.statistic in ("std", "trend") and side.times is not None:
        raise InputError(f"the errors of single values do not give that of a {side.statistic}. Use obs_error.")
    swapped = [*sides[:k], replace(side, variable=side.errors), *sides[k + 1 :]]
    schedule = next(
        candidate for candidate in matched_times(question, swapped, memo).schedules if k in candidate.serves
    )
    sampled = _in_period(_sample(question, swapped, schedule, k, library, memo))
    if question.is_series:
        return at_intervals(sampled.values, sampled.intervals, like.intervals)
    return statistics.mean(sampled.values)[None]


def _stated_errors(
    question: Question, sides: Sequence[Side], like: _Sampled, library: Library, memo: Memo
) -> Floats | None:
    """Return the root mean square of the errors of those products that state any."""
    units = common_units(question, sides)[0]
    squares = []
    for k, side in enumerate(sides):
        if side.errors is not None:
            factor = conversion(side.errors.chart.units or side.variable.chart.units, units, True)[0]
            squares.append((factor * _errors(question, sides, k, like, library, memo)) ** 2)
    return np.sqrt(statistics.mean(np.array(squares))) if squares else None


def _weather(question: Question, sides: Sequence[Side], factor: float, memo: Memo) -> Floats | None:
    """Return samples of the internal variability of the model's mean, shape (samples, places), or None."""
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
    values = np.array([result.values for result in reduced])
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
        np.array([result.area for result in reduced]),
        label,
        "; ".join(filter(None, parts)),
        list(dict.fromkeys([*notes, *remarks])),
        model.intervals if question.is_series else None,
        _stated_errors(question, sides, model, library, memo),
        _weather(question, sides, factor, memo),
    )
