"""The default Gaussian process's kernel, and the MAP fit of its hyperparameters.

With inputs x in [-1, 1] and s = x² - 1/3,

    k = a Matern52(Σ r (x - x')²) + b Σ r x x' + q Σ r s s' + 1 + c [same run]

The hyperparameters are kept as logarithms, in the order (r₁ … r_P, a, b, q, c). That vector is `theta`: a
relevance r for each of the P inputs, the amplitudes a, b and q of the three parts, and the noise variance c.

Equation numbers refer to Rasmussen and Williams (2006), https://doi.org/10.7551/mitpress/3206.001.0001.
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

# The lower bound on the noise variance c, for outputs of variance 1.
SMALLEST_NOISE = 1e-7
# A fit costs runs³ for each trial, and the hyperparameters are well settled by this many runs.
MOST_RUNS_FITTED = 250
# The width of a warp's prior, a Cauchy, by which most axes stay nearly straight and a few bend far.
WARP_SPREAD = 1.5
# The most components of the outputs that a shared fit looks at.
MOST_SHARED = 12


@dataclass(frozen=True)
class Hyperprior:
    """Independent Student's t priors on the log hyperparameters. Each array has theta's shape.

    With many `degrees_of_freedom`, a hyperparameter's prior is in effect log-normal, and `scale` is the sd of its
    logarithm.
    """

    centre: Floats
    scale: Floats
    degrees_of_freedom: Floats

    @classmethod
    def broad(cls, parameters: int) -> "Hyperprior":
        """Return the default prior for this number of inputs, and outputs of variance 1."""
        relevances = [0.3 / parameters] * parameters
        amplitudes = [2.0, 3.0, 3.0]
        noise = 0.02
        centre = np.log([*relevances, *amplitudes, noise])
        scale = np.full(len(centre), 1.5)
        # The noise is the least certain.
        scale[-1] = 1.8
        return cls(centre, scale, np.full(parameters + 4, 1e3))

    def around(self, shared: Floats) -> "Hyperprior":
        """Return a prior whose relevances are centred on those of `shared`, the theta of all outputs together.

        Its heavy tails let one output disagree.
        """
        is_relevance = np.arange(len(shared)) < len(shared) - 4
        return Hyperprior(
            np.where(is_relevance, shared, self.centre),
            np.where(is_relevance, 1.0, self.scale),
            np.where(is_relevance, 8.0, self.degrees_of_freedom),
        )

    def knowing(self, noise: float, degrees_of_freedom: float) -> "Hyperprior":
        """Return a prior whose noise variance is centred on an estimate, or this prior if there is no estimate.

        The logarithm of a variance estimated with ν degrees of freedom has an sd of about √(2/ν).
        """
        if not degrees_of_freedom or not noise:
            return self
        centre = self.centre.copy()
        scale = self.scale.copy()
        centre[-1] = np.log(np.clip(noise, SMALLEST_NOISE, 2.0))
        scale[-1] = np.clip(np.sqrt(2 / degrees_of_freedom), 0.15, scale[-1])
        return Hyperprior(centre, scale, self.degrees_of_freedom)

    def cost(self, theta: Floats) -> tuple[float, Floats]:
        """Return the negative log density, up to a constant, and its gradient with respect to theta.

        cost = ½ Σ (ν + 1) log(1 + z²/ν),    z = (theta - centre) / scale
        """
        z = (theta - self.centre) / self.scale
        nu = self.degrees_of_freedom
        cost = float((nu + 1) @ np.log1p(z * z / nu)) / 2
        gradient = (nu + 1) * z / (nu + z * z) / self.scale
        return cost, gradient


def trend_features(x: Floats) -> Floats:
    """Return the trend's features (x, x² - 1/3, 1), shape (points, 2P + 1), for x of shape (points, P)."""
    return np.column_stack([x, x * x - 1 / 3, np.ones(len(x), dtype=x.dtype)])


def trend_variances(theta: Floats) -> Floats:
    """Return the prior variances (b r, q r, 1) of the trend features' coefficients, shape (2P + 1,)."""
    r = np.exp(theta[:-4])
    _, b, q, _ = np.exp(theta[-4:])
    return np.concatenate([b * r, q * r, [1.0]])


