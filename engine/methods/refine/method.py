"""refine's two functions."""

from functools import partial

import numpy as np

from climtune.engine.base.memo import digest
from climtune.engine.base.words import number, share
from climtune.engine.emulators.bank import FEWEST_RUNS
from climtune.engine.methods.contract import Analysis, Design, Proposal
from climtune.engine.methods.first_runs import space_filling
from climtune.engine.methods.refine.optimum import Optimum
from climtune.engine.methods.refine.options import Options
from climtune.engine.objective.emulated_loss import EmulatedLoss
from climtune.engine.objective.loss import ranked_runs
from climtune.engine.objective.scores import losses, score_unit
from climtune.engine.study import Study
from climtune.engine.views.best import recommendation_view

DRAWS = 24
NARROWEST = 0.5
# More runs are not worth a gain of this share of the reference's loss, or of this share of a run's noise.
NEGLIGIBLE, UNDER_NOISE = 0.002, 0.5


def _unexplored(study: Study) -> bool:
    p = len(study.space)
    return len(study.done) < max(FEWEST_RUNS, p + 1) or not np.ptp(study.unit[:, :p], axis=0).all()


def propose(study: Study, options: Options, count: int | None) -> Design:
    p = len(study.space)
    if _unexplored(study):
        count = count or options.runs or max(2 * p, FEWEST_RUNS + 2)
        reach = options.reach if study.space.has_defaults else 0.5
        return Design(space_filling(study, count, reach), ["First, runs to fit the emulators to."])
    # As the runs add up, the next ones gather closer, where the emulators must be finest.
    trust = options.trust * max(min(2 * p / len(study.done), 1), NARROWEST)
    count, optimum = count or options.runs or max(p, 2), Optimum(study, EmulatedLoss.of(study), trust)
    runs, rng = [Proposal(study.space.points(optimum.point[None])[0], "optimum")], study.rng("nudges", len(study.runs))
    runs = [run for run in runs if not study.find(run.parameters)]
    for unit in optimum.alternatives(count - len(runs), len(study.runs))[0]:
        # Optima on a bound, or of whole numbers, can coincide. Each run must be a new one.
        for size in np.geomspace(1e-3, 1, 12):
            point = study.space.points(np.clip(unit + size * rng.normal(size=p), 0, 1)[None])[0]
            if not study.find(point) and all(point != run.parameters for run in runs):
                runs.append(Proposal(point, "alternative"))
                break
    return Design(runs, ["The predicted optimum, and others that the emulators leave open."])


def _best_so_far(study: Study) -> Analysis:
    """Until there are runs enough for an emulator."""
    study.need_a_run()
    best, advice = ranked_runs(study)[0][0], "There are too few runs for an emulator."
    result = {"recommended": dict(best.parameters), "best_run": best.id, "converged": False}
    view = recommendation_view(study, best.parameters, [advice])
    return Analysis(result, f"best run {best.id}", [advice], [view], advice=advice, wants_runs=True)


def analyse(study: Study, options: Options) -> Analysis:
    if len(study.done) < FEWEST_RUNS:
        return _best_so_far(study)
    optimum, each = Optimum(study, EmulatedLoss.of(study), options.trust), losses(study)
    unit, loss = score_unit(study, each), optimum.loss
    key = digest(loss.key, loss.a, loss.b, loss.rest, study.space, options.trust, study.seed)
    optimum = study.memo.get("refine", key, lambda: optimum)
    points, least, ours = study.memo.get("refine draws", key, partial(optimum.alternatives, DRAWS))
    ends = np.quantile(points, [0.05, 0.95], axis=0)
    ends = np.array([np.minimum(ends[0], optimum.point), np.maximum(ends[1], optimum.point)])
    intervals = {p.name: p.from_unit(ends[:, j]).tolist() for j, p in enumerate(study.space.parameters)}
    gain, noise = float(np.maximum(ours - least, 0).mean()), float(optimum.paths.noise @ loss.sizes)
    # A verdict from the first, space-filling runs alone would rest on nothing near the optimum.
    settled = len(study.done) >= 3 * len(study.space) and gain < max(NEGLIGIBLE * unit, UNDER_NOISE * noise)
    recommended = study.space.points(optimum.point[None])[0]
    result = {
        "recommended": recommended,
        "best_run": study.done[int(each.argmin())].id,
        "intervals": intervals,
        "score": {
            "predicted": optimum.expected_loss / unit,
            "sd": ours.std() / unit,
            "best_run": each.min() / unit,
            "noise": noise / unit,
        },
        "expected_gain": gain / unit,
        "converged": settled,
    }
    verdict = "More runs would no longer pay" if settled else "Another batch should pay"
    verdict += f": {share(float(f'{gain / unit:.2g}'))} of the reference's error is left to gain."
    headline = f"score {number(optimum.expected_loss / unit, 3)} ± {number(ours.std() / unit, 2)} predicted"
    notes = ["Warning: too few runs cover the space to trust this. Design more."] * _unexplored(study)
    view = recommendation_view(study, recommended, [*notes, f"For these values: {headline}. {verdict}"], intervals)
    return Analysis(result, headline, notes, [view], advice=verdict, finished=settled and gain < 1e-6 * unit)
