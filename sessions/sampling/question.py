"""What a comparison is asked for, and the two kinds of side that take part in it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.fields.regions import GLOBE, Region, Tiles
from climtune.sessions.netcdf.dates import Calendar
from climtune.sessions.netcdf.source import CYCLE, PER_CELL
from climtune.sessions.netcdf.times import Records
from climtune.sessions.netcdf.variable import Variable
from climtune.sessions.sampling.intervals import span_text
from climtune.sessions.sampling.spans import has_bounds, spans_of

# A lone record of more days than this is a mean over whole years, or over one season of many, as far as can be told.
LONGEST_LONE_RECORD = 300


@dataclass(frozen=True, eq=False)
class Side:
    """The model, or one product of observations.

    statistic:      its `time` setting.
    shares_period:  it was read for the same `period` as the model.
    own_season:     the user chose its part of the year, which is then left as it is.
    offset:         is added to it, in the units of the comparison.
    errors:         the standard deviation of each of its values.
    """

    variable: Variable
    name: str = "the model"
    statistic: str = "mean"
    shares_period: bool = False
    own_season: bool = False
    offset: float = 0.0
    errors: Variable | None = None
    observed: bool = False

    @property
    def times(self) -> Records | None:
        """Its records, if they have dates that mean something. A lone stamp, as on a climatology, does not."""
        times = self.variable.times
        if times is None or times.calendar is None:
            return None
        if len(times.span) == 1 and not (has_bounds(times) and times.step < LONGEST_LONE_RECORD):
            return None
        return times

    @property
    def has_years(self) -> bool:
        """Whether it is dated, and no climatology."""
        return self.times is not None and not self.times.years

    @property
    def is_one_record(self) -> bool:
        return self.variable.times is None or len(self.variable.times.span) == 1

    @property
    def calendar(self) -> Calendar:
        assert self.times is not None and self.times.calendar is not None
        return self.times.calendar

    def spans(self, longest: float = np.inf) -> Floats:
        """Return the time for which each record stands, shape (records, 2). `spans_of` explains `longest`."""
        assert self.times is not None
        return spans_of(self.times, longest)

    def record_length(self, longest: float = np.inf) -> float:
        """Return the median length of the records' spans, in days."""
        return float(np.median(np.ptp(self.spans(longest), axis=1)))

    @property
    def dates(self) -> str:
        """The time that it covers, in words."""
        times = self.variable.times
        if times is not None and times.calendar is not None and times.years:
            return span_text(times.calendar, np.array(times.years))
        if times is None or times.calendar is None or (self.times is None and not has_bounds(times)):
            return "undated"
        return span_text(times.calendar, spans_of(times))


@dataclass(frozen=True, eq=False)
class Question:
    """How to reduce the sides, whichever run is the model.

    is_series:  the intervals are wanted themselves, and no statistic of them.
    tiles:      the places to average to. Without any there is one place, the whole `region`.
    named:      regions that are further places, after the tiles.
    units:      those wanted, or else the observations' serve. So it is with `positive`, the way that a flux counts.
    """

    every: str = ""
    anomaly: Sequence[str] = ()
    period: Sequence[str] = ()
    season: str = ""
    is_series: bool = False
    tiles: Tiles | None = None
    region: Region = GLOBE
    named: Sequence[Region] = field(default_factory=tuple)
    units: str = ""
    positive: str = ""

    @property
    def baseline(self) -> Sequence[str]:
        """The period whose mean is subtracted, if the anomaly is of that kind."""
        return () if CYCLE in self.anomaly else self.anomaly

    @property
    def timing(self) -> tuple[object, ...]:
        """The settings that affect how times are matched, for a cache key."""
        return self.every, tuple(self.anomaly), tuple(self.period), self.season, self.is_series

    @property
    def placing(self) -> tuple[object, ...]:
        """The settings that affect how places are matched, for a cache key."""
        return self.tiles, self.region.key, [region.key for region in self.named]


def is_resolved(question: Question, sides: Sequence[Side]) -> bool:
    """Whether the sides are made into series, as opposed to reduced over time cell by cell."""
    return bool(question.is_series or question.every or question.anomaly or sides[0].statistic not in PER_CELL)
