"""What is tuned, laid end to end, and QuadTune's loss over it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.errors import WorkError
from climtune.engine.fields.field import Field
from climtune.engine.methods.quadtune.options import Options
from climtune.engine.objective.loss import baseline, metric_scales
from climtune.engine.study import Study

# A field whose mean is less than this share of its typical size is scaled by that size.
SMALL_MEAN = 0.1


def _scale(field: Field) -> float:
    size = float(field.rms(field.observed))
    return abs(field.observed_mean) if abs(field.observed_mean) > SMALL_MEAN * size else size or 1.0


@dataclass(frozen=True)
class Loss:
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
        return np.hstack([*(field.values for field in self.study.fields), self.study.outputs[:, self.columns]])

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
    def weights(self) -> Floats:
        """On the biases in their own units. A metric one sd off costs what a field's bias does in the default."""
        study, power = self.study, self.power
        fields = [self._area(f) * f.factors * f.weight * f.tuned for f in study.fields]
        costs = [
            (np.abs(self._area(f) * (f.values[baseline(study, f)] - f.observed) / _scale(f)) ** power).sum()
            for f in study.tuned_fields
        ]
        targets = [study.targets[k] for k in self.columns]
        scalars = np.array([t.weight * t.tuned * (np.mean(costs) if any(costs) else 1.0) for t in targets]) ** (
            1 / power
        )
        weights = np.concatenate([*fields, scalars]) / self.scales
        if not weights.any():
            raise WorkError("QuadTune needs a field or a metric with a weight above 0, and finished runs that have it.")
        return weights

    def terms(self, biases: Floats) -> Floats:
        """Weighted biases, shape (outputs, ...), followed by each field's penalised mean."""
        weighted = np.nan_to_num((biases.T * self.weights).T)
        means = [
            self.options.global_penalty * (f.tile_area * f.factors * f.weight / _scale(f)) @ biases[self.slices[f.name]]
            for f in self.study.tuned_fields
            if self.options.global_penalty
        ]
        return np.concatenate([weighted, np.reshape(means, (len(means), *weighted.shape[1:]))])

    def each(self, values: Floats) -> Floats:
        return np.abs(self.terms(values - self.observed)) ** self.power

    def __call__(self, values: Floats) -> float:
        """NaN if some output that counts is missing. The penalty on moving parameters is not in it."""
        return np.nan if np.isnan(values[self.weights > 0]).any() else float(self.each(values).sum())
