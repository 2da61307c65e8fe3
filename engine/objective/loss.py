"""How far each run is from the targets: the one loss that every method is judged by."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from climtune.engine.base.arrays import Floats, Ints
from climtune.engine.base.covariance import power
from climtune.engine.base.errors import WorkError
from climtune.engine.base.memo import digest
from climtune.engine.fields.field import Field
from climtune.engine.objective.allowed import allowed_runs
from climtune.engine.objective.prior import Prior
from climtune.engine.study import Run, Study


def metric_scales(study: Study) -> Floats:
    """What one unit of misfit is for each metric: its stated errors, or else 1% of the target."""
    return np.array([t.sd or 0.01 * abs(t.value or 0.0) or 1.0 for t in study.targets])


def baseline(study: Study, field: Field) -> int:
    """The position of the reference run, or of the first run with this field if that has none."""
    reference = study.reference_position
    return reference if reference is not None and field.has[reference] else int(field.has.argmax())


def field_scale(study: Study, field: Field) -> float:
    """What one unit of misfit is for a field: its stated errors, or else the reference run's RMSE."""
    return field.sd or float(field.rmse(field.values[baseline(study, field)])) or 1.0


def tuned_columns(study: Study) -> list[int]:
    """Where nothing else is asked, the loss is that of missing the constraints."""
    known = np.isfinite(study.outputs).sum(axis=0)
    tuned = [k for k, target in enumerate(study.targets) if target.tuned and known[k]]
    return (
        tuned if tuned or study.tuned_fields else [k for k, t in enumerate(study.targets) if t.constrains and known[k]]
    )


def decorrelation(study: Study, columns: Sequence[int]) -> tuple[list[int], Floats]:
    """Which of these metrics have correlated errors, and the matrix that makes their misses, in sds, independent.

    It is symmetric, so each result stays as like its own metric as can be.
    """
    targets = [study.targets[k] for k in columns]
    found, matrix = study.covariance.among([target.name for target in targets])
    sd = np.array([targets[k].sd for k in found])
    correlation = matrix / np.outer(sd, sd)
    np.fill_diagonal(correlation, 1)
    return found, study.memo.get("decorrelation", digest(correlation), lambda: power(correlation, -0.5))


@dataclass(frozen=True, eq=False)
class Loss:
    """The sum of squares of `weighted(miss(values))`, for values of those `columns` of all the outputs that count.

    The `metrics` come first, and then each of the `fields`. Nothing between `low` and `high` is a miss.
    """

    columns: Ints
    low: Floats
    high: Floats
    weights: Floats
    metrics: int
    fields: Sequence[tuple[Field, Ints]]
    correlated: list[int]
    mixing: Floats

    @classmethod
    def of(cls, study: Study, among: Floats | None = None) -> "Loss":
        """`among` has NaN for any output that is to be left out."""
        usable = np.ones(study.all_outputs.shape[1], dtype=bool) if among is None else np.isfinite(among)
        own = [k for k in tuned_columns(study) if usable[k]]
        ends = np.reshape([study.targets[k].ends for k in own], (-1, 2))
        columns = [np.array(own, dtype=int)]
        low = [ends[:, 0]]
        high = [ends[:, 1]]
        fields = []
        weights = [np.sqrt([study.targets[k].weight for k in own]) / metric_scales(study)[own]]
        for f in study.tuned_fields:
            if len(kept := np.flatnonzero(usable[study.field_columns[f.name]] & (f.factors > 0))):
                fields.append((f, kept))
                columns.append(study.field_columns[f.name].start + kept)
                weights.append((np.sqrt(f.weight * f.area) * f.factors / field_scale(study, f))[kept])
                low = [*low, f.observed[kept]]
                high = [*high, f.observed[kept]]
        if not own and not fields:
            raise WorkError("No finished run has a value for any tuned metric or field. Check them in session.yaml.")
        joined = np.concatenate(columns), np.concatenate(low), np.concatenate(high), np.concatenate(weights)
        return cls(*joined, len(own), fields, *decorrelation(study, own))

    @cached_property
    def parts(self) -> list[slice]:
        """Where each field lies among the terms."""
        ends = np.cumsum([self.metrics, *(len(kept) for _, kept in self.fields)]).tolist()
        return [slice(ends[k], ends[k + 1]) for k in range(len(self.fields))]

    def miss(self, values: Floats) -> Floats:
        return values - np.clip(values, self.low, self.high)

    def weighted(self, misses: Floats) -> Floats:
        """Shape (points, terms), as are the misses."""
        terms = misses * self.weights
        terms[:, self.correlated] = terms[:, self.correlated] @ self.mixing
        return terms

    def patches(self, terms: Floats) -> list[float]:
        """How many independent observations each field is worth, if these are what is left of its error."""
        found = []
        for (field, kept), part in zip(self.fields, self.parts, strict=True):
            values = np.full(len(field.regions), np.nan)
            values[kept] = terms[part]
            found.append(max(field.patches(values) * len(kept) / len(values), 1.0))
        return found


def residuals(study: Study) -> Floats:
    """Shape (runs, terms). A run that lacks a value is given the worst seen."""
    loss = study.derived(Loss.of)
    misses = loss.miss(study.all_outputs[:, loss.columns])
    worst = misses[np.nan_to_num(np.abs(misses), nan=-1).argmax(axis=0), np.arange(misses.shape[1])]
    return loss.weighted(np.where(np.isnan(misses), worst, misses))


def losses(study: Study) -> Floats:
    return (study.derived(residuals) ** 2).sum(axis=1)


def prior_weight(study: Study) -> float:
    """What one standard deviation of the prior costs, in loss: as much as one independent observation.

    That is 1 for metrics. A whole map also costs about 1, but is worth many observations.
    """
    loss = study.derived(Loss.of)
    patches = loss.patches(study.derived(residuals)[study.reference_position or 0])
    return (loss.metrics + len(patches)) / (loss.metrics + sum(patches))


def costs(study: Study) -> Floats:
    """Each finished run's loss, with what the prior holds against it."""
    prior = study.derived(Prior.of)
    return losses(study) + (prior_weight(study) * prior.cost(study.unit[:, : len(study.space)]) if prior.stated else 0)


def ranked_runs(study: Study) -> list[tuple[Run, float]]:
    """The finished runs and their losses, best first. Those that are allowed come before all that are not."""
    each = losses(study)
    return [(study.done[i], float(each[i])) for i in np.lexsort((each, ~study.derived(allowed_runs)))]
