"""QuadTune as a method: `propose` designs the next runs, and `analyse` finds the optimum from those that finished."""

from typing import Any

import numpy as np

from climtune.engine.base.errors import InputError, TooFewRuns, WorkError
from climtune.engine.base.memo import digest
from climtune.engine.base.words import count, listing
from climtune.engine.emulators.surrogate import POOR_R2
from climtune.engine.methods.contract import Analysis, Design, Proposal
from climtune.engine.methods.quadtune.loss import RegionalLoss
from climtune.engine.methods.quadtune.options import Options
from climtune.engine.methods.quadtune.response import fitted_to_pool, through_star
from climtune.engine.methods.quadtune.solution import Solution
from climtune.engine.methods.quadtune.star import Star
from climtune.engine.methods.quadtune.verdicts import VERDICTS, verdicts
from climtune.engine.methods.quadtune.views import quadtune_views
from climtune.engine.notes import Concern
from climtune.engine.objective.allowed import allowed_set
from climtune.engine.objective.demands import broken_relations
from climtune.engine.objective.loss import ranked_runs
from climtune.engine.study import Study
from climtune.engine.trust.outcome import Claim

# The share of the loss past which one field swamps the others.
DOMINANT = 0.8
_BOOTSTRAP = (
    "A bootstrap range shows how far a value moves when the tiles, dates or metrics are resampled. It is not a range "
    "for the right value: it leaves out the emulator's own error, which only the recommended run can show."
)


def _open_star(study: Study, options: Options) -> Star:
    """Return the star of the current iteration, which is the one that the last frozen step chose as the next."""
    frozen = study.frozen_by("quadtune")
    return Star.of(study, options, frozen[-1].state["next"] if frozen else None)


def _lost_runs_message(star: Star) -> str:
    """Return a message about the star's runs that failed or were left out, or "" if there are none."""
    lost = [
        f"{run.id} ({member.label}, {run.status.replace('_', ' ')})"
        for member, run in zip(star.members, star.runs, strict=True)
        if run and run.status in ("failed", "left_out")
    ]
    if not lost:
        return ""
    cure = "Retry with r or `climtune retry`, or put that parameter under drop in QuadTune's options."
    return f"QuadTune cannot do without {listing(lost)}. {cure}"


def _through_star(star: Star) -> Solution:
    """Return the solution whose emulator passes through the star's runs."""
    loss = RegionalLoss(star.study, star.options)
    runs = [run.id for run in star.runs if run]
    gaps = np.isnan(loss.outputs[[star.study.position[name] for name in runs]]) & (loss.weights > 0)
    if gaps.any():
        run, output = np.argwhere(gaps)[0].tolist()
        raise WorkError(f"QuadTune needs {loss.names[output].split()[0]} from run {runs[run]}, which lacks it.")
    return Solution(star, loss, through_star(star, loss.outputs))


def _from_pool(star: Star) -> Solution:
    """Return the solution whose emulator is a regression on all the finished runs."""
    study = star.study
    loss = RegionalLoss(star.study, star.options)
    study.need_runs(len(star.names) + 3, "QuadTune's regression")
    metrics = [slice(k, k + 1) for k in range(loss.scalars.start, loss.scalars.stop)]
    groups = [*loss.slices.values(), *metrics]
    form = (star.parameters, star.centre, star.pairs, star.options.emulator, groups)
    key = digest(loss.outputs, study.unit, study.inputs, *form)
    response = study.memo.get("quadtune pool", key, lambda: fitted_to_pool(star, loss.outputs, groups))
    return Solution(star, loss, response)


def _solve(study: Study, options: Options) -> tuple[Solution, bool]:
    """Return the best solution that the runs allow, and whether it is the previous iteration's.

    The previous iteration's is given while the current one still waits for its runs.
    """
    star = _open_star(study, options)
    frozen = study.frozen_by("quadtune")
    if options.fit == "pool":
        return _from_pool(star), False
    if star.complete:
        return _through_star(star), False
    if message := _lost_runs_message(star):
        raise WorkError(message)
    if frozen:
        previous = Star.of(study, options, frozen[-1].state["used"])
        if previous.complete:
            return _through_star(previous), True
    others = {run.id for run in study.done} - {run.id for run in star.runs if run}
    if options.fit == "auto" and len(others) >= len(star.names) + 2:
        return _from_pool(star), False
    waiting = [m.label for m, run in zip(star.members, star.runs, strict=True) if not run or run.status != "done"]
    raise WorkError(f"QuadTune still needs {count(len(waiting), 'run')}: {listing(waiting)}. Design and launch them.")


def propose(study: Study, options: Options, count: int | None) -> Design:
    """Propose the star's runs until they have all finished, and then the recommended run."""
    star = _open_star(study, options)
    if options.fit != "pool" and not star.complete:
        missing = sum(run is None for run in star.runs)
        if count is not None and count < missing:
            raise TooFewRuns(f"QuadTune needs {missing} more runs for this iteration, and was allowed {count}.")
        for member in star.members:
            if study.find(member.parameters):
                continue
            if broken := broken_relations(study, member.parameters):
                raise InputError(
                    f'QuadTune\'s run "{member.label}" would break the relation {broken[0]}. Change its options.'
                )
        notes = [f"Iteration {star.iteration}: a low and a high run for each parameter."]
        allowed = study.derived(allowed_set)
        violations = allowed.worst(study.space.unit(member.parameters for member in star.members))
        outside = int((violations > 1e-9).sum())
        if outside:
            notes.append(
                f"These runs are a fixed design, and {outside} of them lie outside NROY or the constraints. The "
                "answer will not."
            )
        return Design(star.members, notes, True)
    solution = _solve(study, options)[0]
    check = Proposal(solution.recommended, "recommended", (study, solution.forecast(solution.predicted)))
    return Design([check], ["The recommended run, to confirm the prediction."])


