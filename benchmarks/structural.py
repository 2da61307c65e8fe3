"""With a structural error of 5 tolerances added: refine's true loss after 5P noisy runs, over the least attainable."""

import os
from dataclasses import replace
from functools import partial
from multiprocessing import Pool

import numpy as np

from benchmarks.contest import Campaign, ours
from benchmarks.problems import DATA, icon_problem, wide_problem

SEEDS = range(1, 11)
SIZE = 5.0
PROBLEMS = {"wide": wide_problem, "narrow": partial(wide_problem, 6, 40, 1), "icon": icon_problem}


def excess(name: str, seed: int) -> float:
    problem = PROBLEMS[name]()
    error = SIZE * problem.errors * np.random.default_rng([seed, 5]).normal(size=len(problem.errors))
    problem = replace(problem, observed=problem.observed + error)
    *_, (_, _, point) = ours(Campaign(problem, seed, True), "refine", 5 * len(problem.start))
    return problem.loss(point) / problem.least_loss - 1


def main() -> None:
    with Pool(int(os.environ.get("CLIMTUNE_JOBS", 2))) as pool:
        for name in (name for name in PROBLEMS if name != "icon" or DATA.is_dir()):
            found = pool.map(partial(excess, name), SEEDS)
            print(f"  {name:<10}median {np.median(found):+.1%}, worst {max(found):+.1%}", flush=True)
