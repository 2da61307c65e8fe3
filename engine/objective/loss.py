"""How far each run is from the targets: the one loss that every method is judged by."""

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.errors import WorkError
from climtune.engine.fields.field import Field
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
    stated = float(np.hypot(field.obs_error, field.tolerance))
    return stated or float(field.rmse(field.values[baseline(study, field)])) or 1.0


def tuned_columns(study: Study) -> list[int]:
    known = np.isfinite(study.outputs).sum(axis=0)
    return [k for k, target in enumerate(study.targets) if target.tuned and known[k]]


def metric_residuals(study: Study) -> Floats:
    columns = tuned_columns(study)
    values = np.array([study.targets[k].value for k in columns], dtype=float)
    weights = np.array([study.targets[k].weight for k in columns])
    return (study.outputs[:, columns] - values) / metric_scales(study)[columns] * np.sqrt(weights)


def field_weights(study: Study, field: Field) -> Floats:
    return np.sqrt(field.weight * field.area) * field.factors / field_scale(study, field)


def residuals(study: Study) -> Floats:
    """Weighted distances from the targets, shape (runs, terms). A run's loss is their sum of squares."""
    fields = ((f.values - f.observed) * field_weights(study, f) for f in study.tuned_fields)
    return np.hstack([metric_residuals(study), *fields])


def sum_of_squares(terms: Floats) -> Floats:
    """For each run. One that lacks a term is given the worst seen."""
    if not terms.size:
        raise WorkError("No finished run has a value for any tuned metric or field. Check them in session.yaml.")
    return np.where(np.isnan(terms), np.fmax.reduce(terms**2, axis=0), terms**2).sum(axis=1)


def ranked_runs(study: Study) -> list[tuple[Run, float]]:
    """The finished runs and their losses, best first."""
    losses = sum_of_squares(residuals(study))
    return [(study.done[i], float(losses[i])) for i in np.argsort(losses, kind="stable")]
