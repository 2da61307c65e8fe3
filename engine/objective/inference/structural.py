"""S, the covariance of the model's structural error, in the loss's terms. It is estimated from the residuals."""

import numpy as np

from climtune.engine.base.arrays import Floats, Ints
from climtune.engine.base.covariance import LowRank, power, svd
from climtune.engine.fields.field import Field
from climtune.engine.objective.loss import Loss

# The metrics' stated errors hold unless a chi-squared test rejects them at this level.
TEST_LEVEL = 0.01
# A field without a tolerance is never believed to be matched more closely than this share of the reference's error.
CLOSEST = 0.01
# Variances are sought among these shares of the largest that the residuals could support.
_SHARES = np.geomspace(1, 1e-6, 120)


def _student_factor(degrees_of_freedom: float) -> float:
    """Return the factor on an estimated variance that turns a normal 90% interval into Student's."""
    from scipy.special import ndtri, stdtrit

    return float(stdtrit(max(degrees_of_freedom, 2), 0.95) / ndtri(0.95)) ** 2


def _chi_squared(residuals: Floats, others: LowRank, variances: Floats) -> Floats:
    """Return rᵀ (v + others)⁻¹ r for each variance v. If `others` has rows, its diagonal is taken as uniform."""
    if not len(others.rows):
        return (residuals**2 / (others.own + variances[:, None])).sum(axis=1)
    _, singular_values, modes = svd(others.rows)
    along = modes @ residuals
    rest = ((residuals - along @ modes) ** 2).sum()
    uniform = others.own.mean() + variances
    return (along**2 / (singular_values**2 + uniform[:, None])).sum(axis=1) + rest / uniform


def _variance(residuals: Floats, others: LowRank, degrees_of_freedom: float) -> float:
    """Find the variance that, added to the `others`, makes chi-squared equal to its degrees of freedom.

    This is the estimator of Paule and Mandel (1982), https://doi.org/10.6028/jres.087.022.
    """
    candidates = _SHARES * (residuals @ residuals / degrees_of_freedom + 1e-200)
    return float(np.interp(degrees_of_freedom, _chi_squared(residuals, others, candidates), candidates))


def metric_variance(residuals: Floats, others: LowRank, fitted: float) -> tuple[float, float]:
    """Return the metrics' structural variance as a multiple of the stated one, and the variance that is used.

    `fitted` is how many parameters were spent on the metrics. An estimate is used with Student's allowance.
    """
    from scipy.special import chdtri

    degrees_of_freedom = max(len(residuals) - fitted, 1)
    if _chi_squared(residuals, others, np.ones(1))[0] <= chdtri(degrees_of_freedom, TEST_LEVEL):
        return 1.0, 1.0
    variance = max(_variance(residuals, others, degrees_of_freedom), 1.0)
    return variance, variance * _student_factor(degrees_of_freedom)


def _on_grid(field: Field, kept: Ints, vectors: Floats) -> Floats:
    """Lay row vectors over a field's tiles or times, with zeros elsewhere. Shape (vectors, rows, columns)."""
    index = field.index[kept]
    grid = np.zeros((field.tiles.size, len(vectors)))
    counts = np.bincount(index[index >= 0], minlength=len(grid))
    np.add.at(grid, index[index >= 0], vectors.T[index >= 0])
    return (grid.T / np.sqrt(np.maximum(counts, 1))).reshape(len(vectors), *field.tiles.shape)


def _lagged(grid: Floats, axis: int) -> Floats:
    """Return the sums of products of the grids with each other, one step apart along an axis."""
    grid = np.moveaxis(grid, axis, 1)
    return np.tensordot(grid[:, 1:], grid[:, :-1], axes=([1, 2], [1, 2]))


def _correlated(grid: Floats, correlations: Floats) -> Floats:
    """Return the grids' products through a correlation matrix that is AR(1) along each axis."""
    from scipy.signal import lfilter

    smoothed = grid
    for axis, rho in enumerate(correlations, 1):
        forward = lfilter([1], [1, -rho], smoothed, axis)
        backward = np.flip(lfilter([1], [1, -rho], np.flip(smoothed, axis), axis), axis)
        smoothed = forward + backward - smoothed
    return np.tensordot(grid, smoothed, axes=([1, 2], [1, 2]))


