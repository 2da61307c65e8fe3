"""What every emulator offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from climtune.engine.base.arrays import Arrays, Floats
from climtune.engine.emulators.noise import Noise


@dataclass(frozen=True)
class Prediction:
    """Shape (points,) for one output, or (points, outputs). The variance includes run-to-run noise."""

    mean: Floats
    variance: Floats

    @property
    def sd(self) -> Floats:
        return np.sqrt(self.variance)


class Emulator(ABC):
    """One output as a function of position in the unit cube.

    Emulators see standardised outputs; `Bank` scales them there and back. Their whole state is plain
    arrays, so that a frozen step needs no pickle.
    """

    def __init__(self, arrays: Arrays) -> None:
        self.arrays = arrays

    @classmethod
    @abstractmethod
    def fit(cls, x: Floats, y: Floats) -> Self:
        """x has shape (runs, parameters), and y (runs,)."""

    @classmethod
    def fit_all(cls, x: Floats, y: Floats, noise: Noise | None = None) -> list[Self]:
        """One emulator for each column of y, shape (runs, outputs), in which NaN is a missing value.

        A kind that can make use of what is known of the noise does so.
        """
        from climtune.engine.base import progress

        known = np.isfinite(y)
        columns = progress.each("Fitting emulators", range(y.shape[1]))
        return [cls.fit(x[known[:, k]], y[known[:, k], k]) for k in columns]

    @abstractmethod
    def predict(self, x: Floats) -> Prediction: ...

    def mean(self, x: Floats) -> Floats:
        return self.predict(x).mean
