"""A variable as it was read from its files: its time mean, its times, and the way back to its records."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from climtune.engine.base.arrays import Floats, Ints
from climtune.engine.base.errors import InputError
from climtune.engine.base.memo import digest
from climtune.engine.fields.grid import Chart, Grid
from climtune.sessions.netcdf.formats.library import Library
from climtune.sessions.netcdf.times import Records

# Takes the positions of some records, in order, and gives their values with shape (records, levels, cells).
RecordReader = Callable[[Ints], Floats]


class OutputGone(InputError):
    """Single records are needed, but they were not kept and their files are no longer there."""


def no_records(_: Library) -> RecordReader:
    raise OutputGone("its output is gone, and only its means were kept.")


@dataclass(frozen=True, eq=False)
class Variable:
    """One variable at the chosen levels, from a run or from observations.

    chart:      its mean over time, or the extreme that `reduction` names.
    key:        identifies all that was read, and `mask_key` only the pattern of its missing values.
    times:      the records that hold any value. It is None where no times are known.
    steady:     whether the same cells are missing in every one of those records.
    records:    opens the single records, from what was kept or from the files.
    months:     gives the mean of each calendar month, shape (12, levels, cells), if those were kept.
    layer:      for a layer, each column's lower end, upper end and thickness, shape (3, cells).
    downward:   whether the numbers of its levels grow downwards, as depths and pressures do.
    """

    chart: Chart
    key: str
    mask_key: str
    times: Records | None = None
    steady: bool = True
    reduction: str = "mean"
    records: Callable[[Library], RecordReader] = no_records
    months: Callable[[], Floats] | None = None
    layer: Floats | None = None
    weighs_volume: bool = False
    downward: bool = False

    @classmethod
    def undated(cls, chart: Chart) -> "Variable":
        """Return a variable that consists of one map, with no times."""
        key = digest(chart.grid.key, chart.values, chart.units, chart.positive, chart.difference)
        return cls(chart, key, digest(np.isfinite(chart.values)))

    @property
    def grid(self) -> Grid:
        return self.chart.grid

    @property
    def mean(self) -> Floats:
        """The chart's values, with shape (levels, cells) even if there is one level."""
        return np.atleast_2d(self.chart.values)

    @property
    def thickness(self) -> Floats | None:
        """Each column's weight besides its area, which makes a layer's mean one over its volume; or None."""
        return np.nan_to_num(self.layer[2]) if self.layer is not None and self.weighs_volume else None

    @cached_property
    def is_complete(self) -> bool:
        """Whether it has a value everywhere on the globe at all its times, and so masks nothing."""
        is_global = self.grid.area.sum() > 0.999 * 4 * np.pi
        return bool(self.steady and is_global and np.isfinite(self.chart.values).all())

    @cached_property
    def times_key(self) -> str:
        if self.times is None:
            return ""
        return digest(self.times.span, self.times.calendar, self.times.years, self.steady, self.reduction)
