"""Ensemble Kalman inversion as a method: `propose` designs the next ensemble, and `analyse` recommends the mean.

Nothing is stored between calls. Each run's label says which iteration it belongs to, and the updates are replayed.
"""

import re
from dataclasses import dataclass

import numpy as np

from climtune.engine.base import words
from climtune.engine.base.arrays import Floats
from climtune.engine.base.covariance import power, svd
from climtune.engine.base.errors import TooFewRuns
from climtune.engine.designs.frames import frame
from climtune.engine.methods.contract import Analysis, Design, Proposal
from climtune.engine.methods.first_runs import default_run
from climtune.engine.methods.kalman.options import Options
from climtune.engine.methods.kalman.update import Estimate, transformed, unscented
from climtune.engine.notes import Concern
from climtune.engine.objective.allowed import allowed_set
from climtune.engine.objective.loss import Loss, losses, prior_weight, ranked_runs, residuals
from climtune.engine.objective.prior import Prior
from climtune.engine.objective.scores import score_unit
from climtune.engine.study import Run, Study
from climtune.engine.trust.outcome import Claim

# The unscented variant, which takes 2P + 1 runs, is the default up to this many parameters.
MOST_UNSCENTED = 12
# The smallest ensemble that the transform variant accepts.
FEWEST_MEMBERS = 3
# To have converged, the mean must move by less than this many standard deviations, as an RMS over the directions.
SETTLED = 0.25
# To have converged, the last ensemble's terms must also differ from those predicted by less than this mean square.
FORESEEN = 1.0
# The level of the chi-squared test of a settled mean: if the stated errors are right, 1 fit in 1,000 is warned of.
SIGNIFICANCE = 1e-3
_LABEL = re.compile(r"iteration (\d+) (member|point|centre)")
_NOISE = "kalman takes the errors as they are stated, and adds no noise to them. refine allows for noise."


@dataclass(frozen=True)
class State:
    """The inversion after a number of iterations. The fields after `iterations` describe the last one.

    step_length:      how far the mean moved, in standard deviations of the new estimate, as an RMS over directions.
    prediction_error: the mean squared difference between the terms and those that the update before had predicted.
    failed:           the number of members that failed or were left out.
    waiting:          whether some members are still pending.
    central:          the position among the finished runs of the run at the ensemble's mean, or else of the nearest.
    """

    estimate: Estimate
    iterations: int = 0
    step_length: float = np.inf
    prediction_error: float = np.inf
    failed: int = 0
    waiting: bool = False
    central: int = 0


def _iterations(study: Study) -> dict[int, list[Run]]:
    """Group this method's runs by the iteration in their labels, in order."""
    by_iteration: dict[int, list[Run]] = {}
    for run in study.runs:
        if match := _LABEL.fullmatch(run.label):
            by_iteration.setdefault(int(match[1]), []).append(run)
    return dict(sorted(by_iteration.items()))


def _terms(study: Study) -> Floats:
    """Return the scaled residuals of each finished run and then its prior's terms, with shape (runs, terms).

    The prior is thus treated as observations of the parameters, as in Gjini et al. (2025).
    """
    unit = study.unit[:, : len(study.space)]
    return np.hstack([study.derived(residuals) / np.sqrt(prior_weight(study)), study.derived(Prior.of).terms(unit)])


def _nearest_to_mean(members: Floats) -> int:
    """Return the row of the member nearest the mean, in the ensemble's own standard deviation of each parameter."""
    offsets = (members - members.mean(axis=0)) / (members.std(axis=0) + 1e-12)
    return int((offsets**2).sum(axis=1).argmin())


