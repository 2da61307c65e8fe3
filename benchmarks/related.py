"""refine with the runs of another configuration: the median excess loss over 30 noisy seeds, on synthetic problems."""

import os
from dataclasses import replace
from multiprocessing import Pool

import numpy as np

from benchmarks.contest import Campaign
from benchmarks.problems import Problem, wide_problem
from climtune.engine.methods import entry
from climtune.engine.study import CHEAP, Related, Study

SEEDS = range(201, 231)
P = 8
METHOD = entry("refine").method()
OPTIONS = entry("refine").options()()


def variant(problem: Problem, seed: int, size: float, noise: float = 1.0) -> Problem:
    """Return the problem with a bias in each output, and `size` times another problem's response added."""
    other = wide_problem(P, 20, seed + 5000).model
    bias = np.random.default_rng(seed).normal(size=20)
    return replace(
        problem, model=lambda x: problem.model(x) + size * other(x) + 0.3 * bias, noise=problem.noise * noise
    )


def tuned(
    problem: Problem, seed: int, batches: list[int], related: tuple[Related, ...] = (), cheap: bool = False
) -> Study:
    campaign = Campaign(problem, seed, noisy=True)
    for size in batches:
        for run in METHOD.propose(replace(campaign.study, related=related, cheap=cheap), OPTIONS, size).runs:
            campaign.run(problem.space.unit([run.parameters])[0], run.label)
    return replace(campaign.study, related=related)


def cases(seed: int) -> dict[str, tuple[float, float]]:
    """Return each case's excess loss, and the share of its intervals that hold the optimum."""
    from scipy.optimize import least_squares

    problem = wide_problem(P, 20, seed)
    starts = np.random.default_rng(0).random((5, P))
    best = min(
        (least_squares(lambda x: problem.residuals(problem.model(x)), x, bounds=(0, 1)) for x in starts),
        key=lambda fit: fit.cost,
    )

    def judged(
        batches: list[int], other: Problem | None = None, theirs: list[int] | None = None, cost: float = 1.0
    ) -> tuple[float, float]:
        related = (Related("other", tuned(other, seed + 1, theirs or [], cheap=cost < CHEAP), cost),) if other else ()
        result = METHOD.analyse(tuned(problem, seed, batches, related), OPTIONS).result
        low, high = np.transpose(list(result["intervals"]().values()))
        excess = problem.loss(problem.space.unit([result["recommended"]])[0]) - 2 * best.cost
        return excess, float(np.mean((low <= best.x) & (best.x <= high)))

    old = [2 * P, P, P, P]
    whole = [P + 2, P - 1, P - 1]
    return {
        "3P runs from nothing": judged(whole),
        "P runs from nothing": judged([P // 2] * 2),
        "P runs after a change": judged([P // 2] * 2, variant(problem, seed, 0.15), old),
        "P/2 runs, and 10P cheap ones": judged([2, 2], variant(problem, seed, 0.1, 3), [4 * P, 3 * P, 3 * P], 0.1),
        "3P/4 runs, and 7.5P cheap ones": judged([3, 3], variant(problem, seed, 0.1, 3), [60], 0.1),
        "3P runs, and 5P unrelated": judged(whole, wide_problem(P, 20, seed + 9000), old),
        "3P runs, and 5P misleading": judged(whole, replace(problem, model=lambda x: problem.model(1 - x)), old),
    }


def main() -> None:
    with Pool(int(os.environ.get("CLIMTUNE_JOBS", 2))) as pool:
        found = pool.map(cases, SEEDS)
    for name in found[0]:
        excess, held = np.transpose([each[name] for each in found])
        print(f"  {name:<40}{np.median(excess):.2f}; its intervals hold the optimum {held.mean():.0%} of the time")
