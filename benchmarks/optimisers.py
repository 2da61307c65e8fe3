"""The true loss above the best attainable, as a share of the default's: the median over 10 seeds."""

import os
from collections.abc import Callable, Iterator
from functools import partial
from multiprocessing import Pool

import numpy as np

from benchmarks.contest import Campaign, Checkpoint, cma_es, dfols, ours
from benchmarks.problems import DATA, PROBLEMS
from climtune.engine.base.words import number

SEEDS = range(1, 11)
RUNS = (2, 3, 5, 15)
BATCHES = (1, 2, 4)
Entrant = Callable[..., Iterator[Checkpoint]]
ENTRANTS: dict[str, Entrant] = {
    "refine": partial(ours, name="refine"),
    "DFO-LS": partial(dfols, noise_aware=False),
    "DFO-LS, noise mode": partial(dfols, noise_aware=True),
    "CMA-ES": cma_es,
    **{
        name: partial(ours, name=name)
        for name in ("kalman", "threestep", "quadtune", "pso", "de", "ga", "annealing", "candidates", "history")
    },
    "posterior": partial(ours, name="posterior", length=200),
}


def _race(problem_name: str, entrant: str, noisy: bool, seed: int) -> list[float]:
    """Return the loss at each limit on runs and on batches, and then the number of batches used.

    Until a method has an answer, the default stands.
    """
    problem = PROBLEMS[problem_name]()
    p = len(problem.start)
    campaign = Campaign(problem, seed, noisy)
    budget = (15 if entrant == "threestep" else 5) * p
    trail = [(0, 0, problem.start), *ENTRANTS[entrant](campaign, budget=budget)]
    by_runs = [[x for runs, _, x in trail if runs <= k * p][-1] if k * p <= budget else None for k in RUNS]
    by_batches = [[x for runs, batches, x in trail if batches <= k and runs <= 5 * p][-1] for k in BATCHES]
    return [np.nan if x is None else problem.loss(x) for x in [*by_runs, *by_batches]] + [campaign.batches]


def main() -> None:
    """Print a table for each problem, with noise and without.

    CLIMTUNE_ENTRANTS picks some of the methods, like "refine;CMA-ES", and CLIMTUNE_JOBS says how many run at once.
    """
    entrants = os.environ.get("CLIMTUNE_ENTRANTS", ";".join(ENTRANTS)).split(";")
    titles = [*(f"{k}P runs" for k in RUNS), *(f"{k} batch" for k in BATCHES), "batches"]
    for name in (name for name in PROBLEMS if name != "icon" or DATA.is_dir()):
        problem = PROBLEMS[name]()
        least = problem.least_loss
        gap = problem.loss(problem.start) - problem.least_loss
        with Pool(int(os.environ.get("CLIMTUNE_JOBS", 2))) as pool:
            for noisy in (True, False):
                heading = f"{name}, P = {len(problem.start)}, " + ("noisy" if noisy else "no noise")
                print(f"  {heading:<28}" + "".join(f"{title:>10}" for title in titles))
                for entrant in (entrant for entrant in entrants if entrant != "candidates" or name == "globe"):
                    *found, batches = np.median(pool.map(partial(_race, name, entrant, noisy), SEEDS), axis=0)
                    cells = [*(number(max((loss - least) / gap, 0.0), 2) for loss in found), number(batches)]
                    print(f"    {entrant:<26}" + "".join(f"{cell:>10}" for cell in cells), flush=True)
