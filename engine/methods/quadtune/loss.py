"""QuadTune's loss (Larson et al. 2025, Eq. 27), over one vector of every field's regions and the scalar metrics.

With b_i the bias of output i and w_i its weight, the loss is

    Σ_i (w_i b_i)²  +  Σ_fields (global_penalty Σ_i w_i b_i)²

The option `error: absolute` takes absolute values in place of the squares. docs/quadtune.md describes the weights.
"""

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
    """Return what a field's biases are divided by: |observed mean|, or the observed RMS if the mean is small."""
    rms = float(field.rms(field.observed))
    if abs(field.observed_mean) > SMALL_MEAN * rms:
        return abs(field.observed_mean)
    return rms or 1.0


@dataclass(frozen=True)
class RegionalLoss:
    """The loss as a function of the outputs, which are every field's regions and then the scalar metrics.

    Outputs that are only watched have a weight of 0.
    """

    study: Study
    options: Options

    @cached_property
    def slices(self) -> dict[str, slice]:
        """Return where each field lies among the outputs."""
        ends = np.cumsum([0, *(len(field.regions) for field in self.study.fields)]).tolist()
        return {field.name: slice(ends[k], ends[k + 1]) for k, field in enumerate(self.study.fields)}

    @cached_property
    def columns(self) -> list[int]:
        """Return the study's columns of the scalar metrics that at least two runs have."""
        return np.flatnonzero(np.isfinite(self.study.outputs).sum(axis=0) > 1).tolist()

    @cached_property
    def names(self) -> list[str]:
        regions = [f"{field.name} {region}" for field in self.study.fields for region in field.regions]
        return [*regions, *(self.study.targets[k].name for k in self.columns)]

    @property
    def scalars(self) -> slice:
        """Return where the scalar metrics lie among the outputs."""
        return slice(len(self.names) - len(self.columns), len(self.names))

    @cached_property
    def outputs(self) -> Floats:
        """Return the runs' outputs, with shape (finished runs, outputs)."""
        return self.study.all_outputs[:, self.order]

    @cached_property
    def order(self) -> list[int]:
        """Return the column of `study.all_outputs` that holds each output."""
        return [*range(len(self.study.targets), self.study.all_outputs.shape[1]), *self.columns]

    @cached_property
    def ends(self) -> tuple[Floats, Floats]:
        """Return the low and high ends between which each output costs nothing. They differ only for a range."""
        low = self.observed.copy()
        high = self.observed.copy()
        metric_ends = np.reshape([self.study.targets[k].ends for k in self.columns], (-1, 2))
        low[self.scalars] = metric_ends[:, 0]
        high[self.scalars] = metric_ends[:, 1]
        return low, high

    @cached_property
    def observed(self) -> Floats:
        targets = np.array([self.study.targets[k].value for k in self.columns], dtype=float)
        return np.concatenate([*(field.observed for field in self.study.fields), targets])

    @cached_property
    def scales(self) -> Floats:
        """Return what each output is divided by to make it dimensionless."""
        fields = (np.full(len(field.regions), _scale(field)) for field in self.study.fields)
        return np.concatenate([*fields, metric_scales(self.study)[self.columns]])

    @property
    def power(self) -> int:
        return 2 if self.options.error == "squared" else 1

    def _area(self, field: Field) -> Floats:
        """Return the factor on each region's bias for its area, before the bias is raised to `power`."""
        return field.area if self.options.area == "squared" else field.area ** (1 / self.power)

    @cached_property
    def unit_cost(self) -> float:
        """Return the mean cost of a tuned field's biases in the default run, or 1 if there is no such cost.

        Being one standard deviation off a metric, a prior or a field with a tolerance is made to cost the same.
        """
        costs = []
        for field in self.study.tuned_fields:
            relative_biases = self._default_biases(field) / _scale(field)
            costs.append((np.abs(relative_biases) ** self.power).sum())
        return float(np.mean(costs)) if any(costs) else 1.0

    def _default_biases(self, field: Field) -> Floats:
        """Return a field's biases in the default run, weighted by area."""
        return self._area(field) * (field.values[baseline(self.study, field)] - field.observed)

    def _gain(self, field: Field) -> float:
        """Return the factor on all of a field's biases, besides their areas and their regional weights."""
        if field.sd:
            scale = field.sd * ((self._area(field) ** self.power).sum() / self.unit_cost) ** (1 / self.power)
        elif self.options.scaling == "error":
            biases = self._default_biases(field)
            scale = ((np.abs(biases) ** self.power).sum() / self.unit_cost) ** (1 / self.power) or _scale(field)
        else:
            scale = _scale(field)
        return field.weight ** (1 / self.power) * field.tuned / scale

    @cached_property
    def weights(self) -> Floats:
        """Return the weight w of each output, which multiplies its bias in the output's own units."""
        study = self.study
        tuned = tuned_columns(study)
        metric_costs = np.array([study.targets[k].weight * (k in tuned) * self.unit_cost for k in self.columns])
        metric_weights = metric_costs ** (1 / self.power) / self.scales[self.scalars]
        field_weights = [self._area(field) * field.factors * self._gain(field) for field in study.fields]
        weights = np.concatenate([*field_weights, metric_weights])
        if not weights.any():
            raise WorkError("QuadTune needs a field or a metric with a weight above 0, and finished runs that have it.")
        return weights

    @cached_property
    def _decorrelation(self) -> tuple[Ints, Floats]:
        """Return the outputs whose errors are correlated, and the matrix that decorrelates their weighted biases."""
        counted = np.flatnonzero(self.weights[self.scalars])
        correlated, whitener = decorrelation(self.study, [self.columns[k] for k in counted])
        return self.scalars.start + counted[correlated], whitener

    def terms(self, biases: Floats) -> Floats:
        """Return the terms whose squares, or absolute values, add up to the loss.

        `biases` has shape (outputs, ...). The result has a row for each weighted bias and then, if there is a global
        penalty, a row for each tuned field's mean bias.
        """
        weighted = np.nan_to_num((biases.T * self.weights).T)
        rows, whitener = self._decorrelation
        weighted[rows] = whitener @ weighted[rows]
        means = []
        if self.options.global_penalty:
            for field in self.study.tuned_fields:
                tile_weights = field.tile_area * field.factors * self._gain(field)
                means.append(self.options.global_penalty * tile_weights @ biases[self.slices[field.name]])
        return np.concatenate([weighted, np.reshape(means, (len(means), *weighted.shape[1:]))])

    def term_losses(self, values: Floats) -> Floats:
        """Return what each of the `terms` adds to the loss, for output values of shape (outputs, ...)."""
        biases = (values.T - np.clip(values.T, *self.ends)).T
        return np.abs(self.terms(biases)) ** self.power

    @cached_property
    def noise(self) -> float:
        """Return what a run's known noise is expected to add to its loss, or 0 if it is not to be allowed for."""
        if not self.options.noise or self.power != 2:
            return 0.0
        rows, whitener = self._decorrelation
        squared_weights = self.weights**2
        squared_weights[rows] *= (whitener**2).sum(axis=0)
        return float(squared_weights @ self.study.derived(known_noise).variance[self.order])

    def __call__(self, values: Floats) -> float:
        """Return the loss without the L1 penalty, or NaN if an output that has a weight is missing."""
        return np.nan if np.isnan(values[self.weights > 0]).any() else float(self.term_losses(values).sum())
