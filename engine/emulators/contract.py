"""What every kind of emulator offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from climtune.engine.base.arrays import Arrays, Floats
from climtune.engine.emulators.noise import Noise
from climtune.engine.space import one_hot


@dataclass(frozen=True)
class Prediction:
    """A mean and a variance, each (points,) or (points, outputs). The variance includes run-to-run noise."""

    mean: Floats
    variance: Floats

    @property
    def sd(self) -> Floats:
        return np.sqrt(self.variance)


class Regressor(ABC):
    """A statistical model of one output over the unit cube, or of several outputs that share the work.

    Regressors see standardised outputs; `Bank` scales them there and back. Their whole state is plain arrays, so that a
    frozen step needs no pickle. They are fitted to switches in one-hot form, and `Bank` then adds the array
    `choice_counts`, by which `inputs` brings other points to that form.
    """

    # The most runs that a kind takes, where its cost grows faster than they do.
    MOST_RUNS: ClassVar[int | None] = None

    def __init__(self, arrays: Arrays) -> None:
        self.arrays = arrays

    @classmethod
    @abstractmethod
    def fit(cls, x: Floats, y: Floats) -> Self:
        """Fit one output. x has shape (runs, parameters), and y (runs,)."""

    @classmethod
    def fit_all(cls, x: Floats, y: Floats, noise: Noise | None = None) -> list[Self]:
        """Return a regressor for each column of y, shape (runs, outputs), in which NaN is a missing value.

        A regressor that serves several columns appears once for each. Kinds that cannot use the known `noise` ignore
        it.
        """
        from climtune.engine.base import progress

        known = np.isfinite(y)
        columns = progress.each("Fitting emulators", range(y.shape[1]))
        return [cls.fit(x[known[:, k]], y[known[:, k], k]) for k in columns]

    def stored(self) -> Arrays:
        """Return the arrays from which the regressor can be rebuilt for prediction."""
        return self.arrays

    def inputs(self, unit: Floats, done: dict[object, Floats]) -> Floats:
        """Convert points of the unit cube to the form that `predict` and `mean` take.

        `done` caches conversions of these same points, so that regressors can share them.
        """
        return one_hot(unit, self.arrays.get("choice_counts", ()))

    @abstractmethod
    def predict(self, x: Floats) -> Prediction: ...

    def mean(self, x: Floats) -> Floats:
        return self.predict(x).mean

    def precise(self) -> Self:
        """Return a regressor that predicts in double precision."""
        return self

    @property
    def noise(self) -> Floats:
        """The part of each output's variance that is noise, for kinds that tell it apart."""
        raise NotImplementedError

    def climate_covariance(self, x: Floats) -> Floats:
        """Return the covariance between the points without the noise, shape (outputs, points, points)."""
        raise NotImplementedError

    @classmethod
    def judges_itself(cls, runs: int) -> bool:
        """Return whether, with this many runs, `left_out` is as reliable as cross-validation by refitting."""
        return False

    def left_out(self) -> Prediction:
        """Return the prediction of each training run from the other runs."""
        raise NotImplementedError
