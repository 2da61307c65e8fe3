"""The scalar metrics' part in a candidate's score. It answers the same calls as a field's part."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.emulators.bank import Bank
from climtune.engine.emulators.surrogate import Surrogate, emulate
from climtune.engine.objective.loss import Loss, residuals
from climtune.engine.study import Study


@dataclass(frozen=True)
class EmulatedMetrics:
    """`ensemble` is the study without this step's candidates."""

    study: Study
    ensemble: Study
    name: str = "metrics"

    @cached_property
    def _surrogate(self) -> Surrogate:
        return emulate(self.ensemble, [target.name for target in self.study.targets])

    @property
    def bank(self) -> tuple[Bank, str]:
        return self._surrogate.bank, self._surrogate.key

    @cached_property
    def _loss(self) -> tuple[Loss, Sequence[int]]:
        """Over the metrics that have an emulator, and where each of those lies in the bank."""
        among = np.full(self.study.all_outputs.shape[1], np.nan)
        column = self._surrogate.column
        among[[k for k, target in enumerate(self.study.targets) if target.name in column]] = 0
        loss = Loss.of(self.study, among)
        return loss, [column[self.study.targets[k].name] for k in loss.columns]

    def patterns(self, values: Floats) -> Floats:
        loss, columns = self._loss
        return loss.weighted(loss.miss(values[:, columns]))

    def outputs(self, values: Floats) -> tuple[list[int], Floats]:
        """Which of the study's outputs these give, and their values."""
        return [self.study.column[name] for name in self._surrogate.names], values

    def losses(self, values: Floats) -> Floats:
        return (self.patterns(values) ** 2).sum(axis=1, keepdims=True)

    def run_losses(self, position: int) -> Floats:
        own = np.isin(self.study.derived(Loss.of).columns, self._loss[0].columns)
        return (self.study.derived(residuals)[[position]][:, own] ** 2).sum(axis=1)

    @cached_property
    def variance_costs(self) -> Floats:
        loss, columns = self._loss
        costs = np.zeros(len(self.bank[0]))
        costs[columns] = (loss.weighted(np.eye(len(columns))) ** 2).sum(axis=1) * (loss.low == loss.high)
        return costs
