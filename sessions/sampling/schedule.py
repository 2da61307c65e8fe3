"""Decides which records of each side are compared with which, from their times alone.

Time is divided into slots. Within a slot, each side's records are averaged cell by cell. The sides' masks are then
matched slot by slot, and the slots are averaged to the intervals of the result. Where no mask changes with time,
averaging in time and in space commute, so one slot serves a whole interval.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from climtune.engine.base.arrays import Floats, Ints
from climtune.engine.base.errors import InputError
from climtune.sessions.netcdf.dates import Calendar
from climtune.sessions.netcdf.phrases import Duration, parse_duration, parse_season
from climtune.sessions.netcdf.source import CYCLE, PER_CELL
from climtune.sessions.sampling.intervals import Intervals, days_in, duration_of, in_words, span_text
from climtune.sessions.sampling.question import Question, Side
from climtune.sessions.sampling.seasonal import Folded, SharedYear
from climtune.sessions.sampling.spans import common_parts, containing, in_calendar, months_about, spans_of

# A record of more days than this spans seasons, so it matters if only a part of it is matched.
LONG_RECORD = 45.0
# Something counts as wholly covered from this share.
NEARLY_ALL = 0.9


@dataclass(frozen=True, eq=False)
class Members:
    """Which of one side's records make up each slot.

    Slot s is the weighted mean of the records in group `of_slot[s]`. The other three arrays list every membership,
    in order of group. Without any, each slot is the side's chart.
    """

    of_slot: Ints
    group: Ints = field(default_factory=lambda: np.zeros(0, dtype=int))
    record: Ints = field(default_factory=lambda: np.zeros(0, dtype=int))
    weight: Floats = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def chart(cls, slots: int) -> "Members":
        return cls(np.zeros(slots, dtype=int))

    @classmethod
    def of(cls, of_slot: Ints, group: Ints, record: Ints, weight: Floats) -> "Members":
        """From memberships in any order, which may repeat."""
        counts = weight > 0
        size = int(record.max()) + 1
        pairs, pair = np.unique(group[counts] * size + record[counts], return_inverse=True)
        return cls(of_slot, pairs // size, pairs % size, np.bincount(pair, weight[counts]).astype(float))


@dataclass(frozen=True, eq=False)
class Schedule:
    """Each slot's interval and weight, and each side's members. A mean over time has one interval, and no `intervals`.

    `serves` are the sides whose values it gives. The others only lend their masks.
    """

    interval: Ints
    weight: Floats
    members: Sequence[Members]
    serves: Sequence[int]
    intervals: Intervals | None = None

    @property
    def count(self) -> int:
        return 1 if self.intervals is None else len(self.intervals)


@dataclass(frozen=True)
class Matching:
    """The schedules that between them serve every side; the dates in words; and what the user should know."""

    schedules: Sequence[Schedule]
    dates: str
    notes: Sequence[str] = ()


def is_resolved(question: Question, sides: Sequence[Side]) -> bool:
    """Whether the sides are made into series, as opposed to reduced over time cell by cell."""
    return bool(question.is_series or question.every or question.anomaly or sides[0].statistic not in PER_CELL)


def _calendar(side: Side) -> Calendar:
    assert side.times is not None and side.times.calendar is not None
    return side.times.calendar


def _spans(side: Side, longest: float = np.inf) -> Floats:
    assert side.times is not None
    return spans_of(side.times, longest)


def _dates(side: Side) -> str:
    if side.times is None:
        return "undated"
    return span_text(_calendar(side), np.array(side.times.years) if side.times.years else _spans(side))


def _each_sides_dates(sides: Sequence[Side]) -> str:
    texts = [_dates(side) for side in sides[:2]]
    return texts[0] if len(set(texts)) == 1 else " against ".join(texts)


def _in_one_calendar(sides: Sequence[Side], longest: float = np.inf) -> list[Floats]:
    """Every side's spans, in the first one's calendar."""
    return [in_calendar(_spans(side, longest), _calendar(side), _calendar(sides[0])) for side in sides]


def _all_steady(sides: Sequence[Side]) -> bool:
    return all(side.variable.steady for side in sides)


def _partly_matched(side: Side, spans: Floats, parts: Floats, shares: Floats | float = 1.0) -> list[str]:
    """Warns of records that are means over more time than the other side has to set against them."""
    lengths = spans[:, 1] - spans[:, 0]
    used = np.bincount(containing(spans, parts.mean(axis=1)), shares * (parts[:, 1] - parts[:, 0]), len(spans))
    touched = used > 1e-3 * lengths
    long_and_cut = touched & (lengths > LONG_RECORD) & (used < NEARLY_ALL * lengths)
    mostly_cut = np.median(lengths) > 1.5 and used[touched].sum() < 0.75 * lengths[touched].sum()
    if not long_and_cut.any() and not mostly_cut:
        return []
    length = in_words(duration_of(float(np.median(lengths[touched]))))
    return [
        f"Warning: some means over {length} in {side.name} are compared with only a part of that time. "
        "Give a period that both cover, or finer records."
    ]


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


def _first_month(season: str) -> int:
    """The month with which a year begins: January, unless that would cut the season in two."""
    months = parse_season(season or "ann")
    if len(months) == 12 or not {1, 12} <= months:
        return 1
    return max(month for month in months if month - 1 not in months)


def _every(question: Question, sides: Sequence[Side]) -> Duration:
    """The duration that was asked for, or else that of the longest records."""
    steps = {side: float(np.median(np.ptp(_spans(side), axis=1))) for side in sides if side.times is not None}
    if not question.every:
        return duration_of(max(steps.values()))
    every = parse_duration(question.every)
    for side in steps:
        step = float(np.median(np.ptp(_spans(side, days_in(every)), axis=1)))
        if step > 1.1 * days_in(every):
            raise InputError(
                f"the records of {side.name} stand for {in_words(duration_of(step))}, which is longer than every "
                f"({question.every}). Make every longer."
            )
    return every


def _of_parts(
    sides: Sequence[Side], spans: Sequence[Floats], parts: Floats, interval: Ints, weight: Floats
) -> tuple[Ints, Floats, list[Members]]:
    """The slots' intervals and weights, and the members, for parts of time that lie in one record of each side."""
    records = [containing(own, parts.mean(axis=1)) for own in spans]
    if _all_steady(sides):
        used, slot = np.unique(interval, return_inverse=True)
        members = [Members.of(np.arange(len(used)), slot, record, weight) for record in records]
        return used, np.bincount(slot, weight).astype(float), members
    return interval, weight, [Members.of(record, record, record, np.ones(len(record))) for record in records]


