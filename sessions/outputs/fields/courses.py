"""The course of one target through a run, also while the run is going. Nothing of it is kept."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean, median

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.errors import InputError
from climtune.sessions.netcdf.formats.library import Library
from climtune.sessions.netcdf.source import CYCLE
from climtune.sessions.outputs.comparing import Pairing, RunOutput
from climtune.sessions.sampling.comparison import common_units, compare
from climtune.sessions.settings.fields import Measured, SeriesSettings
from climtune.sessions.store.ledger import RunRecord
from climtune.sessions.store.scratch import Scratch


@dataclass(frozen=True)
class Course:
    """A run's values by date. `years` are the dates as decimal years. Only a series has `observed` values."""

    dates: list[str]
    years: list[float]
    values: list[float]
    observed: list[float]
    units: str

    def departure_from(self, others: Sequence["Course"]) -> float:
        """Return the latest value less the median of the others' at that date, or NaN if none has it."""
        date = self.dates[-1]
        theirs = [other.values[other.dates.index(date)] for other in others if date in other.dates]
        return self.values[-1] - median(theirs) if theirs else np.nan

    def with_observed_about_it(self) -> "Course":
        """Return it with the observations shifted to its own mean, as suits a target that is an anomaly."""
        shift = fmean(self.values) - fmean(self.observed)
        return replace(self, observed=[value + shift for value in self.observed])


def _from_the_start(measured: Measured) -> Measured:
    """Return the target without all that needs the whole run: its period, its anomaly and its statistic."""
    every = "" if measured.every == CYCLE else measured.every
    return measured.model_copy(
        update={"period": None, "skip": "", "until": "", "anomaly": [], "time": "mean", "every": every}
    )


def _over_levels(values: Floats) -> Floats:
    """Take shape (sides, intervals, levels, 1) to (sides, intervals), by a plain mean of the levels that have data."""
    return np.ma.masked_invalid(values[..., 0]).mean(axis=2).filled(np.nan)


def course_of(scratch: Scratch, run: RunRecord, key: str) -> Course:
    """Read a target, like "series gmst", from whatever output the run has now."""
    with Library() as library:
        output = RunOutput(scratch, library, run)
        measured = _from_the_start(output.workspace.settings.measured[key])
        pairing = Pairing(output, key, measured)
        sides = pairing.sides
        units, positive = common_units(pairing.question, sides)
        question = replace(
            pairing.question, is_series=True, every=measured.every, tiles=None, named=(), units=units, positive=positive
        )
        is_observed_by_date = isinstance(measured, SeriesSettings) and scratch.settings.measured[key].every != CYCLE
        comparison = compare(question, sides if is_observed_by_date else sides[:1], library, scratch.memo)
    if comparison.intervals is None:
        raise InputError("its output has no dates.")
    values = _over_levels(comparison.values)
    known = np.isfinite(values[0])
    intervals = comparison.intervals[known]
    observed = values[1:, known].mean(axis=0).tolist() if is_observed_by_date else []
    return Course(intervals.names, intervals.years.tolist(), values[0, known].tolist(), observed, comparison.units)
