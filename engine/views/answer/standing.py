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

# The points from which the variance of each emulated target over the ranges is taken.
VARIANCE_POINTS = 1000


def importances(study: Study) -> dict[str, float]:
    """Return each parameter's total Sobol index for all the tuned targets together.

    It is the mean of the targets' own indices, each weighted by the target's variance as the loss counts it. This is
    the generalised index of Gamboa et al. (2014), https://doi.org/10.1214/14-EJS895.
    """
    widened = with_field_targets(study)[0]
    surrogate = emulate_metrics(widened)
    points = widened.rng("importance").random((VARIANCE_POINTS, len(widened.space)))
    variances = surrogate.bank.mean(widened.space.mapping_to(surrogate.space)(points)).var(axis=0)
    columns = [widened.column[name] for name in surrogate.names]
    counted = np.array([widened.targets[k].weight * widened.targets[k].tuned for k in columns])
    weights = counted * variances / metric_scales(widened)[columns] ** 2
    if not weights.sum() > 0:
        return {}
    totals = weights @ emulated_indices(widened, surrogate).total / weights.sum()
    return dict(zip(widened.space.names, totals.tolist(), strict=True))


def _parameter_cells(outcome: Outcome, answered: bool, importance: Mapping[str, float]) -> dict[str, list[str]]:
    cells = {}
    for gauge in parameter_gauges(outcome).rows:
        *_, value, interval = gauge.texts
        share = f"{importance[gauge.name]:.0%}" if gauge.name in importance else "-"
        cells[gauge.name] = [value if answered else "-", interval or "-", share]
    return cells


def _target_cells(outcome: Outcome, r2: Mapping[str, float]) -> dict[str, list[str]]:
    """A metric has its value, its error and its R². A field or a series has its RMSE and its R²."""
    study = outcome.study
    best = study.all_outputs[outcome.best]

    def skill_text(name: str) -> str:
        return f"{r2[name]:.2f}" if name in r2 else "-"

    cells = {}
    for each in study.fields:
        rmse = float(each.rmse(best[study.field_columns[each.name]]))
        cells[f"field {each.name}"] = [number(rmse, 3), skill_text(each.name)]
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