def _by_date(question: Question, sides: Sequence[Side]) -> Matching:
    """Matches the sides date by date, over the time that they all cover."""
    calendar = _calendar(sides[0])
    over_the_year = question.every == CYCLE or not is_resolved(question, sides)
    every = None if over_the_year else _every(question, sides)
    longest = np.inf if every is None else days_in(every) if sides[1:] else 1.0
    spans = _in_one_calendar(sides, longest)
    common = common_parts(spans)
    if not len(common):
        covers = ", and ".join(f"{side.name} {_dates(side)}" for side in sides)
        raise InputError(f"the model and the observations have no time in common. They cover: {covers}.")

    intervals: Intervals | None = None
    if every is None:
        folded = Folded.of(common, calendar)
        parts = folded.spans
        weight = SharedYear.of([folded]).weights(folded)
        interval = np.zeros(len(parts), dtype=int)
        if question.every == CYCLE:
            intervals = Intervals.cycle()
            interval = folded.month
    else:
        intervals = Intervals.over(common, calendar, every, _first_month(question.season))
        parts = common_parts([common], intervals.spans.ravel())
        weight = parts[:, 1] - parts[:, 0]
        used, interval = np.unique(containing(intervals.spans, parts.mean(axis=1)), return_inverse=True)
        intervals = intervals[used]
    schedule = Schedule(*_of_parts(sides, spans, parts, interval, weight), range(len(sides)), intervals)
    notes = [note for side, own in zip(sides, spans, strict=True) for note in _partly_matched(side, own, parts)]
    return Matching([schedule], span_text(calendar, common), notes)


def _shared_years(sides: Sequence[Side], folded: dict[int, Folded]) -> tuple[dict[int, SharedYear], list[str]]:
    """The part of the year that counts for each dated side, and a warning if they have none in common."""
    alone = {k: SharedYear.of([own]) for k, own in folded.items()}
    matched = [k for k in folded if not sides[k].own_season]
    if len(matched) < 2:
        return alone, []
    shared = SharedYear.of([folded[k] for k in matched])
    if shared.months > 0:
        return alone | dict.fromkeys(matched, shared), []
    covers = ", and ".join(f"{sides[k].name} {_dates(sides[k])}" for k in matched[:2])
    return alone, [
        f"Warning: the two sides share no part of the year, and are compared as they are. They cover: {covers}."
    ]


