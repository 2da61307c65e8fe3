"""Thompson sampling: each run goes where the optimum would be if one draw of the emulator's error were true.

The runs of a batch then cover the places where the optimum may still be, ends of ranges included
(Kandasamy et al. 2018, https://proceedings.mlr.press/v84/kandasamy18a.html). One draw picks the switches' choices, and
another, which is linear about the best point for those choices, picks the numbers.
"""

import numpy as np

from climtune.engine.base.arrays import Floats, first_of_each
from climtune.engine.base.covariance import power
from climtune.engine.objective.allowed import allowed_set
from climtune.engine.objective.inference.answer import Answer, answer
from climtune.engine.objective.inference.mixed_search import over_switches
from climtune.engine.objective.search import with_slopes
from climtune.engine.study import Study

# The error of a slope is that of a secant over this share of the range, which is about as far as the runs move.
SECANT = 0.3
# The weight of the pull towards the centre, for each parameter. It holds back those that barely matter, whose moves add
# up when they are many. Among a few parameters, a strong pull would keep the runs from following a curved valley.
PULL = 0.01
# The draws over which the regret of a choice is averaged.
REGRET_DRAWS = 400


def _errors(best: Answer, points: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Draw the emulator's error in the cost's terms, jointly at the points. Shape (count, points, terms).

    The draws come in antithetic pairs, so that a small batch is not lopsided.
    """
    emulated = best.emulated
    covariance = emulated.emulator.latent.covariance(emulated.inputs(points))
    pairs = -(-count // 2)
    errors = np.stack([rng.normal(size=(pairs, len(matrix))) @ power(matrix, 0.5) for matrix in covariance], axis=2)
    errors = np.stack([errors, -errors], axis=1).reshape(-1, *errors.shape[1:])[:count]
    return errors @ best.cost.matrix[: len(emulated.patterns)]


def _linearised(best: Answer, centre: Floats) -> tuple[Floats, Floats]:
    """Return the matrix A and the misses m, such that a move d from the centre costs |m + A d|².

    Their first rows are the emulated terms. Then come the prior's, and the pull's.
    """
    cost = best.cost
    terms, slopes = with_slopes(lambda unit: best.emulated.moments(unit)[0] @ cost.matrix, centre[None])
    from_prior = np.sqrt(cost.prior_weight) * cost.prior.whitener
    pull = np.sqrt(PULL * len(centre) * cost.prior_weight) * np.linalg.inv(cost.prior.root)
    misses = np.concatenate([terms[0], (centre - cost.prior.mean) @ from_prior, np.zeros(len(centre))])
    return np.vstack([slopes[0].T, from_prior.T, pull]), misses


def _optima_about(study: Study, centre: Floats, count: int, trust: float, rng: np.random.Generator) -> Floats:
    """Return the optima of `count` draws, with the centre's switches, and each within `trust` of it."""
    from scipy.optimize import lsq_linear

    best = study.derived(answer)
    free = np.flatnonzero(~study.space.is_switch)
    optima = np.tile(centre, (count, 1))
    if not len(free):
        return optima
    steps = np.where(centre > 0.5, -SECANT, SECANT)
    matrix, misses = _linearised(best, centre)
    bounds = np.maximum(-centre, -trust)[free], np.minimum(1 - centre, trust)[free]
    errors = _errors(best, np.vstack([centre, centre + np.diag(steps)[free]]), count, rng)
    errors = np.pad(errors, ((0, 0), (0, 0), (0, len(misses) - errors.shape[2])))
    for optimum, error in zip(optima, errors, strict=True):
        slope_errors = (error[1:] - error[0]).T / steps[free]
        optimum[free] += lsq_linear(matrix[:, free] + slope_errors, -misses - error[0], bounds, method="bvls").x
    return optima


def _rivals(study: Study) -> Floats:
    """Return the best allowed point for each combination of the switches that was searched. The answer's is first."""
    best = study.derived(answer)
    space = study.space
    ends = over_switches(space, best.cost.terms, best.optimum[None], np.zeros(len(space)), np.ones(len(space)))[0]
    points = space.snapped(np.vstack([best.optimum, study.derived(allowed_set).pulled_in(ends)]), space.switches)
    return first_of_each(points, points[:, space.is_switch])


def _rivals_losses(study: Study, count: int, rng: np.random.Generator) -> Floats:
    """Draw the loss that each rival would have once its numbers were tuned again. Shape (count, rivals)."""
    best = study.derived(answer)
    rivals = study.derived(_rivals)
    errors = _errors(best, rivals, count, rng)
    losses = np.empty((count, len(rivals)))
    for k, rival in enumerate(rivals):
        matrix, misses = _linearised(best, rival)
        # A number that is at an end of its range is taken to stay there.
        matrix = matrix[:, ~study.space.is_switch & (rival > 0) & (rival < 1)]
        drawn = misses + np.pad(errors[:, k], ((0, 0), (0, len(misses) - errors.shape[2])))
        losses[:, k] = ((drawn - drawn @ np.linalg.pinv(matrix).T @ matrix.T) ** 2).sum(axis=1)
    return losses


def regret_of_switches(study: Study) -> float:
    """Return the loss that would be saved, on average, if the best combination of the switches were known."""
    if not study.space.switches:
        return 0.0
    losses = _rivals_losses(study, REGRET_DRAWS, study.rng("regret"))
    return float(np.mean(losses[:, 0] - losses.min(axis=1)))


def possible_optima(study: Study, count: int, trust: float) -> Floats:
    """Return the optima of `count` draws, shape (count, parameters)."""
    rng = study.rng("batch", len(study.runs))
    if not study.space.switches:
        return _optima_about(study, study.derived(answer).optimum, count, trust, rng)
    winners, wins = np.unique(_rivals_losses(study, count, rng).argmin(axis=1), return_counts=True)
    centres = study.derived(_rivals)[winners]
    return np.vstack(
        [_optima_about(study, centre, count_won, trust, rng) for centre, count_won in zip(centres, wins, strict=True)]
    )