def matern_parts(theta: Floats, x: Floats, other: Floats) -> tuple[Floats, Floats]:
    """Return the Matérn 5/2 correlation (eq. 4.17), and the factor that its derivatives need.

        correlation = (1 + d + d²/3) exp(-d),    d² = 5 Σ r (x - x')²
        slope       = (1 + d) exp(-d)            = -6 ∂correlation/∂(d²)

    `x` is (points, P) and `other` is (other points, P). Both results are (points, other points).
    """
    r = 5 * np.exp(theta[:-4])
    # One matrix product gives every d², since (x - x')² = -2 x x' + x² + x'².
    left = np.column_stack([-2 * x * r, (x * x) @ r, np.ones(len(x))])
    right = np.vstack([other.T, np.ones(len(other)), (other * other) @ r])
    squared = left @ right
    # In place, since a fit spends a third of its time here. `squared` turns from d² into the correlation, and `slope`
    # from d into the slope.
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
    """Return L⁻¹, where L is the lower Cholesky factor of the covariance.

    If rounding makes the factorisation fail, jitter is added to the diagonal, and raised tenfold until it succeeds.
    """
    jitter = 1e-10 * float(covariance[0, 0])
    factor, failed = lapack.dpotrf(covariance.T, lower=1)
    while failed:
        factor, failed = lapack.dpotrf(covariance + jitter * np.eye(len(covariance)), lower=1)
        jitter *= 10
    return lapack.dtrtri(factor, lower=1, overwrite_c=1)[0]


def training_covariance(
    theta: Floats, correlation: Floats, features: Floats, fidelities: MultiFidelity | None = None
) -> Floats:
    """Return the covariance K of the runs' outputs, noise included, shape (runs, runs).

        K = a correlation + H diag(trend variances) Hᵀ + c I

    `correlation` comes from `matern_parts`, and H is `features`, from `trend_features`. With `fidelities`, the kernel
    and the noise are adjusted for each run's configuration.
    """
    covariance: Floats = (features * trend_variances(theta)) @ features.T
    covariance += np.exp(theta[-4]) * correlation
    if fidelities:
        covariance = fidelities.between_runs(covariance)
    covariance.flat[:: len(covariance) + 1] += np.exp(theta[-1]) * (fidelities.noise if fidelities else 1)
    return covariance


def posterior_cost(
    theta: Floats,
    x: Floats,
    features: Floats,
    y: Floats,
    prior: Hyperprior,
    fidelities: MultiFidelity | None = None,
    x_gradient: Floats | None = None,
) -> tuple[float, Floats]:
    """Return the negative log posterior of theta, up to a constant, and its gradient with respect to theta.

    The m columns of y, shape (runs, m), are independent outputs that share theta. With α = K⁻¹ y (eqs. 5.8 and 5.9),

        cost     = ½ tr(yᵀ α) + ½ m log|K| + the prior's cost
        ∂cost/∂t = Σᵢⱼ Wᵢⱼ ∂Kᵢⱼ/∂t + the prior's gradient,    W = ½ (m K⁻¹ - α αᵀ)

    for any hyperparameter t. `x` is (runs, P), and `features` is its `trend_features`. If `x_gradient` is given, shape
    (runs, P), it is filled with the gradient with respect to x.
    """
    prior_cost, prior_gradient = prior.cost(theta)
    parameters = x.shape[1]
    outputs = y.shape[1]
    correlation, slope = matern_parts(theta, x, x)
    whiten = inverse_factor(training_covariance(theta, correlation, features, fidelities))
    precision = whiten.T @ whiten
    alpha = precision @ y
    cost = 0.5 * np.vdot(y, alpha) - outputs * np.log(whiten.diagonal()).sum()

    # W is built in place of the precision.
    w = precision
    w *= outputs / 2
    w -= np.dot(alpha / 2, alpha.T)
    w_diagonal = w.diagonal()
    if fidelities:
        w = w * fidelities.mix
    r = np.exp(theta[:-4])
    a = np.exp(theta[-4])

    # The trend's part. K is symmetric, so the gradients with respect to the features are twice these.
    feature_gradients = (w @ features) * trend_variances(theta)
    trend_gradients = np.einsum("ij,ij->j", feature_gradients, features)
    linear_gradients = trend_gradients[:parameters]
    square_gradients = trend_gradients[parameters:-1]

    # The Matérn part. Again, the gradients with respect to x are twice these.
    slope *= w
    matern_x_gradients = -5 / 3 * a * r * (slope.sum(axis=1)[:, None] * x - slope @ x)
    matern_gradients = np.einsum("ij,ij->j", matern_x_gradients, x)

    if x_gradient is not None:
        through_linear = feature_gradients[:, :parameters]
        through_square = 2 * x * feature_gradients[:, parameters:-1]
        x_gradient[:] = 2 * (matern_x_gradients + through_linear + through_square)
    relevance_gradients = matern_gradients + linear_gradients + square_gradients
    noise_factor = fidelities.noise if fidelities else 1
    amplitude_gradients = [
        a * np.vdot(w, correlation),
        linear_gradients.sum(),
        square_gradients.sum(),
        np.exp(theta[-1]) * (w_diagonal * noise_factor).sum(),
    ]
    return float(cost + prior_cost), np.concatenate([relevance_gradients, amplitude_gradients]) + prior_gradient


