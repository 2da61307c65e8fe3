"""How often `refine` finds the best combination of two switches, beside two real parameters, within 40 runs."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.methods import entry
from climtune.engine.space import Parameter, Point, Space
from climtune.engine.study import Run, Study, Target

SCHEMES = ("first", "second", "third", "fourth")
COMBINATIONS = list(itertools.product(SCHEMES, (False, True)))
SPACE = Space(
    (
        Parameter.switch("scheme", SCHEMES, "first"),
        Parameter.switch("limiter", (False, True), False),
        Parameter("a", 0.0, 1.0, 0.5),
        Parameter("b", 0.0, 1.0, 0.5),
    )
)
# The tests use the first. The figures use the second, on which nothing depends.
SEEDS = range(301, 321)
REPORTED_SEEDS = range(401, 421)
BATCHES = (16, 8, 8, 8)
METRICS = 5
TOLERANCE = 0.1
NOISE = 0.03
# How much of a combination's response is its own, and not the sum of what each of its choices does.
INTERACTIONS = {"additive": 0.0, "interacting": 0.5, "unrelated": 1.0}


@dataclass(frozen=True)
class Problem:
    """Synthetic metrics that are quadratic in the real parameters, with coefficients that depend on the choices.

    The targets are those of one combination, at a point anywhere within the ranges.
    """

    seed: int
    interaction: float

    @cached_property
    def _coefficients(self) -> Floats:
        """Shape (combinations, terms, metrics)."""
        rng = np.random.default_rng([self.seed, 1])
        shape = 6, METRICS
        by_choices = rng.normal(size=(4, 1, *shape)) + rng.normal(size=(1, 2, *shape))
        own = np.sqrt(2) * rng.normal(size=(4, 2, *shape))
        mixed = np.sqrt(1 - self.interaction**2) * by_choices + self.interaction * own
        sizes = np.array([0.25, 0.15, 0.15, 0.1, 0.1, 0.1])[:, None]
        common = rng.normal(size=shape) * np.array([0, 0.6, 0.6, 0.3, 0.3, 0.3])[:, None]
        return (common + sizes * mixed).reshape(len(COMBINATIONS), *shape)

    def model(self, point: Point) -> Floats:
        a, b = (2 * float(point[name]) - 1 for name in "ab")
        return [1, a, b, a * a, b * b, a * b] @ self._coefficients[COMBINATIONS.index(combination(point))]

    @cached_property
    def truth(self) -> Point:
        return SPACE.points(0.05 + 0.9 * np.random.default_rng([self.seed, 2]).random((1, len(SPACE))))[0]


def combination(point: Point) -> tuple[object, object]:
    return point["scheme"], point["limiter"]


def campaign(problem: Problem, batches: tuple[int | None, ...] = BATCHES) -> Study:
    targets = tuple(Target(f"y{k}", value, 0, TOLERANCE) for k, value in enumerate(problem.model(problem.truth)))
    study = Study(SPACE, targets, seed=problem.seed)
    weather = np.random.default_rng([problem.seed, 3])
    for size in batches:
        for run in entry("refine").method().propose(study, entry("refine").options()(), size).runs:
            values = problem.model(run.parameters) + NOISE * weather.normal(size=METRICS)
            metrics = dict(zip(study.column, values.tolist(), strict=True))
            made = Run(f"r{len(study.runs)}", run.parameters, metrics=metrics, label=run.label)
            study = replace(study, runs=(*study.runs, made))
    return study


def trial(problem: Problem, batches: tuple[int | None, ...] = BATCHES) -> tuple[bool, float]:
    """Return whether the best combination was found, and the chance that was stated for the answer's scheme."""
    result = entry("refine").method().analyse(campaign(problem, batches), entry("refine").options()()).result
    answer = result["recommended"]
    return combination(answer) == combination(problem.truth), result["chances"]()["scheme"][answer["scheme"]]


def main() -> None:
    for name, interaction in INTERACTIONS.items():
        found, stated = np.array([trial(Problem(seed, interaction)) for seed in REPORTED_SEEDS]).T
        print(
            f"  {name:<14}{found.sum():g} of {len(found)}; mean stated chance of the scheme {stated.mean():.0%}",
            flush=True,
        )
