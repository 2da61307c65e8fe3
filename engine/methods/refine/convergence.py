"""What more runs could gain, and whether the optimum has been confirmed and has stopped moving."""

import numpy as np

from climtune.engine.base.errors import WorkError
from climtune.engine.emulators.emulator import FEWEST_RUNS_TO_FIT
from climtune.engine.methods.refine.last_batch import OPTIMUM, last_batch
from climtune.engine.methods.refine.thompson import regret_of_switches
from climtune.engine.objective.inference.answer import answer
from climtune.engine.objective.inference.defaults import NEGLIGIBLE, changes
from climtune.engine.objective.inference.emulated_loss import EmulatedLoss
from climtune.engine.objective.loss import losses, residuals
from climtune.engine.objective.prior import Prior
from climtune.engine.objective.scores import score_unit
from climtune.engine.study import Run, Study
from climtune.engine.trust.skill import overall_skill, too_few_runs

# A change in loss does not matter below this share of a run's noise.
UNDER_NOISE = 0.1
# A run confirms a prediction if its squared miss is within this many standard deviations of what noise gives.
CONFIRMING = 3.0
# Convergence is not declared with fewer runs than this for each parameter.
RUNS_PER_PARAMETER = 3
# Nor is it declared while the emulators' overall cross-validated R² is below this.
LEAST_SKILL = 0.2
# The emulators' slopes are judged over this share of each range.
REACH = 0.05


def expected_gain(study: Study) -> float:
    """Return the loss that would be saved by knowing the values and slopes at the answer, and the best choices.

    The emulator's error gives the gradient of half the loss a covariance G. With H as the curvature of half the loss, a
    Newton step on the true gradient would save tr(H⁻¹ G) on average. The result is capped by the predicted loss, and by
    the best run's.
    """
    best = study.derived(answer)
    p = len(study.space)
    emulated = best.emulated
    point = best.point
    terms, slopes = emulated.linearised(point)
    moved = point + np.diag(np.where(point > 0.5, -REACH, REACH))
    slope_variance = changes(emulated, point, moved)[1] / REACH**2
    from_slopes = slope_variance @ (emulated.patterns @ terms) ** 2
    shift = slopes @ emulated.patterns.T
    gradient_covariance = np.diag(from_slopes) + (shift * emulated.moments(point[None])[1]) @ shift.T
    # A parameter that is pressed firmly against the end of its range will stay there.
    gradient_sd = np.sqrt(gradient_covariance.diagonal())
    is_interior = np.abs(point - 0.5) < 0.499
    free = np.flatnonzero(is_interior | (np.abs(slopes @ terms) < 2 * gradient_sd))
    prior = np.linalg.inv(study.derived(Prior.of).covariance) * (best.cost.prior_weight + 1e-12)
    curvature = slopes @ slopes.T + prior + np.eye(p) * gradient_sd
    gain = np.linalg.solve(curvature[np.ix_(free, free)], gradient_covariance[np.ix_(free, free)]).trace()
    gain += regret_of_switches(study)
    return float(min(gain, best.posterior.loss_at(point)[0], losses(study).min()))


def _slack(study: Study) -> float:
    """Return the change in loss that is too small to matter."""
    return max(NEGLIGIBLE * score_unit(study), UNDER_NOISE * float(study.derived(answer).emulated.noise.diagonal.sum()))


def _trial_of_the_answer(study: Study) -> list[Run]:
    """Return the run that tested the answer, followed by the rest of its batch.

    A batch has no such run if the answer had been run before, as happens in a corner. That earlier run then counts.
    """
    last = study.derived(last_batch)
    if last and last[0].label == OPTIMUM:
        return last
    earlier = study.find(study.space.points(study.derived(answer).point[None])[0])
    return [earlier] if last and earlier and earlier.status == "done" else []


def _unconfirmed(study: Study) -> str:
    """Say why no run has confirmed the optimum, or return "" if one has."""
    best = study.derived(answer)
    slack = _slack(study)
    last = _trial_of_the_answer(study)
    if not last or len(study.done) - len(last) < FEWEST_RUNS_TO_FIT:
        return "no run has tested the optimum yet"
    run = last[0]
    i = study.position[last[0].id]
    both = np.array([study.unit[i, : len(study.space)], best.point])
    noise = best.emulated.noise
    if (np.diff(best.emulated.terms(both), axis=0) ** 2).sum() > 2 * slack:
        return f"the optimum has moved since {run.id} tested it"
    try:
        earlier = study.without([run.id for run in last]).derived(EmulatedLoss.of)
    except WorkError:
        return "no run has tested the optimum yet"
    predicted = earlier.terms(both[:1])[0]
    actual = study.derived(residuals)[i]
    tolerated = noise.diagonal.sum() + CONFIRMING * np.sqrt(2 * noise.squared_norm) + slack
    if len(predicted) != len(actual) or ((actual - predicted) ** 2).sum() > tolerated:
        return f"{run.id} did not come out as predicted"
    return ""


def obstacle(study: Study) -> str:
    """Say why more runs should pay, or return "" if they should not."""
    if too_few_runs(study) or overall_skill(study) < LEAST_SKILL:
        return "the emulators cannot predict the runs yet"
    if study.derived(expected_gain) > _slack(study) or study.informing < RUNS_PER_PARAMETER * len(study.space):
        return "the emulators are still unsure about the optimum"
    return _unconfirmed(study)
