"""What each of refine's heuristics pays: the same problems and seeds with it, and with it switched off.

Each line gives a measure with the heuristic and without it, and their paired difference with its standard error.
Lower is better, but for the share of 90% intervals that hold. The interval score is an interval's width, plus 20
times the distance by which it misses (Gneiting and Raftery 2007, https://doi.org/10.1198/016214506000001437).

Name some heuristics to measure only those: python -m benchmarks.ablation [NAME ...]
"""

import os
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cache, partial
from multiprocessing import Pool
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks import few_runs, race, twins
from benchmarks.calibration.trial import Trial, value_of
from benchmarks.problems import DATA
from benchmarks.surfaces import surface_problem
from climtune.engine.objective.inference.answer import Cost
from climtune.engine.objective.inference.posterior import Posterior

Measures = dict[str, float]
# No setting was chosen on these, and no test uses them.
SEEDS = range(5000, 5020)
INFERENCE = "climtune.engine.objective.inference"
_COST_OF = Cost.of


def _calibration(family: str, seed: int) -> Measures:
    trial = Trial(family, seed)
    spans = value_of(trial.twin.result, "intervals")
    low, high = trial.case.problem.space.unit({name: span[end] for name, span in spans.items()} for end in (0, 1))
    miss = np.maximum(low - trial.case.truth, 0) + np.maximum(trial.case.truth - high, 0)
    return {
        "held": float(np.mean(miss == 0)),
        "interval score": float(np.mean(high - low + 20 * miss)),
        "ln excess loss": float(np.log(trial.twin.excess_loss / trial.twin.reference_loss + 1e-6)),
    }


def _surface(name: str, seed: int) -> Measures:
    return {"ln excess loss": float(np.log(max(few_runs.excess(name, "refine", seed), 1e-6)))}


def _race(seed: int) -> Measures:
    batches = race.finish("lorenz63", "refine", seed)[1]
    return {"batches": min(batches, race.MOST_BATCHES + 1)}


def _twin(seed: int) -> Measures:
    """Measure refine on one PlaSim twin. The seed picks among the odd members, on which no setting was chosen."""
    members = twins.members()[1::2]
    error, held, width = twins.twin(twins.pool(), "refine", members[seed % len(members)]).mean(axis=1)
    return {"held": held, "width": width, "error": error}


PROBLEMS: dict[str, Callable[[int], Measures]] = {
    **{family: partial(_calibration, family) for family in ("few runs", "structural error", "noisy maps", "series")},
    **{name: partial(_surface, name) for name in ("e3sm", "clm5")},
    "lorenz63": _race,
    "twins": _twin,
}


@dataclass(frozen=True)
class Heuristic:
    """How to switch one heuristic off, and where to measure it.

    `off` has what replaces each name in the code, and `problems` are those on which the heuristic acts.
    """

    off: Mapping[str, Any]
    problems: Sequence[str]


def _cost_without_variance(posterior: Posterior) -> Cost:
    cost = _COST_OF(posterior)
    return replace(cost, variance_weights=0 * cost.variance_weights)


HEURISTICS = {
    "student": Heuristic(
        {
            "climtune.engine.emulators.validation.Validation.degrees_of_freedom": lambda *_: 10**6,
            f"{INFERENCE}.structural._student_factor": lambda _: 1.0,
        },
        ["few runs", "structural error"],
    ),
    "structural": Heuristic({f"{INFERENCE}.structural.metric_variance": lambda *_: (1.0, 1.0)}, ["structural error"]),
    "persistence": Heuristic(
        {f"{INFERENCE}.structural._design_effects": lambda *given: np.eye(len(given[-1]))}, ["series", "twins"]
    ),
    "weather": Heuristic({f"{INFERENCE}.errors.WEATHER_SHARES": np.zeros(1)}, ["noisy maps", "twins"]),
    "caution": Heuristic({f"{INFERENCE}.answer.Cost.of": _cost_without_variance}, ["e3sm", "clm5", "lorenz63"]),
    "defaults": Heuristic({f"{INFERENCE}.defaults._weak_parameters": lambda *_: []}, ["e3sm", "clm5"]),
    "pull": Heuristic({"climtune.engine.methods.refine.thompson.PULL": 1e-12}, ["e3sm", "clm5", "lorenz63"]),
    "warps": Heuristic({"climtune.engine.emulators.gaussian.gp_fit.WARP_SPREAD": 1e-4}, ["e3sm", "clm5"]),
}


@cache
def _measured(problem: str, without: str) -> list[Measures]:
    """Return the measures for each seed, with the heuristic `without` switched off, or none if that is "".

    The workers are forked, so they inherit the patches.
    """
    with ExitStack() as stack:
        for name, replacement in (HEURISTICS[without].off if without else {}).items():
            stack.enter_context(patch(name, replacement))
        with Pool(int(os.environ.get("CLIMTUNE_JOBS", 2))) as pool:
            return pool.map(PROBLEMS[problem], SEEDS, chunksize=1)


def _show(heuristic: str, problem: str) -> None:
    with_it = _measured(problem, "")
    without_it = _measured(problem, heuristic)
    for measure in with_it[0]:
        on, off = (np.array([each[measure] for each in results]) for results in (with_it, without_it))
        error = np.std(off - on, ddof=1) / np.sqrt(len(on))
        figures = f"{on.mean():7.3f} → {off.mean():7.3f}  ({np.mean(off - on):+.3f} ± {error:.3f})"
        print(f"  {heuristic:<13}{problem:<18}{measure:<16}{figures}", flush=True)


def main(names: Sequence[str] = ()) -> None:
    if not DATA.is_dir():
        return
    # Fill the caches before the workers are forked, so that each need not.
    twins.pool()
    for surface in ("e3sm", "clm5"):
        assert surface_problem(surface).least_loss >= 0
    for heuristic in names or HEURISTICS:
        for problem in HEURISTICS[heuristic].problems:
            _show(heuristic, problem)


if __name__ == "__main__":
    main(sys.argv[1:])