def _folded_sides(sides: Sequence[Side]) -> tuple[dict[int, Floats], dict[int, Folded]]:
    """The spans of the dated sides, and the same folded onto one year, by the sides' positions."""
    spans = {k: _spans(side) for k, side in enumerate(sides) if side.times is not None}
    return spans, {k: Folded.of(own, _calendar(sides[k])) for k, own in spans.items()}


def _part_of_year_text(sides: Sequence[Side], years: dict[int, SharedYear], folded: dict[int, Folded]) -> str:
    was_cut = any((years[k].share_of(own) < 0.5).any() for k, own in folded.items())
    return _each_sides_dates(sides) + (", in the part of the year that both cover" if was_cut else "")


def _by_season(question: Question, sides: Sequence[Side]) -> Matching:
    """Matches means or seasonal cycles by the part of the year, whatever the years."""
    spans, folded = _folded_sides(sides)
    years, notes = _shared_years(sides, folded)
    weights = {k: years[k].weights(own) for k, own in folded.items()}
    # The first side's calendar says how long each month is, for all that cover the same part of the year.
    first = next(iter(folded))
    lengths = np.bincount(folded[first].month, weights[first], 12).astype(float)
    same_months = all(year is years[first] for year in years.values())
    is_cycle = question.every == CYCLE
    takes_extremes = any(side.variable.reduction != "mean" for side in sides)
    monthly = is_cycle or (same_months and not _all_steady(sides) and not takes_extremes)
    slots = np.flatnonzero(lengths) if monthly else np.zeros(1, dtype=int)

    members = [Members.chart(len(slots))] * len(sides)
    for k, own in folded.items():
        weight = weights[k]
        if years[k] is years[first]:
            weight = weight * (lengths / np.maximum(np.bincount(own.month, weight, 12), 1e-300))[own.month]
        group = own.month if monthly else np.zeros(len(weight), dtype=int)
        members[k] = Members.of(slots, group, containing(spans[k], own.spans.mean(axis=1)), weight)
        notes += _partly_matched(sides[k], spans[k], own.spans, years[k].share_of(own))
    if takes_extremes and not _all_steady(sides):
        notes.append("Warning: the gaps change with time, and each cell's extreme takes no account of that. Add every.")
    schedule = Schedule(
        slots if is_cycle else np.zeros(len(slots), dtype=int),
        lengths[slots] if monthly else np.ones(1),
        members,
        range(len(sides)),
        Intervals.cycle() if is_cycle else None,
    )
    return Matching([schedule], _part_of_year_text(sides, years, folded), notes)


def _record_by_record(sides: Sequence[Side], k: int) -> Schedule:
    """For a side without dates. Each record is an interval, unless its chart is all that is wanted or known."""
    times = sides[k].variable.times
    if times is None or len(times.span) == 1 or sides[k].statistic in PER_CELL:
        return Schedule(np.zeros(1, dtype=int), np.ones(1), [Members.chart(1)] * len(sides), [k])
    each = np.arange(len(times.span))
    members = [Members.chart(len(each))] * len(sides)
    members[k] = Members.of(each, each, each, np.ones(len(each)))
    nominal = Intervals(np.column_stack([each, each + 1.0]), Calendar("noleap"), Duration(days=1))
    return Schedule(each, np.ones(len(each)), members, [k], nominal)


def _each_in_its_own_years(question: Question, sides: Sequence[Side]) -> Matching:
    """For a statistic of sides whose years differ. Each is masked by what the others have in that calendar month."""
    spans, folded = _folded_sides(sides)
    years, notes = _shared_years(sides, folded)
    schedules = [_record_by_record(sides, k) for k in range(len(sides)) if k not in spans]
    for k, own in spans.items():
        calendar = _calendar(sides[k])
        intervals = Intervals.over(own, calendar, _every(question, sides), _first_month(question.season))
        cut = Folded.of(common_parts([own], intervals.spans.ravel()), calendar)
        shares = years[k].share_of(cut)
        kept = shares > 0.5 * shares.max()
        parts = cut.spans[kept]
        used, interval = np.unique(containing(intervals.spans, parts.mean(axis=1)), return_inverse=True)
        record = containing(own, parts.mean(axis=1))
        members = [Members.chart(len(parts))] * len(sides)
        members[k] = Members.of(record, record, record, np.ones(len(record)))
        for j in (j for j in folded if j != k and not sides[j].variable.steady and years[j] is years[k]):
            theirs = containing(spans[j], folded[j].spans.mean(axis=1))
            members[j] = Members.of(cut.month[kept], folded[j].month, theirs, folded[j].days)
        schedules.append(Schedule(interval, cut.days[kept], members, [k], intervals[used]))
    return Matching(schedules, _part_of_year_text(sides, years, folded), notes)


