"""One wave: emulators, the targets they are held to, and the rule that follows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, partial, reduce
from typing import Any

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.memo import digest
from climtune.engine.base.values import Value
from climtune.engine.emulators.bank import Bank
from climtune.engine.emulators.contract import Prediction
from climtune.engine.emulators.surrogate import Surrogate
from climtune.engine.space import Space
from climtune.engine.study import SAME_VALUE, Frozen, Study

# Dropping the points that are ruled out copies the arrays, so it waits until more than this share can go.
WORTH_DROPPING = 0.1


@dataclass(frozen=True)
class Match:
    """What a wave asks of one metric, or of the `mix` of metrics that stands under its name.

    `variance` is that of the observation and the tolerance together. Anywhere in a `span` is perfect, and None leaves
    an end open.
    """

    name: str
    target: float
    variance: float
    span: Sequence[float | None] = ()
    mix: Mapping[str, float] = field(default_factory=dict)

    def miss(self, values: Floats) -> Floats:
        return values - (np.clip(values, self.span[0], self.span[1]) if self.span else self.target)

    def prediction(self, of_metric: Callable[[str], Prediction]) -> Prediction:
        """Return the prediction of the metric or the mix. The emulators' errors in a mix count as independent."""
        if not self.mix:
            return of_metric(self.name)
        parts = [(factor, of_metric(name)) for name, factor in self.mix.items()]
        mean = np.sum([factor * part.mean for factor, part in parts], axis=0)
        variance = np.sum([factor * factor * part.variance for factor, part in parts], axis=0)
        return Prediction(mean, variance)

    def implausibility(self, of_metric: Callable[[str], Prediction]) -> Floats:
        """Return the distance from the target in standard deviations, shape (points,).

            I = |predicted mean - target| / √(predicted variance + `variance`)

        This is the implausibility of history matching, as in Couvreux et al. (2021, section 3.6).
        """
        prediction = self.prediction(of_metric)
        return np.abs(self.miss(prediction.mean)) / np.sqrt(prediction.variance + self.variance)


@dataclass(frozen=True)
class Wave:
    """A wave of history matching.

    It rules out a point if more than `allowed_misses` of its matches have an implausibility above the `cutoff`.
    """

    surrogate: Surrogate
    matches: tuple[Match, ...]
    cutoff: float
    allowed_misses: int = 0

    @cached_property
    def key(self) -> str:
        return digest(self.surrogate.key, self.surrogate.space, self.matches, self.cutoff, self.allowed_misses)

    def predictor(self, x: Floats) -> Callable[[str], Prediction]:
        """Return a function that predicts a metric by name at x, and caches it. x is in the emulators' own cube."""
        at = self.surrogate.bank.at(x)
        return cache(lambda name: at(self.surrogate.column[name]))

    def level(self, space: Space, unit: Floats, ceiling: float = np.inf) -> Floats:
        """Return the deciding implausibility over the cutoff, so that 1 is the edge of NROY. Shape (points,).

        Points above the ceiling are dropped once there are enough of them to pay for that. Their level is then a lower
        bound, which saves most of the work.
        """
        x = space.mapping_to(self.surrogate.space)(unit)
        level = np.zeros(len(x))
        # A wave says nothing of a choice that was added after it.
        alive = np.flatnonzero(~np.isnan(x.sum(axis=1)))
        x = x[alive] if len(alive) < len(x) else x
        worst: Floats = np.zeros((self.allowed_misses + 1, len(x)))
        predictor = self.predictor(x)
        for matches in self.sharpest_first:
            ratios = [match.implausibility(predictor) / self.cutoff for match in matches]
            worst = largest([*worst, *ratios], len(worst))
            level[alive] = worst[0]
            keep = worst[0] <= ceiling
            if keep.sum() < (1 - WORTH_DROPPING) * len(keep):
                alive = alive[keep]
                x = x[keep]
                worst = worst[:, keep]
                predictor = self.predictor(x)
        return level

    @cached_property
    def sharpest_first(self) -> list[list[Match]]:
        """The metrics in the order of how many of the runs they rule out, with those of one emulator together."""
        validation = self.surrogate.validation

        def at_runs(name: str) -> Prediction:
            k = self.surrogate.column[name]
            return Prediction(validation.actual[:, k], validation.widened_variance[:, k])

        groups: dict[object, list[Match]] = {}
        for match in sorted(self.matches, key=lambda match: -(match.implausibility(at_runs) > self.cutoff).sum()):
            emulator = self.surrogate.bank.emulators[self.surrogate.column[match.name]]
            groups.setdefault(frozenset(match.mix) or emulator, []).append(match)
        return list(groups.values())

    def to_state(self) -> dict[str, Any]:
        """Return the wave as plain data. It is saved in sessions, so its keys and the fields of `Match` must stay."""
        surrogate = self.surrogate
        return {
            "space": surrogate.space.to_json(),
            "emulated": list(surrogate.names),
            "trained_on": list(surrogate.runs),
            "fit": surrogate.key,
            "constraints": [
                {key: value for key, value in vars(match).items() if value or key not in ("span", "mix")}
                for match in self.matches
            ],
            "cutoff": self.cutoff,
            "allowed_misses": self.allowed_misses,
        }

    @classmethod
    def thaw(cls, step: Frozen) -> "Wave":
        """Rebuild a wave from the state and the emulators' arrays that a frozen step has saved."""
        state = step.state
        bank = Bank.from_arrays(step.arrays())
        surrogate = Surrogate(
            Space.from_json(state["space"]), state["emulated"], bank, state["fit"], state["trained_on"]
        )
        matches = tuple(Match(**match) for match in state["constraints"])
        return cls(surrogate, matches, state["cutoff"], state["allowed_misses"])


def largest(values: Sequence[Floats], count: int) -> Floats:
    """Return each point's `count` largest values, shape (count, points), with the least of those in the first row."""
    if count == 1:
        return reduce(np.maximum, values)[None]
    return np.partition(np.array(values).T.copy(), -count)[:, -count:].T


def level_in_all(waves: Sequence[Wave], space: Space, unit: Floats, ceiling: float = np.inf) -> Floats:
    """Return each point's highest level in any wave. NROY is where it is at most 1."""
    level = np.zeros(len(unit))
    alive = np.arange(len(unit))
    for wave in waves:
        level[alive] = np.maximum(level[alive], wave.level(space, unit[alive], ceiling))
        alive = alive[level[alive] <= ceiling]
    return level


def _same(first: Value, second: Value) -> bool:
    if isinstance(first, str) or isinstance(second, str):
        return first == second
    return abs(first - second) <= SAME_VALUE * abs(second)


def phase_steps(study: Study) -> list[Frozen]:
    """Return the frozen steps of history matching whose waves still apply to the space as it is now.

    A wave knows nothing of other values of what it did not vary.
    """

    def holds(step: Frozen) -> bool:
        frozen_space = Space.from_json(step.state["space"])
        same_fixed = all(_same(frozen_space.fixed.get(name, value), value) for name, value in study.space.fixed.items())
        same_ties = all(tie in frozen_space.tied or tie.name in frozen_space.names for tie in study.space.tied)
        return same_fixed and same_ties and set(study.space.names) <= set(frozen_space.names)

    return list(filter(holds, study.frozen_by("history")))


def frozen_waves(study: Study) -> list[Wave]:
    """Return the waves that were inherited from another session, and then this phase's own."""
    steps = [*study.inherited, *phase_steps(study)]
    return [study.memo.get("wave", step.key, partial(Wave.thaw, step), keep=50) for step in steps]