def _after(study: Study, state: State, runs: list[Run], iteration: int) -> State:
    """Return the state after the update from one iteration's runs. With too few finished, the estimate is unchanged."""
    done = [run for run in runs if run.status == "done"]
    before = state.estimate
    waiting = any(run.status == "pending" for run in runs)
    failed = sum(run.status in ("failed", "left_out") for run in runs)
    needed = max(2, len(runs) / 2) if waiting else 2
    if len(done) < needed:
        return State(before, iteration, failed=failed, waiting=waiting)
    rows = [study.position[run.id] for run in done]
    members = study.unit[rows, : len(study.space)]
    terms = study.derived(_terms)[rows]
    centre = next((i for i, run in enumerate(done) if run.label.endswith("centre")), None)
    if centre is None and not any(run.label.endswith("point") for run in done):
        after = transformed(members, terms)
    else:
        after = unscented(before.root, members, terms, centre)
    step = np.linalg.lstsq(after.root.T, after.mean - before.mean, rcond=1e-8)[0]
    central_terms = terms.mean(axis=0) if centre is None else terms[centre]
    prediction_error = float(np.mean((central_terms - before.terms) ** 2)) if len(before.terms) else np.inf
    step_length = float(np.sqrt(step @ step / len(study.space)))
    central = _nearest_to_mean(members) if centre is None else centre
    return State(after, iteration, step_length, prediction_error, failed, waiting, rows[central])


def _state(study: Study) -> State:
    """Return the present state, by applying every iteration's update to the prior.

    Runs from elsewhere serve as the first ensemble, if there are enough to span the parameters.
    """
    prior = study.derived(Prior.of)
    iterations = _iterations(study)
    state = State(Estimate(prior.mean, prior.root.T, np.empty(0)))
    others = [run for run in study.runs if run.status != "pending" and not _LABEL.fullmatch(run.label)]
    finished = sum(run.status == "done" for run in others)
    if 1 not in iterations and finished > max(len(study.space), FEWEST_MEMBERS - 1):
        iterations = {1: others, **iterations}
    for iteration, runs in iterations.items():
        state = _after(study, state, runs, iteration)
    return state


def _members(study: Study, state: State, size: int) -> Floats:
    """Return the next ensemble of the transform variant, with shape (size, parameters).

    The first is drawn from the prior. Later ones are the transformed members themselves or, if some failed or the size
    has changed, a new ensemble with the same mean and covariance.
    """
    root = state.estimate.root
    rng = study.rng("kalman", state.iterations)
    if len(root) == size and np.allclose(root.sum(axis=0), 0):
        return state.estimate.mean + np.sqrt(size - 1) * root
    if not state.iterations:
        from scipy.special import ndtr

        return study.derived(Prior.of).spread(ndtr(frame(size, len(study.space), rng, centred=True)))
    _, singular_values, axes = svd(root)
    rank = int((singular_values > 1e-9 * singular_values[0]).sum())
    scaled_axes = singular_values[:rank, None] * axes[:rank]
    return state.estimate.mean + frame(size, rank, rng, centred=True) @ scaled_axes


def _sigma_points(study: Study, state: State) -> Floats:
    """Return the 2P + 1 sigma points of the unscented variant: the mean, and then P offsets from it each way.

    Their axes are turned at random, so that no single parameter has to go far.
    """
    p = len(study.space)
    mean = state.estimate.mean.clip(0, 1)
    directions = frame(p, p, study.rng("kalman", state.iterations))
    symmetric_root = power(state.estimate.covariance + 1e-16 * np.eye(p), 0.5)
    offsets = directions @ symmetric_root
    return np.vstack([mean, mean + offsets, mean - offsets])


def propose(study: Study, options: Options, count: int | None) -> Design:
    """Propose the next iteration's ensemble, or no runs while the last one's are pending."""
    state = study.derived(_state)
    p = len(study.space)
    if state.waiting:
        return Design([], [f"Iteration {state.iterations} waits for runs."], True)
    size = count or options.runs
    sigma_count = 2 * p + 1
    size_suits_unscented = size in (None, sigma_count)
    notes = [f"Iteration {state.iterations + 1}."]
    if options.variant == "unscented" or (not options.variant and size_suits_unscented and p <= MOST_UNSCENTED):
        if count and count < sigma_count:
            raise TooFewRuns(
                f"An unscented iteration takes {sigma_count} runs. Allow more, or set variant to transform."
            )
        unit = _sigma_points(study, state)
        kinds = ["centre"] + ["point"] * (2 * p)
        if not size_suits_unscented:
            notes.append(f"The unscented variant always takes {sigma_count} runs.")
    else:
        # The default is 1.7 P members, but at least 10, or 3 for one parameter and 9 for two.
        size = size or max(round(1.7 * p), min(6 * p - 3, 10))
        if size < FEWEST_MEMBERS:
            raise TooFewRuns(f"An ensemble takes at least {FEWEST_MEMBERS} runs.")
        unit = _members(study, state, size)
        kinds = ["member"] * size
        if size <= p:
            notes.append(f"{size} members can move in only {size - 1} of the {p} directions.")
    allowed = study.derived(allowed_set)
    points = study.space.points(allowed.pulled_in(unit))
    runs = [
        Proposal(point, f"iteration {state.iterations + 1} {kind}") for point, kind in zip(points, kinds, strict=True)
    ]
    # Fields are measured against the default run.
    reference = [
        run
        for run in default_run(study)
        if study.fields and not count and not np.allclose(study.space.unit([run.parameters]), unit[0])
    ]
    return Design([*reference, *runs], notes)


