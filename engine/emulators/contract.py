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
    """Shape (points,) for one output, or (points, outputs). The variance includes run-to-run noise."""

    mean: Floats
    variance: Floats

    @property
    def sd(self) -> Floats:
        return np.sqrt(self.variance)


class Regressor(ABC):
    """One output as a function of position in the unit cube; or several, which then share the work.

    Regressors see standardised outputs; `Bank` scales them there and back. Their whole state is plain
    arrays, so that a frozen step needs no pickle. They are fitted to switches in one-hot form, and `Bank` then adds
    the array `choice_counts`, by which `inputs` brings other points to that form.
    """

    # The most runs that a kind takes, where its cost grows faster than they do.
    MOST_RUNS: ClassVar[int | None] = None

    def __init__(self, arrays: Arrays) -> None:
        self.arrays = arrays

    @classmethod
    @abstractmethod
    def fit(cls, x: Floats, y: Floats) -> Self:
        """x has shape (runs, parameters), and y (runs,)."""

    @classmethod
    def fit_all(cls, x: Floats, y: Floats, noise: Noise | None = None) -> list[Self]:
        """One emulator for each column of y, shape (runs, outputs), in which NaN is a missing value.

        One that serves several columns stands in the place of each. A kind that can make use of what is known of the
        noise does so.
        """
        from climtune.engine.base import progress

        known = np.isfinite(y)
        columns = progress.each("Fitting emulators", range(y.shape[1]))
        return [cls.fit(x[known[:, k]], y[known[:, k], k]) for k in columns]

    def stored(self) -> Arrays:
        """Arrays from which it can be made again, to predict."""
        return self.arrays

    def inputs(self, unit: Floats, done: dict[object, Floats]) -> Floats:
        """What `predict` and `mean` take, for points of the unit cube. `done` has what others have made of the same."""
        return one_hot(unit, self.arrays.get("choice_counts", ()))

    @abstractmethod
    def predict(self, x: Floats) -> Prediction: ...

    def mean(self, x: Floats) -> Floats:
        return self.predict(x).mean

    def precise(self) -> Self:
        """Return the same in double precision."""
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
        """Whether, with so many runs, `left_out` is as honest as refitting without them."""
        return False

    def left_out(self) -> Prediction:
        """Each of its runs, as the others predict it."""
        raise NotImplementedError
