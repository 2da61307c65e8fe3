"""Why each region's bias went, or stayed."""

import numpy as np

from climtune.engine.base.arrays import Floats, Ints
from climtune.engine.methods.quadtune.solution import Solution

VERDICTS = ("improved", "traded off", "overcorrected", "stubborn", "zugzwang")
# A bias that changes by less than this share of itself has not moved.
UNMOVED = 0.2


def verdicts(solution: Solution) -> Ints:
    """An index into `VERDICTS` for each output. Without a default run, they are about the move from the centre."""
    response = solution.response
    observed = solution.loss.observed
    start = solution.start if solution.star.study.reference_position is None else solution.baseline
    before = start - observed
    after = solution.predicted - observed
    helps, harms = np.zeros((2, len(before)))
    for j in range(len(solution.d)):
        curve = response.along(j, np.linspace(response.low[j], response.high[j], 9))
        towards = (solution.start[:, None] - curve) * np.sign(before)[:, None]
        helps = helps + towards.max(axis=1).clip(0)
        harms = harms - towards.min(axis=1).clip(None, 0)
    size = np.abs(before)
    helpless = helps < UNMOVED * size
    rules = {
        "zugzwang": helpless & (harms > UNMOVED * size) & (harms > 4 * helps),
        "stubborn": (np.abs(after - before) < UNMOVED * size) & (helps < 2 * UNMOVED * size),
        "overcorrected": (before * after < 0) & (np.abs(after) > UNMOVED * size),
        "traded off": np.abs(after) > size,
    }
    return np.select(list(rules.values()), [VERDICTS.index(name) for name in rules], VERDICTS.index("improved"))


def rivals(solution: Solution, rows: slice, most: int = 2) -> list[list[int]]:
    """For each of these outputs, those whose loss would rise most if its weight were raised."""
    response = solution.response
    weights = solution.loss.weights
    search = solution.search
    free = (solution.d > search.low) & (solution.d < search.high)
    jacobian = response.basis.jacobian(solution.d[None], np.sign(solution.d)[None])[0] * search.perturbation * free
    slopes = np.nan_to_num(response.coefficients @ jacobian) * weights[:, None]
    pulls: Floats = slopes * np.nan_to_num((solution.predicted - solution.loss.observed) * weights)[:, None]
    moves = -pulls[rows] @ np.linalg.pinv(slopes.T @ slopes, rcond=1e-8)
    found = []
    for start in range(0, len(moves), 500):
        costs = moves[start : start + 500] @ pulls.T
        ranked = []
        for _ in range(most):
            worst = costs.argmax(axis=1)
            ranked.append(np.where(costs[np.arange(len(costs)), worst] > 0, worst, -1))
            costs[np.arange(len(costs)), worst] = 0
        found += [[k for k in row if k >= 0] for row in np.column_stack(ranked).tolist()]
    return found
