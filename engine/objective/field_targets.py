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

# A field keeps the components that explain this share of its variance over the runs, within the limits below.
VARIANCE_KEPT = 0.98
# A field keeps at most one component for every so many runs that have it.
RUNS_PER_MODE = 4
# The default limit on a field's components.
MOST_MODES = 6


def weighted_components(study: Study, field: Field, modes: int) -> tuple[Floats, Floats, Floats]:
    """Return mixes of a field's components that measure distance under the regional weights.

    The results are the mixing matrix, shape (modes, modes), and each mix's target and variance, shape (modes,). The
    variance is that between the observational products, plus that of the discarded components.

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
    """Return a target for each leading component, the runs with those as metrics, and any warnings.

    The components are taken without regional weights.
    """
    basis = field_components(study, field)
    modes = min(basis.modes_for(VARIANCE_KEPT), most, max(int(field.has.sum()) // RUNS_PER_MODE, 1))
    _, observed, variances = weighted_components(study, replace(field, factors=np.ones(len(field.regions))), modes)
    counted = np.sqrt(field.area) * (field.factors > 0)
    error = (field.observed - basis.mean) * counted
    patterns = basis.patterns[:modes] * (field.factors > 0)
    unreachable = float(np.linalg.norm(error - np.linalg.lstsq(patterns.T, error)[0] @ patterns))
    # Without a stated tolerance, the error that no parameter can touch is the best guide to the model's own.
    tolerance = field.tolerance or unreachable
    errors = np.sqrt(field.obs_error**2 + variances)
    names = [f"{field.name} PC{k + 1}" for k in range(modes)]
    notes = []
    targets = [
        Target(name, float(observed[k]), float(errors[k]), tolerance, field.weight, units=field.units)
        for k, name in enumerate(names)
    ]
    if unreachable > 3 * np.hypot(tolerance, errors.min(initial=np.inf)) + 1e-9 * abs(field.observed_mean):
        notes.append(
            f"Warning: an RMS error of {number(unreachable, 3)} in {field.name} is beyond the parameters' reach."
        )
    runs = {run.id: run for run in study.runs}
    scores = iter(basis.scores[:, :modes].tolist())
    for run in (run for run, has in zip(study.done, field.has, strict=True) if has):
        metrics = dict(zip(names, next(scores), strict=True))
        years = {}
        if run.id in field.weather:
            anomalies = np.nan_to_num(field.weather[run.id] * basis.weights) @ basis.patterns[:modes].T
            sds = np.sqrt((len(anomalies) + 1) * (anomalies**2).mean(axis=0)).tolist()
            metrics |= {f"{name}_sd": sd for name, sd in zip(names, sds, strict=True)}
            years = dict.fromkeys(names, len(anomalies) + 1)
        runs[run.id] = replace(run, metrics={**run.metrics, **metrics}, years={**run.years, **years})
    return targets, list(runs.values()), notes


def _projected(other: Related, name: str, basis: Components, targets: list[Target]) -> Related:
    """Return another configuration with its field's scores on this basis added to its runs as metrics."""
    if name not in other.study.field_columns:
        return other
    names = [target.name for target in targets]
    scores = basis.project(other.study.field(name).values).tolist()
    components = {
        run.id: dict(zip(names, row, strict=False)) for run, row in zip(other.study.done, scores, strict=True)
    }
    runs = tuple(replace(run, metrics={**run.metrics, **components.get(run.id, {})}) for run in other.study.runs)
    return replace(other, study=replace(other.study, runs=runs))


def with_field_targets(study: Study, most: int = MOST_MODES) -> tuple[Study, list[str]]:
    """Return the study with up to `most` components of each tuned field added as metrics, and any warnings."""
    notes: list[str] = []
    for field in [field for field in study.tuned_fields if field.has.sum() >= FEWEST_RUNS_TO_VALIDATE]:
        targets, runs, warnings = _as_targets(study, field, most)
        related = tuple(
            _projected(other, field.name, field_components(study, field), targets) for other in study.related
        )
        study = replace(study, targets=(*study.targets, *targets), runs=tuple(runs), related=related)
        notes = [*notes, *warnings]
    return study, Concern.OUT_OF_REACH.of_all(notes)
