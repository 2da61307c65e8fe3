"""NROY under any method: what history matching would leave of the space after each step. Nothing is frozen."""

from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np

from climtune.engine.base import progress
from climtune.engine.base.errors import WorkError
from climtune.engine.methods.history.empty import why_empty
from climtune.engine.methods.history.insight import why_full
from climtune.engine.methods.history.live import live_nroy
from climtune.engine.methods.history.matrix import matrix_page
from climtune.engine.methods.history.method import fractions_of, latest_cuts
from climtune.engine.methods.history.nroy import Nroy
from climtune.engine.methods.history.options import Options
from climtune.engine.methods.history.views import MATRIX_HELP
from climtune.engine.objective.regime import without_other_regimes
from climtune.engine.objective.waves import phase_steps
from climtune.engine.study import Study
from climtune.engine.trust.coverage import missing_runs, star_notes
from climtune.engine.views import nroy as nroy_view
from climtune.engine.views.figures import Page, View
from climtune.engine.views.waiting import waiting_views

# Each step costs a fit, so of many steps only so many are worked out.
MOST_STEPS = 5
HELP = (
    f"{nroy_view.HELP} Under a method other than history, each point is what one wave of history matching would leave, "
    "given the runs up to that step and today's targets. It can rise as well as fall. Looking freezes nothing, and the "
    "method is bound only by waves that were frozen under history."
)


def _as_of(study: Study, step: int) -> Study:
    """Return the study without the runs and the frozen steps that came after this step."""
    earlier = study.without([run.id for run in study.done if run.step > step])
    runs = tuple(run for run in earlier.runs if run.step <= step)
    frozen = tuple(frozen_step for frozen_step in study.frozen if frozen_step.number <= step)
    return replace(earlier, runs=runs, frozen=frozen).derived(without_other_regimes)


def _earlier_fractions(study: Study, options: Options) -> dict[int, float]:
    """Return the fraction by step, for the frozen waves and for steps before the last one that has runs."""
    fractions = {step.number: float(step.result["nroy_fraction"]) for step in phase_steps(study)}
    steps = [step for step in sorted({run.step for run in study.done})[:-1] if step not in fractions]
    evenly_spaced = np.linspace(0, len(steps) - 1, min(len(steps), MOST_STEPS - 1)).round().astype(int)
    for step in progress.each("NROY by step", [steps[k] for k in evenly_spaced]):
        study_then = _as_of(study, step)
        if not missing_runs(study_then):
            with suppress(WorkError):
                fractions[step] = fractions_of(study_then, live_nroy(study_then, options)[0])[1]
    return fractions


def _fraction_page(whole: Study, options: Options, nroy: Nroy, notes: list[str]) -> Page:
    study = whole.derived(without_other_regimes)
    fractions = _earlier_fractions(whole, options)
    today = fractions_of(study, nroy)[1]
    last = max(run.step for run in whole.done)
    if fractions.setdefault(last, today) != today:
        # That step's wave is frozen, and the targets have changed since.
        fractions[whole.step] = today
    if not len(nroy.sample.points):
        notes = [why_empty(nroy).message, *notes]
    elif today == 1:
        notes = [why_full(nroy), *notes]
    cuts = latest_cuts(study, nroy)()
    return nroy_view.fraction_page("step", dict(sorted(fractions.items())), nroy.sample.error, cuts, notes)


def nroy_views(whole: Study, options: Options) -> list[View]:
    """Return the views of NROY for a method other than history matching.

    `whole` also has the runs of other regimes. Nothing is computed until a view is drawn.
    """
    study = whole.derived(without_other_regimes)
    if missing := missing_runs(study):
        return waiting_views(missing)[:1]
    live = cache(lambda: live_nroy(study, options))

    def fraction(_: str) -> Page:
        nroy, notes = live()
        return _fraction_page(whole, options, nroy, [*star_notes(study), *notes])

    return [
        View("nroy", "fraction", HELP, fraction),
        View("nroy", "matrix", MATRIX_HELP, lambda _: matrix_page(live()[0])),
    ]
