"""One Gaussian process for several outputs, which share its kernel and so its one factorisation.

Each output has its own size and its own share of noise. The kernel is that of the default emulator.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.emulators.kinds import gp_fit
from climtune.engine.emulators.kinds.kin import Kin
from climtune.engine.emulators.noise import Noise

RATIOS = np.geomspace(1e-9, 1e4, 79)
# How far, in the logarithm, one output's share of noise is expected to lie from that of all together.
RATIO_SPREAD = 2.0
# Points are taken in chunks whose kernels have about this many entries, which stay in the cache.
CHUNK = 60_000


@dataclass(frozen=True, eq=False)
class Process:
    """`x` is (runs, inputs) and `y` (runs, outputs), both centred. `doubt` multiplies each run's noise.

    With `known` None, the hyperparameters `theta` were fitted to the one output, and hold as they are. With `kin`, some
    runs are of other configurations, and predictions are for the main one.
    """

    x: Floats
    y: Floats
    theta: Floats
    doubt: Floats
    known: Noise | None = None
    kin: Kin | None = None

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
        kernel, trust = self._kernel(self.x)[0], self.doubt**-0.5
        sizes, vectors = np.linalg.eigh(
            (self.kin.between_runs(kernel) if self.kin else kernel) * np.outer(trust, trust)
        )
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

    @cached_property
    def _for_main(self) -> tuple[Floats, Floats]:
        """The weights and the combinations of runs, as they act on the kernel with a point of the main one."""
        scale = self.kin.scale[:, None] if self.kin else 1.0
        return scale * self._weights, scale * self._modes[1]

    @property
    def noise(self) -> Floats:
        return self._sizes[0] * self._sizes[1]

    def mean(self, x: Floats) -> Floats:
        return self._kernel(x)[0] @ self._for_main[0]

    def moments(self, x: Floats) -> tuple[Floats, Floats]:
        """The mean and its variance, without the noise: each of shape (points, outputs)."""
        between, own = self._kernel(x)
        variance = own[:, None] - (between @ self._for_main[1]) ** 2 @ self._gains
        return between @ self._for_main[0], np.maximum(variance, 0) * self._sizes[0]

    def change_variance(self, x: Floats) -> Floats:
        """Of the change from the first point to each of the others: shape (points - 1, outputs)."""
        (between, own), features = self._kernel(x), gp_fit.trend_features(x)
        shared = np.exp(self.theta[-4]) * gp_fit.matern_parts(self.theta, x, x[:1])[0][:, 0]
        before = own + own[0] - 2 * (shared + features @ (features[0] * self._trend[0]))
        variance = before[:, None] - ((between - between[0]) @ self._for_main[1]) ** 2 @ self._gains
        return np.maximum(variance[1:], 0) * self._sizes[0]

    @cached_property
    def left_out(self) -> tuple[Floats, Floats]:
        """Each run's error when the others predict it, and that error's expected variance."""
        precision = self._modes[1] ** 2 @ self._gains
        return self._weights / precision, self._sizes[0] / precision


class Stack:
    """Processes of one output each and of the same runs, which are evaluated together since that is faster."""

    def __init__(self, processes: Sequence[Process]) -> None:
        self.processes, self.x = processes, processes[0].x
        thetas = np.array([process.theta for process in processes])
        self.relevance, self.amplitude = 5 * np.exp(thetas[:, None, :-4]), np.exp(thetas[:, -4])
        self.own_squares = self.relevance @ (self.x**2).T
        self.variances, self.trend = (np.array(part) for part in zip(*(p._trend for p in processes), strict=True))
        self.weights = np.array([p._for_main[0] for p in processes])
        self.whitener = np.array([p._for_main[1] * np.sqrt(p._gains.T) for p in processes])

    def _kernels(self, x: Floats) -> Iterator[tuple[Floats, Floats]]:
        """For each chunk: between its points and the runs, shape (outputs, points, runs); and its trend features."""
        size = max(CHUNK // self.weights.size, 8)
        for part in (x[start : start + size] for start in range(0, max(len(x), 1), size)):
            scaled, features = part * self.relevance, gp_fit.trend_features(part)
            squared = np.maximum(
                (scaled * part).sum(axis=2, keepdims=True) + self.own_squares - 2 * scaled @ self.x.T, 0
            )
            distance = np.sqrt(squared)
            correlation = (1 + distance + squared / 3) * np.exp(-distance)
            yield self.amplitude[:, None, None] * correlation + features @ self.trend, features

    def mean(self, x: Floats) -> Floats:
        return np.vstack([(between @ self.weights)[:, :, 0].T for between, _ in self._kernels(x)])

    def moments(self, x: Floats) -> tuple[Floats, Floats]:
        means, variances = [], []
        for between, features in self._kernels(x):
            means.append((between @ self.weights)[:, :, 0].T)
            explained = ((between @ self.whitener) ** 2).sum(axis=2).T
            variances.append(np.maximum(self.amplitude + features**2 @ self.variances.T - explained, 0))
        return np.vstack(means), np.vstack(variances)

    def change_variance(self, x: Floats) -> Floats:
        return np.hstack([process.change_variance(x) for process in self.processes])
