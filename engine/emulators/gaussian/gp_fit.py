"""The default Gaussian process's kernel, and the MAP fit of its hyperparameters.

With inputs x in [-1, 1] and s = x² - 1/3,

    k = a Matern52(Σ r (x - x')²) + b Σ r x x' + q Σ r s s' + 1 + c [same run]

The hyperparameters are kept as logarithms, in the order (r₁ … r_P, a, b, q, c).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import lapack

from climtune.engine.base.arrays import Floats, Ints
from climtune.engine.base.covariance import svd
from climtune.engine.emulators.gaussian import warp as warping
from climtune.engine.emulators.gaussian.multi_fidelity import MultiFidelity

SMALLEST_NOISE = 1e-7
# A fit costs runs³ for each trial, and the hyperparameters are well settled by this many runs.
MOST_RUNS_FITTED = 250
# The width of a warp's prior, a Cauchy, by which most axes stay nearly straight and a few bend far.
WARP_SPREAD = 1.5
# The most components of the outputs that a shared fit looks at.
MOST_SHARED = 12


@dataclass(frozen=True)
class Hyperprior:
    """Log-normal, or Student's t in the logarithm where `degrees_of_freedom` is small."""

    centre: Floats
    spread: Floats
    degrees_of_freedom: Floats

    @classmethod
    def broad(cls, parameters: int) -> "Hyperprior":
        centre = np.log([*[0.3 / parameters] * parameters, 2.0, 3.0, 3.0, 0.02])
        return cls(centre, np.array([*[1.5] * (parameters + 3), 1.8]), np.full(parameters + 4, 1e3))

    def around(self, shared: Floats) -> "Hyperprior":
        """Relevances near those of all outputs together; the heavy tail lets one output disagree."""
        relevance = np.arange(len(shared)) < len(shared) - 4
        return Hyperprior(
            np.where(relevance, shared, self.centre),
            np.where(relevance, 1.0, self.spread),
            np.where(relevance, 8.0, self.degrees_of_freedom),
        )

    def knowing(self, noise: float, degrees_of_freedom: float) -> "Hyperprior":
        """With an estimate of the noise that has so many degrees of freedom, if it has any."""
        if not degrees_of_freedom or not noise:
            return self
        centre = self.centre.copy()
        spread = self.spread.copy()
        centre[-1] = np.log(np.clip(noise, SMALLEST_NOISE, 2.0))
        spread[-1] = np.clip(np.sqrt(2 / degrees_of_freedom), 0.15, spread[-1])
        return Hyperprior(centre, spread, self.degrees_of_freedom)

    def cost(self, theta: Floats) -> tuple[float, Floats]:
        z = (theta - self.centre) / self.spread
        nu = self.degrees_of_freedom
        return float((nu + 1) @ np.log1p(z * z / nu)) / 2, (nu + 1) * z / (nu + z * z) / self.spread


def trend_features(x: Floats) -> Floats:
    """(x, x² - 1/3, 1), shape (points, 2P + 1)."""
    return np.column_stack([x, x * x - 1 / 3, np.ones(len(x), dtype=x.dtype)])


def trend_variances(theta: Floats) -> Floats:
    """The prior variance of each trend feature's coefficient."""
    r = np.exp(theta[:-4])
    _, b, q, _ = np.exp(theta[-4:])
    return np.concatenate([b * r, q * r, [1.0]])


def matern_parts(theta: Floats, x: Floats, other: Floats) -> tuple[Floats, Floats]:
    """The Matérn 5/2 correlation, and (1 + d) exp(-d), which its derivative needs."""
    r = 5 * np.exp(theta[:-4])
    left = np.column_stack([-2 * x * r, (x * x) @ r, np.ones(len(x))])
    squared = left @ np.vstack([other.T, np.ones(len(other)), (other * other) @ r])
    # In place, since a fit spends a third of its time here.
    slope = np.sqrt(np.abs(squared, out=squared))
    decay = np.negative(slope)
    np.exp(decay, out=decay)
    slope += 1
    slope *= decay
    squared *= decay
    squared *= 1 / 3
    squared += slope
    return squared, slope


def inverse_factor(covariance: Floats) -> Floats:
    """L⁻¹, where L Lᵀ is the covariance. Adds to the diagonal if rounding has made that impossible."""
    jitter = 1e-10 * float(covariance[0, 0])
    factor, failed = lapack.dpotrf(covariance.T, lower=1)
    while failed:
        factor, failed = lapack.dpotrf(covariance + jitter * np.eye(len(covariance)), lower=1)
        jitter *= 10
    return lapack.dtrtri(factor, lower=1, overwrite_c=1)[0]


def training_covariance(
    theta: Floats, correlation: Floats, features: Floats, fidelities: MultiFidelity | None = None
) -> Floats:
    covariance: Floats = (features * trend_variances(theta)) @ features.T
    covariance += np.exp(theta[-4]) * correlation
    covariance = fidelities.between_runs(covariance) if fidelities else covariance
    covariance.flat[:: len(covariance) + 1] += np.exp(theta[-1]) * (fidelities.noise if fidelities else 1)
    return covariance


