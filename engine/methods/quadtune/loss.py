"""What is tuned, laid end to end, and QuadTune's loss over it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from climtune.engine.base.arrays import Floats, Ints
from climtune.engine.base.errors import WorkError
from climtune.engine.emulators.noise import known_noise
from climtune.engine.fields.field import Field
from climtune.engine.methods.quadtune.options import Options
from climtune.engine.objective.loss import baseline, decorrelation, metric_scales, tuned_columns
from climtune.engine.study import Study

# A field whose mean is less than this share of its typical size is scaled by that size.
SMALL_MEAN = 0.1


def _scale(field: Field) -> float:
    size = float(field.rms(field.observed))
    return abs(field.observed_mean) if abs(field.observed_mean) > SMALL_MEAN * size else size or 1.0


@dataclass(frozen=True)
class RegionalLoss:
    """The outputs are every field's regions, and then the scalar metrics. Watched ones have no weight."""

    study: Study
    options: Options

    @cached_property
    def slices(self) -> dict[str, slice]:
        ends = np.cumsum([0, *(len(field.regions) for field in self.study.fields)]).tolist()
        return {field.name: slice(ends[k], ends[k + 1]) for k, field in enumerate(self.study.fields)}

    @cached_property
    def columns(self) -> list[int]:
        """The scalar metrics that some run has."""
        return np.flatnonzero(np.isfinite(self.study.outputs).sum(axis=0) > 1).tolist()

    @cached_property
    def names(self) -> list[str]:
        regions = [f"{field.name} {region}" for field in self.study.fields for region in field.regions]
        return [*regions, *(self.study.targets[k].name for k in self.columns)]

    @property
    def scalars(self) -> slice:
        return slice(len(self.names) - len(self.columns), len(self.names))

    @cached_property
    def outputs(self) -> Floats:
        """Shape (finished runs, outputs)."""
        return self.study.all_outputs[:, self.order]

    @cached_property
    def order(self) -> list[int]:
        """Of its outputs, among the study's."""
        return [*range(len(self.study.targets), self.study.all_outputs.shape[1]), *self.columns]

    @cached_property
    def ends(self) -> tuple[Floats, Floats]:
        """Between which each output is perfect."""
        low = self.observed.copy()
        high = self.observed.copy()
        low[self.scalars], high[self.scalars] = np.reshape(
            [self.study.targets[k].ends for k in self.columns], (-1, 2)
        ).T
        return low, high

    @cached_property
    def observed(self) -> Floats:
        targets = np.array([self.study.targets[k].value for k in self.columns], dtype=float)
        return np.concatenate([*(field.observed for field in self.study.fields), targets])

    @cached_property
    def scales(self) -> Floats:
        fields = (np.full(len(field.regions), _scale(field)) for field in self.study.fields)
        return np.concatenate([*fields, metric_scales(self.study)[self.columns]])

    @property
    def power(self) -> int:
        return 2 if self.options.error == "squared" else 1

    def _area(self, field: Field) -> Floats:
        return field.area if self.options.area == "squared" else field.area ** (1 / self.power)

    @cached_property
    def unit_cost(self) -> float:
        """What a field's bias costs in the default run, on average. Being one sd off anything costs the same."""
        costs = [
            (np.abs(self._area(f) * (f.values[baseline(self.study, f)] - f.observed) / _scale(f)) ** self.power).sum()
            for f in self.study.tuned_fields
        ]
        return float(np.mean(costs)) if any(costs) else 1.0

    def _gain(self, field: Field) -> float:
        """The factor on a field's biases, besides their area and their regional weights."""
        if field.sd:
            size = field.sd * ((self._area(field) ** self.power).sum() / self.unit_cost) ** (1 / self.power)
        elif self.options.scaling == "error":
            biases = self._area(field) * (field.values[baseline(self.study, field)] - field.observed)
            size = ((np.abs(biases) ** self.power).sum() / self.unit_cost) ** (1 / self.power) or _scale(field)
        else:
            size = _scale(field)
        return field.weight ** (1 / self.power) * field.tuned / size

    @cached_property
    def weights(self) -> Floats:
        """On the biases in their own units."""
        study = self.study
        tuned = tuned_columns(self.study)
        scalars = np.array([study.targets[k].weight * (k in tuned) * self.unit_cost for k in self.columns]) ** (
            1 / self.power
        )
        fields = [self._area(f) * f.factors * self._gain(f) for f in study.fields]
        weights = np.concatenate([*fields, scalars / self.scales[self.scalars]])
        if not weights.any():
            raise WorkError("QuadTune needs a field or a metric with a weight above 0, and finished runs that have it.")
        return weights

    @cached_property
    def _mixing(self) -> tuple[Ints, Floats]:
        counted = np.flatnonzero(self.weights[self.scalars])
        found, mixing = decorrelation(self.study, [self.columns[k] for k in counted])
        return self.scalars.start + counted[found], mixing

    def terms(self, biases: Floats) -> Floats:
        """Weighted biases, shape (outputs, ...), followed by each field's penalised mean."""
        weighted = np.nan_to_num((biases.T * self.weights).T)
        rows, mixing = self._mixing
        weighted[rows] = mixing @ weighted[rows]
        means = [
            self.options.global_penalty * (f.tile_area * f.factors * self._gain(f)) @ biases[self.slices[f.name]]
            for f in self.study.tuned_fields
            if self.options.global_penalty
        ]
        return np.concatenate([weighted, np.reshape(means, (len(means), *weighted.shape[1:]))])

    def term_losses(self, values: Floats) -> Floats:
        """`values` has shape (outputs, ...)."""
        return np.abs(self.terms((values.T - np.clip(values.T, *self.ends)).T)) ** self.power

    @cached_property
    def noise(self) -> float:
        """What a run's noise adds to its loss, as far as that is known and is to be allowed for."""
        if not self.options.noise or self.power != 2:
            return 0.0
        rows, mixing = self._mixing
        gains = self.weights**2
        gains[rows] *= (mixing**2).sum(axis=0)
        return float(gains @ self.study.derived(known_noise).variance[self.order])

    def __call__(self, values: Floats) -> float:
        """NaN if some output that counts is missing. The penalty on moving parameters is not in it."""
        return np.nan if np.isnan(values[self.weights > 0]).any() else float(self.term_losses(values).sum())