def _at_the_last_record(sides: Sequence[Side]) -> Matching:
    """For `time: last`. Observations are taken at the model's last moment if they cover it, and else at their own."""
    model = sides[0].variable.times
    members = [Members.chart(1)] * len(sides)
    one = np.zeros(1, dtype=int)
    for k, side in enumerate(sides):
        times = side.variable.times
        if times is None or side.statistic != "last" or len(times.span) == 1:
            continue
        record = -1
        if k and model is not None and model.calendar and side.times is not None:
            moment = in_calendar(model.span[-1:], model.calendar, _calendar(side)).mean(axis=1)
            record = int(containing(_spans(side), moment)[0])
        members[k] = Members.of(one, one, one + record % len(times.span), np.ones(1))
    return Matching([Schedule(one, np.ones(1), members, range(len(sides)))], "the last record")


def _as_they_are(sides: Sequence[Side]) -> Matching:
    """For a model without observations, or sides without dates: each one's own mean."""
    schedule = Schedule(np.zeros(1, dtype=int), np.ones(1), [Members.chart(1)] * len(sides), range(len(sides)))
    notes = []
    if sides[0].has_years and sides[0].statistic == "mean":
        folded = Folded.of(_spans(sides[0]), _calendar(sides[0]))
        even = SharedYear.of([folded]).weights(folded)
        if np.abs(even / even.sum() - folded.days / folded.days.sum()).sum() > 0.05:
            notes.append(f"{_dates(sides[0])} has some seasons more often than others. Give a period of whole years.")
    return Matching([schedule], _each_sides_dates(sides), notes)


def _same_dates_are_meant(question: Question, sides: Sequence[Side]) -> bool:
    """Whether the model's years are real ones: it shares a period with the observations, or their very dates."""
    if not all(side.has_years and not side.own_season for side in sides):
        return False
    spans = _in_one_calendar(sides)
    common = common_parts(spans)
    # One year of observations, against several of the model's, is a climatology that is stamped with a nominal year.
    if not len(common) or (np.ptp(common) < 370 and np.ptp(spans[0]) > 1.5 * 365):
        return False
    starts = months_about(np.vstack(spans), _calendar(sides[0]))
    ends = {tuple(np.searchsorted(starts, [own.min() + 0.5, own.max() - 0.5])) for own in spans}
    return len(ends) == 1 or (bool(question.period) and all(side.shares_period for side in sides[1:]))


def _check_dated(question: Question, sides: Sequence[Side]) -> None:
    """Refuses a side without the dates that the question needs."""
    for k, side in enumerate(sides):
        lone = side.variable.times is None or len(side.variable.times.span) == 1
        if question.is_series or question.baseline:
            needs_dates = True
        elif k and lone:
            # Observations that are one map already hold the statistic.
            needs_dates = False
        else:
            needs_dates = bool(question.every or question.anomaly or side.statistic == "trend" or lone)
        if needs_dates and side.times is None:
            problem = "only one record" if lone else "times that cannot be read as dates"
            raise InputError(f"{side.name} has {problem}, so it gives no series.")
        if not side.has_years and (question.baseline or (question.is_series and question.every != CYCLE)):
            raise InputError(f"{side.name} is a climatology, so its years cannot be matched. Use every: cycle.")


def match_times(question: Question, sides: Sequence[Side]) -> Matching:
    """Chooses the rule by which the sides' times are matched, and applies it. The model is the first side."""
    resolved = is_resolved(question, sides)
    if resolved:
        _check_dated(question, sides)
    takes_extremes = any(side.variable.reduction in ("max", "min") for side in sides)
    if not resolved and sides[0].statistic == "last":
        return _at_the_last_record(sides)
    if not resolved and (len(sides) == 1 or all(side.times is None for side in sides)):
        return _as_they_are(sides)
    needs_same_dates = question.baseline or (question.is_series and question.every != CYCLE)
    can_match_dates = _all_steady(sides) or not takes_extremes
    if needs_same_dates or (can_match_dates and _same_dates_are_meant(question, sides)):
        matching = _by_date(question, sides)
    elif question.every == CYCLE or not resolved:
        matching = _by_season(question, sides)
    else:
        matching = _each_in_its_own_years(question, sides)
    return replace(matching, notes=[*matching.notes, *_unmatchable_gaps(sides)])
