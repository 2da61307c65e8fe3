"""What the runs say so far of each parameter and each target, as cells to stand beside their settings."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from climtune.engine.base.errors import WorkError
from climtune.engine.base.words import number
from climtune.engine.emulators.sobol import emulated_indices
from climtune.engine.emulators.surrogate import emulate_metrics
from climtune.engine.objective.field_targets import with_field_targets
from climtune.engine.objective.loss import metric_scales
from climtune.engine.objective.regime import without_other_regimes
from climtune.engine.study import Study
from climtune.engine.trust.outcome import Outcome
from climtune.engine.trust.skill import skill, too_few_runs
from climtune.engine.views.answer.result import parameter_gauges

# The number of random points from which the variance of each emulated target over the ranges is taken.
VARIANCE_POINTS = 1000


def importances(study: Study) -> dict[str, float]:
    """Return each parameter's total Sobol index for all the tuned targets together.

    It is the mean of the targets' own indices, each weighted by the target's variance as the loss counts it. This is
    the generalised index of Gamboa et al. (2014), https://doi.org/10.1214/14-EJS895.
    """
    with_fields = with_field_targets(study)[0]
    surrogate = emulate_metrics(with_fields)
    points = with_fields.rng("importance").random((VARIANCE_POINTS, len(with_fields.space)))
    variances = surrogate.bank.mean(with_fields.space.mapping_to(surrogate.space)(points)).var(axis=0)
    columns = [with_fields.column[name] for name in surrogate.names]
    counted = np.array([with_fields.targets[k].weight * with_fields.targets[k].tuned for k in columns])
    weights = counted * variances / metric_scales(with_fields)[columns] ** 2
    if not weights.sum() > 0:
        return {}
    totals = weights @ emulated_indices(with_fields, surrogate).total / weights.sum()
    return dict(zip(with_fields.space.names, totals.tolist(), strict=True))


def _parameter_cells(outcome: Outcome, answered: bool, importance: Mapping[str, float]) -> dict[str, list[str]]:
    """Return each parameter's value in the answer, its interval and its importance."""
    cells = {}
    for gauge in parameter_gauges(outcome).rows:
        *_, value, interval = gauge.texts
        share = f"{importance[gauge.name]:.0%}" if gauge.name in importance else "-"
        cells[gauge.name] = [value if answered else "-", interval or "-", share]
    return cells


def _target_cells(outcome: Outcome, r2: Mapping[str, float]) -> dict[str, list[str]]:
    """Return the best run's value, its error and the R² for each metric, and its RMSE and the R² for each field."""
    study = outcome.study
    best = study.all_outputs[outcome.best]

    def skill_text(name: str) -> str:
        return f"{r2[name]:.2f}" if name in r2 else "-"

    cells = {}
    for field in study.fields:
        rmse = float(field.rmse(best[study.field_columns[field.name]]))
        cells[f"field {field.name}"] = [number(rmse, 3), skill_text(field.name)]
    for k, target in enumerate(study.targets):
        miss = number(float(target.miss(best[k])), 3) if target.value is not None else "-"
        cells[f"metric {target.name}"] = [number(float(best[k])), miss, skill_text(target.name)]
    return cells


def standing_cells(outcome: Outcome, answered: bool) -> tuple[dict[str, list[str]], dict[str, list[str]]]:
    """Return the cells of the parameters, and those of the targets under keys like "metric clt" and "field swcf".

    `answered` says that the method has an answer, for which the best run does not merely stand in.
    """
    study = outcome.whole.derived(without_other_regimes)
    importance: Mapping[str, float] = {}
    r2: Mapping[str, float] = {}
    if not too_few_runs(study):
        with suppress(WorkError):
            r2 = study.derived(skill)
            importance = importances(study)
    return _parameter_cells(outcome, answered, importance), _target_cells(outcome, r2)
