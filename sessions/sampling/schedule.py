"""Says which records of each side are compared with which, and has what the rules of matching share.

Time is divided into slots. Within a slot, each side's records are averaged cell by cell. The sides' masks are then
matched slot by slot, and the slots are averaged to the intervals of the result. Where no mask changes with time,
averaging in time and in space commute, so one slot serves a whole interval.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from climtune.engine.base.arrays import Bools, Floats, Ints
from climtune.engine.base.errors import InputError
from climtune.sessions.netcdf.dates import Calendar
from climtune.sessions.netcdf.phrases import Duration, parse_duration, parse_season
from climtune.sessions.netcdf.source import PER_CELL
from climtune.sessions.sampling.intervals import Intervals, days_in, duration_of, in_words
from climtune.sessions.sampling.question import Question, Side
from climtune.sessions.sampling.spans import containing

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
        """Return members under which every slot is the side's stored map, so that no record is read."""
        return cls(np.zeros(slots, dtype=int))

    @classmethod
    def of(cls, of_slot: Ints, group: Ints, record: Ints, weight: Floats) -> "Members":
        """Build members from (group, record, weight) entries in any order. The weights of repeated pairs are summed."""
        counted = weight > 0
        size = int(record.max()) + 1
        pairs, pair = np.unique(group[counted] * size + record[counted], return_inverse=True)
        return cls(of_slot, pairs // size, pairs % size, np.bincount(pair, weight[counted]).astype(float))


@dataclass(frozen=True, eq=False)
class Schedule:
    """Each slot's interval and weight, and each side's members. A mean over time has no `intervals`.

    `serves` are the sides whose values it gives. The others only lend their masks. Two arrays have an entry for each
    interval. `in_period` is false for those that serve only the anomaly's baseline. `repeats` is given where each side
    keeps its own years, and is the number of years in which the side covers that interval's part of the year.
    """

    interval: Ints
    weight: Floats
    members: Sequence[Members]
    serves: Sequence[int]
    intervals: Intervals | None = None
    in_period: Bools | None = None
    repeats: Floats | None = None

    @property
    def count(self) -> int:
        return 1 if self.intervals is None else len(self.intervals)


@dataclass(frozen=True)
class Matching:
    """The schedules that between them serve every side; the dates in words; and what the user should know."""

    schedules: Sequence[Schedule]
    dates: str
    notes: Sequence[str] = ()


def each_sides_dates(sides: Sequence[Side]) -> str:
    texts = [side.dates for side in sides[:2]]
    return texts[0] if len(set(texts)) == 1 else " against ".join(texts)


def all_steady(sides: Sequence[Side]) -> bool:
    return all(side.variable.steady for side in sides)


def partly_matched(side: Side, spans: Floats, parts: Floats, shares: Floats | float = 1.0) -> list[str]:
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


def _month_of_first_edge(side: Side) -> int:
    """Return the month whose start is nearest to that of the side's first record."""
    return int(side.calendar.date(side.spans()[0, 0] + 15).month)


def first_month(season: str, sides: Sequence[Side]) -> int:
    """Return the month with which a year begins: January, unless that would cut the season or a long record in two.

    So it is December for DJF, and for the Met Office's annual and seasonal means.
    """
    months = parse_season(season or "ann")
    if len(months) < 12 and {1, 12} <= months:
        return max(month for month in months if month - 1 not in months)
    coarsest = max(sides, key=lambda side: duration_of(side.record_length()).months)
    if coarsest.record_length() < LONG_RECORD:
        return 1
    length = min(int(duration_of(coarsest.record_length()).months), 12)
    past_new_year = (1 - _month_of_first_edge(coarsest)) % length
    return -past_new_year % 12 + 1


def interval_length(question: Question, sides: Sequence[Side]) -> Duration:
    """Return the duration that was asked for, or else that of the longest records."""
    dated = [side for side in sides if side.times is not None]
    if not question.every:
        return duration_of(max(side.record_length() for side in dated))
    every = parse_duration(question.every)
    for side in dated:
        step = side.record_length(days_in(every))
        if step > 1.1 * days_in(every):
            raise InputError(
                f"the records of {side.name} stand for {in_words(duration_of(step))}, which is longer than every "
                f"({question.every}). Make every longer."
            )
    return every


def record_by_record(sides: Sequence[Side], k: int) -> Schedule:
    """Return the schedule for undated side k. Each record is an interval, unless only its map is wanted or known."""
    times = sides[k].variable.times
    if times is None or len(times.span) == 1 or sides[k].statistic in PER_CELL:
        return Schedule(np.zeros(1, dtype=int), np.ones(1), [Members.chart(1)] * len(sides), [k])
    records = np.arange(len(times.span))
    members = [Members.chart(len(records))] * len(sides)
    members[k] = Members.of(records, records, records, np.ones(len(records)))
    nominal = Intervals(np.column_stack([records, records + 1.0]), Calendar("noleap"), Duration(days=1))
    return Schedule(records, np.ones(len(records)), members, [k], nominal)
