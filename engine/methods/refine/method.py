"""refine's two functions."""

from functools import cache

import numpy as np

from climtune.engine.base.words import number
from climtune.engine.emulators.joint import FEWEST_RUNS
from climtune.engine.methods.contract import Analysis
from climtune.engine.methods.refine.options import Options
from climtune.engine.objective.answer import answer, best_of_runs, recommended
from climtune.engine.objective.loss import ranked_runs
from climtune.engine.objective.scores import score_unit
from climtune.engine.study import Study
from climtune.engine.trust.belief import Belief, intervals
from climtune.engine.views.best import recommendation_view

DRAWS = 24
NARROWEST = 0.5
# More runs are not worth a gain of this share of the reference's loss, or of this share of a run's noise.
NEGLIGIBLE, UNDER_NOISE = 0.002, 0.5


def _unexplored(study: Study) -> bool:
    p = len(study.space)
    return len(study.done) < max(FEWEST_RUNS, p + 1) or not np.ptp(study.unit[:, :p], axis=0).all()


def _best_so_far(study: Study) -> Analysis:
    """Until there are runs enough for an emulator."""
    study.need_a_run()
    best, advice = ranked_runs(study)[0][0], "There are too few runs for an emulator."
    point, notes = best_of_runs(study)
    result = {"recommended": point, "best_run": best.id, "converged": False}
    view = recommendation_view(study, point)
    return Analysis(result, f"best run {best.id}", [advice, *notes], [view], advice=advice, wants_runs=True)


def analyse(study: Study, options: Options) -> Analysis:
    if len(study.done) < FEWEST_RUNS:
        return _best_so_far(study)
    found, unit, point = study.derived(answer), score_unit(study), recommended(study)
    (best, least), (predicted, sd) = ranked_runs(study)[0], found.emulated.expected(found.point[None])
    spans = cache(lambda: intervals(study, study.derived(Belief.of).draws, found.point))
    gain, noise = float(sd[0]), float(found.emulated.noise.diagonal.sum())
    settled = len(study.done) >= 3 * len(study.space) and gain < max(NEGLIGIBLE * unit, UNDER_NOISE * noise)
    result = {
        "recommended": point,
        "best_run": best.id,
        "intervals": spans,
        "score": {
            "predicted": predicted[0] / unit,
            "sd": sd[0] / unit,
            "best_run": least / unit,
            "noise": noise / unit,
        },
        "expected_gain": gain / unit,
        "converged": settled,
        "errors": found.errors.to_json(),
    }
    verdict = "More runs would no longer pay." if settled else "Another batch should pay."
    headline = f"score {number(predicted[0] / unit, 3)} ± {number(sd[0] / unit, 2)} predicted"
    notes = ["Warning: too few runs cover the space to trust this. Design more."] * _unexplored(
        study
    ) + found.errors.notes
    view = recommendation_view(study, point, spans, [f"For these values: {headline}. {verdict}"])
    return Analysis(result, headline, notes, [view], advice=verdict)
