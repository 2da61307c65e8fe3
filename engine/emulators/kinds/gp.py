"""The default emulator: a Gaussian process."""

from functools import cached_property
from typing import Self

import numpy as np

from climtune.engine.base import progress
from climtune.engine.base.arrays import Floats
from climtune.engine.emulators.contract import Emulator, Prediction
from climtune.engine.emulators.kinds import gp_fit
from climtune.engine.emulators.kinds.gp_predictor import Predictor
from climtune.engine.emulators.noise import Noise

SINGLE_PRECISION_ERROR = 0.02  # the most allowed, in standard deviations
PROBES = 150


class GaussianProcess(Emulator):
    """Matérn 5/2 with a relevance for each parameter, over a linear and quadratic trend, with noise."""

    @classmethod
    def fit(cls, x: Floats, y: Floats) -> Self:
        return cls.fit_all(x, y[:, None])[0]

    @classmethod
    def fit_all(cls, x: Floats, y: Floats, noise: Noise | None = None) -> list[Self]:
        x, noise = 2 * x - 1, noise or Noise.unknown(y.shape[1])
        prior = gp_fit.Prior.broad(x.shape[1])
        start = prior.centre
        if y.shape[1] > 1:
            start = gp_fit.shared_hyperparameters(x, y)
            prior = prior.around(start)
        fitted = []
        for k in progress.each("Fitting emulators", range(y.shape[1])):
            known, own = np.isfinite(y[:, k]), prior.knowing(noise.variance[k], noise.freedom[k])
            runs, values = x[known], y[known, k : k + 1]
            fitted.append(cls({"x": runs, "y": values[:, 0], "theta": gp_fit.most_probable(runs, values, own, start)}))
        return fitted

    @cached_property
    def _predictor(self) -> Predictor:
        """Condensed and in single precision, as far as that is accurate at, between and away from the runs."""
        x, rng = self.arrays["x"], np.random.default_rng(0)
        between = x[rng.integers(len(x), size=(2, PROBES))].mean(axis=0)
        probes = np.vstack([x, between, rng.uniform(-1, 1, between.shape)])
        double = Predictor(x, self.arrays["y"], self.arrays["theta"]).condensed(probes)
        single, probes = double.single(), probes[:: max(len(probes) // 100, 1)]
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
