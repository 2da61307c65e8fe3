"""History matching's two functions."""

from typing import Any

import numpy as np

from climtune.engine.designs.latin import maximin_latin_hypercube, thin
from climtune.engine.emulators.bank import FEWEST_RUNS
from climtune.engine.errors import WorkError
from climtune.engine.memo import digest
from climtune.engine.methods.contract import Analysis, Design, Proposal
from climtune.engine.methods.history import views
from climtune.engine.methods.history.empty import Diagnosis, diagnose
from climtune.engine.methods.history.live import has_new_runs, live_nroy
from climtune.engine.methods.history.nroy import Nroy
from climtune.engine.methods.history.options import Options
from climtune.engine.misfit import ranked_runs
from climtune.engine.study import Study
from climtune.engine.words import share

# Thinning a larger sample would push the whole design onto NROY's edge.
CANDIDATES_PER_RUN = 20


def _fills_space(study: Study) -> bool:
    """Whether the runs so far can speak for the whole space. Runs that vary one thing at a time cannot."""
    if len(study.done) < max(FEWEST_RUNS, len(study.space) + 2):
        return False
    distinct = [len(np.unique(study.unit[:, j])) for j, p in enumerate(study.space.parameters) if not p.integer]
    return min(distinct, default=len(study.done)) > min(len(study.done) // 2, 3 * len(study.space))


def _first_design(study: Study, count: int) -> Design:
    space = study.space
    runs = [Proposal(space.centre, "default")] if space.has_defaults and not study.find(space.centre) else []
    existing = space.unit([run.parameters for run in study.runs] + [run.parameters for run in runs])
    rng = study.rng("latin hypercube", len(study.runs))
    unit = maximin_latin_hypercube(count - len(runs), len(space), rng, existing)
    return Design([*runs, *(Proposal(point) for point in space.points(unit))])


def _why_empty(nroy: Nroy) -> Diagnosis:
    key = digest([wave.key for wave in nroy.waves], nroy.study.space)
    return nroy.study.memo.get("empty", key, lambda: diagnose(nroy))


def propose(study: Study, options: Options, count: int | None) -> Design:
    count = count or options.runs or 10 * len(study.space)
    if not study.frozen_by("history") and not _fills_space(study):
        return _first_design(study, count)
    nroy, _ = live_nroy(study, options)
    sample = nroy.at_least(CANDIDATES_PER_RUN * count)
    if not len(sample.points):
        raise WorkError(_why_empty(nroy).message)
    rng = study.rng("wave", len(study.runs))
    candidates = rng.permutation(sample.points)[: CANDIDATES_PER_RUN * count].astype(float)
    # Distances are measured against NROY's own extent, so that a narrow direction is covered too.
    extent = sample.points.std(axis=0) + 1e-12
    existing = study.space.unit(run.parameters for run in study.runs)
    chosen = candidates[thin(candidates / extent, count, existing / extent)]
    note = f"Drawn from NROY, which is {share(sample.fraction)} of the space."
    return Design([Proposal(point) for point in study.space.points(chosen)], [note])


def analyse(study: Study, options: Options) -> Analysis:
    nroy, notes = live_nroy(study, options)
    sample, frozen = nroy.sample, study.frozen_by("history")
    best = ranked_runs(study)[0][0]
    fractions = [float(step.result["nroy_fraction"]) for step in frozen]
    if has_new_runs(study) or nroy.live.key != nroy.earlier[-1].key:
        fraction = min([sample.fraction, *fractions[-1:]]) if _same_space(study) else sample.fraction
        fractions.append(fraction)
    else:
        fraction = fractions[-1] if _same_space(study) else sample.fraction
    result: dict[str, Any] = {
        "nroy_fraction": fraction,
        "nroy_error": sample.error,
        "best_run": best.id,
        "recommended": dict(best.parameters),
        "emulators": nroy.live.surrogate.skill(),
        "ruled_out_by": nroy.cuts(),
    }
    advice = ""
    if not len(sample.points):
        why = _why_empty(nroy)
        result["empty"] = {"metrics": why.metrics, "closest": why.closest, "tolerances": why.tolerances}
        notes.insert(0, why.message)
        advice = "NROY is empty. The NROY pane says why, and what would open it."
    return Analysis(
        result,
        f"NROY {share(fraction)}, best run {best.id}",
        notes,
        views.history_views(nroy, fractions, notes),
        state={**nroy.live.to_state(), "tuned_space": study.space.to_json()},
        arrays=nroy.live.surrogate.bank.to_arrays,
        advice=advice,
        finished=not len(sample.points),
    )


def _same_space(study: Study) -> bool:
    """Whether the last wave's fraction was a share of today's ranges, so that the two can be compared."""
    frozen = study.frozen_by("history")
    return bool(frozen) and frozen[-1].state["tuned_space"] == study.space.to_json()