def posterior_cost(
    theta: Floats,
    x: Floats,
    features: Floats,
    y: Floats,
    prior: Hyperprior,
    fidelities: MultiFidelity | None = None,
    by_x: Floats | None = None,
) -> tuple[float, Floats]:
    """Minus the log posterior and its gradient, for outputs y, shape (runs, outputs), sharing theta.

    `by_x` is filled with the gradient by x.
    """
    prior_cost, prior_gradient = prior.cost(theta)
    parameters = x.shape[1]
    outputs = y.shape[1]
    correlation, slope = matern_parts(theta, x, x)
    whiten = inverse_factor(training_covariance(theta, correlation, features, fidelities))
    precision = whiten.T @ whiten
    alpha = precision @ y
    cost = 0.5 * np.vdot(y, alpha) - outputs * np.log(whiten.diagonal()).sum()

    # The derivative by any hyperparameter t is Σ w ∂K/∂t.
    w = precision
    w *= outputs / 2
    w -= np.dot(alpha / 2, alpha.T)
    on_noise = w.diagonal()
    w = w * fidelities.mix if fidelities else w
    r = np.exp(theta[:-4])
    a = np.exp(theta[-4])
    pulls = (w @ features) * trend_variances(theta)
    trend = np.einsum("ij,ij->j", pulls, features)
    linear = trend[:parameters]
    square = trend[parameters:-1]
    slope *= w
    apart = -5 / 3 * a * r * (slope.sum(axis=1)[:, None] * x - slope @ x)
    stretch = np.einsum("ij,ij->j", apart, x)
    if by_x is not None:
        by_x[:] = 2 * (apart + pulls[:, :parameters] + 2 * x * pulls[:, parameters:-1])
    amplitudes = [
        a * np.vdot(w, correlation),
        linear.sum(),
        square.sum(),
        np.exp(theta[-1]) * (on_noise * (fidelities.noise if fidelities else 1)).sum(),
    ]
    return float(cost + prior_cost), np.concatenate([stretch + linear + square, amplitudes]) + prior_gradient


def warped_cost(
    both: Floats, x: Floats, y: Floats, prior: Hyperprior, fidelities: MultiFidelity | None = None
) -> tuple[float, Floats]:
    """The same, of theta followed by each parameter's warp."""
    theta, warp = np.split(both, [-x.shape[1]])
    by_x = np.empty(x.shape)
    bent = warping.warped(x, warp)
    z = warp / WARP_SPREAD
    cost, gradient = posterior_cost(theta, bent, trend_features(bent), y, prior, fidelities=fidelities, by_x=by_x)
    by_warp = (by_x * warping.warp_slopes(x, warp)).sum(axis=0) + 2 * z / (1 + z * z) / WARP_SPREAD
    return cost + float(np.log1p(z * z).sum()), np.append(gradient, by_warp)


def rows_fitted(runs: int, fidelities: MultiFidelity | None = None) -> Ints:
    if runs <= MOST_RUNS_FITTED:
        return np.arange(runs)
    rows = np.random.default_rng(0).choice(runs, MOST_RUNS_FITTED, replace=False)
    # The main configuration's runs come first, and may be few.
    return np.union1d(rows, np.flatnonzero(fidelities.groups == 0)[: MOST_RUNS_FITTED // 2]) if fidelities else rows


def _least(
    cost: Callable[[Floats], tuple[float, Floats]], start: Floats, y: Floats, more: Sequence[tuple[float, float]]
) -> Floats:
    """`more` has the bounds of what follows theta."""
    from scipy.optimize import minimize

    # An offset keeps the optimiser's relative tolerance meaningful when the cost passes through zero.
    offset = 10.0 * y.size

    def raised(theta: Floats) -> tuple[float, Floats]:
        value, gradient = cost(theta)
        return value + offset, gradient

    bounds = [(-14.0, 5.0)] * (len(start) - len(more) - 4) + [(-10.0, 9.0)] * 3 + [(np.log(SMALLEST_NOISE), 1.0), *more]
    options = {"ftol": 0.01 * np.sqrt(y.shape[1]) / offset, "maxiter": 80}
    return minimize(raised, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x


def most_probable(
    x: Floats, y: Floats, prior: Hyperprior, start: Floats, fidelities: MultiFidelity | None = None
) -> Floats:
    """Find the hyperparameters of highest posterior density, for outputs that share them."""
    rows = rows_fitted(len(x), fidelities)
    features = trend_features(x[rows])
    cost = partial(
        posterior_cost, x=x[rows], features=features, y=y[rows], prior=prior, fidelities=fidelities and fidelities[rows]
    )
    return _least(cost, start, y[rows], [])


def condensed(y: Floats) -> Floats:
    """A few outputs that vary as these do. Repeated ones are no new evidence, and would drown the prior."""
    if (y := np.nan_to_num(y)).shape[1] <= MOST_SHARED:
        return y
    basis, sizes, _ = svd(y)
    return (basis * sizes)[:, :MOST_SHARED] * np.sqrt(min(MOST_SHARED, len(sizes)) / y.shape[1])


def shared_fit(
    x: Floats, y: Floats, prior: Hyperprior, fidelities: MultiFidelity | None = None
) -> tuple[Floats, Floats]:
    """Theta and the warp for all outputs at once, which shows what parameters matter, and where, when runs are few."""
    rows = rows_fitted(len(x), fidelities)
    p = x.shape[1]
    y = condensed(y[rows])
    cost = partial(warped_cost, x=x[rows], y=y, prior=prior, fidelities=fidelities and fidelities[rows])
    both = _least(cost, np.append(prior.centre, np.zeros(p)), y, [(-warping.MOST, warping.MOST)] * p)
    return both[:-p], both[-p:]
