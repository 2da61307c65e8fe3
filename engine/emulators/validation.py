"""How well emulators predict runs that they have not seen."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from climtune.engine.base.arrays import Floats, Ints

# The half-width of a normal 95% interval, in standard deviations.
Z95 = 1.96
_BY_OUTPUT = ("actual", "mean", "sd", "least_sd", "errors", "unexplained")


@dataclass(frozen=True)
class Validation:
    """Each run as predicted by emulators refitted without it. Arrays have shape (runs, outputs).

    `least_sd` is, for each output, the smallest that the emulator of all the runs gives at any of them.
    `errors` are in predicted standard deviations, on the scale on which each output was emulated. `unexplained` are
    the same with the standard deviation raised to `least_sd`: a hidden run may be the only sign of noise, but the final
    emulator has that noise, and needs no widening for it.
    """

    actual: Floats
    mean: Floats
    sd: Floats
    folds: Floats
    least_sd: Floats
    errors: Floats
    unexplained: Floats

    @classmethod
    def of(cls, actual: Floats, mean: Floats, sd: Floats, folds: Floats, least_sd: Floats) -> "Validation":
        misses = actual - mean
        return cls(actual, mean, sd, folds, least_sd, misses / sd, misses / np.maximum(sd, least_sd))

    @classmethod
    def side_by_side(cls, parts: Sequence["Validation"]) -> "Validation":
        """Join the outputs of validations that have the same runs."""
        arrays = {name: np.hstack([getattr(part, name) for part in parts]) for name in _BY_OUTPUT}
        return cls(folds=parts[0].folds, **arrays)

    def select(self, outputs: Sequence[int]) -> "Validation":
        return Validation(folds=self.folds, **{name: getattr(self, name)[..., list(outputs)] for name in _BY_OUTPUT})

    def of_runs(self, rows: Ints) -> "Validation":
        by_run = {name: getattr(self, name)[rows] for name in (*_BY_OUTPUT, "folds") if name != "least_sd"}
        return Validation(least_sd=self.least_sd, **by_run)

    def degrees_of_freedom(self, parameters: int) -> int:
        """Return the residual degrees of freedom of a linear regression on the runs, and at least 2."""
        return max(int(np.isfinite(self.actual).any(axis=1).sum()) - parameters - 1, 2)

    @cached_property
    def r2(self) -> Floats:
        """Each output's R², which is NaN for one that never varies."""
        variance = np.nanvar(self.actual, axis=0)
        return 1 - _column_mean((self.actual - self.mean) ** 2) / np.where(variance > 0, variance, np.nan)

    @cached_property
    def inflation(self) -> Floats:
        """The factor on the standard deviation that makes the intervals honest. Never below 1."""
        return _inflation(self.unexplained)

    @cached_property
    def widened_variance(self) -> Floats:
        """The variance of each prediction, once the inflation is applied."""
        return (self.sd * self.inflation) ** 2

    @cached_property
    def coverage(self) -> Floats:
        """The share of runs inside their 95% interval, inflated as the other folds alone would advise."""
        errors = np.abs(self.errors)
        for fold in np.unique(self.folds):
            errors[self.folds == fold] /= _inflation(self.unexplained[self.folds != fold])
        return _column_mean(np.where(np.isnan(errors), np.nan, errors <= Z95))


def _column_mean(values: Floats) -> Floats:
    counts = np.isfinite(values).sum(axis=0)
    return np.nansum(values, axis=0) / np.where(counts > 0, counts, np.nan)


def _inflation(errors: Floats) -> Floats:
    # The factor is itself estimated from few runs, so it is widened as a Student's t interval would be.
    runs = np.maximum(np.isfinite(errors).sum(axis=0), 1)
    return np.fmax(1.0, np.sqrt(_column_mean(errors**2)) * (1 + 1.5 / runs))
