"""One Gaussian process for several outputs, which share its kernel and so its one factorisation.

Over the runs, each output has the covariance

    σ² (K + λ D)

K is the kernel of `gp_fit`, without the noise. The diagonal D holds each run's noise factor, which is 1 in the simplest
case. Each output has its own `factor` σ² and noise `ratio` λ. One eigendecomposition, with VᵀK V = diag(e) and VᵀD V =
I, gives the inverse for every λ:

    (K + λ D)⁻¹ = V diag(1 / (e + λ)) Vᵀ + (D⁻¹ - V Vᵀ) / λ

The columns of V are the modes. The last term is zero if there are as many modes as runs.

With many runs, some serve as inducing points. K is then replaced by its low-rank approximation through those, and the
variance that this misses is added to D, as in Snelson and Ghahramani (2006). So time and memory grow linearly with the
runs. Equation numbers refer to Rasmussen and Williams (2006).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from climtune.engine.base.arrays import Floats, Ints
from climtune.engine.emulators.gaussian import gp_fit
from climtune.engine.emulators.gaussian.multi_fidelity import MultiFidelity
from climtune.engine.emulators.noise import Noise

# The grid on which each output's noise ratio λ is sought.
RATIOS = np.geomspace(1e-9, 1e4, 79)
# The sd of the prior on one output's log λ, about that of all outputs together.
LOG_RATIO_SD = 2.0
# Points are taken in chunks whose kernels have about this many entries, which stay in the cache.
CHUNK = 60_000
# With more runs than this, only this many serve as inducing points.
MOST_INDUCING_POINTS = 500
# This many of the latest runs are always inducing points, since they lie where a search has closed in.
LATEST = 100
# With inducing points, a mode whose eigenvalue is below this share of the noise says nothing, and only costs time.
NEGLIGIBLE_EIGENVALUE = 0.01


@dataclass(frozen=True, eq=False)
class Conditioned:
    """A process conditioned on its runs.

    If k is a point's kernel with the inducing points, and k₀ its kernel with itself, then (eqs. 2.25 and 2.26)

        mean     = k weights
        variance = factors (k₀ - (k modes)² gains)

    The fields are:

        weights   (inducing points, outputs)
        modes     (inducing points, modes)
        gains     (modes, outputs)             1 / (e + λ)
        factors   (outputs,)                   σ²
        ratios    (outputs,)                   λ, so that the noise variance is σ² λ
        errors    (runs, outputs)              each value less its leave-one-out prediction
        expected  (runs, outputs)              the predicted variance of those errors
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
    """A Gaussian process with given hyperparameters `theta`, and the runs on which it is conditioned.

    `x` is (runs, inputs) and `y` is (runs, outputs), both centred. `known` is what is known of each output's noise,
    with which σ² and λ are estimated. If it is None, theta was fitted to the one output, so σ² is 1 and λ is theta's
    noise. With `fidelities`, some runs are of other configurations, and predictions are for the main one.
    """

    x: Floats
    y: Floats
    theta: Floats
    known: Noise | None = None
    fidelities: MultiFidelity | None = None

    @cached_property
    def _inducing_rows(self) -> Ints:
        """The rows that serve as inducing points: each configuration's latest runs, and a random sample of the rest."""
        runs = len(self.x)
        if runs <= MOST_INDUCING_POINTS:
            return np.arange(runs)
        rank = np.random.default_rng(0).random(runs)
        groups = self.fidelities.groups if self.fidelities else np.zeros(runs)
        for group in np.unique(groups):
            latest = LATEST // 5 if group else LATEST
            rank[np.flatnonzero(groups == group)[-latest:]] -= 1
        return np.sort(np.argsort(rank)[:MOST_INDUCING_POINTS])

    @cached_property
    def inducing_points(self) -> Floats:
        return self.x[self._inducing_rows]

    @cached_property
    def trend(self) -> tuple[Floats, Floats]:
        """The prior variances of the trend's coefficients, shape (features,), and a matrix T.

        T has shape (features, inducing points). A point's features times T are the trend's part of its kernel with the
        inducing points.
        """
        variances = gp_fit.trend_variances(self.theta)
        return variances, (gp_fit.trend_features(self.inducing_points) * variances).T

    def _kernel(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the kernel with the inducing points, shape (points, inducing points), and the prior variances."""
        features = gp_fit.trend_features(x)
        amplitude = np.exp(self.theta[-4])
        variances, trend = self.trend
        kernel = features @ trend
        chunk_size = max(CHUNK // len(self.inducing_points), 1)
        for start in range(0, len(x), chunk_size):
            rows = slice(start, start + chunk_size)
            kernel[rows] += amplitude * gp_fit.matern_parts(self.theta, x[rows], self.inducing_points)[0]
        return kernel, amplitude + features**2 @ variances

    def _factorised(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Diagonalise the kernel and the noise together. Return four arrays:

        eigenvalues   (modes,)                  e, in rising order
        vectors       (runs, modes)             V
        modes         (inducing points, modes)  takes a point's kernel with the inducing points to the modes
        noise_factor  (runs,)                   the diagonal of D
        """
        kernel, prior_variance = self._kernel(self.x)
        fidelities = self.fidelities
        noise_factor = fidelities.noise if fidelities else np.ones(len(self.x))
        if fidelities:
            kernel = fidelities.between_runs(kernel, fidelities[self._inducing_rows])
            prior_variance = fidelities.variance(prior_variance)
        if len(self.inducing_points) == len(self.x):
            inverse_sd = noise_factor**-0.5
            eigenvalues, vectors = np.linalg.eigh(kernel * np.outer(inverse_sd, inverse_sd))
            vectors *= inverse_sd[:, None]
            return np.maximum(eigenvalues, 0), vectors, vectors, noise_factor
        eigenvalues, vectors = _eigen(kernel[self._inducing_rows], 1e-12)
        whitener = vectors / np.sqrt(eigenvalues)
        # The low-rank approximation of K is features @ features.T.
        features = kernel @ whitener
        del kernel
        missed_variance = np.maximum(prior_variance - np.einsum("ij,ij->i", features, features), 0)
        noise_factor = noise_factor + missed_variance / np.exp(self.theta[-1])
        features /= np.sqrt(noise_factor)[:, None]
        eigenvalues, vectors = _eigen(features.T @ features, 1e-15)
        if self.known is None:
            kept = eigenvalues >= min(NEGLIGIBLE_EIGENVALUE * np.exp(self.theta[-1]), eigenvalues[-1])
            eigenvalues = eigenvalues[kept]
            vectors = vectors[:, kept]
        features /= np.sqrt(noise_factor)[:, None]
        run_vectors = features @ (vectors / np.sqrt(eigenvalues))
        modes = whitener @ vectors * np.sqrt(eigenvalues)
        return eigenvalues, run_vectors, modes, noise_factor

    def _factors_and_ratios(
        self, eigenvalues: Floats, projections: Floats, residual_squares: Floats
    ) -> tuple[Floats, Floats]:
        """Estimate each output's σ² and λ, each of shape (outputs,).

        `projections` is Vᵀy, shape (modes, outputs). `residual_squares` is yᵀ(D⁻¹ - V Vᵀ)y, shape (outputs,). For each
        λ of `RATIOS`, with n runs and a known noise variance v that has ν degrees of freedom,

            σ²   = (yᵀ(K + λ D)⁻¹y + ν v / λ) / (n - 1 + ν)
            cost = (n - 1 + ν) log σ² + log|K + λ D| - log(max e + λ) + ν log λ + (log(λ / c) / LOG_RATIO_SD)²

        up to a constant, where c is theta's noise. The λ of least cost is taken.
        """
        shared_ratio = np.exp(self.theta[-1])
        if self.known is None:
            return np.ones(1), np.array([shared_ratio])
        mode_variances = eigenvalues + RATIOS[:, None]
        runs = len(self.x)
        ratios = RATIOS[:, None]
        squares = (1 / mode_variances) @ projections**2 + residual_squares / ratios
        log_determinants = np.log(mode_variances).sum(axis=1, keepdims=True) + (runs - len(eigenvalues)) * np.log(
            ratios
        )
        # What is known of the noise counts as so many more samples of it.
        degrees_of_freedom = self.known.degrees_of_freedom * (self.known.variance > 0)
        samples = runs - 1 + degrees_of_freedom
        factors = (squares + degrees_of_freedom * self.known.variance / ratios) / samples + 1e-300
        costs = samples * np.log(factors) + log_determinants + degrees_of_freedom * np.log(ratios)
        costs += (np.log(ratios / shared_ratio) / LOG_RATIO_SD) ** 2 - np.log(mode_variances.max(axis=1, keepdims=True))
        best = costs.argmin(axis=0)
        return factors[best, np.arange(len(best))], RATIOS[best]

    @cached_property
    def solution(self) -> Conditioned:
        """The process conditioned on its runs.

        With A = (K + λ D)⁻¹, run i has the leave-one-out error (A y)ᵢ / Aᵢᵢ, of variance σ² / Aᵢᵢ (eq. 5.12).
        """
        eigenvalues, vectors, modes, noise_factor = self._factorised()
        projections = vectors.T @ self.y
        low_rank = len(eigenvalues) < len(self.x)
        # The terms in D⁻¹ - V Vᵀ are only rounding error at full rank, and are then multiplied by zero.
        outside_weight = 1 if low_rank else 0
        residuals = (self.y / noise_factor[:, None] - vectors @ projections) * outside_weight
        factors, ratios = self._factors_and_ratios(eigenvalues, projections, noise_factor @ residuals**2)
        gains = 1 / (eigenvalues[:, None] + ratios)
        squares = vectors**2
        outside_modes = np.maximum(1 / noise_factor - squares.sum(axis=1), 0)[:, None] * outside_weight
        precision = squares @ gains + outside_modes / ratios
        errors = (vectors @ (gains * projections) + residuals / ratios) / precision
        if self.fidelities:
            modes = self.fidelities.scale[self._inducing_rows, None] * modes
        return Conditioned(modes @ (gains * projections), modes, gains, factors, ratios, errors, factors / precision)

    @property
    def noise(self) -> Floats:
        """Each output's noise variance σ² λ, shape (outputs,)."""
        return self.solution.factors * self.solution.ratios

    @property
    def left_out(self) -> tuple[Floats, Floats]:
        """The leave-one-out errors and their predicted variances, each of shape (runs, outputs)."""
        return self.solution.errors, self.solution.expected

    def moments(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the posterior mean and variance, without the noise, each of shape (points, outputs)."""
        kernel, prior_variance = self._kernel(x)
        solved = self.solution
        variance = np.maximum(prior_variance[:, None] - (kernel @ solved.modes) ** 2 @ solved.gains, 0)
        return kernel @ solved.weights, variance * solved.factors


def _eigen(matrix: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """Return a symmetric matrix's eigenvalues, in rising order, and its eigenvectors as columns.

    Eigenvalues below `tolerance` times the largest are rounding error, and are dropped.
    """
    eigenvalues, vectors = np.linalg.eigh(matrix)
    kept = eigenvalues > tolerance * eigenvalues[-1]
    return eigenvalues[kept], vectors[:, kept]
