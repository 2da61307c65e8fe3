"""The runs of one trial, and refine's analysis of them. Nothing is computed until a claim asks for it."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.stats import qmc

from benchmarks.calibration.families import FAMILIES, Case
from benchmarks.calibration.field_problem import FieldProblem
from benchmarks.contest import Campaign
from benchmarks.problems import Problem
from climtune.engine.base.arrays import Floats
from climtune.engine.methods import entry
from climtune.engine.study import Run, Study
from climtune.engine.trust.configurations import apart

CHEAP = "cheap"
REFINE = entry("refine")


def analyse(study: Study) -> Mapping[str, Any]:
    return REFINE.method().analyse(study, REFINE.options()()).result


def value_of(result: Mapping[str, Any], key: str) -> Any:
    """Read an entry of a result, of which the costly ones are functions."""
    value = result[key]
    return value() if callable(value) else value


def split_by_configuration(whole: Study) -> Study:
    return apart(whole, {CHEAP: 0.1}, set())


def _batch_sizes(runs: int, parameters: int, batches: int) -> list[int]:
    """Give P + 2 runs to the first batch, but at most two thirds of all, and share the rest evenly."""
    first = min(max(parameters + 2, runs // batches), 2 * runs // 3)
    later = np.array_split(np.arange(runs - first), batches - 1)
    return [first, *(len(batch) for batch in later if len(batch))]


@dataclass
class Tuning:
    """A campaign's runs, with any runs of the cheap configuration beside them."""

    campaign: Campaign
    cheap_runs: tuple[Run, ...] = ()

    @property
    def whole(self) -> Study:
        """The runs of both configurations, not yet split."""
        study = self.campaign.study
        return replace(study, runs=(*study.runs, *self.cheap_runs))

    def run_hypercube(self, runs: int, rng: np.random.Generator) -> None:
        """Run the defaults and a Latin hypercube."""
        start = self.campaign.problem.start
        for unit in [start, *qmc.LatinHypercube(len(start), rng=rng).random(runs - 1)]:
            self.campaign.run(unit)

    def run_refine(self, runs: int, batches: int) -> None:
        space = self.campaign.problem.space
        for size in _batch_sizes(runs, len(space), batches):
            design = REFINE.method().propose(split_by_configuration(self.whole), REFINE.options()(), size)
            for run in design.runs:
                self.campaign.run(space.unit([run.parameters])[0], run.label)

    @cached_property
    def study(self) -> Study:
        """What the methods see, once all the runs have been made."""
        return split_by_configuration(self.whole)

    @cached_property
    def result(self) -> Mapping[str, Any]:
        return analyse(self.study)

    @cached_property
    def answer(self) -> Floats:
        return self.study.space.unit([value_of(self.result, "recommended")])[0]

    @cached_property
    def _reference(self) -> Floats:
        return self.campaign.outputs[self.study.reference_position or 0]

    @cached_property
    def problem(self) -> Problem:
        """The problem, with a loss that weighs the outputs as the session does."""
        problem = self.campaign.problem
        return problem.scaled_by(self._reference) if isinstance(problem, FieldProblem) else problem

    @cached_property
    def reference_loss(self) -> float:
        """The loss of the reference run, noise included, which is the unit of the score."""
        return float((self.problem.residuals(self._reference) ** 2).sum())

    @cached_property
    def noise_loss(self) -> float:
        """What a run's noise adds to its loss, on average."""
        return float(((self.problem.noise / self.problem.errors) ** 2).sum())

    @cached_property
    def excess_loss(self) -> float:
        """The true loss at the answer, above the least attainable."""
        return max(self.problem.loss(self.answer) - self.problem.least_loss, 0.0)


@dataclass(frozen=True)
class Trial:
    """With an odd seed the runs come from a refine campaign, and with an even one from a Latin hypercube."""

    family: str
    seed: int

    def rng(self, purpose: str) -> np.random.Generator:
        """Return a stream for one purpose, so that no claim depends on which others were asked for."""
        return np.random.default_rng([self.seed, zlib.crc32(f"{self.family}: {purpose}".encode())])

    @cached_property
    def case(self) -> Case:
        return FAMILIES[self.family].draw(self.rng("case"))

    def _cheap_runs(self) -> tuple[Run, ...]:
        if self.case.cheap is None:
            return ()
        rng = self.rng("cheap")
        cheap = Tuning(Campaign(self.case.cheap, int(rng.integers(2**31)), noisy=True))
        cheap.run_hypercube(self.case.cheap_runs, rng)
        return tuple(replace(run, id=f"c{run.id}", configuration=CHEAP) for run in cheap.study.runs)

    @cached_property
    def twin(self) -> Tuning:
        """The tuning to the observations that were drawn about the truth."""
        tuning = Tuning(Campaign(self.case.problem, self.seed, noisy=True), self._cheap_runs())
        if self.seed % 2:
            tuning.run_refine(self.case.runs, batches=3)
        else:
            tuning.run_hypercube(self.case.runs, self.rng("design"))
        return tuning

    @cached_property
    def scored(self) -> Tuning:
        """The tuning whose score is judged: four batches against the real targets if there are any, else the twin."""
        if self.case.real is None:
            return self.twin
        tuning = Tuning(Campaign(self.case.real, self.seed, noisy=True))
        tuning.run_refine(self.case.runs, batches=4)
        return tuning
