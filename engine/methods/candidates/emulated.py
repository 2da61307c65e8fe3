"""One field's components as functions of the parameters."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from climtune.engine.base import progress
from climtune.engine.base.arrays import Floats
from climtune.engine.base.memo import digest
from climtune.engine.emulators.bank import Bank
from climtune.engine.emulators.surrogate import remembered_bank
from climtune.engine.fields.field import Field
from climtune.engine.methods.candidates.decomposition import Decomposition, run_map
from climtune.engine.methods.candidates.options import Options
from climtune.engine.study import Study

KINDS = ("linear", "lasso", "forest", "gp")
# The emulators are compared on the leading modes, which hold most of the variance.
MODES_COMPARED = 6


def skill(bank: Bank) -> float:
    """The share of the modes' variance that is predicted for hidden runs."""
    assert bank.validation is not None
    return float(np.average(np.nan_to_num(bank.validation.r2), weights=bank.scale**2))


@dataclass(frozen=True)
class EmulatedField:
    """`members` and `reference` are positions among the finished runs."""

    study: Study
    options: Options
    field: Field
    members: Sequence[int]
    reference: int

    @cached_property
    def parts(self) -> Decomposition:
        compute = partial(Decomposition.of, self.study, self.field, self.members, self.reference)
        key = digest(self.field.key, self.members, self.reference, self.study.unit)
        return self.study.memo.get(f"EOFs of {self.field.name}", key, compute, keep=1)

    @cached_property
    def modes(self) -> int:
        given = self.options.modes.get(self.field.name)
        return min(given or self.parts.truncation(self.options.variance, self.options.skill), len(self.parts.target))

    def _bank(self, kind: str, modes: int) -> tuple[Bank, str]:
        scores = np.ascontiguousarray(self.parts.basis.scores[:, :modes])
        return remembered_bank(self.study.memo, kind, self.study.unit[list(self.members)], scores)

    @cached_property
    def comparison(self) -> dict[str, float]:
        return {kind: skill(self._bank(kind, min(self.modes, MODES_COMPARED))[0]) for kind in KINDS}

    @cached_property
    def kind(self) -> str:
        return max(KINDS, key=self.comparison.__getitem__) if self.options.emulator == "auto" else self.options.emulator

    @cached_property
    def bank(self) -> tuple[Bank, str]:
        return self._bank(self.kind, self.modes)

    def scores_of(self, position: int) -> Floats:
        return self.parts.scores_of(run_map(self.study, self.field, position))[: self.modes]

    @cached_property
    def reference_scores(self) -> Floats:
        return self.scores_of(self.reference)

    def error(self, scores: Floats) -> Floats:
        """The parametric error, averaged over the observational products."""
        return self.parts.parametric(scores, self.modes) + self.parts.products[:, : self.modes].var(axis=0).sum()

    @cached_property
    def reference_error(self) -> float:
        return max(float(self.error(self.reference_scores)), 1e-12 * self.parts.basis.total_variance)

    def ratios(self, x: Floats) -> Floats:
        """To the reference's error, shape (2, points): of the emulator's mean, and the expected one."""
        bank, errors = self.bank[0], np.zeros((2, len(x)))
        for k in progress.each(f"Emulating {self.field.name}", range(self.modes)):
            prediction = bank.predict_one(k, x)
            errors[0] += (prediction.mean - self.parts.target[k]) ** 2 + self.parts.products[:, k].var()
            errors[1] += prediction.variance
        return errors.cumsum(axis=0) / self.reference_error

    def beyond_reach(self) -> list[int]:
        """The modes, from 1, along which the observations lie outside all the members."""
        scores, target = self.parts.basis.scores[:, : self.modes], self.parts.target[: self.modes]
        return (np.flatnonzero((target < scores.min(axis=0)) | (target > scores.max(axis=0))) + 1).tolist()