def _next_star(solution: Solution) -> Star:
    """Return the next iteration's star, which has smaller perturbations.

    It is centred on the optimum, unless the run there gave no result or did worse than the present centre.
    """
    star = solution.star
    run = solution.confirming_run
    loss = solution.loss
    worse = solution.achieved is not None and loss(solution.achieved) > loss(solution.start)
    lost = run is not None and run.status in ("failed", "left_out")
    centre = star.centre if worse or lost else solution.recommended
    perturbations = [
        abs(p.to_unit(value) - p.to_unit(star.centre[p.name]))
        for p, arm in zip(star.parameters, star.arms, strict=True)
        for value in arm
    ]
    # The first iteration's arms may be the user's own or those of imported runs, and closer than `spread`.
    widest = float(np.median(perturbations)) if star.iteration == 1 else 1.0
    spread = min(star.spread, widest) * star.options.shrink
    return Star(star.study, star.options, centre, spread, star.iteration + 1)


def _notes(solution: Solution) -> list[str]:
    loss = solution.loss
    r2 = solution.response.r2
    notes = []
    if solution.outside:
        outside = f"Warning: the optimum lies outside the perturbed range of {listing(solution.outside)}."
        notes.append(Concern.EMULATOR.of(outside))
    if solution.achieved is not None and loss(solution.achieved) > loss(solution.start):
        worse = "Warning: the recommended run did worse than the centre, so the next iteration stays there."
        notes.append(Concern.EMULATOR.of(worse))
    if r2 is not None:
        lead = "Warning: poorly fitted" if r2 < POOR_R2 else "Fitted"
        fit = f"{lead} by regression on {count(len(loss.outputs), 'run')} (left-out R² {r2:.2f})."
        notes += Concern.EMULATOR.of_warnings([fit])
    term_losses = loss.term_losses(solution.default)
    shares = {name: term_losses[rows].sum() / (term_losses.sum() or 1.0) for name, rows in loss.slices.items()}
    if solution.star.options.scaling == "mean" and len(solution.star.study.tuned_fields) > 1:
        for field in solution.star.study.tuned_fields:
            share = shares[field.name]
            if share > DOMINANT and field.weight == 1 and not field.sd:
                notes.append(
                    f"{field.name} makes up {share:.0%} of the loss, since each field is scaled by its mean. "
                    "For the fields to count alike, press o and set scaling to error."
                )
    return notes


def _ignores(options: Options) -> dict[str, str]:
    """Return what the method ignores under these options, with a sentence that says why."""
    if options.noise and options.error == "squared":
        return {}
    why = "its option noise is off" if not options.noise else "its error is absolute"
    return {"noise": f"QuadTune does not allow for the noise, since {why}."}


def _field_results(solution: Solution) -> dict[str, Any]:
    """Return each field's RMSE before and after tuning, and the label of each of its regions."""
    states = {"default": solution.default, "predicted": solution.predicted, "achieved": solution.achieved}
    labels = verdicts(solution)
    results = {}
    for field in solution.star.study.fields:
        rows = solution.loss.slices[field.name]
        results[field.name] = {
            "rmse": {key: None if values is None else field.rmse(values[rows]) for key, values in states.items()},
            "regions": dict(zip(field.regions, (VERDICTS[k] for k in labels[rows]), strict=True)),
        }
    return results


def analyse(study: Study, options: Options) -> Analysis:
    """Fit the emulator, and recommend the values that minimise its loss."""
    solution, waiting = _solve(study, options)
    loss = solution.loss
    star = solution.star
    notes = _notes(solution)
    losses = {
        "default": loss(solution.default),
        "centre": loss(solution.start),
        "tuned": loss(solution.predicted),
        "achieved": None if solution.achieved is None else loss(solution.achieved),
        "l1": options.l1 * float(np.abs(solution.d).sum()),
    }
    details = {
        "loss": losses,
        "iteration": star.iteration,
        "intervals": lambda: solution.intervals,
        "minima": lambda: [
            {"loss": cost, "parameters": star.point(d)} for d, cost in zip(*solution.minima, strict=True)
        ],
        "ensemble": lambda: [{"loss": member.loss, "parameters": member.parameters} for member in solution.ensemble],
        "outside_perturbed": solution.outside,
        "next_pair": solution.next_pair,
        "fields": lambda: _field_results(solution),
    }
    unconfirmed = solution.confirming_run is None and solution.response.r2 is None
    if waiting:
        advice = f"Iteration {star.iteration + 1} will be centred on this optimum."
    elif unconfirmed:
        advice = "Adjust the weights in Biases if need be, then run the recommendation."
    else:
        advice = ""
    remarks = [_BOOTSTRAP]
    if solution.next_pair:
        remarks.append(f"The most useful cross term to add is that of {listing(solution.next_pair)}.")
    return Analysis(
        recommended=solution.recommended,
        best_run=ranked_runs(study)[0][0].id,
        details=details,
        notes=notes,
        views=quadtune_views(solution),
        claim=Claim(solution.forecast(solution.predicted), lambda: solution.intervals, "bootstrap range", remarks),
        state={"used": star.to_state(), "next": _next_star(solution).to_state()},
        arrays=lambda: {"coefficients": solution.response.coefficients, "outputs": np.array(loss.names)},
        advice=advice,
        wants_runs=waiting or unconfirmed,
        ignores=_ignores(options),
    )
