"""The space that is not ruled out yet: by the frozen waves, and by the live one as it stands."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from climtune.engine.base import progress
from climtune.engine.base.arrays import Floats
from climtune.engine.base.memo import digest
from climtune.engine.designs.sampling import Sample
from climtune.engine.emulators.contract import Prediction
from climtune.engine.objective.allowed import CLOUD, sample_nroy, stage_size, within
from climtune.engine.objective.waves import Wave, largest
from climtune.engine.study import Study

# Points times metrics whose predictions are kept at hand for what-if.
CLOUD_CELLS = 1_000_000
# If fewer points of the cloud survive the live wave, NROY is sampled by subset simulation instead.
FEWEST_SURVIVORS = 60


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
        """A sample of what the earlier waves left."""
        wanted = int(np.clip(CLOUD_CELLS // len(self.live.surrogate.names), 3000, CLOUD))
        return sample_nroy(self.study, self.earlier, wanted)

    @cached_property
    def predictions(self) -> dict[str, Prediction]:
        """Each metric's prediction over the cloud. It depends on the runs alone, so a new tolerance costs little."""
        surrogate = self.live.surrogate
        study = self.study

        def compute() -> dict[str, Prediction]:
            at = surrogate.bank.at(study.space.mapping_to(surrogate.space)(self.cloud.points))
            return {name: at(k) for k, name in enumerate(progress.each("Predicting", surrogate.names))}

        key = digest(surrogate.key, surrogate.names, within(study, self.earlier).key)
        return study.memo.get("cloud predictions", key, compute)

    @cached_property
    def implausibilities(self) -> dict[str, Floats]:
        return {match.name: match.implausibility(self.predictions.__getitem__) for match in self.live.matches}

    @cached_property
    def deciding(self) -> Floats:
        """Each cloud point's largest implausibility, once the allowed misses are set aside."""
        count = self.live.allowed_misses + 1
        return largest([*np.zeros((count, len(self.cloud.points))), *self.implausibilities.values()], count)[0]

    @cached_property
    def sample(self) -> Sample:
        """A sample of what all the waves leave, the live one included."""
        sample = self.cloud.keep(self.deciding <= self.live.cutoff)
        if len(sample.points) >= FEWEST_SURVIVORS or not len(self.cloud.points):
            return sample
        return within(self.study, self.waves).in_stages(stage_size(self.waves))

    def cuts(self) -> dict[str, float]:
        """Return the share of the cloud that each metric would rule out alone."""
        points = max(len(self.cloud.points), 1)
        return {
            name: float((values > self.live.cutoff).sum() / points) for name, values in self.implausibilities.items()
        }
