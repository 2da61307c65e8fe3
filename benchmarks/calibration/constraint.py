"""Checks the stated chance that a constraint holds at the answer."""

from dataclasses import replace

import numpy as np

from benchmarks.calibration.responses import Model, smooth_response
from benchmarks.calibration.trial import CHEAP, Trial, analyse, split_by_configuration, value_of
from climtune.engine.study import Study, Target

NAME = "constrained"
CONFIDENCE = 0.9
# A constraint that is stated to hold with more than this chance is not binding.
SLACK_CHANCE = 0.99


def _binding_span(trial: Trial, metric: Model, rng: np.random.Generator) -> tuple[float, float]:
    """Draw a half-line or a band that the truth misses by 0.3 to 0.8 of the metric's standard deviation."""
    at_truth = float(metric(trial.case.truth)[0])
    median = np.median(metric(rng.random((500, len(trial.case.truth)))))
    gap = rng.uniform(0.3, 0.8)
    width = np.inf if rng.random() < 0.67 else 0.8
    if at_truth < median:
        return at_truth + gap, at_truth + gap + width
    return at_truth - gap - width, at_truth - gap


def _constrained_study(trial: Trial, metric: Model, span: tuple[float, float], rng: np.random.Generator) -> Study:
    """Add the metric to the trial's runs. Where there is a cheap configuration, only that gives it, without bias."""
    whole = trial.twin.whole
    source = CHEAP if trial.case.cheap else ""
    noise = rng.uniform(0.02, 0.15)
    runs = []
    for run in whole.runs:
        if run.configuration == source:
            value = metric(whole.space.unit([run.parameters])[0])[0] + noise * rng.normal()
            run = replace(run, metrics={**run.metrics, NAME: float(value)})
        runs.append(run)
    middle = float(np.mean([end for end in span if np.isfinite(end)]))
    target = Target(NAME, middle, span=span, confidence=CONFIDENCE)
    return split_by_configuration(replace(whole, targets=(*whole.targets, target), runs=tuple(runs)))


def constraint(trial: Trial) -> dict[str, list[float]]:
    """Analyse the same runs again under a constraint on a further synthetic metric, and see whether it holds.

    The other claims go without the constraint, since it excludes the truth.
    """
    rng = trial.rng("constraint")
    metric = smooth_response(rng, len(trial.case.truth), 1)
    low, high = _binding_span(trial, metric, rng)
    study = _constrained_study(trial, metric, (low, high), rng)
    result = analyse(study)
    chance = value_of(result, "constraints").get(NAME, {}).get("chance")
    if chance is None or np.isnan(chance):
        return {}
    actual = metric(study.space.unit([value_of(result, "recommended")])[0])[0]
    return {"held": [low <= actual <= high], "stated": [chance], "binding": [chance < SLACK_CHANCE]}
