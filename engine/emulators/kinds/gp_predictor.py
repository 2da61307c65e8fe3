"""The default Gaussian process's prediction, arranged to be fast."""

from collections.abc import Iterator
from copy import copy
from typing import Any

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.emulators.contract import Prediction
from climtune.engine.emulators.kinds import gp_fit

# Points in a chunk times runs: small enough for the work arrays to stay in the processor's cache.
CHUNK_CELLS = 64_000
CONDENSING_ERROR = 0.01  # the most allowed, in standard deviations
LOG2_E = 1.4426950408889634


class Predictor:
    """A fitted process as two matrix products: points to distances, and correlations to mean and variance.

    Distances are stretched by log₂ e, since powers of 2 cost half what powers of e do.
    """

    def __init__(self, x: Floats, y: Floats, theta: Floats) -> None:
        self.runs, self.parameters = x.shape
        r, (a, _, _, noise) = 5 * LOG2_E**2 * np.exp(theta[:-4]), np.exp(theta[-4:])
        features, self.variances = gp_fit.trend_features(x), gp_fit.trend_variances(theta)
        correlation, _ = gp_fit.matern_parts(theta, x, x)
        whiten = gp_fit.inverse_factor(gp_fit.training_covariance(theta, correlation, features))
        # Each row acts on a column of (correlations with the runs, trend features). The last gives the mean.
        whitened = np.hstack([a / LOG2_E * whiten, whiten @ (features * self.variances)])
        self.to_moments = np.vstack([whitened, (whiten @ y) @ whitened])
        self.to_distance = np.column_stack([-2 * x * r, np.tile(r, (len(x), 1)), (x * x) @ r + r.sum() / 3])
        self.amplitude, self.noise = float(a), float(noise)

    def _with(self, to_moments: Floats, dtype: Any = np.float64) -> "Predictor":
        other = copy(self)
        other.to_moments, other.to_distance, other.variances = (
            a.astype(dtype) for a in (to_moments, self.to_distance, self.variances)
        )
        return other

    def single(self) -> "Predictor":
        return self._with(self.to_moments, np.float32)

    def condensed(self, probes: Floats) -> "Predictor":
        """With only those combinations of the runs that lower the variance noticeably. It can only err upward."""
        whitened = np.hstack([self.to_moments[:-1] @ stack for _, stack in self._stacks(probes)])
        whitened /= self(probes).sd
        directions = np.linalg.eigh(whitened @ whitened.T)[1]
        dropped = int((np.cumsum((directions.T @ whitened) ** 2, axis=0).max(axis=1) < 2 * CONDENSING_ERROR).sum())
        return self._with(np.vstack([directions[:, dropped:].T @ self.to_moments[:-1], self.to_moments[-1]]))

    def _stacks(self, x: Floats) -> Iterator[tuple[slice, Floats]]:
        """Chunks of points, each as columns of correlations and trend features. The array is used again."""
        n, p, size, width = self.runs, self.parameters, max(CHUNK_CELLS // self.runs, 256), -1
        for start in range(0, len(x), size):
            rows = slice(start, start + size)
            if width != len(x[rows]):
                width = len(x[rows])
                stack, d = (
                    np.ones((n + 2 * p + 1, width), self.to_moments.dtype),
                    np.empty((n, width), self.to_moments.dtype),
                )
            k, features = stack[:n], stack[n:]
            features[:p] = x[rows].T
            np.square(features[:p], out=features[p:-1])
            features[p:-1] -= 1 / 3
            np.matmul(self.to_distance, features, out=k)
            np.abs(k, out=k)
            np.sqrt(k, out=d)
            k *= 1 / (3 * LOG2_E)
            k += d
            k += LOG2_E
            k /= np.exp2(d, out=d)
            yield rows, stack

    def __call__(self, x: Floats, with_variance: bool = True) -> Prediction:
        mean, variance = np.zeros((2, len(x)), self.to_moments.dtype)
        for rows, stack in self._stacks(x):
            moments = (self.to_moments if with_variance else self.to_moments[-1:]) @ stack
            mean[rows] = moments[-1]
            if with_variance:
                features, known = stack[self.runs :], moments[:-1]
                variance[rows] = self.variances @ (features * features) - np.einsum("ij,ij->j", known, known)
        return Prediction(mean, np.maximum(variance + self.amplitude, 0) + self.noise)
