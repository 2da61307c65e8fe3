"""One Gaussian process for several outputs, which share its kernel and so its one factorisation.

Each output has its own size and its own share of noise. The kernel is that of the default emulator. Of many runs, some
serve as anchors, and the others count through what those say of them, as in Snelson and Ghahramani (2006). So time and
memory grow in step with the runs.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from climtune.engine.base.arrays import Floats, Ints
from climtune.engine.emulators.gaussian import gp_fit
from climtune.engine.emulators.gaussian.multi_fidelity import MultiFidelity
from climtune.engine.emulators.noise import Noise

RATIOS = np.geomspace(1e-9, 1e4, 79)
# How far, in the logarithm, one output's share of noise is expected to lie from that of all together.
RATIO_SPREAD = 2.0
# Points are taken in chunks whose kernels have about this many entries, which stay in the cache.
CHUNK = 60_000
# The most anchors; and how many of those are the latest runs, which lie where a search has closed in.
MOST_INDUCING_POINTS = 500
LATEST = 100
# Of so many runs, a mode that is smaller than this share of the noise says nothing, and only costs time.
DROWNED = 0.01


@dataclass(frozen=True, eq=False)
class Conditioned:
    """What the runs say. `weights` and `modes` act on a point's kernel with the anchors.

    An output's variance falls by its `gains` times the modes' squares, and is then multiplied by its factor. `ratios`
    are the noise as a share of that. `errors` are each run's when the others predict it, and `expected` their variance.
    """

    weights: Floats
    modes: Floats
    gains: Floats
    factors: Floats
    ratios: Floats
    errors: Floats
    expected: Floats


@dataclass(frozen=True, eq=False)
class Process:
    """`x` is (runs, inputs) and `y` (runs, outputs), both centred.

    With `known` None, the hyperparameters `theta` were fitted to the one output, and hold as they are.
    With `fidelities`, some runs are of other configurations, and predictions are for the main one.
    """

    x: Floats
    y: Floats
    theta: Floats
    known: Noise | None = None
    fidelities: MultiFidelity | None = None

    @cached_property
    def _inducing_rows(self) -> Ints:
        if (runs := len(self.x)) <= MOST_INDUCING_POINTS:
            return np.arange(runs)
        rank = np.random.default_rng(0).random(runs)
        groups = self.fidelities.groups if self.fidelities else np.zeros(runs)
        for group in np.unique(groups):
            rank[np.flatnonzero(groups == group)[-(LATEST // 5 if group else LATEST) :]] -= 1
        return np.sort(np.argsort(rank)[:MOST_INDUCING_POINTS])

    @cached_property
    def inducing_points(self) -> Floats:
        return self.x[self._inducing_rows]

    @cached_property
    def trend(self) -> tuple[Floats, Floats]:
        """The trend features' variances, and what takes a point's features to their part of its kernel."""
        variances = gp_fit.trend_variances(self.theta)
        return variances, (gp_fit.trend_features(self.inducing_points) * variances).T

    def _kernel(self, x: Floats) -> tuple[Floats, Floats]:
        """Between each point and the anchors, and between each point and itself."""
        features = gp_fit.trend_features(x)
        amplitude = np.exp(self.theta[-4])
        variances, trend = self.trend
        between = features @ trend
        size = max(CHUNK // len(self.inducing_points), 1)
        for rows in (slice(start, start + size) for start in range(0, len(x), size)):
            between[rows] += amplitude * gp_fit.matern_parts(self.theta, x[rows], self.inducing_points)[0]
        return between, amplitude + features**2 @ variances

    def _factorised(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The kernel's eigenvalues, and the combinations of runs that make both it and the noise diagonal.

        Then those as they act on the anchors; and each run's noise factor, raised by what the anchors cannot tell.
        """
        kernel, own = self._kernel(self.x)
        fidelities = self.fidelities
        noise_factor = fidelities.noise if fidelities else np.ones(len(self.x))
        if fidelities:
            kernel = fidelities.between_runs(kernel, fidelities[self._inducing_rows])
            own = fidelities.variance(own)
        if len(self.inducing_points) == len(self.x):
            trust = noise_factor**-0.5
            sizes, vectors = np.linalg.eigh(kernel * np.outer(trust, trust))
            vectors *= trust[:, None]
            return np.maximum(sizes, 0), vectors, vectors, noise_factor
        sizes, vectors = _eigen(kernel[self._inducing_rows], 1e-12)
        features = kernel @ (whitener := vectors / np.sqrt(sizes))
        del kernel
        noise_factor = noise_factor + np.maximum(own - np.einsum("ij,ij->i", features, features), 0) / np.exp(
            self.theta[-1]
        )
        features /= np.sqrt(noise_factor)[:, None]
        sizes, vectors = _eigen(features.T @ features, 1e-15)
        if self.known is None:
            kept = sizes >= min(DROWNED * np.exp(self.theta[-1]), sizes[-1])
            sizes = sizes[kept]
            vectors = vectors[:, kept]
        features /= np.sqrt(noise_factor)[:, None]
        return sizes, features @ (vectors / np.sqrt(sizes)), whitener @ vectors * np.sqrt(sizes), noise_factor

    def _sizes(self, sizes: Floats, along: Floats, rest: Floats) -> tuple[Floats, Floats]:
        """Each output's factor and ratio, from its parts along the modes and the sum of squares that those leave."""
        shared = np.exp(self.theta[-1])
        if self.known is None:
            return np.ones(1), np.array([shared])
        spread = sizes + RATIOS[:, None]
        runs = len(self.x)
        ratios = RATIOS[:, None]
        squares = (1 / spread) @ along**2 + rest / ratios
        logs = np.log(spread).sum(axis=1, keepdims=True) + (runs - len(sizes)) * np.log(ratios)
        # What is known of the noise counts as so many more samples of it.
        degrees_of_freedom = self.known.degrees_of_freedom * (self.known.variance > 0)
        factors = (squares + degrees_of_freedom * self.known.variance / ratios) / (
            runs - 1 + degrees_of_freedom
        ) + 1e-300
        costs = (runs - 1 + degrees_of_freedom) * np.log(factors) + logs + degrees_of_freedom * np.log(ratios)
        costs += (np.log(ratios / shared) / RATIO_SPREAD) ** 2 - np.log(spread.max(axis=1, keepdims=True))
        best = costs.argmin(axis=0)
        return factors[best, np.arange(len(best))], RATIOS[best]

    @cached_property
    def solution(self) -> Conditioned:
        sizes, vectors, modes, noise_factor = self._factorised()
        along = vectors.T @ self.y
        partial = len(sizes) < len(self.x)
        rest = (self.y / noise_factor[:, None] - vectors @ along) * partial
        factors, ratios = self._sizes(sizes, along, noise_factor @ rest**2)
        gains = 1 / (sizes[:, None] + ratios)
        squares = vectors**2
        precision = squares @ gains + np.maximum(1 / noise_factor - squares.sum(axis=1), 0)[:, None] * partial / ratios
        errors = (vectors @ (gains * along) + rest / ratios) / precision
        modes = self.fidelities.scale[self._inducing_rows, None] * modes if self.fidelities else modes
        return Conditioned(modes @ (gains * along), modes, gains, factors, ratios, errors, factors / precision)

    @property
    def noise(self) -> Floats:
        return self.solution.factors * self.solution.ratios

    @property
    def left_out(self) -> tuple[Floats, Floats]:
        """Each run's error when the others predict it, and that error's expected variance."""
        return self.solution.errors, self.solution.expected

    def moments(self, x: Floats) -> tuple[Floats, Floats]:
        """The mean and its variance, without the noise: each of shape (points, outputs)."""
        between, own = self._kernel(x)
        solved = self.solution
        variance = np.maximum(own[:, None] - (between @ solved.modes) ** 2 @ solved.gains, 0)
        return between @ solved.weights, variance * solved.factors


def _eigen(matrix: Floats, least: float) -> tuple[Floats, Floats]:
    """Without the eigenvalues below that share of the largest, which are rounding error."""
    sizes, vectors = np.linalg.eigh(matrix)
    return sizes[sizes > least * sizes[-1]], vectors[:, sizes > least * sizes[-1]]