def _worst_target(study: Study, position: int) -> str:
    """Return the name of the metric or field that adds most to the loss of the run at this position."""
    loss = study.derived(Loss.of)
    squares = study.derived(residuals)[position] ** 2
    parts = {study.targets[k].name: squares[i] for i, k in enumerate(loss.columns[: loss.metrics].tolist())}
    for (field, _), columns in zip(loss.fields, loss.parts, strict=True):
        parts[field.name] = squares[columns].sum()
    return max(parts, key=lambda name: parts[name])


def _misfit_warning(study: Study, central: int) -> str | None:
    """Test the residuals at the ensemble's mean against the stated errors, and warn if they are too large.

    The update also stands still where the outputs have no slope, however far they are from the targets. If the
    errors are right, the loss at a good fit is at most chi-squared, with one degree of freedom for each metric and
    each field. None are subtracted for the parameters, since the run that is tested may lie a little off the mean.

    The test is of a real run. The members' average residual can be zero while the model at their mean misses by far.
    """
    from scipy.special import chdtri

    loss = study.derived(Loss.of)
    degrees_of_freedom = loss.metrics + len(loss.fields)
    limit = chdtri(degrees_of_freedom, SIGNIFICANCE)
    chi_squared = float(losses(study)[central])
    if chi_squared <= limit:
        return None
    finding = (
        "Warning: the ensemble has settled where it misses the targets by far more than their errors, above all "
        f"{_worst_target(study, central)} (chi-squared is {words.number(chi_squared, 3)}, and should be under "
        f"{words.number(limit, 3)})."
    )
    best, best_loss = ranked_runs(study)[0]
    if chi_squared - best_loss > limit:
        return (
            f"{finding} Run {best.id} fits much better, so the mean may be stuck where the outputs have no slope. "
            "Analyse the same runs with refine, or narrow the ranges around that run."
        )
    return (
        f"{finding} It may be stuck where the outputs have no slope, or the model cannot reach the targets within "
        "the ranges and the prior. Analyse the same runs with refine. If that does no better, widen the ranges, or "
        "raise the tolerances to cover structural error and noise."
    )


def analyse(study: Study, options: Options) -> Analysis:
    """Recommend the estimate's mean, moved into the allowed set, and say whether it has converged."""
    study.need_a_run()
    state = study.derived(_state)
    best, best_loss = ranked_runs(study)[0]
    unit = score_unit(study)
    point = study.space.points(study.derived(allowed_set).pulled_in(state.estimate.mean[None]))[0]
    converged = state.step_length < SETTLED and state.prediction_error < FORESEEN and not state.waiting
    notes = []
    if state.failed:
        notes.append(f"The last iteration went on without {words.count(state.failed, 'member')}.")
    if not len(state.estimate.terms):
        unstarted = "Warning: no ensemble has finished, so this is only the prior's mean. Design an iteration."
        notes.append(Concern.EMULATOR.of(unstarted))
    details = {
        "score": {"best_run": best_loss / unit},
        "iterations": state.iterations,
        "converged": converged,
    }
    advice = "The ensemble's mean has settled." if converged else "The ensemble's mean is still moving."
    if converged and (misfit := _misfit_warning(study, state.central)):
        notes.append(misfit)
        advice = "The ensemble's mean has settled, but far from the targets. Try refine on the same runs."
    return Analysis(
        recommended=point,
        best_run=best.id,
        details=details,
        headline=words.count(state.iterations, "iteration"),
        notes=notes,
        claim=Claim(remarks=[f"These values are the ensemble's mean. {advice}"]),
        advice=advice,
        wants_runs=not converged,
        finished=converged,
        ignores={"noise": _NOISE},
    )
