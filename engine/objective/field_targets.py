"""Fields as targets: each of a field's leading components becomes a metric."""

from dataclasses import replace

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.covariance import power
from climtune.engine.base.words import number
from climtune.engine.emulators.components import Components, field_components
from climtune.engine.emulators.surrogate import FEWEST_RUNS_TO_VALIDATE
from climtune.engine.fields.field import Field
from climtune.engine.notes import Concern
from climtune.engine.study import Related, Run, Study, Target

VARIANCE_KEPT = 0.98
RUNS_PER_MODE = 4
MOST_MODES = 6


def weighted_components(study: Study, field: Field, modes: int) -> tuple[Floats, Floats, Floats]:
    """Mixes of the components that are distances under the regional weights; their targets; and their variances.

    A component is in the field's units, as an RMS over the tiles. The whole of an error might lie along any one.
    """
    basis = field_components(study, field)
    patterns = basis.patterns * field.factors
    gram = patterns[:modes] @ patterns[:modes].T
    products = ((field.products - basis.mean) * basis.weights * field.factors) @ patterns[:modes].T @ power(gram, -0.5)
    discarded = (basis.scores[:, modes:] ** 2).mean(axis=0) @ (patterns[modes:] ** 2).sum(axis=1)
    between = products.var(axis=0, ddof=1) if len(products) > 1 else np.zeros(modes)
    return power(gram, 0.5), products.mean(axis=0), between + discarded


def _as_targets(study: Study, field: Field, most: int) -> tuple[list[Target], list[Run], list[str]]:
    """The components as they are, without regional weights. The runs come back with them as metrics."""
    basis = field_components(study, field)
    modes = min(basis.modes_for(VARIANCE_KEPT), most, max(int(field.has.sum()) // RUNS_PER_MODE, 1))
    _, observed, unsure = weighted_components(study, replace(field, factors=np.ones(len(field.regions))), modes)
    counted = np.sqrt(field.area) * (field.factors > 0)
    error = (field.observed - basis.mean) * counted
    patterns = basis.patterns[:modes] * (field.factors > 0)
    beyond = float(np.linalg.norm(error - np.linalg.lstsq(patterns.T, error)[0] @ patterns))
    # Without a stated tolerance, the error that no parameter can touch is the best guide to the model's own.
    tolerance = field.tolerance or beyond
    errors = np.sqrt(field.obs_error**2 + unsure)
    names = [f"{field.name} PC{k + 1}" for k in range(modes)]
    notes = []
    targets = [
        Target(name, float(observed[k]), float(errors[k]), tolerance, field.weight, units=field.units)
        for k, name in enumerate(names)
    ]
    if beyond > 3 * np.hypot(tolerance, errors.min(initial=np.inf)) + 1e-9 * abs(field.observed_mean):
        notes.append(f"Warning: an RMS error of {number(beyond, 3)} in {field.name} is beyond the parameters' reach.")
    runs = {run.id: run for run in study.runs}
    scores = iter(basis.scores[:, :modes].tolist())
    for run in (run for run, has in zip(study.done, field.has, strict=True) if has):
        metrics = dict(zip(names, next(scores), strict=True))
        years = {}
        if run.id in field.weather:
            strays = np.nan_to_num(field.weather[run.id] * basis.weights) @ basis.patterns[:modes].T
            spreads = np.sqrt((len(strays) + 1) * (strays**2).mean(axis=0)).tolist()
            metrics |= {f"{name}_sd": sd for name, sd in zip(names, spreads, strict=True)}
            years = dict.fromkeys(names, len(strays) + 1)
        runs[run.id] = replace(run, metrics={**run.metrics, **metrics}, years={**run.years, **years})
    return targets, list(runs.values()), notes


def _projected(other: Related, name: str, basis: Components, targets: list[Target]) -> Related:
    if name not in other.study.field_columns:
        return other
    names = [target.name for target in targets]
    scores = basis.project(other.study.field(name).values).tolist()
    own = {run.id: dict(zip(names, row, strict=False)) for run, row in zip(other.study.done, scores, strict=True)}
    runs = tuple(replace(run, metrics={**run.metrics, **own.get(run.id, {})}) for run in other.study.runs)
    return replace(other, study=replace(other.study, runs=runs))


def with_field_targets(study: Study, most: int = MOST_MODES) -> tuple[Study, list[str]]:
    notes: list[str] = []
    for field in [field for field in study.tuned_fields if field.has.sum() >= FEWEST_RUNS_TO_VALIDATE]:
        targets, runs, said = _as_targets(study, field, most)
        related = tuple(
            _projected(other, field.name, field_components(study, field), targets) for other in study.related
        )
        study = replace(study, targets=(*study.targets, *targets), runs=tuple(runs), related=related)
        notes = [*notes, *said]
    return study, Concern.OUT_OF_REACH.of_all(notes)
