"""The loss above the least attainable after 3P noisy runs, as a share of the default's, on real ensembles' surfaces."""

import os
from collections.abc import Callable
from functools import partial
from multiprocessing import Pool

import numpy as np

from benchmarks.contest import Campaign, dfols, es_mda, ours
from benchmarks.surfaces import ENSEMBLES, SURFACES, surface_problem
from climtune.engine.base.words import number

# A campaign on JULES or CAM6 takes ten times as long, and varies less between seeds.
SEEDS = {"e3sm": range(301, 321), "clm5": range(301, 321), "jules": range(301, 306), "cam6": range(301, 306)}
ENTRANTS: dict[str, Callable[..., object]] = {
    "refine": partial(ours, name="refine"),
    "DFO-LS, noise mode": partial(dfols, noise_aware=True),
    "ES-MDA": es_mda,
}
Excesses = dict[str, list[float]]


def excess(surface: str, entrant: str, seed: int) -> float:
    """Return the loss above the least attainable after 3P noisy runs, as a share of the default's excess."""
    problem = surface_problem(surface)
    trail = ENTRANTS[entrant](Campaign(problem, seed, noisy=True), budget=3 * len(problem.start))
    *_, (_, _, answer) = trail
    return (problem.loss(answer) - problem.least_loss) / (problem.loss(problem.start) - problem.least_loss)


def excesses(entrant: str) -> Excesses:
    # Fill the caches before the workers are forked, so that each need not.
    for surface in SURFACES:
        assert surface_problem(surface).least_loss >= 0
    with Pool(int(os.environ.get("CLIMTUNE_JOBS", 2))) as pool:
        return {name: pool.map(partial(excess, name, entrant), SEEDS[name], chunksize=1) for name in SURFACES}


def _show(entrant: str, found: Excesses) -> None:
    medians = [float(np.median(found[name])) for name in SURFACES]
    cells = [
        f"{number(median, 2)} ({number(max(found[name]), 2)})" for name, median in zip(found, medians, strict=True)
    ]
    mean = number(float(np.exp(np.log(medians).mean())), 2)
    print(f"  {entrant:<26}" + "".join(f"{cell:>18}" for cell in [*cells, mean]), flush=True)


def main() -> None:
    if not ENSEMBLES.is_dir():
        return
    print(f"  {'median (worst seed)':<26}" + "".join(f"{title:>18}" for title in [*SURFACES, "geometric mean"]))
    for entrant in ENTRANTS:
        _show(entrant, excesses(entrant))
