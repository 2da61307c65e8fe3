"""Fields as targets: each of a field's leading components becomes a metric."""

from dataclasses import replace

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.memo import digest
from climtune.engine.base.words import number
from climtune.engine.emulators.bank import FEWEST_RUNS
from climtune.engine.emulators.components import Components
from climtune.engine.fields.field import Field
from climtune.engine.study import Study, Target

VARIANCE_KEPT = 0.98
RUNS_PER_MODE = 4
MOST_MODES = 6


def owner(name: str, study: Study) -> str:
    """The field of which a metric is a component, or else the metric itself."""
    stem = name.rpartition(" PC")[0]
    return stem if any(field.name == stem for field in study.fields) else name


def _as_targets(study: Study, field: Field, most: int) -> tuple[list[Target], Floats, list[str]]:
    """A component is in the field's units, as an RMS over the tiles. The whole of an error might lie along any one."""
    weights = np.sqrt(field.tile_area * (field.factors > 0))
    basis = study.memo.get(
        f"components {field.name}", digest(field.key, weights), lambda: Components.of(field.values[field.has], weights)
    )
    modes = min(basis.modes_for(VARIANCE_KEPT), most, max(int(field.has.sum()) // RUNS_PER_MODE, 1))
    products = basis.project(field.products)[:, :modes]
    observed = products.mean(axis=0)
    discarded = max(basis.total_variance - float((basis.scores[:, :modes] ** 2).mean(axis=0).sum()), 0.0)
    beyond = np.sqrt(max((((field.observed - basis.mean) * weights) ** 2).sum() - observed @ observed, 0))
    between = products.var(axis=0, ddof=1) if len(products) > 1 else np.zeros(modes)
    errors = np.sqrt(field.obs_error**2 + between + discarded)
    # Without a stated tolerance, the error that no parameter can touch is the best guide to the model's own.
    tolerance = field.tolerance or float(beyond)
    targets = [
        Target(
            f"{field.name} PC{k + 1}", float(observed[k]), float(errors[k]), tolerance, field.weight, units=field.units
        )
        for k in range(modes)
    ]
    notes = []
    if beyond > 3 * np.sqrt(tolerance**2 + field.obs_error**2 + discarded) + 1e-9 * abs(field.observed_mean):
        notes.append(f"Warning: an RMS error of {number(beyond, 3)} in {field.name} is beyond the parameters' reach.")
    scores = np.full((len(field.values), modes), np.nan)
    scores[field.has] = basis.scores[:, :modes]
    return targets, scores, notes


def with_field_targets(study: Study, most: int = MOST_MODES) -> tuple[Study, list[str]]:
    fields = [field for field in study.tuned_fields if field.has.sum() >= FEWEST_RUNS]
    if not fields:
        return study, []
    parts = [_as_targets(study, field, most) for field in fields]
    targets = [target for part in parts for target in part[0]]
    rows = dict(zip(study.position, np.hstack([part[1] for part in parts]).tolist(), strict=True))
    runs = [
        replace(
            run, metrics={**run.metrics, **dict(zip((t.name for t in targets), rows.get(run.id, []), strict=False))}
        )
        for run in study.runs
    ]
    return replace(study, targets=(*study.targets, *targets), runs=tuple(runs)), [
        note for part in parts for note in part[2]
    ]
