"""One Gaussian process for several outputs, which share its kernel and so its one factorisation.

Each output has its own size and its own share of noise. The kernel is that of the default emulator.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.emulators.kinds import gp_fit
from climtune.engine.emulators.noise import Noise

RATIOS = np.geomspace(1e-9, 1e4, 79)
# How far, in the logarithm, one output's share of noise is expected to lie from that of all together.
RATIO_SPREAD = 2.0


@dataclass(frozen=True, eq=False)
class Process:
    """`x` is (runs, inputs) and `y` (runs, outputs), both centred. `doubt` multiplies each run's noise.

    With `known` None, the hyperparameters `theta` were fitted to the one output, and hold as they are.
    """

    x: Floats
    y: Floats
    theta: Floats
    doubt: Floats
    known: Noise | None = None

    @cached_property
    def _trend(self) -> tuple[Floats, Floats]:
        variances = gp_fit.trend_variances(self.theta)
        return variances, (gp_fit.trend_features(self.x) * variances).T

    def _kernel(self, x: Floats) -> tuple[Floats, Floats]:
        """Between each point and the runs, and between each point and itself."""
        features, amplitude, (variances, trend) = gp_fit.trend_features(x), np.exp(self.theta[-4]), self._trend
        between = amplitude * gp_fit.matern_parts(self.theta, x, self.x)[0] + features @ trend
        return between, amplitude + features**2 @ variances

    @cached_property
    def _modes(self) -> tuple[Floats, Floats]:
        """The kernel's eigenvalues, and the combinations of runs that make both it and the noise diagonal."""
        trust = self.doubt**-0.5
        sizes, vectors = np.linalg.eigh(self._kernel(self.x)[0] * np.outer(trust, trust))
        return np.maximum(sizes, 0), vectors * trust[:, None]

    @cached_property
    def _sizes(self) -> tuple[Floats, Floats]:
        """Each output's factor on the kernel, and its noise as a share of that."""
        (sizes, vectors), shared = self._modes, np.exp(self.theta[-1])
        if self.known is None:
            return np.ones(1), np.array([shared])
        spread, runs = sizes + RATIOS[:, None], len(self.x)
        squares, logs = (1 / spread) @ (vectors.T @ self.y) ** 2, np.log(spread).sum(axis=1, keepdims=True)
        # What is known of the noise counts as so many more samples of it.
        freedom, ratios = self.known.freedom * (self.known.variance > 0), RATIOS[:, None]
        factors = (squares + freedom * self.known.variance / ratios) / (runs - 1 + freedom) + 1e-300
        costs = (runs - 1 + freedom) * np.log(factors) + logs + freedom * np.log(ratios)
        costs += (np.log(ratios / shared) / RATIO_SPREAD) ** 2 - np.log(spread.max(axis=1, keepdims=True))
        best = costs.argmin(axis=0)
        return factors[best, np.arange(len(best))], RATIOS[best]

    @cached_property
    def _gains(self) -> Floats:
        return 1 / (self._modes[0][:, None] + self._sizes[1])

    @cached_property
    def _weights(self) -> Floats:
        vectors = self._modes[1]
        return vectors @ (self._gains * (vectors.T @ self.y))

    @property
    def noise(self) -> Floats:
        return self._sizes[0] * self._sizes[1]

    def mean(self, x: Floats) -> Floats:
        return self._kernel(x)[0] @ self._weights

    def moments(self, x: Floats) -> tuple[Floats, Floats]:
        """The mean and its variance, without the noise: each of shape (points, outputs)."""
        between, own = self._kernel(x)
        variance = own[:, None] - (between @ self._modes[1]) ** 2 @ self._gains
        return between @ self._weights, np.maximum(variance, 0) * self._sizes[0]

    def change_variance(self, x: Floats) -> Floats:
        """Of the change from the first point to each of the others: shape (points - 1, outputs)."""
        (between, own), features = self._kernel(x), gp_fit.trend_features(x)
        shared = np.exp(self.theta[-4]) * gp_fit.matern_parts(self.theta, x, x[:1])[0][:, 0]
        before = own + own[0] - 2 * (shared + features @ (features[0] * self._trend[0]))
        variance = before[:, None] - ((between - between[0]) @ self._modes[1]) ** 2 @ self._gains
        return np.maximum(variance[1:], 0) * self._sizes[0]

    @cached_property
    def left_out(self) -> tuple[Floats, Floats]:
        """Each run's error when the others predict it, and that error's expected variance."""
        precision = self._modes[1] ** 2 @ self._gains
        return self._weights / precision, self._sizes[0] / precision
