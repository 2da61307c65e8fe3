"""History matching: `propose` designs the next wave, and `analyse` says what is not ruled out yet (NROY)."""

from collections.abc import Callable
from typing import Any

import numpy as np

from climtune.engine.base.errors import WorkError
from climtune.engine.base.words import listing, share
from climtune.engine.emulators.surrogate import FEWEST_RUNS_TO_VALIDATE
from climtune.engine.methods.contract import Analysis, Design
from climtune.engine.methods.first_runs import fills_space
from climtune.engine.methods.history import designing, insight
from climtune.engine.methods.history.cheap import cheap_guide, cheap_note
from climtune.engine.methods.history.empty import why_empty
from climtune.engine.methods.history.live import has_new_runs, live_nroy
from climtune.engine.methods.history.nroy import Nroy
from climtune.engine.methods.history.options import Options
from climtune.engine.methods.history.views import history_views
from climtune.engine.notes import Concern
from climtune.engine.objective.allowed import NothingAllowed
from climtune.engine.objective.inference.answer import best_of_runs
from climtune.engine.objective.loss import ranked_runs
from climtune.engine.objective.prior import Prior
from climtune.engine.objective.waves import phase_steps
from climtune.engine.study import Study
from climtune.engine.trust.chances import chances
from climtune.engine.trust.outcome import Claim
from climtune.engine.views.nroy import frozen_fractions

_OUTLINE = "The intervals only outline NROY: not every mix of values within them lies in it."


def propose(study: Study, options: Options, count: int | None) -> Design:
    count = count or options.runs or 10 * len(study.space)
    if (guide := cheap_guide(study)) and (phase_steps(study) or fills_space(guide.study)):
        nroy = live_nroy(guide.study, options)[0]
        if not len(nroy.sample.points):
            raise WorkError(f"{why_empty(nroy).message} {cheap_note(guide)}")
        return designing.after_cheap_waves(study, nroy, options, count)
    if len(study.done) < FEWEST_RUNS_TO_VALIDATE or (not phase_steps(study) and not fills_space(study)):
        return designing.first_design(study, options, count)
    nroy, _ = live_nroy(study, options)
    if options.preset == "icon":
        return designing.least_implausible(nroy, options, count)
    if not len(nroy.sample.points):
        raise WorkError(why_empty(nroy).message)
    return designing.next_wave(nroy, options, count)


def _measure(study: Study) -> list[str]:
    """Identify what the NROY fraction is a share of, besides the ranges: the relations and the prior."""
    return [*study.relations, *filter(None, [study.derived(Prior.of).key])]


def fractions_of(study: Study, nroy: Nroy) -> tuple[list[float], float]:
    """Return the NROY fraction after each of this phase's waves, and the fraction as it is now.

    The list includes the live wave if that differs from the last frozen one.
    """
    steps = phase_steps(study)
    fractions = frozen_fractions(study)
    # NROY only shrinks, so a sampled fraction above the last is chance, unless the ranges have changed.
    comparable = bool(steps) and steps[-1].state["tuned_space"] == study.space.to_json()
    comparable = comparable and steps[-1].state.get("measure", []) == _measure(study)
    if not has_new_runs(study) and nroy.live.key == nroy.earlier[-1].key:
        return fractions, fractions[-1] if comparable else nroy.sample.fraction
    fraction = min(nroy.sample.fraction, fractions[-1]) if comparable else nroy.sample.fraction
    return [*fractions, fraction], fraction


def latest_cuts(study: Study, nroy: Nroy) -> Callable[[], dict[str, float]]:
    """Return a function that gives the share that each metric rules out in the latest wave.

    Until new runs come in, the live wave is the last frozen one, and would find nothing left by it to rule out.
    """
    return (nroy if has_new_runs(study) else Nroy(nroy.study, nroy.earlier[:-1], nroy.live)).cuts


def _intervals(study: Study, nroy: Nroy) -> dict[str, list[float]]:
    """Return the central 90% of NROY for each parameter that is not a switch, in its own units."""
    if not len(nroy.sample.points):
        return {}
    ends = np.quantile(nroy.sample.points, [0.05, 0.95], axis=0).T
    return {
        p.name: p.legal_values(p.from_unit(pair)).tolist()
        for p, pair in zip(study.space.parameters, ends, strict=True)
        if not p.choices
    }


def _choices_notes(shares: dict[str, dict[str, float]]) -> list[str]:
    notes = []
    for name, by_choice in shares.items():
        parts = (f"{choice} {share(round(part, 3)) if part else 'none'}" for choice, part in by_choice.items())
        notes.append(f"The choices of {name} share NROY thus: {listing(parts, len(by_choice))}.")
    return notes


def analyse(study: Study, options: Options) -> Analysis:
    nroy, notes = live_nroy(study, options)
    sample = nroy.sample
    best = ranked_runs(study)[0][0]
    names = study.space.names
    fractions, fraction = fractions_of(study, nroy)
    converged, advice = insight.convergence(nroy, fractions)
    try:
        point, remarks = best_of_runs(study)
    except NothingAllowed as error:
        # Showing that nothing fits is this method's job, and so no failure.
        point = dict(best.parameters)
        remarks = [Concern.WAVE.of(f"Warning: the best run stands in for an answer. {error}")]
    notes += remarks
    if matching := insight.matching_runs(study):
        notes.append(insight.matching_note(matching))
    if options.priority and options.preset != "icon":
        notes.append(Concern.OPTIONS.of("The option priority has no effect without preset icon."))
    cuts = latest_cuts(study, nroy)
    details: dict[str, Any] = {
        "nroy_fraction": fraction,
        "nroy_error": sample.error,
        "emulators": nroy.live.surrogate.skill(),
        "ruled_out_by": cuts,
        "error_budget": lambda: insight.error_budget(nroy),
        "converged": converged,
        "matching_runs": matching,
    }
    empty = not len(sample.points)
    if empty:
        why = why_empty(nroy)
        details["empty"] = {"metrics": why.metrics, "closest": why.closest, "tolerances": why.tolerances}
        notes.insert(0, Concern.WAVE.of(why.message))
        advice = "NROY is empty. The NROY pane says why, and what would open it."
    else:
        if fraction == 1:
            notes.insert(0, Concern.WAVE.of(insight.why_full(nroy)))
        if study.space.switches:
            details["choices_left"] = chances(study.space, sample.points)
            notes += _choices_notes(details["choices_left"])
        details["constrained"] = lambda: dict(zip(names, insight.constrained(sample.points), strict=True))
    if matching and options.preset == "icon":
        advice = f"Run {matching[0]} matches every target, which is where ICON-A stops. Check it, and adopt it."
    return Analysis(
        recommended=point,
        best_run=best.id,
        details=details,
        headline=f"NROY {share(fraction)}",
        notes=notes,
        views=history_views(nroy, fractions, cuts, notes),
        claim=Claim(None, lambda: _intervals(study, nroy), "90% of NROY", [_OUTLINE], fractions),
        state={**nroy.live.to_state(), "tuned_space": study.space.to_json(), "measure": _measure(study)},
        arrays=nroy.live.surrogate.bank.to_arrays,
        advice=advice,
        finished=empty and options.preset != "icon",
    )
