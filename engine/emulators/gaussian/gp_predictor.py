"""The default Gaussian process's prediction, arranged to be fast."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from climtune.engine.base.arrays import Arrays, Floats
from climtune.engine.emulators.contract import Prediction
from climtune.engine.emulators.gaussian import gp_fit
from climtune.engine.emulators.gaussian.process import Process

# Points in a chunk times inducing points: small enough for the work arrays to stay in the processor's cache.
CHUNK_CELLS = 100_000
# Dropping modes may raise the predicted sd by at most this share.
CONDENSING_ERROR = 0.01
# Single precision is used only if it moves the mean and the sd by less than this many predicted sds.
SINGLE_PRECISION_ERROR = 0.02
# Both errors are measured at the inducing points, at this many midpoints between them, and at as many random points.
PROBES = 150


@dataclass(frozen=True, eq=False)
class Predictor:
    """A conditioned `Process`, arranged so that a prediction takes a few matrix products.

    Let n be the number of inducing points, and P that of the inputs. A point's stack s, of length n + 2P + 1, is its
    Matérn correlations with the inducing points, followed by its trend features h. Then

        mean     = to_means s
        variance = factors (variances · h² - gains (to_modes s)²) + noise

    which are eqs. 2.25 and 2.26 of Rasmussen and Williams (2006), in the eigenvectors of the kernel. The fields' names
    are keys in saved sessions, and must not change.

        to_distance  (n, P + 2)             takes (x, 1, relevance · x²) to the squared distances d²
        relevance    (P,)                   5 r, the weight of each input in d²
        to_means     (outputs, n + 2P + 1)
        to_modes     (modes, n + 2P + 1)
        gains        (outputs, modes)
        variances    (2P + 1,)              of the trend's coefficients, with the Matérn amplitude added to the last
        factors      (outputs,)             each output's multiple of the kernel
        noise        (outputs,)             each output's noise variance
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
        """Return the predictor that keeps every mode, in double precision."""
        x = process.inducing_points
        solved = process.solution
        variances, trend = process.trend
        r = 5 * np.exp(process.theta[:-4])
        amplitude = np.exp(process.theta[-4])
        to_means = np.hstack([amplitude * solved.weights.T, (trend @ solved.weights).T])
        to_modes = np.hstack([amplitude * solved.modes.T, (trend @ solved.modes).T])
        to_distance = np.column_stack([-2 * x * r, (x * x) @ r, np.ones(len(x))])
        # The last feature is 1, so the Matérn part's variance can be added to that feature's.
        variances = np.append(variances[:-1], variances[-1] + amplitude)
        return cls(to_distance, r, to_means, to_modes, solved.gains.T, variances, solved.factors, process.noise)

    @classmethod
    def fast(cls, process: Process) -> "Predictor":
        """Return a predictor with fewer modes, and in single precision if that is accurate enough.

        Accuracy is checked at the inducing points, between them, and at random points.
        """
        x = process.inducing_points
        rng = np.random.default_rng(0)
        midpoints = x[rng.integers(len(x), size=(2, PROBES))].mean(axis=0)
        probes = np.vstack([x, midpoints, rng.uniform(-1, 1, midpoints.shape)])
        double = cls.exact(process).condensed(probes)
        single = double.astype(np.float32)
        probes = probes[:: max(len(probes) // 100, 1)]
        with np.errstate(all="ignore"):
            approximate = single(probes)
            reference = double(probes)
        error = (
            np.maximum(np.abs(approximate.mean - reference.mean), np.abs(approximate.sd - reference.sd)) / reference.sd
        )
        return single if error.max() < SINGLE_PRECISION_ERROR else double

    def astype(self, precision: type) -> "Predictor":
        return Predictor(**{name: array.astype(precision) for name, array in self.to_arrays().items()})

    def to_arrays(self) -> Arrays:
        return {part.name: getattr(self, part.name) for part in fields(self)}

    def condensed(self, probes: Floats) -> "Predictor":
        """Return a predictor without the modes that hardly lower the variance at the `probes`, shape (points, P).

        The mean is unchanged, and the variance can only rise.
        """
        modes = self.to_modes
        gains = self.gains
        projections = np.hstack([modes @ stack for _, stack in self._stacks(probes)])
        projections /= (self(probes).sd / np.sqrt(self.factors)).min(axis=1)
        weights = gains.max(axis=0)[:, None]
        if len(gains) == 1:
            # For one output any rotation of the modes serves, and this one needs the fewest.
            weighted = projections * np.sqrt(weights)
            eigenvectors = np.linalg.eigh(weighted @ weighted.T)[1]
            rotation = eigenvectors.T * np.sqrt(gains)
            modes = rotation @ modes
            projections = rotation @ projections
            gains = np.ones(gains.shape)
            weights = np.ones(weights.shape)
        # The modes are in order of rising eigenvalue. A relative error e in the sd is one of 2e in the variance.
        variance_error = np.cumsum(weights * projections**2, axis=0).max(axis=1)
        dropped = int((variance_error < 2 * CONDENSING_ERROR).sum())
        return replace(self, to_modes=modes[dropped:], gains=gains[:, dropped:])

    def _stacks(self, x: Floats) -> Iterator[tuple[slice, Floats]]:
        """Yield the rows of each chunk of x, and their stacks as columns, shape (n + 2P + 1, points in the chunk).

        The array is overwritten by the next chunk, so the caller must not keep it.
        """
        n = len(self.to_distance)
        p = len(self.relevance)
        dtype = self.to_distance.dtype
        chunk_size = max(CHUNK_CELLS // n, 128)
        width = -1
        for start in range(0, len(x), chunk_size):
            rows = slice(start, start + chunk_size)
            if width != len(x[rows]):
                width = len(x[rows])
                stack = np.ones((n + 2 * p + 1, width), dtype)
                distance = np.ones((n, width), dtype)
                augmented = np.ones((p + 2, width), dtype)
            correlation = stack[:n]
            squares = stack[n + p : -1]
            augmented[:p] = stack[n : n + p] = x[rows].T
            np.matmul(self.relevance, np.square(augmented[:p], out=squares), out=augmented[-1])
            squares -= 1 / 3
            # In place: first d², and then (1 + d + d²/3) exp(-d).
            np.abs(np.matmul(self.to_distance, augmented, out=correlation), out=correlation)
            np.sqrt(correlation, out=distance)
            correlation *= 1 / 3
            correlation += distance
            correlation += 1
            correlation /= np.exp(distance, out=distance)
            yield rows, stack

    def mean(self, x: Floats) -> Floats:
        """Return the mean, shape (points, outputs), for x of shape (points, P)."""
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
        # The correlation depends only on the relevances, so the rest of theta is filler.
        theta = np.log(np.append(self.relevance / 5, np.ones(4)))
        correlation = gp_fit.matern_parts(theta, x, x)[0]
        prior = amplitude * correlation + (features * self.variances[:-1]) @ features.T + 1
        explained = (modes.T * self.gains[:, None]) @ modes
        return (prior - explained) * self.factors[:, None, None]

    @cached_property
    def _to_means_and_modes(self) -> Floats:
        return np.vstack([self.to_means, self.to_modes])

    def __call__(self, x: Floats) -> Prediction:
        """Return the mean and the variance, noise included, each of shape (points, outputs)."""
        outputs = len(self.to_means)
        to_means_and_modes = self._to_means_and_modes
        mean, variance = np.empty((2, outputs, len(x)), to_means_and_modes.dtype)
        with np.errstate(over="ignore"):
            for rows, stack in self._stacks(x):
                means_and_modes = to_means_and_modes @ stack
                features = stack[len(self.to_distance) :]
                mean[:, rows] = means_and_modes[:outputs]
                prior = self.variances @ (features * features)
                explained = self.gains @ np.square(means_and_modes[outputs:])
                variance[:, rows] = prior - explained
        np.maximum(variance, 0, out=variance)
        variance *= self.factors[:, None]
        variance += self.noise[:, None]
        return Prediction(mean.T, variance.T)
