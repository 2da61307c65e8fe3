"""One wave: emulators, the targets they are held to, and the rule that follows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.memo import digest
from climtune.engine.emulators.bank import Bank
from climtune.engine.emulators.contract import Prediction
from climtune.engine.emulators.surrogate import Surrogate
from climtune.engine.space import Space
from climtune.engine.study import Frozen


@dataclass(frozen=True)
class Constraint:
    """`variance` is that of the observation and the tolerance together."""

    name: str
    target: float
    variance: float


def implausibility(prediction: Prediction, constraint: Constraint) -> Floats:
    """Distance from the target in standard deviations, shape (points,)."""
    return np.abs(constraint.target - prediction.mean) / np.sqrt(prediction.variance + constraint.variance)


@dataclass(frozen=True)
class Wave:
    surrogate: Surrogate
    constraints: tuple[Constraint, ...]
    cutoff: float
    allowed_misses: int = 0

    @cached_property
    def key(self) -> str:
        return digest(self.surrogate.key, self.surrogate.space, self.constraints, self.cutoff, self.allowed_misses)

    def implausibility(self, constraint: Constraint, x: Floats) -> Floats:
        """x is in the emulators' own cube."""
        return implausibility(self.surrogate.bank.predict_one(self.surrogate.column[constraint.name], x), constraint)

    def level(self, space: Space, unit: Floats, ceiling: float = np.inf) -> Floats:
        """The deciding implausibility over the cutoff, so that 1 is the edge of NROY. Shape (points,).

        A point is dropped at the first metric that takes it above the ceiling; its level is then a lower
        bound, which saves most of the work.
        """
        x = space.mapping_to(self.surrogate.space)(unit)
        level, alive = np.zeros(len(x)), np.arange(len(x))
        worst = np.zeros((self.allowed_misses + 1, len(x)))
        for constraint in self.sharpest_first:
            keep_worst(worst, self.implausibility(constraint, x) / self.cutoff)
            level[alive] = worst[-1]
            if not (keep := worst[-1] <= ceiling).all():
                alive, x, worst = alive[keep], x[keep], worst[:, keep]
        return level

    @cached_property
    def sharpest_first(self) -> list[Constraint]:
        """The metrics in the order of how many of the runs they rule out."""
        v = self.surrogate.validation

        def ruled_out(constraint: Constraint) -> float:
            k = self.surrogate.column[constraint.name]
            at_runs = Prediction(v.actual[:, k], (v.sd[:, k] * v.inflation[k]) ** 2)
            return float((implausibility(at_runs, constraint) > self.cutoff).sum())

        return sorted(self.constraints, key=ruled_out, reverse=True)

    def to_state(self) -> dict[str, Any]:
        s = self.surrogate
        return {
            "space": s.space.to_json(),
            "emulated": list(s.names),
            "trained_on": list(s.runs),
            "fit": s.key,
            "constraints": [vars(constraint) for constraint in self.constraints],
            "cutoff": self.cutoff,
            "allowed_misses": self.allowed_misses,
        }

    @classmethod
    def thaw(cls, step: Frozen) -> "Wave":
        state = step.state
        bank = Bank.from_arrays(step.arrays())
        surrogate = Surrogate(
            Space.from_json(state["space"]), state["emulated"], bank, state["fit"], state["trained_on"]
        )
        constraints = tuple(Constraint(**constraint) for constraint in state["constraints"])
        return cls(surrogate, constraints, state["cutoff"], state["allowed_misses"])


def keep_worst(worst: Floats, values: Floats) -> None:
    """Merges values into `worst`, shape (ranks, points), which holds each point's largest so far in order."""
    for rank in worst[:-1]:
        rank[:], values = np.maximum(rank, values), np.minimum(rank, values)
    np.maximum(worst[-1], values, out=worst[-1])


def level_in_all(waves: Sequence[Wave], space: Space, unit: Floats, ceiling: float = np.inf) -> Floats:
    """The highest level in any wave. NROY is where it is at most 1."""
    level, alive = np.zeros(len(unit)), np.arange(len(unit))
    for wave in waves:
        level[alive] = np.maximum(level[alive], wave.level(space, unit[alive], ceiling))
        alive = alive[level[alive] <= ceiling]
    return level
