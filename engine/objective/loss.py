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
    """Return the error that counts as 1 for each metric: its stated error, or else 1% of the target, or else 1."""
    return np.array([t.sd or 0.01 * abs(t.value or 0.0) or 1.0 for t in study.targets])


def baseline(study: Study, field: Field) -> int:
    """Return the position of the reference run, or of the first run with this field if the reference lacks it."""
    reference = study.reference_position
    return reference if reference is not None and field.has[reference] else int(field.has.argmax())


def field_scale(study: Study, field: Field) -> float:
    """Return the error that counts as 1 for a field: its stated error, or else the reference run's RMSE."""
    return field.sd or float(field.rmse(field.values[baseline(study, field)])) or 1.0


def tuned_columns(study: Study) -> list[int]:
    """Return the columns of the metrics in the loss, which are the tuned ones that some run has a value for.

    If there are none, and no field is tuned, the loss is that of missing the constraints.
    """
    known = np.isfinite(study.outputs).sum(axis=0)
    tuned = [k for k, target in enumerate(study.targets) if target.tuned and known[k]]
    if tuned or study.tuned_fields:
        return tuned
    return [k for k, target in enumerate(study.targets) if target.constrains and known[k]]


def decorrelation(study: Study, columns: Sequence[int]) -> tuple[list[int], Floats]:
    """Return the positions in `columns` of the metrics with correlated errors, and their whitening matrix.

    The matrix is R^(-1/2), where R is their correlation matrix, and applies to misses in standard deviations. It is
    symmetric (ZCA whitening), so each result stays as like its own metric as can be.
    """
    targets = [study.targets[k] for k in columns]
    correlated, matrix = study.covariance.among([target.name for target in targets])
    sd = np.array([targets[k].sd for k in correlated])
    correlation = matrix / np.outer(sd, sd)
    np.fill_diagonal(correlation, 1)
    return correlated, study.memo.get("decorrelation", digest(correlation), lambda: power(correlation, -0.5))


@dataclass(frozen=True, eq=False)
class Loss:
    """The loss as a sum of squared terms, `weighted(miss(values))`.

    The values are those in these `columns` of `Study.all_outputs`. The first `metrics` terms are metrics. Then come the
    `fields`, each with the indices of its points that count. Nothing between `low` and `high` is a miss. The terms at
    the positions `correlated` are whitened by the matrix `mixing`.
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
        """Build a study's loss. `among` has a value for each output, which is NaN for any that is to be left out."""
        usable = np.ones(study.all_outputs.shape[1], dtype=bool) if among is None else np.isfinite(among)
        metrics = [k for k in tuned_columns(study) if usable[k]]
        ends = np.reshape([study.targets[k].ends for k in metrics], (-1, 2))
        columns = [np.array(metrics, dtype=int)]
        low = [ends[:, 0]]
        high = [ends[:, 1]]
        fields = []
        weights = [np.sqrt([study.targets[k].weight for k in metrics]) / metric_scales(study)[metrics]]
        for field in study.tuned_fields:
            if len(kept := np.flatnonzero(usable[study.field_columns[field.name]] & (field.factors > 0))):
                fields.append((field, kept))
                columns.append(study.field_columns[field.name].start + kept)
                weights.append((np.sqrt(field.weight * field.area) * field.factors / field_scale(study, field))[kept])
                low.append(field.observed[kept])
                high.append(field.observed[kept])
        if not metrics and not fields:
            raise WorkError("No finished run has a value for any tuned metric or field. Check them in session.yaml.")
        joined = np.concatenate(columns), np.concatenate(low), np.concatenate(high), np.concatenate(weights)
        return cls(*joined, len(metrics), fields, *decorrelation(study, metrics))

    @cached_property
    def parts(self) -> list[slice]:
        """Where each field lies among the terms."""
        ends = np.cumsum([self.metrics, *(len(kept) for _, kept in self.fields)]).tolist()
        return [slice(ends[k], ends[k + 1]) for k in range(len(self.fields))]

    def miss(self, values: Floats) -> Floats:
        return values - np.clip(values, self.low, self.high)

    def weighted(self, misses: Floats) -> Floats:
        """Return the terms: the misses, weighted and whitened. Both have shape (points, terms)."""
        terms = misses * self.weights
        terms[:, self.correlated] = terms[:, self.correlated] @ self.mixing
        return terms

    def patches(self, terms: Floats) -> list[float]:
        """Return how many independent observations each field is worth, given one run's terms, of shape (terms,)."""
        counts = []
        for (field, kept), part in zip(self.fields, self.parts, strict=True):
            values = np.full(len(field.regions), np.nan)
            values[kept] = terms[part]
            counts.append(max(field.patches(values) * len(kept) / len(values), 1.0))
        return counts


def residuals(study: Study) -> Floats:
    """Return each finished run's terms, shape (runs, terms). A run that lacks a value is given the worst miss seen."""
    loss = study.derived(Loss.of)
    misses = loss.miss(study.all_outputs[:, loss.columns])
    worst_runs = np.nan_to_num(np.abs(misses), nan=-1).argmax(axis=0)
    worst = misses[worst_runs, np.arange(misses.shape[1])]
    return loss.weighted(np.where(np.isnan(misses), worst, misses))


def losses(study: Study) -> Floats:
    return (study.derived(residuals) ** 2).sum(axis=1)


def prior_weight(study: Study) -> float:
    """Return the loss that one standard deviation of the prior costs: as much as one independent observation.

    That is 1 for metrics. A whole map also costs about 1, but is worth many observations.
    """
    loss = study.derived(Loss.of)
    patches = loss.patches(study.derived(residuals)[study.reference_position or 0])
    return (loss.metrics + len(patches)) / (loss.metrics + sum(patches))


def costs(study: Study) -> Floats:
    """Return each finished run's loss plus the prior's penalty."""
    prior = study.derived(Prior.of)
    if not prior.stated:
        return losses(study)
    return losses(study) + prior_weight(study) * prior.cost(study.unit[:, : len(study.space)])


def ranked_runs(study: Study) -> list[tuple[Run, float]]:
    """Return the finished runs and their losses, best first. Allowed runs come before all that are not."""
    run_losses = losses(study)
    return [(study.done[i], float(run_losses[i])) for i in np.lexsort((run_losses, ~study.derived(allowed_runs)))]
