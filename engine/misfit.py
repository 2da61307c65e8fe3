"""How far each run is from the targets: the one loss that every method is judged by."""

import numpy as np

from climtune.engine.arrays import Floats
from climtune.engine.errors import WorkError
from climtune.engine.study import Run, Study


def metric_scales(study: Study) -> Floats:
    """What one unit of misfit is for each metric: its stated errors, or else 1% of the target."""
    return np.array([t.sd or 0.01 * abs(t.value or 0.0) or 1.0 for t in study.targets])


def residuals(study: Study) -> Floats:
    """Weighted distances from the targets, shape (runs, terms). A run's loss is their sum of squares."""
    known = np.isfinite(study.outputs).sum(axis=0)
    columns = [k for k, target in enumerate(study.targets) if target.tuned and known[k]]
    values = np.array([study.targets[k].value for k in columns], dtype=float)
    weights = np.array([study.targets[k].weight for k in columns])
    return (study.outputs[:, columns] - values) / metric_scales(study)[columns] * np.sqrt(weights)


def ranked_runs(study: Study) -> list[tuple[Run, float]]:
    """The finished runs and their losses, best first. One that lacks a metric is given the worst seen."""
    squares = residuals(study) ** 2
    if not squares.size:
        raise WorkError("No finished run has a value for any tuned metric. Check metrics in session.yaml.")
    losses = np.where(np.isnan(squares), np.fmax.reduce(squares, axis=0), squares).sum(axis=1)
    return [(study.done[i], float(losses[i])) for i in np.argsort(losses, kind="stable")]
