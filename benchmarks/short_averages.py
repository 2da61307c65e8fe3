"""refine on `grid` of the race, with averages a tenth as long as a cheap configuration: the median over 10 seeds."""

import os
from dataclasses import replace
from multiprocessing import Pool

import numpy as np

from benchmarks.chaotic import Calibration, race
from benchmarks.problems import DATA
from climtune.engine.methods import entry
from climtune.engine.study import Related, Run, Study

SEEDS = range(101, 111)
COST = 0.1
# A full run drops 4 units of time and averages 50.
SHORT_TIME = 4 + 5
# Batches of cheap runs, and then of full ones.
PLANS = (([], [20, 20]), ([], [10, 10]), ([80, 80], [2, 2]))
METHOD = entry("refine").method()
OPTIONS = entry("refine").options()()


def tuned(problem: Calibration, study: Study, batches: list[int]) -> Study:
    weather = np.random.default_rng([study.seed, 7])
    names = [target.name for target in study.targets]
    for size in batches:
        points = METHOD.propose(study, OPTIONS, size).runs
        rows = problem.model(study.space.values(point.parameters for point in points), weather)
        runs = [
            Run(f"r{k}", point.parameters, "done", dict(zip(names, row, strict=True)), 1, "refine", point.label)
            for k, (point, row) in enumerate(zip(points, rows, strict=True), len(study.runs))
        ]
        study = replace(study, runs=(*study.runs, *runs))
    return study


def rmse(seed: int, cheap: list[int], full: list[int]) -> float:
    """Tune with these batches of cheap and of full runs, and return the mean whitened RMSE of 10 runs of the answer."""
    problem = race("grid")
    short = race("grid", SHORT_TIME)
    related = (Related("short", tuned(short, short.study(seed + 1000), cheap), COST),) if cheap else ()
    study = tuned(problem, replace(problem.study(seed), related=related), full)
    values = study.space.values([METHOD.analyse(study, OPTIONS).result["recommended"]] * 10)
    return float(np.mean([problem.rmse(row[None]) for row in problem.model(values, np.random.default_rng([seed, 8]))]))


def main() -> None:
    with Pool(int(os.environ.get("CLIMTUNE_JOBS", 2))) as pool:
        for cheap, full in PLANS if DATA.is_dir() else ():
            found = pool.starmap(rmse, [(seed, cheap, full) for seed in SEEDS])
            cost = sum(full) + COST * sum(cheap)
            print(f"  {sum(cheap)} short and {sum(full)} full runs, costing {cost:g}: RMSE {np.median(found):.2f}")
