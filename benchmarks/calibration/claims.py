"""One check for each kind of claim.

A check returns lists of numbers by name. "held" has a 1 or a 0 for each claim that was made.
"""

from collections.abc import Callable

import numpy as np
from scipy.stats import qmc

from benchmarks.calibration.constraint import constraint
from benchmarks.calibration.families import Z90
from benchmarks.calibration.responses import Model
from benchmarks.calibration.trial import Trial, value_of
from climtune.engine.base.arrays import Floats
from climtune.engine.emulators.sobol import emulated_indices
from climtune.engine.emulators.surrogate import emulate_metrics
from climtune.engine.methods import entry
from climtune.engine.methods.history.live import plausible
from climtune.engine.study import Study

Findings = dict[str, list[float]]
# Sobol indices are costly and give many claims each, so only seeds that are multiples of this have them.
SOBOL_EVERY = 5


def intervals(trial: Trial) -> Findings:
    """Check whether each of refine's 90% intervals holds the truth. Widths are shares of the range."""
    if "intervals" not in trial.twin.result:
        return {}
    spans = value_of(trial.twin.result, "intervals")
    case = trial.case
    low, high = case.problem.space.unit({name: span[end] for name, span in spans.items()} for end in (0, 1))
    findings = {"held": ((low <= case.truth) & (case.truth <= high)).tolist(), "width": (high - low).tolist()}
    if case.exact_widths is not None:
        findings["width / exact"] = ((high - low) / case.exact_widths).tolist()
    return findings


def score(trial: Trial) -> Findings:
    """Check whether the true score at the answer is within 1.645 sd of the predicted one.

    A positive z means that the answer is worse than predicted. The excess loss is a share of the default's.
    """
    tuning = trial.scored
    if "score" not in tuning.result:
        return {}
    stated = value_of(tuning.result, "score")
    problem = tuning.problem
    actual = problem.loss(tuning.answer) / tuning.reference_loss
    z = (actual - stated["predicted"]) / max(stated["sd"], 1e-12)
    findings = {"held": [abs(z) <= Z90], "z": [z]}
    if trial.case.real:
        findings["median excess"] = [tuning.excess_loss / (problem.loss(problem.start) - problem.least_loss)]
    return findings


def converged(trial: Trial) -> Findings:
    """Check a campaign that refine calls converged.

    The claim holds if the true excess loss is at most 1% of the reference run's loss, or at most half of what
    noise adds to the loss of a run.
    """
    tuning = trial.scored
    if not value_of(tuning.result, "converged"):
        return {}
    return {"held": [tuning.excess_loss <= max(0.01 * tuning.reference_loss, 0.5 * tuning.noise_loss)]}


def nroy(trial: Trial) -> Findings:
    """Check whether a wave of history matching, with a cutoff of 3, keeps the truth."""
    options = entry("history").options()(cutoff=3)
    return {"held": plausible(trial.twin.study, options, trial.case.truth[None]).tolist()}


def _stated_total_indices(study: Study) -> tuple[Floats, Floats]:
    """Return the total indices and the half-widths of their 95% intervals, each of shape (metrics, parameters)."""
    indices = emulated_indices(study, emulate_metrics(study))
    return indices.total, indices.total_error


def _true_total_indices(model: Model, parameters: int, rng: np.random.Generator) -> Floats:
    """Apply Jansen's estimator to the model itself, at 16,384 quasi-random points. Shape (metrics, parameters)."""
    base, other = np.hsplit(qmc.Sobol(2 * parameters, rng=rng).random_base2(14), 2)
    outputs = model(base)
    changes = (model(np.where(redrawn, other, base)) - outputs for redrawn in np.eye(parameters, dtype=bool))
    variances = np.array([(change**2).mean(axis=0) / 2 for change in changes])
    return (variances / outputs.var(axis=0)).T


def sobol(trial: Trial) -> Findings:
    """Check whether each metric's total Sobol indices are within their stated 95% errors of the true ones."""
    if trial.seed % SOBOL_EVERY or not trial.twin.study.targets:
        return {}
    stated, error = _stated_total_indices(trial.twin.study)
    actual = _true_total_indices(trial.case.problem.model, len(trial.case.truth), trial.rng("sobol"))
    miss = np.abs(stated - actual)
    return {"held": (miss <= error).ravel().tolist(), "error": error.ravel().tolist(), "miss": miss.ravel().tolist()}


def noise(trial: Trial) -> Findings:
    """Compare the estimated noise of maps with the true, as variances."""
    if trial.family != "noisy maps" or "score" not in trial.twin.result:
        return {}
    tuning = trial.twin
    estimated = value_of(tuning.result, "score")["noise"] * tuning.reference_loss
    return {"estimated / true": [estimated / tuning.noise_loss]}


CLAIMS: dict[str, Callable[[Trial], Findings]] = {
    "intervals": intervals,
    "constraint": constraint,
    "score": score,
    "nroy": nroy,
    "sobol": sobol,
    "converged": converged,
    "noise": noise,
}
