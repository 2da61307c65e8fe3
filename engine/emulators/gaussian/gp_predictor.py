"""The default Gaussian process's prediction, arranged to be fast."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from climtune.engine.base.arrays import Arrays, Floats
from climtune.engine.emulators.contract import Prediction
from climtune.engine.emulators.gaussian import gp_fit
from climtune.engine.emulators.gaussian.process import Process

# Points in a chunk times anchors: small enough for the work arrays to stay in the processor's cache.
CHUNK_CELLS = 100_000
# The most that is allowed, in standard deviations.
CONDENSING_ERROR = 0.01
SINGLE_PRECISION_ERROR = 0.02
PROBES = 150


@dataclass(frozen=True, eq=False)
class Predictor:
    """A process as two matrix products: points to distances, and correlations to means and variances.

    The rows of `to_modes` and `to_means` act on a column of correlations with the anchors, and of trend features.
    """

    to_distance: Floats
    relevance: Floats
    to_means: Floats
    to_modes: Floats
    gains: Floats
    variances: Floats
    factors: Floats
    noise: Floats

    @classmethod
    def exact(cls, process: Process) -> "Predictor":
        x = process.inducing_points
        solved = process.solution
        variances, trend = process.trend
        r = 5 * np.exp(process.theta[:-4])
        amplitude = np.exp(process.theta[-4])
        to_means, to_modes = (np.hstack([amplitude * m.T, (trend @ m).T]) for m in (solved.weights, solved.modes))
        to_distance = np.column_stack([-2 * x * r, (x * x) @ r, np.ones(len(x))])
        # The last feature is 1, so the Matérn part's variance can stand with its own.
        variances = np.append(variances[:-1], variances[-1] + amplitude)
        return cls(to_distance, r, to_means, to_modes, solved.gains.T, variances, solved.factors, process.noise)

    @classmethod
    def fast(cls, process: Process) -> "Predictor":
        """Condensed and in single precision, as far as that is accurate at, between and away from the anchors."""
        x = process.inducing_points
        rng = np.random.default_rng(0)
        between = x[rng.integers(len(x), size=(2, PROBES))].mean(axis=0)
        probes = np.vstack([x, between, rng.uniform(-1, 1, between.shape)])
        double = cls.exact(process).condensed(probes)
        single = double.astype(np.float32)
        probes = probes[:: max(len(probes) // 100, 1)]
        with np.errstate(all="ignore"):
            rough = single(probes)
            true = double(probes)
        error = np.maximum(np.abs(rough.mean - true.mean), np.abs(rough.sd - true.sd)) / true.sd
        return single if error.max() < SINGLE_PRECISION_ERROR else double

    def astype(self, precision: type) -> "Predictor":
        return Predictor(**{name: array.astype(precision) for name, array in self.to_arrays().items()})

    def to_arrays(self) -> Arrays:
        return {part.name: getattr(self, part.name) for part in fields(self)}

    def condensed(self, probes: Floats) -> "Predictor":
        """With only those modes that lower the variance noticeably. It can only err upward."""
        modes = self.to_modes
        gains = self.gains
        parts = np.hstack([modes @ stack for _, stack in self._stacks(probes)])
        parts /= (self(probes).sd / np.sqrt(self.factors)).min(axis=1)
        weights = gains.max(axis=0)[:, None]
        if len(gains) == 1:
            # For one output any rotation of the modes serves, and this one needs the fewest.
            turn = np.linalg.eigh((whitened := parts * np.sqrt(weights)) @ whitened.T)[1].T * np.sqrt(gains)
            modes = turn @ modes
            parts = turn @ parts
            gains = np.ones(gains.shape)
            weights = np.ones(weights.shape)
        dropped = int((np.cumsum(weights * parts**2, axis=0).max(axis=1) < 2 * CONDENSING_ERROR).sum())
        return replace(self, to_modes=modes[dropped:], gains=gains[:, dropped:])

    def _stacks(self, x: Floats) -> Iterator[tuple[slice, Floats]]:
        """Chunks of points, each as columns of correlations and trend features. The array is used again."""
        n = len(self.to_distance)
        p = len(self.relevance)
        dtype = self.to_distance.dtype
        size = max(CHUNK_CELLS // n, 128)
        width = -1
        for rows in (slice(start, start + size) for start in range(0, len(x), size)):
            if width != len(x[rows]):
                width = len(x[rows])
                stack, d, place = (np.ones((height, width), dtype) for height in (n + 2 * p + 1, n, p + 2))
            k = stack[:n]
            squares = stack[n + p : -1]
            place[:p] = stack[n : n + p] = x[rows].T
            np.matmul(self.relevance, np.square(place[:p], out=squares), out=place[-1])
            squares -= 1 / 3
            np.abs(np.matmul(self.to_distance, place, out=k), out=k)
            np.sqrt(k, out=d)
            k *= 1 / 3
            k += d
            k += 1
            k /= np.exp(d, out=d)
            yield rows, stack

    def mean(self, x: Floats) -> Floats:
        mean = np.empty((len(self.to_means), len(x)), self.to_means.dtype)
        with np.errstate(over="ignore"):
            for rows, stack in self._stacks(x):
                mean[:, rows] = self.to_means @ stack
        return mean.T

    def covariance(self, x: Floats) -> Floats:
        """Return the covariance between the points without the noise, shape (outputs, points, points)."""
        modes = np.hstack([self.to_modes @ stack for _, stack in self._stacks(x)])
        features = gp_fit.trend_features(x)[:, :-1]
        amplitude = self.variances[-1] - 1
        correlation = gp_fit.matern_parts(np.log(np.append(self.relevance / 5, np.ones(4))), x, x)[0]
        prior = amplitude * correlation + (features * self.variances[:-1]) @ features.T + 1
        explained = (modes.T * self.gains[:, None]) @ modes
        return (prior - explained) * self.factors[:, None, None]

    @cached_property
    def _to_means_and_modes(self) -> Floats:
        return np.vstack([self.to_means, self.to_modes])

    def __call__(self, x: Floats) -> Prediction:
        """Shape (points, outputs)."""
        outputs = len(self.to_means)
        both = self._to_means_and_modes
        mean, variance = np.empty((2, outputs, len(x)), both.dtype)
        with np.errstate(over="ignore"):
            for rows, stack in self._stacks(x):
                moments = both @ stack
                features = stack[len(self.to_distance) :]
                mean[:, rows] = moments[:outputs]
                variance[:, rows] = self.variances @ (features * features) - self.gains @ np.square(moments[outputs:])
        np.maximum(variance, 0, out=variance)
        variance *= self.factors[:, None]
        variance += self.noise[:, None]
        return Prediction(mean.T, variance.T)
