"""QuadTune's emulator: each output as a sum of one curve for each parameter, and any cross terms.

With d the parameters' positions (see `Star`), output i is

    m_i(d) = m_i(0) + Σ_j (S_ij d_j + C_ij d_j² / 2)

where S is the slope and C the curvature. This is Eq. 22 of Larson et al. (2025),
https://doi.org/10.5194/gmd-18-9767-2025.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from climtune.engine.base.arrays import Bools, Floats
from climtune.engine.base.covariance import svd
from climtune.engine.methods.quadtune.star import Star
from climtune.engine.space import one_hot
from climtune.engine.study import Run


@dataclass(frozen=True)
class Basis:
    """The emulator's basis functions φ(d) = (1, d, d²/2, cross products).

    If `piecewise`, |d| takes the place of d²/2, which gives two straight arms. `pairs` has the indices (j, k) of each
    cross product d_j d_k.
    """

    parameters: int
    piecewise: bool = False
    pairs: Sequence[tuple[int, int]] = ()

    def __call__(self, d: Floats) -> Floats:
        """Evaluate the basis at positions of shape (points, parameters). The result has shape (points, terms)."""
        bend = np.abs(d) if self.piecewise else d * d / 2
        return np.column_stack([np.ones(len(d)), d, bend, *(d[:, j] * d[:, k] for j, k in self.pairs)])

    def jacobian(self, d: Floats, side: Floats) -> Floats:
        """Return ∂φ/∂d, with shape (points, terms, parameters).

        `side` has the shape of `d`, and stands for the derivative of |d|. It picks the side of the corner at d = 0.
        """
        p = self.parameters
        index = np.arange(self.parameters)
        result = np.zeros((len(d), 1 + 2 * p + len(self.pairs), p))
        result[:, 1 + index, index] = 1
        result[:, 1 + p + index, index] = side if self.piecewise else d
        for row, (j, k) in enumerate(self.pairs, 1 + 2 * p):
            result[:, row, j] = d[:, k]
            result[:, row, k] = d[:, j]
        return result


@dataclass(frozen=True)
class Response:
    """A fitted emulator, whose outputs at position d are `coefficients` @ φ(d).

    coefficients: shape (outputs, terms).
    low, high:    each parameter's least and greatest position among the runs.
    r2:           the leave-one-out R² of a regression on the pool of runs, or None for a fit through the star.
    leverage:     shape (star's runs, terms). |leverage @ φ(d)|² is the variance that the prediction inherits from the
                  runs' noise, in units of one run's variance. None for a regression.
    """

    basis: Basis
    coefficients: Floats
    low: Floats
    high: Floats
    r2: float | None = None
    leverage: Floats | None = None

    def __call__(self, d: Floats) -> Floats:
        return self.coefficients @ self.basis(d[None])[0]

    def along(self, j: int, d: Floats) -> Floats:
        """Return the outputs as parameter j alone takes the positions `d`, with shape (outputs, points)."""
        return self.coefficients @ self.basis(np.outer(d, np.eye(self.basis.parameters)[j])).T

    def secants(self, d: Floats) -> Floats:
        """Return the secant slopes from the centre to d, the paper's S⁺ (Eq. 29), with shape (outputs, parameters).

        For a parabola S⁺_ij = S_ij + C_ij d_j / 2, so S⁺ d is the whole change in the outputs. Each cross term is
        shared equally between its two parameters.
        """
        p = self.basis.parameters
        linear = self.coefficients[:, 1 : p + 1]
        curvature = self.coefficients[:, p + 1 : 2 * p + 1]
        slopes = linear + curvature * (np.sign(d) if self.basis.piecewise else d / 2)
        for cross, (j, k) in zip(self.coefficients[:, 2 * p + 1 :].T, self.basis.pairs, strict=True):
            slopes[:, [j, k]] += np.outer(cross, [d[k], d[j]]) / 2
        return slopes


def _replicates(star: Star, run: Run) -> Sequence[int]:
    """Return the positions of the finished runs to average for one run of the star, which include its own."""
    position = star.study.position[run.id]
    if star.options.noise:
        for group in star.study.replicates:
            if position in group:
                return group
    return [position]


def _mean_of_runs(outputs: Floats) -> Floats:
    """Average outputs of shape (runs, outputs) over the runs that have each."""
    if len(outputs) == 1:
        return outputs[0]
    return np.ma.masked_invalid(outputs).mean(axis=0).filled(np.nan)


def through_star(star: Star, outputs: Floats) -> Response:
    """Fit the emulator exactly through the star's runs, or through the means of their replicates.

    `outputs` has shape (finished runs, outputs).
    """
    runs = [run for run in star.runs if run]
    p = len(star.names)
    basis = Basis(p, star.options.emulator == "piecewise", star.pairs)
    moved = np.array([[m.parameters[name] != star.centre[name] for name in star.names] for m in star.members])
    d = np.array([star.position(run.parameters) for run in runs]) * moved
    terms = basis(d)
    low = d.min(axis=0)
    high = d.max(axis=0)

    # Curvature cannot be estimated from one arm, nor a corner from two on the same side.
    has_curvature = np.array([len(arm) == 2 for arm in star.arms])
    if basis.piecewise:
        has_curvature &= (low < 0) & (high > 0)
    used = np.concatenate([np.ones(p + 1, dtype=bool), has_curvature, np.ones(len(star.pairs), dtype=bool)])

    groups = [_replicates(star, run) for run in runs]
    y = np.array([_mean_of_runs(outputs[group]) for group in groups])
    column_scales = np.abs(terms[:, used]).max(axis=0)
    inverse = np.zeros(terms.T.shape)
    inverse[used] = np.linalg.pinv(terms[:, used] / column_scales) / column_scales[:, None]
    coefficients = inverse @ (y - y[0])
    coefficients[0] = y[0]
    leverage = (inverse / np.sqrt([len(group) for group in groups])).T
    return Response(basis, coefficients.T, low, high, leverage=leverage)


def _ridge(x: Floats, y: Floats) -> tuple[Floats, float]:
    """Return the slopes of a ridge regression (Hoerl and Kennard 1970), and its leave-one-out sum of squared errors.

    `x` has shape (runs, features) and `y` shape (runs, outputs), and both are centred. The penalty is the one with
    the least error. A run's leave-one-out residual is its ordinary residual divided by 1 - its leverage.
    """
    u, s, vt = svd(x)
    projected = u.T @ y

    def error(penalty: float) -> float:
        shrinkage = s * s / (s * s + penalty)
        leverage = u * u @ shrinkage + 1 / len(x)
        residuals = y - u @ (shrinkage[:, None] * projected)
        left_out = residuals / np.maximum(1 - leverage, 1e-9)[:, None]
        return float((left_out**2).sum())

    penalty = min(len(x) * np.logspace(-8, 1.5, 20), key=error)
    slopes = vt.T @ ((s / (s * s + penalty))[:, None] * projected)
    return slopes, error(penalty)


def _standardising_transform(x: Floats, rows: Bools, parameters: int) -> Floats:
    """Return a matrix T such that the columns of x[rows] @ T have a standard deviation of 1, or are 0 if constant.

    The first columns of `x` are the parameters' linear terms, and the next their curvature terms. T also makes each
    curvature term uncorrelated with its linear term, so that it can be shrunk without changing the slope.
    """
    mean = x[rows].mean(axis=0)
    transform = np.eye(x.shape[1])
    for j in range(parameters):
        linear = x[rows, j] - mean[j]
        curvature = x[rows, parameters + j] - mean[parameters + j]
        transform[j, parameters + j] = -(linear @ curvature) / max(linear @ linear, 1e-300)
    sd = ((x[rows] - mean) @ transform).std(axis=0)
    transform /= np.where(sd > 1e-9 * np.abs(x).max(axis=0), sd, np.inf)
    return transform


def fitted_to_pool(star: Star, outputs: Floats, groups: Sequence[slice]) -> Response:
    """Fit the emulator to all the finished runs by ridge regression, with one penalty for each group of outputs.

    `outputs` has shape (finished runs, outputs). The fit is shifted to pass through the centre's run, if there is one.
    """
    study = star.study
    p = len(star.names)
    basis = Basis(p, star.options.emulator == "piecewise", star.pairs)
    d = np.array([star.position(run.parameters) for run in study.done])
    # Parameters that are held now, but varied among the runs, must not pass for noise.
    held = [j for j, name in enumerate(study.inputs.names) if name not in star.names]
    counts = [study.inputs.choice_counts[j] for j in held]
    held_offsets = one_hot(study.unit[:, held], counts) - one_hot(study.inputs.unit([star.centre])[:, held], counts)
    x = np.hstack([basis(d)[:, 1:], held_offsets, held_offsets**2])
    term_count = x.shape[1] - 2 * held_offsets.shape[1] + 1
    columns = np.arange(x.shape[1])
    is_nonlinear = (columns >= p) & (columns < term_count - 1)

    coefficients = np.zeros((term_count, outputs.shape[1]))
    r2_by_group = []
    centre = study.find(star.centre)
    for group in groups:
        rows = np.isfinite(outputs[:, group].sum(axis=1))
        y = outputs[rows, group]
        x_mean = x[rows].mean(axis=0)
        y_mean = y.mean(axis=0)
        standardising = _standardising_transform(x, rows, p)
        # Scaling the nonlinear terms down shrinks them harder, which is better where the runs do not bear them out.
        fits = []
        for factor in (1.0, 0.5, 0.25, 0.1):
            transform = standardising * np.where(is_nonlinear, factor, 1.0)
            slopes, error = _ridge((x[rows] - x_mean) @ transform, y - y_mean)
            fits.append((slopes, error, transform))
        slopes, error, transform = min(fits, key=lambda fit: fit[1])
        intercept = y_mean - x_mean @ transform @ slopes
        coefficients[:, group] = np.vstack([intercept, transform @ slopes])[:term_count]
        if centre and centre.status == "done" and rows[study.position[centre.id]]:
            coefficients[0, group] = outputs[study.position[centre.id], group]
        total_squares = float(((y - y_mean) ** 2).sum())
        r2_by_group.append(1 - error / (total_squares or 1.0))
    return Response(basis, coefficients.T, d.min(axis=0), d.max(axis=0), float(np.mean(r2_by_group)))
