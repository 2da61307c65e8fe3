"""kalman's two functions. It keeps no state: each run's label says which iteration it belongs to."""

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

MOST_UNSCENTED = 12
FEWEST_MEMBERS = 3
# The mean has settled once it moves by less than this many standard deviations of the estimate, in each direction.
SETTLED = 0.25
# And its last ensemble must have come within this mean square of what was foreseen.
FORESEEN = 1.0
# The level of the chi-squared test of a settled mean: if the stated errors are right, 1 fit in 1,000 is warned of.
SIGNIFICANCE = 1e-3
_LABEL = re.compile(r"iteration (\d+) (member|point|centre)")
_NOISE = "kalman takes the errors as they are stated, and adds no noise to them. refine allows for noise."


@dataclass(frozen=True)
class State:
    """After so many iterations. `moved` is the last one's step, and `missed` how much worse it did than foreseen.

    `central` is the position of the last ensemble's run at its mean, or else of the one nearest to that.
    """

    estimate: Estimate
    iterations: int = 0
    moved: float = np.inf
    missed: float = np.inf
    failed: int = 0
    waiting: bool = False
    central: int = 0


def _iterations(study: Study) -> dict[int, list[Run]]:
    found: dict[int, list[Run]] = {}
    for run in study.runs:
        if match := _LABEL.fullmatch(run.label):
            found.setdefault(int(match[1]), []).append(run)
    return dict(sorted(found.items()))


def _terms(study: Study) -> Floats:
    """Of each finished run. The prior counts as observations of the parameters."""
    unit = study.unit[:, : len(study.space)]
    return np.hstack([study.derived(residuals) / np.sqrt(prior_weight(study)), study.derived(Prior.of).terms(unit)])


def _nearest_to_mean(members: Floats) -> int:
    """Distances are in the ensemble's own standard deviation of each parameter."""
    offsets = (members - members.mean(axis=0)) / (members.std(axis=0) + 1e-12)
    return int((offsets**2).sum(axis=1).argmin())


def _after(study: Study, state: State, runs: list[Run], iteration: int) -> State:
    done = [run for run in runs if run.status == "done"]
    before = state.estimate
    waiting = any(run.status == "pending" for run in runs)
    failed = sum(run.status in ("failed", "left_out") for run in runs)
    if len(done) < max(2, waiting * len(runs) / 2):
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
    seen = terms.mean(axis=0) if centre is None else terms[centre]
    missed = float(np.mean((seen - before.terms) ** 2)) if len(before.terms) else np.inf
    moved = float(np.sqrt(step @ step / len(study.space)))
    central = _nearest_to_mean(members) if centre is None else centre
    return State(after, iteration, moved, missed, failed, waiting, rows[central])


def _state(study: Study) -> State:
    """Runs from elsewhere serve as the first ensemble, if there are enough to span the parameters."""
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
    """The transformed members themselves, or if some failed a new ensemble of the same mean and covariance."""
    spread = state.estimate.root
    rng = study.rng("kalman", state.iterations)
    if len(spread) == size and np.allclose(spread.sum(axis=0), 0):
        return state.estimate.mean + np.sqrt(size - 1) * spread
    if not state.iterations:
        from scipy.special import ndtr

        return study.derived(Prior.of).spread(ndtr(frame(size, len(study.space), rng, centred=True)))
    _, sizes, axes = svd(spread)
    rank = int((sizes > 1e-9 * sizes[0]).sum())
    return state.estimate.mean + frame(size, rank, rng, centred=True) @ (sizes[:rank, None] * axes[:rank])


def _sigma_points(study: Study, state: State) -> Floats:
    """Their axes are turned at random, so that no single parameter has to go far."""
    p = len(study.space)
    mean = state.estimate.mean.clip(0, 1)
    arms = frame(p, p, study.rng("kalman", state.iterations)) @ power(
        state.estimate.covariance + 1e-16 * np.eye(p), 0.5
    )
    return np.vstack([mean, mean + arms, mean - arms])


def propose(study: Study, options: Options, count: int | None) -> Design:
    state = study.derived(_state)
    p = len(study.space)
    if state.waiting:
        return Design([], [f"Iteration {state.iterations} waits for runs."], True)
    size = count or options.runs
    star = 2 * p + 1
    if options.variant == "unscented" or (not options.variant and size in (None, star) and p <= MOST_UNSCENTED):
        if count and count < star:
            raise TooFewRuns(f"An unscented iteration takes {star} runs. Allow more, or set variant to transform.")
        unit = _sigma_points(study, state)
        kinds = ["centre", *["point"] * 2 * p]
        notes = [f"The unscented variant always takes {star} runs."] * (size not in (None, star))
    else:
        if (size := size or max(round(1.7 * p), min(6 * p - 3, 10))) < FEWEST_MEMBERS:
            raise TooFewRuns(f"An ensemble takes at least {FEWEST_MEMBERS} runs.")
        unit = _members(study, state, size)
        kinds = ["member"] * size
        notes = [f"{size} members can move in only {size - 1} of the {p} directions."] * (size <= p)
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
    return Design([*reference, *runs], [f"Iteration {state.iterations + 1}.", *notes])


def _worst_target(study: Study, position: int) -> str:
    """The metric or field that adds most to the loss of a run."""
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
    best, least = ranked_runs(study)[0]
    if chi_squared - least > limit:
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
    study.need_a_run()
    state = study.derived(_state)
    best, least = ranked_runs(study)[0]
    unit = score_unit(study)
    point = study.space.points(study.derived(allowed_set).pulled_in(state.estimate.mean[None]))[0]
    converged = state.moved < SETTLED and state.missed < FORESEEN and not state.waiting
    notes = [f"The last iteration went on without {words.count(state.failed, 'member')}."] * bool(state.failed)
    if not len(state.estimate.terms):
        unstarted = "Warning: no ensemble has finished, so this is only the prior's mean. Design an iteration."
        notes.append(Concern.EMULATOR.of(unstarted))
    details = {
        "score": {"best_run": least / unit},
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
