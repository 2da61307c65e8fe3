"""Runs (batches) until one run of the answer has a whitened RMSE under 1.1: the median over 20 seeds."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from multiprocessing import Pool
from typing import Any

import numpy as np

from benchmarks.chaotic import NONLINEAR, RACE, Calibration
from benchmarks.problems import DATA
from climtune.engine.methods import entry
from climtune.engine.study import Run, Study

# The tests use the first. The figures use the second, on which nothing depends.
SEEDS = range(101, 111)
REPORTED_SEEDS = range(201, 221)
# An entrant finishes when its whitened RMSE is under this.
FINISH = 1.1
# A claim of convergence is false if the whitened RMSE is over this.
FALSE_CLAIM = 1.5
MOST_BATCHES = 12
ENTRANTS: dict[str, dict[str, Any]] = {
    "refine": {"name": "refine"},
    "kalman, unscented": {"name": "kalman", "variant": "unscented"},
    "kalman, transform": {"name": "kalman", "variant": "transform"},
}


@dataclass(frozen=True)
class Lap:
    """The state after a batch. `rmse` is that of one run of the answer, which is not counted."""

    runs: int
    rmse: float
    converged: bool
    study: Study


def laps(problem: Calibration, study: Study, name: str, **settings: Any) -> Iterator[Lap]:
    """Run a method batch by batch, and yield the state after each, until it proposes no new run."""
    method = entry(name).method()
    options = entry(name).options()(**settings)
    weather, referee = (np.random.default_rng([study.seed, k]) for k in (7, 8))
    metrics = [target.name for target in study.targets]
    while new := [run for run in method.propose(study, options, None).runs if not study.find(run.parameters)]:
        for run, row in zip(
            new, problem.model(study.space.values(run.parameters for run in new), weather), strict=True
        ):
            made = Run(
                f"r{len(study.runs)}", run.parameters, "done", dict(zip(metrics, row, strict=True)), 1, name, run.label
            )
            made = made if np.isfinite(row).all() else replace(made, status="failed", crashed=True)
            study = replace(study, runs=(*study.runs, made))
        result = method.analyse(study, options).result
        rmse = problem.rmse(problem.model(study.space.values([result["recommended"]]), referee))
        yield Lap(len(study.runs), rmse, result["converged"], study)


def finish(name: str, entrant: str, seed: int) -> tuple[float, float, bool]:
    """Return the runs and the batches needed to finish, and whether convergence was claimed falsely on the way.

    Both counts are infinite if the entrant does not finish within `MOST_BATCHES`.
    """
    problem = NONLINEAR[name](seed) if name in NONLINEAR else RACE[name]()
    false = False
    for batch, lap in enumerate(islice(laps(problem, problem.study(seed), **ENTRANTS[entrant]), MOST_BATCHES)):
        false |= lap.converged and lap.rmse > FALSE_CLAIM
        if lap.rmse < FINISH:
            return lap.runs, batch + 1, false
    return np.inf, np.inf, false


def main() -> None:
    with Pool(int(os.environ.get("CLIMTUNE_JOBS", 2))) as pool:
        for name in [*(RACE if DATA.is_dir() else ()), *NONLINEAR]:
            for entrant in ENTRANTS:
                runs, batches, false = np.array(pool.map(partial(finish, name, entrant), REPORTED_SEEDS)).T
                print(
                    f"  {name:<10}{entrant:<20}{np.median(runs):g} ({np.median(batches):g}); "
                    f"{np.isfinite(runs).sum()} finish; {false.sum():g} claim convergence falsely",
                    flush=True,
                )
