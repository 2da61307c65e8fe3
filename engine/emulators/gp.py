"""The default emulator: a Gaussian process, arranged to predict fast."""

from copy import copy
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from climtune.engine import progress
from climtune.engine.arrays import Floats
from climtune.engine.emulators import gp_fit
from climtune.engine.emulators.base import Emulator, Prediction

# Points in a chunk times runs: small enough for the work arrays to stay in the processor's cache.
CHUNK_CELLS = 64_000
SINGLE_PRECISION_ERROR = 0.02  # the most allowed, in standard deviations


class Predictor:
    """A fitted process as two matrix products: points to distances, and correlations to mean and variance."""

    def __init__(self, x: Floats, y: Floats, theta: Floats, dtype: Any, doubt: Floats | None = None) -> None:
        self.runs, self.parameters = x.shape
        r, (a, _, _, noise) = 5 * np.exp(theta[:-4]), np.exp(theta[-4:])
        features, variances = gp_fit.trend_features(x), gp_fit.trend_variances(theta)
        correlation, _ = gp_fit.matern_parts(theta, x, x)
        whiten = gp_fit.inverse_factor(gp_fit.training_covariance(theta, correlation, features, doubt))
        # Both act on a column of (correlations with the runs, trend features).
        whitened = np.hstack([a * whiten, whiten @ (features * variances)])
        self._whiten = whiten
        self.to_moments = np.vstack([whitened, (whiten @ y) @ whitened]).astype(dtype)
        constant = (x * x) @ r + r.sum() / 3
        self.to_distance = np.column_stack([-2 * x * r, np.tile(r, (len(x), 1)), constant]).astype(dtype)
        self.variances = variances.astype(dtype)
        self.amplitude, self.noise, self.dtype = float(a), float(noise), dtype

    def through(self, y: Floats) -> "Predictor":
        """The same process, had its runs given other values."""
        other = copy(self)
        other.to_moments = np.vstack([self.to_moments[:-1], (self._whiten @ y) @ self.to_moments[:-1]])
        return other

    def __call__(self, x: Floats, with_variance: bool = True) -> Prediction:
        n, p = self.runs, self.parameters
        mean, variance = np.empty(len(x), self.dtype), np.zeros(len(x), self.dtype)
        size = max(CHUNK_CELLS // n, 256)
        width = -1
        for start in range(0, len(x), size):
            rows = slice(start, start + size)
            if width != len(x[rows]):
                width = len(x[rows])
                stack = np.ones((n + 2 * p + 1, width), self.dtype)
                decay, moments = np.empty((n, width), self.dtype), np.empty((n + 1, width), self.dtype)
            k, features, d = stack[:n], stack[n:], moments[:n]
            features[:p] = x[rows].T
            np.square(features[:p], out=features[p:-1])
            features[p:-1] -= 1 / 3
            np.matmul(self.to_distance, features, out=k)
            np.abs(k, out=k)
            np.sqrt(k, out=d)
            np.exp(d, out=decay)
            k *= 1 / 3
            k += d
            k += 1
            k /= decay
            if not with_variance:
                mean[rows] = self.to_moments[-1] @ stack
                continue
            np.matmul(self.to_moments, stack, out=moments)
            mean[rows] = moments[-1]
            variance[rows] = self.variances @ (features * features) - np.einsum("ij,ij->j", d, d)
        return Prediction(mean, np.maximum(variance + self.amplitude, 0) + self.noise)


class GaussianProcess(Emulator):
    """Matérn 5/2 with a relevance for each parameter, over a linear and quadratic trend, with noise."""

    @classmethod
    def fit(cls, x: Floats, y: Floats) -> Self:
        return cls.fit_all(x, y[:, None])[0]

    @classmethod
    def fit_all(cls, x: Floats, y: Floats, doubt: Floats | None = None) -> list[Self]:
        """`doubt` is how many times noisier each run is taken to be, so that it counts for less.

        It is used for those outputs whose runs it explains better.
        """
        x = 2 * x - 1
        prior = gp_fit.Prior.broad(x.shape[1])
        start = prior.centre
        if y.shape[1] > 1:
            start = gp_fit.shared_hyperparameters(x, y, doubt)
            prior = prior.around(start)
        fitted = []
        for k in progress.each("Fitting emulators", range(y.shape[1])):
            known = np.isfinite(y[:, k])
            runs, values = x[known], y[known, k : k + 1]
            arrays = {"x": runs, "y": values[:, 0], "theta": gp_fit.most_probable(runs, values, prior, start)}
            if doubt is not None:
                other = gp_fit.most_probable(runs, values, prior, start, doubt[known])
                cost = partial(
                    gp_fit.posterior_cost, x=runs, features=gp_fit.trend_features(runs), y=values, prior=prior
                )
                if cost(other, doubt=doubt[known])[0] < cost(arrays["theta"])[0]:
                    arrays |= {"theta": other, "doubt": doubt[known]}
            fitted.append(cls(arrays))
        return fitted

    @cached_property
    def _predictor(self) -> Predictor:
        """Single precision where that is accurate at and between the runs, where rounding does most harm."""
        x, y, theta = self.arrays["x"], self.arrays["y"], self.arrays["theta"]
        single, double = (Predictor(x, y, theta, dtype, self.arrays.get("doubt")) for dtype in (np.float32, np.float64))
        probes = np.vstack([x[:32], (x[:32] + x[::-1][:32]) / 2])
        with np.errstate(all="ignore"):
            rough, true = single(probes), double(probes)
        error = np.maximum(np.abs(rough.mean - true.mean), np.abs(rough.sd - true.sd)) / true.sd
        return single if error.max() < SINGLE_PRECISION_ERROR else double

    def predict(self, x: Floats) -> Prediction:
        with np.errstate(over="ignore"):
            return self._predictor(2 * x - 1)

    def mean(self, x: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return self._predictor(2 * x - 1, with_variance=False).mean