def warped_cost(
    theta_and_warp: Floats, x: Floats, y: Floats, prior: Hyperprior, fidelities: MultiFidelity | None = None
) -> tuple[float, Floats]:
    """Return `posterior_cost` on warped inputs, and its gradient with respect to theta and the warps.

    `theta_and_warp` has shape (2P + 4,): theta, and then each input's warp w. The warps' Cauchy prior adds

        Σ log(1 + z²),    z = w / WARP_SPREAD
    """
    theta, warp = np.split(theta_and_warp, [-x.shape[1]])
    x_gradient = np.empty(x.shape)
    warped_x = warping.warped(x, warp)
    z = warp / WARP_SPREAD
    cost, gradient = posterior_cost(
        theta, warped_x, trend_features(warped_x), y, prior, fidelities=fidelities, x_gradient=x_gradient
    )
    prior_gradient = 2 * z / (1 + z * z) / WARP_SPREAD
    warp_gradient = (x_gradient * warping.warp_slopes(x, warp)).sum(axis=0) + prior_gradient
    return cost + float(np.log1p(z * z).sum()), np.append(gradient, warp_gradient)


def rows_fitted(runs: int, fidelities: MultiFidelity | None = None) -> Ints:
    """Return the rows to which hyperparameters are fitted: all, or a fixed random sample if there are many."""
    if runs <= MOST_RUNS_FITTED:
        return np.arange(runs)
    rows = np.random.default_rng(0).choice(runs, MOST_RUNS_FITTED, replace=False)
    if not fidelities:
        return rows
    # The main configuration's runs come first, and may be few.
    main_rows = np.flatnonzero(fidelities.groups == 0)[: MOST_RUNS_FITTED // 2]
    return np.union1d(rows, main_rows)


def _least(
    cost: Callable[[Floats], tuple[float, Floats]], start: Floats, y: Floats, warp_bounds: Sequence[tuple[float, float]]
) -> Floats:
    """Minimise a cost, which also returns its gradient, by L-BFGS-B. Return the minimiser.

    `start` is theta, followed by one warp for each of `warp_bounds`. Only the shape of y is used, to set the tolerance.
    """
    from scipy.optimize import minimize

    # An offset keeps the optimiser's relative tolerance meaningful when the cost passes through zero.
    offset = 10.0 * y.size

    def offset_cost(theta: Floats) -> tuple[float, Floats]:
        value, gradient = cost(theta)
        return value + offset, gradient

    relevance_bounds = [(-14.0, 5.0)] * (len(start) - len(warp_bounds) - 4)
    amplitude_bounds = [(-10.0, 9.0)] * 3
    noise_bounds = (np.log(SMALLEST_NOISE), 1.0)
    bounds = [*relevance_bounds, *amplitude_bounds, noise_bounds, *warp_bounds]
    options = {"ftol": 0.01 * np.sqrt(y.shape[1]) / offset, "maxiter": 80}
    return minimize(offset_cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x


def most_probable(
    x: Floats, y: Floats, prior: Hyperprior, start: Floats, fidelities: MultiFidelity | None = None
) -> Floats:
    """Return the theta of highest posterior density, for x of shape (runs, P) and y of (runs, outputs)."""
    rows = rows_fitted(len(x), fidelities)
    features = trend_features(x[rows])
    cost = partial(
        posterior_cost, x=x[rows], features=features, y=y[rows], prior=prior, fidelities=fidelities and fidelities[rows]
    )
    return _least(cost, start, y[rows], [])


def condensed(y: Floats) -> Floats:
    """Reduce y, shape (runs, outputs), to at most `MOST_SHARED` columns, with 0 for a missing value.

    More outputs than that are replaced by their leading principal component scores, scaled to about the outputs'
    variance. Repeated outputs are no new evidence, and would drown the prior.
    """
    y = np.nan_to_num(y)
    if y.shape[1] <= MOST_SHARED:
        return y
    basis, singular_values, _ = svd(y)
    scores = (basis * singular_values)[:, :MOST_SHARED]
    return scores * np.sqrt(min(MOST_SHARED, len(singular_values)) / y.shape[1])


def shared_fit(
    x: Floats, y: Floats, prior: Hyperprior, fidelities: MultiFidelity | None = None
) -> tuple[Floats, Floats]:
    """Fit theta, shape (P + 4,), and the warps, shape (P,), to all outputs at once. Return both.

    When runs are few, the outputs together show which parameters matter, and where in their ranges.
    """
    rows = rows_fitted(len(x), fidelities)
    parameters = x.shape[1]
    y = condensed(y[rows])
    cost = partial(warped_cost, x=x[rows], y=y, prior=prior, fidelities=fidelities and fidelities[rows])
    start = np.append(prior.centre, np.zeros(parameters))
    theta_and_warp = _least(cost, start, y, [(-warping.MOST, warping.MOST)] * parameters)
    return theta_and_warp[:-parameters], theta_and_warp[-parameters:]
