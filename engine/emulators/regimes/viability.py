"""The chance that the model runs at a point, and stays in the targets' regime.

    viable(x) = P(it runs | x) × P(it stays | it runs, x)

Each factor is a probabilistic least-squares classifier (Rasmussen and Williams 2006, section 6.5,
https://doi.org/10.7551/mitpress/3206.001.0001). A Gaussian process is fitted to a label of 1 for a failure and 0 for
a success. A probit regression on its predictions of hidden runs then turns its mean into a probability.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from climtune.engine.base.arrays import Bools, Floats
from climtune.engine.base.memo import digest
from climtune.engine.base.words import count, listing, number
from climtune.engine.emulators.bank import FOLDS, Bank, Training
from climtune.engine.emulators.emulator import remembered_bank
from climtune.engine.space import Parameter, cells
from climtune.engine.study import Run, Study

# Twice the log likelihood ratio by which the parameters must explain the hidden failures: the one-sided 5% point.
# Otherwise the failures are put down to the machine.
SIGNIFICANT = 2.71
TEST_LEVEL = 0.05
# Where most runs crash no test has power, and a choice is given up after this many crashes.
ENOUGH_CRASHES = 4
# The standard deviation of a vague prior on the probit's coefficients, which keeps them finite at a sharp edge.
PRIOR_SD = 10.0


@dataclass(frozen=True)
class Classifier:
    """The chance of one kind of failure. Without a bank it is the same everywhere: the `share` of runs that failed."""

    share: float
    bank: Bank | None = None
    intercept: float = 0.0
    slope: float = 0.0
    key: str = ""

    def __call__(self, unit: Floats) -> Floats:
        from scipy.special import ndtr

        if not self.bank:
            return np.full(len(unit), self.share)
        return ndtr(self.intercept + self.slope * self.bank.mean_one(0, unit))


def _probit(guesses: Floats, failed: Bools) -> tuple[float, float, float]:
    """Return the intercept, the slope and the log likelihood of a probit regression of the failures on the guesses."""
    from scipy.optimize import minimize
    from scipy.special import log_ndtr

    sign = np.where(failed, 1, -1)

    def log_likelihood(coefficients: Floats) -> float:
        return float(log_ndtr(sign * (coefficients[0] + coefficients[1] * guesses)).sum())

    best = minimize(lambda c: c @ c / (2 * PRIOR_SD**2) - log_likelihood(c), np.zeros(2)).x
    return float(best[0]), float(best[1]), log_likelihood(best)


def _classifier(study: Study, runs: Sequence[Run], failed: Bools) -> Classifier:
    share = float(failed.mean()) if len(runs) else 0.0
    # Validation needs a run of each kind to hide, and another to learn from.
    if min(failed.sum(), (~failed).sum()) < 2:
        return Classifier(share)
    unit = study.space.unit(run.parameters for run in runs)
    stratified = (np.argsort(np.argsort(failed, kind="stable")) % FOLDS).astype(float)
    bank, key = remembered_bank(
        study.memo, "gp", Training.of(unit, failed[:, None].astype(float), study.space.choice_counts), stratified
    )
    intercept, slope, log_likelihood = _probit(bank.checked.mean[:, 0], failed)
    without_parameters = np.log(np.where(failed, share, 1 - share)).sum()
    if slope <= 0 or 2 * (log_likelihood - without_parameters) < SIGNIFICANT:
        return Classifier(share)
    return Classifier(share, bank.precise, intercept, slope, key)


@dataclass(frozen=True)
class FailingChoice:
    """A choice of the switch in this `column`, with which so many `runs` were made, and all crashed."""

    column: int
    switch: Parameter
    cell: int
    runs: int

    def taken(self, unit: Floats) -> Bools:
        return cells(unit[:, self.column], len(self.switch.choices)) == self.cell

    @property
    def note(self) -> str:
        choice = f"{self.switch.name} = {number(self.switch.choices[self.cell])}"
        return f"Warning: all {self.runs} runs with {choice} crashed, so that choice is avoided."


def _failing_choices(study: Study, runs: Sequence[Run], crashed: Bools) -> list[FailingChoice]:
    """Find the choices that always crash, too often for chance by Fisher's exact test. One crash shows nothing."""
    found = []
    for j, switch in study.space.switches.items():
        for cell, choice in enumerate(switch.choices):
            own = np.array([run.parameters[switch.name] == choice for run in runs], dtype=bool)
            made = int(own.sum())
            if made >= 2 and crashed[own].all():
                by_chance = math.comb(int(crashed.sum()), made) / math.comb(len(runs), made)
                if by_chance < TEST_LEVEL or (made >= ENOUGH_CRASHES and not crashed.all()):
                    found.append(FailingChoice(j, switch, cell, made))
    return found


@dataclass(frozen=True)
class Viability:
    """`crash` gives the chance that the model crashes, and `cliff` that a run which finishes is in another regime.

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
            if classifier.bank:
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


def viability(study: Study) -> Viability:
    """Fit both classifiers, to a study from which the runs of other regimes have been set aside."""
    aside = study.set_aside or {}
    fallen = [run for run in study.runs if run.id in aside]
    crashed = [run for run in study.runs if run.crashed and run.id not in aside]
    finished = [*study.done, *fallen]
    failing = _failing_choices(study, [*finished, *crashed], np.repeat([False, True], [len(finished), len(crashed)]))
    crashed = [run for run in crashed if not any(each.taken(study.space.unit([run.parameters]))[0] for each in failing)]
    crash = _classifier(study, [*finished, *crashed], np.repeat([False, True], [len(finished), len(crashed)]))
    cliff = _classifier(study, finished, np.repeat([False, True], [len(study.done), len(fallen)]))
    kinds = [(crash, crashed, "crashed"), (cliff, fallen, "left the regime")]
    said = [
        f"{count(len(runs), 'run')} {how}, mostly at {_where(study, runs)}." for fit, runs, how in kinds if fit.bank
    ]
    if said:
        said.append("New designs keep away from there.")
    return Viability(crash, cliff, " ".join([*(each.note for each in failing), *said]), failing)
