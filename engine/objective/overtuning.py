"""Watched metrics that have got worse as the tuned ones got better."""

import numpy as np

from climtune.engine.base.errors import WorkError
from climtune.engine.base.words import listing, number
from climtune.engine.objective.loss import baseline, metric_scales, ranked_runs
from climtune.engine.study import Study

# A watched error counts as worse only if it has grown by more than this factor.
WORSE = 1.25


def overtuning_warnings(study: Study) -> list[str]:
    """Warn of the watched metrics and fields that the best run has made clearly worse.

    The best run is compared with the reference run, or else with the typical run of the first step.
    """
    if not any([*(target.watched for target in study.targets), *(field.watched for field in study.fields)]):
        return []
    try:
        best = study.position[ranked_runs(study)[0][0].id]
    except WorkError:
        return []
    first = [i for i, run in enumerate(study.done) if run.step == study.done[0].step]
    start = first if study.reference_position is None else [study.reference_position]
    worse = []
    for target, scale, values in zip(study.targets, metric_scales(study), study.outputs.T, strict=True):
        if target.watched and not target.held_out and target.value is not None and np.isfinite(values[start]).any():
            before = np.nanmedian(np.abs(target.miss(values[start])))
            after = abs(target.miss(values[best]))
            if after > max(WORSE * before, before + scale, 2 * scale):
                worse.append(f"{target.name} (off by {number(after, 3)}, from {number(before, 3)})")
    for field in study.fields:
        before, after = field.rmse(field.values[[baseline(study, field), best]])
        if field.watched and not field.held_out and after > WORSE * before:
            worse.append(f"{field.name} (RMSE {number(after, 3)}, from {number(before, 3)})")
    if not worse:
        return []
    return [f"Warning: possible over-tuning. The best run has made worse what is only watched: {listing(worse)}."]
