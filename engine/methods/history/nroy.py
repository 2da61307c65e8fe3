"""The space that is not ruled out yet: by the frozen waves, and by the live one as it stands."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from climtune.engine.base import progress
from climtune.engine.base.arrays import Floats
from climtune.engine.base.memo import digest
from climtune.engine.designs.sampling import Sample, by_rejection, by_subsets
from climtune.engine.emulators.contract import Prediction
from climtune.engine.objective.waves import Wave, implausibility, keep_worst, level_in_all
from climtune.engine.space import Space
from climtune.engine.study import SAME_VALUE, Frozen, Study

CLOUD = 100_000
# Points times metrics whose predictions are kept at hand for what-if.
CLOUD_CELLS = 1_000_000
FEWEST_SURVIVORS = 60


def phase_steps(study: Study) -> list[Frozen]:
    """The frozen waves that still hold. A wave knows nothing of other values of what it did not vary."""

    def holds(step: Frozen) -> bool:
        then = Space.from_json(step.state["space"])
        same = all(
            np.isclose(then.fixed.get(name, value), value, SAME_VALUE, 0) for name, value in study.space.fixed.items()
        )
        return same and set(study.space.names) <= set(then.names)

    return list(filter(holds, study.frozen_by("history")))


def frozen_waves(study: Study) -> list[Wave]:
    """Those taken over from another session, and then this phase's own."""
    steps = [*study.inherited, *phase_steps(study)]
    return [study.memo.get("wave", step.key, partial(Wave.thaw, step), keep=50) for step in steps]


def _sample_by_subsets(study: Study, waves: Sequence[Wave]) -> Sample:
    metrics = sum(len(wave.constraints) for wave in waves)
    size = int(np.clip(50_000 // max(metrics, 1), 100, 1000))
    return study.memo.get(
        "subsets",
        digest([wave.key for wave in waves], study.space, study.seed),
        lambda: by_subsets(partial(level_in_all, waves, study.space), len(study.space), study.rng("subsets"), size),
        keep=4,
    )


def sample_nroy(study: Study, waves: Sequence[Wave], wanted: int = CLOUD) -> Sample:
    """By plain rejection where that finds enough points, and otherwise in stages."""

    def compute() -> Sample:
        level = partial(level_in_all, waves, study.space)
        sample = by_rejection(level, len(study.space), study.rng("cloud"), wanted, most=10 * wanted)
        return sample if len(sample.points) >= min(2000, wanted) else _sample_by_subsets(study, waves)

    return study.memo.get("nroy", digest([wave.key for wave in waves], study.space, study.seed, wanted), compute)


@dataclass(frozen=True)
class Nroy:
    """The live wave, judged on a cloud of points that the earlier waves left."""

    study: Study
    earlier: Sequence[Wave]
    live: Wave

    @property
    def waves(self) -> list[Wave]:
        return [*self.earlier, self.live]

    @cached_property
    def cloud(self) -> Sample:
        wanted = int(np.clip(CLOUD_CELLS // len(self.live.surrogate.names), 3000, CLOUD))
        return sample_nroy(self.study, self.earlier, wanted)

    @cached_property
    def predictions(self) -> dict[str, Prediction]:
        """For the cloud. They depend on the runs alone, so a new tolerance costs only arithmetic."""
        surrogate, study = self.live.surrogate, self.study

        def compute() -> dict[str, Prediction]:
            x = study.space.mapping_to(surrogate.space)(self.cloud.points)
            names = progress.each("Predicting", surrogate.names)
            return {name: surrogate.bank.predict_one(k, x) for k, name in enumerate(names)}

        key = digest(surrogate.key, surrogate.names, [wave.key for wave in self.earlier], study.space, study.seed)
        return study.memo.get("cloud predictions", key, compute, keep=1)

    @cached_property
    def implausibilities(self) -> dict[str, Floats]:
        return {c.name: implausibility(self.predictions[c.name], c) for c in self.live.constraints}

    @cached_property
    def deciding(self) -> Floats:
        """Each cloud point's largest implausibility, once the allowed misses are set aside."""
        worst = np.zeros((self.live.allowed_misses + 1, len(self.cloud.points)))
        for values in self.implausibilities.values():
            keep_worst(worst, values)
        return worst[-1]

    @cached_property
    def sample(self) -> Sample:
        sample = self.cloud.keep(self.deciding <= self.live.cutoff)
        if len(sample.points) >= FEWEST_SURVIVORS or not len(self.cloud.points):
            return sample
        return _sample_by_subsets(self.study, self.waves)

    def at_least(self, points: int) -> Sample:
        """A sample large enough to draw a design from."""
        if len(self.sample.points) >= points or not len(self.sample.points):
            return self.sample
        return max(self.sample, _sample_by_subsets(self.study, self.waves), key=lambda s: len(s.points))

    def cuts(self) -> dict[str, float]:
        """The share of the cloud that each metric would rule out alone."""
        points = max(len(self.cloud.points), 1)
        return {name: float((i > self.live.cutoff).sum() / points) for name, i in self.implausibilities.items()}
