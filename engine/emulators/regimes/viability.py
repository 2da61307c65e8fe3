"""The chance that the model runs at a point, and stays in the targets' regime.

    viable(x) = P(it runs | x) × P(it stays | it runs, x)

Each factor is a classifier's. A choice of a switch that always crashes is found by counting, and needs none.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from climtune.engine.base.arrays import Bools, Floats
from climtune.engine.base.memo import digest
from climtune.engine.base.words import count, listing, number
from climtune.engine.emulators.regimes.classifier import Classifier, fit_classifier
from climtune.engine.space import Parameter, cells
from climtune.engine.study import Run, Study

# The level of the test that a choice crashes.
TEST_LEVEL = 0.05
# Where most runs crash no test has power, and a choice is given up after this many crashes.
ENOUGH_CRASHES = 4


@dataclass(frozen=True)
class FailingChoice:
    """A choice of a switch with which all `runs` crashed. It is number `cell` of the switch in `column`."""

    column: int
    switch: Parameter
    cell: int
    runs: int

    def taken(self, unit: Floats) -> Bools:
        """Return whether each point has this choice."""
        return cells(unit[:, self.column], len(self.switch.choices)) == self.cell

    @property
    def note(self) -> str:
        choice = f"{self.switch.name} = {number(self.switch.choices[self.cell])}"
        return f"Warning: all {self.runs} runs with {choice} crashed, so that choice is avoided."


def _failing_choices(study: Study, runs: Sequence[Run], crashed: Bools) -> list[FailingChoice]:
    """Find the choices that always crash, too often for chance by Fisher's exact test. One crash shows nothing."""
    failing = []
    for j, switch in study.space.switches.items():
        for cell, choice in enumerate(switch.choices):
            has_choice = np.array([run.parameters[switch.name] == choice for run in runs], dtype=bool)
            made = int(has_choice.sum())
            if made >= 2 and crashed[has_choice].all():
                by_chance = math.comb(int(crashed.sum()), made) / math.comb(len(runs), made)
                if by_chance < TEST_LEVEL or (made >= ENOUGH_CRASHES and not crashed.all()):
                    failing.append(FailingChoice(j, switch, cell, made))
    return failing


@dataclass(frozen=True)
class Viability:
    """The chance that a run at a point finishes and stays in the targets' regime.

    `crash` gives the chance that the model crashes, and `cliff` that a run which finishes is in another regime.

    Both take points of the tuned parameters' unit cube. `note` says where failures lie, if the parameters explain them.
    """

    crash: Classifier
    cliff: Classifier
    note: str = ""
    failing: Sequence[FailingChoice] = ()

    @property
    def key(self) -> str:
        return digest(self.crash.key, self.cliff.key, self.failing)

    def __call__(self, unit: Floats) -> Floats:
        chance = (1 - self.crash(unit)) * (1 - self.cliff(unit))
        for choice in self.failing:
            # The posterior mean after so many failures, under Jeffreys's prior.
            chance[choice.taken(unit)] *= 0.5 / (choice.runs + 1)
        return chance

    def avoidable_risk(self, unit: Floats) -> Floats:
        """Return the chance of those kinds of failure that depend on the parameters."""
        survival = np.ones(len(unit))
        for classifier in (self.crash, self.cliff):
            if classifier.latent:
                survival *= 1 - classifier(unit)
        for choice in self.failing:
            survival[choice.taken(unit)] = 0
        return 1 - survival


def _where(study: Study, failures: Sequence[Run]) -> str:
    """Name the few parameters in which the failures differ most from the finished runs."""
    failed = study.space.unit(run.parameters for run in failures)
    finished = study.unit[:, : len(study.space)]
    shift = failed.mean(axis=0) - finished.mean(axis=0)
    words = [f"{'high' if up else 'low'} {name}" for name, up in zip(study.space.names, shift > 0, strict=True)]
    for j, switch in study.space.switches.items():
        size = len(switch.choices)
        shares = [np.bincount(cells(unit[:, j], size), minlength=size) / len(unit) for unit in (failed, finished)]
        excess = shares[0] - shares[1]
        shift[j] = excess.max()
        words[j] = f"{switch.name} = {number(switch.choices[excess.argmax()])}"
    return listing(words[j] for j in np.argsort(-np.abs(shift))[:3] if abs(shift[j]) > 0.6 * np.abs(shift).max())


def _classifier(study: Study, good: Sequence[Run], bad: Sequence[Run]) -> Classifier:
    unit = study.space.unit(run.parameters for run in (*good, *bad))
    return fit_classifier(study.memo, unit, np.arange(len(unit)) >= len(good), study.space.choice_counts)


def viability(study: Study) -> Viability:
    """Fit both classifiers, to a study from which the runs of other regimes have been set aside."""
    aside = study.set_aside or {}
    fallen = [run for run in study.runs if run.id in aside]
    crashed = [run for run in study.runs if run.crashed and run.id not in aside]
    finished = [*study.done, *fallen]
    failing = _failing_choices(study, [*finished, *crashed], np.repeat([False, True], [len(finished), len(crashed)]))
    crashed = [
        run for run in crashed if not any(choice.taken(study.space.unit([run.parameters]))[0] for choice in failing)
    ]
    crash = _classifier(study, finished, crashed)
    cliff = _classifier(study, study.done, fallen)
    kinds = [(crash, crashed, "crashed"), (cliff, fallen, "left the regime")]
    sentences = [
        f"{count(len(runs), 'run')} {how}, mostly at {_where(study, runs)}." for fit, runs, how in kinds if fit.latent
    ]
    if sentences:
        sentences.append("New designs keep away from there.")
    return Viability(crash, cliff, " ".join([*(choice.note for choice in failing), *sentences]), failing)