def _design_effects(field: Field, kept: Ints, residuals: Floats, directions: Floats) -> Floats:
    """Return QRQᵀ, where the rows of Q are orthonormal `directions` and R is the correlation of the errors.

    R is AR(1) along each axis of the field, and is estimated from the residuals. The fit has taken from them what
    lay along Q, which is mostly their smooth part. So that part's expected sums of products are added back.
    """
    errors = _on_grid(field, kept, residuals[None])
    basis = _on_grid(field, kept, directions)
    # Named regions lie on no grid, so their errors count as independent.
    outside = np.eye(len(basis)) - _correlated(basis, np.zeros(2))
    effects = np.eye(len(basis))
    # The correlations and the effects depend on each other, so they are found by fixed-point iteration.
    for _ in range(4):
        variance = (errors**2).sum() / max(len(kept) - effects.trace(), 1) + 1e-300
        in_residuals = np.array([_lagged(errors, axis)[0, 0] / variance for axis in (1, 2)])
        taken_by_fit = np.array([np.vdot(_lagged(basis, axis), effects) for axis in (1, 2)])
        lag_one_correlations = np.clip((in_residuals + taken_by_fit) / len(kept), 0, 0.9)
        effects = _correlated(basis, lag_one_correlations) + outside
    return effects


def field_covariance(
    field: Field, kept: Ints, residuals: Floats, others: LowRank, slopes: Floats, fitted: float, given: float | None
) -> LowRank:
    """Return a field's part of S. `slopes` has shape (parameters, kept points).

    Neighbouring points err together, so a field is worth fewer observations than it has points. Only the error along
    the slopes moves the parameters. S has the variance there that AR(1) errors would have, which gives the posterior
    the sandwich covariance of least squares (Müller 2013, https://doi.org/10.3982/ECTA9097).
    """
    least = (given or (1.0 if field.sd else CLOSEST)) ** 2 / len(kept)
    _, singular_values, directions = svd(slopes)
    directions = directions[: max(int((singular_values > 1e-6 * singular_values[0]).sum()), 1)]
    effects, rotation = np.linalg.eigh(_design_effects(field, kept, residuals, directions))
    effects = np.maximum(effects, 1)
    if given:
        variances = least * effects
    else:
        degrees_of_freedom = max(len(kept) - fitted * effects.mean(), len(kept) / effects.mean() - fitted, 1)
        variance = _variance(residuals, others, degrees_of_freedom)
        variances = np.maximum(variance * effects * _student_factor(len(kept) / effects.mean()), least)
    # The least of the variances goes on the diagonal, and each other direction adds its excess as a row.
    excess = variances - variances[0]
    eigenvectors = rotation.T @ directions
    rows = np.sqrt(excess)[:, None] * eigenvectors
    return LowRank(np.full(len(kept), variances[0]), rows[1:])


def structural_covariance(
    loss: Loss, residuals: Floats, others: LowRank, slopes: Floats, given: float | None
) -> tuple[LowRank, float]:
    """Return S, and the metrics' error as a multiple of the stated one.

    `others` is the covariance from weather and the emulator. `given` is the user's `structural_error`.
    """
    # The leverages say how many parameters each term has used up.
    leverage = ((power(slopes @ slopes.T, -0.5) @ slopes) ** 2).sum(axis=0)
    metrics = slice(loss.metrics)
    if given:
        estimated = used = given**2
    else:
        independent = LowRank(others.diagonal[metrics], np.zeros((0, loss.metrics)))
        estimated, used = metric_variance(residuals[metrics], independent, leverage[metrics].sum())
    diagonal = np.full(len(residuals), used)
    rows = [np.zeros((0, len(diagonal)))]
    for (field, kept), part in zip(loss.fields, loss.parts, strict=True):
        its_others = LowRank(others.own[part], others.rows[:, part])
        covariance = field_covariance(
            field, kept, residuals[part], its_others, slopes[:, part], leverage[part].sum(), given
        )
        diagonal[part] = covariance.own
        rows.append(np.pad(covariance.rows, ((0, 0), (part.start, len(diagonal) - part.stop))))
    return LowRank(diagonal, np.vstack(rows)), float(np.sqrt(estimated)) if loss.metrics else 1.0
