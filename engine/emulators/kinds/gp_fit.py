"""The default Gaussian process's kernel, and the MAP fit of its hyperparameters.

With inputs x in [-1, 1] and s = x² - 1/3,

    k = a Matern52(Σ r (x - x')²) + b Σ r x x' + q Σ r s s' + 1 + c [same run]

The hyperparameters are kept as logarithms, in the order (r₁ … r_P, a, b, q, c).
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from climtune.engine.base.arrays import Floats
from climtune.engine.emulators.kinds.kin import Kin

SMALLEST_NOISE = 1e-7
# A fit costs runs³ for each trial, and the hyperparameters are well settled by this many runs.
MOST_RUNS_FITTED = 250


@dataclass(frozen=True)
class Prior:
    """Log-normal, or Student's t in the logarithm where `freedom` is small."""

    centre: Floats
    spread: Floats
    freedom: Floats

    @classmethod
    def broad(cls, parameters: int) -> "Prior":
        centre = np.log([*[0.3 / parameters] * parameters, 2.0, 3.0, 3.0, 0.02])
        return cls(centre, np.array([*[1.5] * (parameters + 3), 1.8]), np.full(parameters + 4, 1e3))

    def around(self, shared: Floats) -> "Prior":
        """Relevances near those of all outputs together; the heavy tail lets one output disagree."""
        relevance = np.arange(len(shared)) < len(shared) - 4
        return Prior(
            np.where(relevance, shared, self.centre),
            np.where(relevance, 0.6, self.spread),
            np.where(relevance, 8.0, self.freedom),
        )

    def knowing(self, noise: float, freedom: float) -> "Prior":
        """With an estimate of the noise that has so many degrees of freedom, if it has any."""
        if not freedom or not noise:
            return self
        centre, spread = self.centre.copy(), self.spread.copy()
        centre[-1], spread[-1] = (
            np.log(np.clip(noise, SMALLEST_NOISE, 2.0)),
            np.clip(np.sqrt(2 / freedom), 0.15, spread[-1]),
        )
        return Prior(centre, spread, self.freedom)

    def with_doubt(self, centre: float, spread: float) -> "Prior":
        return Prior(np.append(self.centre, centre), np.append(self.spread, spread), np.append(self.freedom, 1e3))

    def cost(self, theta: Floats) -> tuple[float, Floats]:
        z, nu = (theta - self.centre) / self.spread, self.freedom
        return float((nu + 1) @ np.log1p(z * z / nu)) / 2, (nu + 1) * z / (nu + z * z) / self.spread


def trend_features(x: Floats) -> Floats:
    """(x, x² - 1/3, 1), shape (points, 2P + 1)."""
    return np.column_stack([x, x * x - 1 / 3, np.ones(len(x), dtype=x.dtype)])


def trend_variances(theta: Floats) -> Floats:
    """The prior variance of each trend feature's coefficient."""
    r, (_, b, q, _) = np.exp(theta[:-4]), np.exp(theta[-4:])
    return np.concatenate([b * r, q * r, [1.0]])


def matern_parts(theta: Floats, x: Floats, other: Floats) -> tuple[Floats, Floats]:
    """The Matérn 5/2 correlation, and (1 + d) exp(-d), which its derivative needs."""
    r = 5 * np.exp(theta[:-4])
    squared = ((x * x) @ r)[:, None] + (other * other) @ r - 2 * (x * r) @ other.T
    np.maximum(squared, 0, out=squared)
    distance = np.sqrt(squared)
    decay = np.exp(-distance)
    slope = (1 + distance) * decay
    return slope + squared * decay / 3, slope


def inverse_factor(covariance: Floats) -> Floats:
    """L⁻¹, where L Lᵀ is the covariance. Adds to the diagonal if rounding has made that impossible."""
    jitter = 1e-10 * float(covariance[0, 0])
    factor, failed = lapack.dpotrf(covariance.T, lower=1)
    while failed:
        factor, failed = lapack.dpotrf(covariance + jitter * np.eye(len(covariance)), lower=1)
        jitter *= 10
    return lapack.dtrtri(factor, lower=1, overwrite_c=1)[0]


