"""What the plainer Gaussian processes share: given a covariance, the textbook prediction."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.emulators.contract import Prediction, Regressor
from climtune.engine.emulators.gaussian.gp_fit import inverse_factor

# The number of points that are predicted at a time, which bounds the work arrays.
CHUNK = 2000


class Kriging(Regressor):
    """A Gaussian process that predicts by algorithm 2.1 of Rasmussen and Williams (2006).

    `arrays` holds the runs as `x` and `y`, with x in [-1, 1].
    """

    MOST_RUNS = 1000

    @abstractmethod
    def covariance(self, a: Floats, b: Floats) -> Floats: ...

    @abstractmethod
    def variance(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the prior variance of the process, and the noise variance, each of shape (points,)."""

    @cached_property
    def _whiten(self) -> Floats:
        x = self.arrays["x"]
        return inverse_factor(self.covariance(x, x) + np.diag(self.variance(x)[1]))

    def negative_log_likelihood(self) -> float:
        """Return the negative log marginal likelihood of the runs, up to a constant."""
        return float(((self._whiten @ self.arrays["y"]) ** 2).sum() / 2 - np.log(self._whiten.diagonal()).sum())

    def predict(self, x: Floats) -> Prediction:
        mean, variance = np.empty((2, len(x)))
        whitened_runs = self._whiten @ self.arrays["y"]
        for start in range(0, len(x), CHUNK):
            points = 2 * x[start : start + CHUNK].astype(float) - 1
            whitened = self._whiten @ self.covariance(self.arrays["x"], points)
            process, noise = self.variance(points)
            mean[start : start + CHUNK] = whitened_runs @ whitened
            variance[start : start + CHUNK] = np.maximum(process - (whitened**2).sum(axis=0), 0) + noise
        return Prediction(mean, variance)
