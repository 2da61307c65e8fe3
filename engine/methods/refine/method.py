"""The method refine: `propose` designs the next batch, and `analyse` gives the answer and whether to go on."""

from functools import partial

from climtune.engine.base.words import share
from climtune.engine.emulators.emulator import FEWEST_RUNS_TO_FIT
from climtune.engine.methods.contract import Analysis
from climtune.engine.methods.refine.batches import propose
from climtune.engine.methods.refine.convergence import expected_gain, obstacle
from climtune.engine.methods.refine.options import Options
from climtune.engine.objective.inference.answer import answer, best_of_runs, recommended
from climtune.engine.objective.loss import ranked_runs
from climtune.engine.objective.scores import score_unit
from climtune.engine.study import Study
from climtune.engine.trust.intervals import posterior_draws, posterior_notes, posterior_results
from climtune.engine.trust.outcome import Claim, Forecast
from climtune.engine.trust.skill import emulator_warnings, skill
from climtune.engine.views.skill import answer_skill_views

__all__ = ["analyse", "propose"]
# With less than this share of the reference's loss to gain, auto keeps the rest of its budget.
NOTHING = 1e-6


def _best_so_far(study: Study) -> Analysis:
    """Recommend the best run, while there are too few runs for an emulator."""
    study.need_a_run()
    best = ranked_runs(study)[0][0]
    advice = "There are too few runs for an emulator."
    point, notes = best_of_runs(study)
    return Analysis(
        recommended=point,
        best_run=best.id,
        details={"converged": False},
        notes=[advice, *notes],
        advice=advice,
        wants_runs=True,
    )


def analyse(study: Study, options: Options) -> Analysis:
    if study.informing < FEWEST_RUNS_TO_FIT:
        return _best_so_far(study)
    fitted = study.derived(answer)
    errors = fitted.posterior.errors
    point = recommended(study)
    forecast = Forecast.emulated(study, point)
    best, best_loss = ranked_runs(study)[0]
    best_score = best_loss / score_unit(study)
    gain = study.derived(expected_gain) / score_unit(study)
    why = obstacle(study)
    draws = partial(study.derived, posterior_draws)
    from_draws = posterior_results(study, draws)
    details = {
        **from_draws,
        "score": {"predicted": forecast.score, "sd": forecast.sd, "best_run": best_score, "noise": forecast.weather},
        "expected_gain": gain,
        "converged": not why,
        "skill": study.derived(skill),
    }
    left = f"about {share(float(f'{gain:.2g}'))} of the reference's error is left to gain"
    verdict = f"Another batch should pay: {why}." if why else f"More runs would no longer pay: {left}."
    notes = [*emulator_warnings(study), *errors.notes]
    if forecast.score > best_score + forecast.sd and not fitted.cost.prior.stated:
        if forecast.is_rosy:
            notes.append(f"{best.id} scored better than this, but is predicted to owe that to noise, such as weather.")
        else:
            notes.append(f"{best.id} scored better than this is predicted to. Run the answer to compare the two.")
    return Analysis(
        recommended=point,
        best_run=best.id,
        details=details,
        errors=errors,
        notes=notes,
        views=answer_skill_views(study),
        claim=Claim(forecast, from_draws["intervals"], remarks=[verdict], chances=from_draws["chances"]),
        advice=verdict,
        finished=not why and gain < NOTHING,
        costly_notes=lambda: posterior_notes(study, draws()),
    )