def training_covariance(
    theta: Floats, correlation: Floats, features: Floats, doubt: Floats | float = 0.0, kin: Kin | None = None
) -> Floats:
    """`doubt` is added to each run's noise."""
    covariance = np.exp(theta[-4]) * correlation + (features * trend_variances(theta)) @ features.T
    covariance = kin.between_runs(covariance) if kin else covariance
    covariance.flat[:: len(covariance) + 1] += np.exp(theta[-1]) * (kin.noise if kin else 1) + doubt
    return covariance


def posterior_cost(
    theta: Floats,
    x: Floats,
    features: Floats,
    y: Floats,
    prior: Prior,
    away: Floats | None = None,
    kin: Kin | None = None,
) -> tuple[float, Floats]:
    """Minus the log posterior and its gradient, for outputs y, shape (runs, outputs), sharing theta.

    With `away`, theta has a last entry more: the logarithm of the multiple of that which adds to each run's noise.
    """
    prior_cost, prior_gradient = prior.cost(theta)
    theta, doubt = (theta, 0.0) if away is None else (theta[:-1], np.exp(theta[-1]) * away)
    parameters, outputs = x.shape[1], y.shape[1]
    correlation, slope = matern_parts(theta, x, x)
    whiten = inverse_factor(training_covariance(theta, correlation, features, doubt, kin))
    precision = whiten.T @ whiten
    alpha = precision @ y
    cost = 0.5 * np.vdot(y, alpha) - outputs * np.log(whiten.diagonal()).sum()

    # The derivative by any hyperparameter t is Σ w ∂K/∂t.
    w = 0.5 * (outputs * precision - alpha @ alpha.T)
    on_noise, w = w.diagonal(), w * kin.mix if kin else w
    r, a = np.exp(theta[:-4]), np.exp(theta[-4])
    trend = trend_variances(theta) * np.einsum("ij,ij->j", w @ features, features)
    linear, square = trend[:parameters], trend[parameters:-1]
    slope *= w
    stretch = -5 / 3 * a * r * (slope.sum(axis=1) @ (x * x) - np.einsum("ij,ij->j", slope @ x, x))
    amplitudes = [
        a * np.vdot(w, correlation),
        linear.sum(),
        square.sum(),
        np.exp(theta[-1]) * (on_noise * (kin.noise if kin else 1)).sum(),
        *([] if away is None else [(on_noise * doubt).sum()]),
    ]
    return float(cost + prior_cost), np.concatenate([stretch + linear + square, amplitudes]) + prior_gradient


def most_probable(
    x: Floats, y: Floats, prior: Prior, start: Floats, away: Floats | None = None, kin: Kin | None = None
) -> Floats:
    from scipy.optimize import minimize

    if len(x) > MOST_RUNS_FITTED:
        rows = np.random.default_rng(0).choice(len(x), MOST_RUNS_FITTED, replace=False)
        # The main configuration's runs come first, and may be few.
        rows = np.union1d(rows, np.flatnonzero(kin.groups == 0)[: MOST_RUNS_FITTED // 2]) if kin else rows
        x, y, away, kin = x[rows], y[rows], None if away is None else away[rows], kin and kin[rows]
    features = trend_features(x)
    # An offset keeps the optimiser's relative tolerance meaningful when the cost passes through zero.
    offset = 10.0 * y.size

    def cost(theta: Floats) -> tuple[float, Floats]:
        value, gradient = posterior_cost(theta, x, features, y, prior, away, kin)
        return value + offset, gradient

    bounds = [(-14.0, 5.0)] * x.shape[1] + [(-10.0, 9.0)] * 3 + [(np.log(SMALLEST_NOISE), 1.0)]
    bounds += [(-20.0, 3.0)] * (away is not None)
    options = {"ftol": 0.01 * np.sqrt(y.shape[1]) / offset, "maxiter": 80}
    return minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x


def shared_hyperparameters(x: Floats, y: Floats) -> Floats:
    """The fit to all outputs at once, which shows what parameters matter when runs are few."""
    prior = Prior.broad(x.shape[1])
    # Repeated outputs are no new evidence, and thousands of them would drown the prior.
    basis, sizes, _ = np.linalg.svd(np.nan_to_num(y), full_matrices=False)
    outputs = min(y.shape[1], 12, len(sizes))
    condensed = basis * sizes * np.sqrt(outputs / y.shape[1])
    return most_probable(x, np.nan_to_num(y) if outputs == y.shape[1] else condensed[:, :outputs], prior, prior.centre)
