"""Finds the parameters that should stay at their defaults, because the runs do not show that moving them helps."""

from collections.abc import Callable

import numpy as np

from climtune.engine.base.arrays import Bools, Floats
from climtune.engine.objective.allowed import Allowed
from climtune.engine.objective.inference.emulated_loss import EmulatedLoss
from climtune.engine.objective.prior import Prior
from climtune.engine.objective.search import Function
from climtune.engine.study import Study

# The level of the tests that a parameter has an effect, and that moving it helps.
TEST_LEVEL = 0.02
# With few or noisy runs nothing is significant. So a parameter must also be weak: its squared effect must be below
# this share of the average parameter's. At 0.1, the excess loss on real surfaces doubles.
WEAK = 0.02
# A change in loss does not matter below this share of the default's, or of one stated error squared.
NEGLIGIBLE = 0.002
# With more runs than this for each parameter, a gain that is not significant is taken for noise, whatever its size.
# With fewer the tests have little power, and giving up such gains raises the loss on real surfaces.
AMPLE_RUNS = 5


def changes(emulated: EmulatedLoss, point: Floats, others: Floats) -> tuple[Floats, Floats]:
    """Return the mean and the variance of each latent output's change from one point to each of the others."""
    x = emulated.inputs(np.vstack([point, others]))
    latent = emulated.emulator.latent
    mean = latent.mean(x)
    return mean[1:] - mean[0], np.maximum(latent.change_variance(x), 1e-14 * latent.scale**2)


def _weak_parameters(emulated: EmulatedLoss, optimum: Floats) -> list[int]:
    """List the parameters whose effect is small and not significant, the weakest first.

    Each is moved from the optimum to both ends of its range. The bound over the outputs is Bonferroni's.
    """
    from scipy.special import ndtri

    alone = np.eye(len(optimum), dtype=bool)
    mean, variance = changes(emulated, optimum, np.vstack([np.where(alone, end, optimum) for end in (0, 1)]))
    counted = emulated.patterns.any(axis=1)
    z_scores = np.abs(mean / np.sqrt(variance))[:, counted].reshape(2, len(optimum), -1).max(axis=(0, 2), initial=0)
    significant = z_scores > -ndtri(TEST_LEVEL / 4 / max(counted.sum(), 1))
    effects = ((mean @ emulated.patterns) ** 2).reshape(2, len(optimum), -1).sum(axis=(0, 2))
    weak = ~significant & (effects <= WEAK * effects.mean())
    return [j for j in np.argsort(effects, kind="stable").tolist() if weak[j]]


def idle_parameters(
    study: Study,
    emulated: EmulatedLoss,
    cost: Function,
    allowed: Allowed,
    optimum: Floats,
    retuned: Callable[[Bools], Floats | None],
) -> Bools:
    """Say of each parameter whether it goes back from the optimum to its default.

    Weak parameters go back one by one, as long as the cost of all that together is within the emulator's error.
    Until there are ample runs, that cost must also be negligible. `retuned` gives the best allowed point with some
    parameters at their defaults, if there is one.
    """
    from scipy.special import ndtri

    default = study.space.unit([study.default])[0]
    idle = np.zeros(len(default), dtype=bool)
    slight = NEGLIGIBLE * cost(default[None])[0]
    negligible = max(slight, emulated.noise.diagonal.sum())
    if len(study.done) > AMPLE_RUNS * len(default):
        negligible = np.inf
    is_constrained = any(target.constrains for target in study.targets)
    for j in _weak_parameters(emulated, optimum):
        idle[j] = True
        both = np.array([optimum, np.where(idle, default, optimum)])
        gradient = emulated.patterns @ emulated.terms(both).sum(axis=0)
        sd = np.sqrt(changes(emulated, optimum, both[1:])[1][0] @ gradient**2)
        most = max(min(-ndtri(TEST_LEVEL) * sd, negligible), NEGLIGIBLE)
        if j in study.derived(Prior.of).stated:
            # Its prior has drawn it towards its default already, by as much as the user asked.
            most = NEGLIGIBLE
        # An optimum on the edge of a constraint is pushed over it by the least change, unless the others give way.
        if is_constrained and not allowed.contains(both[1:])[0] and (point := retuned(idle)) is not None:
            both[1] = point
            most = max(most, slight)
        idle[j] = np.diff(cost(both))[0] <= most and allowed.contains(both[1:])[0]
    return idle
