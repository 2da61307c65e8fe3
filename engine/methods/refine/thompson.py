"""Thompson sampling: each run goes where the optimum would be if one draw of the emulator's error were true.

The runs of a batch then cover the places where the optimum may still be, ends of ranges included
(Kandasamy et al. 2018, https://proceedings.mlr.press/v84/kandasamy18a.html). The draws are linear about one point.
"""

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.covariance import power
from climtune.engine.base.search import with_slopes
from climtune.engine.objective.inference.answer import Answer

# The error of a slope is that of a secant over this share of the range, which is about as far as the runs move.
SECANT = 0.3
# The weight of the prior's pull towards the centre, which holds back parameters that barely matter.
PULL = 0.3


def _errors(found: Answer, centre: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Draw errors of the latent outputs at the centre, and of their slopes. Shape (count, 1 + parameters, outputs).

    They come in antithetic pairs, so that a small batch is not lopsided.
    """
    emulated = found.emulated
    steps = np.where(centre > 0.5, -SECANT, SECANT)
    covariance = emulated.emulator.latent.covariance(emulated.inputs(np.vstack([centre, centre + np.diag(steps)])))
    pairs = -(-count // 2)
    errors = np.stack([rng.normal(size=(pairs, len(each))) @ power(each, 0.5) for each in covariance], axis=2)
    errors[:, 1:] = (errors[:, 1:] - errors[:, :1]) / steps[:, None]
    return np.stack([errors, -errors], axis=1).reshape(-1, *errors.shape[1:])[:count]


def possible_optima(found: Answer, count: int, trust: float, rng: np.random.Generator) -> Floats:
    """Return the optima of `count` draws, each within `trust` of the answer. Shape (count, parameters)."""
    from scipy.optimize import lsq_linear

    centre = found.optimum
    cost = found.cost
    patterns = cost.matrix[: len(found.emulated.patterns)]
    terms, slopes = with_slopes(lambda unit: found.emulated.moments(unit)[0] @ cost.matrix, centre[None])
    prior = cost.prior
    from_prior = np.sqrt(cost.prior_weight) * prior.whitener
    pull = np.sqrt(PULL) * np.linalg.inv(prior.root)
    bounds = np.maximum(-centre, -trust), np.minimum(1 - centre, trust)
    optima = []
    for error in _errors(found, centre, count, rng) @ patterns:
        matrix = np.vstack([(slopes[0] + error[1:]).T, from_prior.T, pull])
        misses = np.concatenate([terms[0] + error[0], (centre - prior.mean) @ from_prior, np.zeros(len(centre))])
        optima.append(centre + lsq_linear(matrix, -misses, bounds, method="bvls").x)
    return np.array(optima)
