"""Why each region's bias went, or stayed."""

import numpy as np

from climtune.engine.base.arrays import Floats, Ints
from climtune.engine.methods.quadtune.solution import Solution

VERDICTS = ("improved", "traded off", "overcorrected", "stubborn", "zugzwang")
# A bias that changes by less than this share of itself has not moved.
UNMOVED = 0.2


def verdicts(solution: Solution) -> Ints:
    """Label each output by what tuning does to its bias, and return the labels as indices into `VERDICTS`.

    The first rule that fits gives the label; docs/quadtune.md lists them. Larson et al. (2025) describe the kinds of
    bias, and the thresholds are ours. Without a default run, the labels are about the move from the centre.
    """
    response = solution.response
    observed = solution.loss.observed
    start = solution.start if solution.star.study.reference_position is None else solution.baseline
    before = start - observed
    after = solution.predicted - observed
    # The most that the parameters, within their perturbations, can move each bias towards zero and away from it.
    helps = np.zeros(len(before))
    harms = np.zeros(len(before))
    for j in range(len(solution.d)):
        curve = response.along(j, np.linspace(response.low[j], response.high[j], 9))
        towards = (solution.start[:, None] - curve) * np.sign(before)[:, None]
        helps = helps + towards.max(axis=1).clip(0)
        harms = harms - towards.min(axis=1).clip(None, 0)
    abs_bias = np.abs(before)
    helpless = helps < UNMOVED * abs_bias
    rules = {
        "zugzwang": helpless & (harms > UNMOVED * abs_bias) & (harms > 4 * helps),
        "stubborn": (np.abs(after - before) < UNMOVED * abs_bias) & (helps < 2 * UNMOVED * abs_bias),
        "overcorrected": (before * after < 0) & (np.abs(after) > UNMOVED * abs_bias),
        "traded off": np.abs(after) > abs_bias,
    }
    return np.select(list(rules.values()), [VERDICTS.index(name) for name in rules], VERDICTS.index("improved"))


def rivals(solution: Solution, rows: slice, most: int = 2) -> list[list[int]]:
    """Return, for each output in `rows`, up to `most` outputs whose loss would rise most if its weight were raised.

    With J the Jacobian of the weighted biases r at the optimum, output i has the gradient g_i = r_i J_i. Raising its
    weight moves the optimum along -(JᵀJ)⁻¹ g_i, and the loss of output k changes in proportion to g_k times that
    move. Parameters at a bound do not move.
    """
    response = solution.response
    weights = solution.loss.weights
    search = solution.search
    free = (solution.d > search.low) & (solution.d < search.high)
    basis_jacobian = response.basis.jacobian(solution.d[None], np.sign(solution.d)[None])[0]
    scaled_jacobian = basis_jacobian * search.perturbation * free
    jacobian = np.nan_to_num(response.coefficients @ scaled_jacobian) * weights[:, None]
    weighted_biases = np.nan_to_num((solution.predicted - solution.loss.observed) * weights)
    gradients: Floats = jacobian * weighted_biases[:, None]
    moves = -gradients[rows] @ np.linalg.pinv(jacobian.T @ jacobian, rcond=1e-8)
    result = []
    # Blocks of rows spare forming a matrix of every output against every other.
    for start in range(0, len(moves), 500):
        rises = moves[start : start + 500] @ gradients.T
        index = np.arange(len(rises))
        ranked = []
        for _ in range(most):
            worst = rises.argmax(axis=1)
            ranked.append(np.where(rises[index, worst] > 0, worst, -1))
            rises[index, worst] = 0
        for row in np.column_stack(ranked).tolist():
            result.append([k for k in row if k >= 0])
    return result
