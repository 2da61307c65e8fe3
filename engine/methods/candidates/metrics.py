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
    """The emulators of the scalar metrics, and their loss, with the calls that `Selection` makes of a field.

    `ensemble` is the study without this step's candidates. Throughout, `values` are predictions of the bank, with shape
    (points, emulated metrics).
    """

    study: Study
    ensemble: Study
    name: str = "metrics"

    @cached_property
    def _surrogate(self) -> Surrogate:
        return emulate(self.ensemble, [target.name for target in self.study.targets])

    @property
    def bank(self) -> tuple[Bank, str]:
        """The metrics' emulators, and their cache key."""
        return self._surrogate.bank, self._surrogate.key

    @cached_property
    def _loss(self) -> tuple[Loss, Sequence[int]]:
        """The loss over the metrics that have an emulator, and the column of each of those in the bank."""
        # The loss leaves out the outputs that are NaN here.
        available = np.full(self.study.all_outputs.shape[1], np.nan)
        bank_column = self._surrogate.column
        emulated = [k for k, target in enumerate(self.study.targets) if target.name in bank_column]
        available[emulated] = 0
        loss = Loss.of(self.study, available)
        return loss, [bank_column[self.study.targets[k].name] for k in loss.columns]

    def patterns(self, values: Floats) -> Floats:
        """Return the weighted residuals, whose squares add up to the loss. Shape (points, metrics in the loss)."""
        loss, columns = self._loss
        return loss.weighted(loss.miss(values[:, columns]))

    def outputs(self, values: Floats) -> tuple[list[int], Floats]:
        """Return the emulated metrics' columns among the study's outputs, and their values."""
        return [self.study.column[name] for name in self._surrogate.names], values

    def losses(self, values: Floats) -> Floats:
        """Return the loss at each point. The shape is (points, 1), like that of a field with one product."""
        return (self.patterns(values) ** 2).sum(axis=1, keepdims=True)

    def run_losses(self, position: int) -> Floats:
        """Return a finished run's loss over the emulated metrics. Shape (1,)."""
        is_emulated = np.isin(self.study.derived(Loss.of).columns, self._loss[0].columns)
        return (self.study.derived(residuals)[[position]][:, is_emulated] ** 2).sum(axis=1)

    @cached_property
    def variance_costs(self) -> Floats:
        """What a unit of emulator variance in each metric adds to the expected loss. Shape (emulated metrics,).

        It is zero for a metric whose target is a range.
        """
        loss, columns = self._loss
        costs = np.zeros(len(self.bank[0]))
        squared_weights = (loss.weighted(np.eye(len(columns))) ** 2).sum(axis=1)
        has_one_value = loss.low == loss.high
        costs[columns] = squared_weights * has_one_value
        return costs
