"""Whether a gain carries over to the observations that were kept out of the tuning."""

import numpy as np

from climtune.engine.base.words import listing, number
from climtune.engine.objective.aims import aims
from climtune.engine.trust.outcome import Outcome

# A score above this is no gain worth testing.
SLIGHT_GAIN = 0.95


def held_out_warnings(outcome: Outcome) -> list[str]:
    """Call it over-tuning if the score has fallen, while a held-out error has not and exceeds its stated error.

    The answer is judged by its run, or else by its prediction, or else by the best run.
    """
    study = outcome.study
    held = [aim for aim in study.derived(aims) if aim.held_out]
    if not held:
        return []
    forecast = outcome.claim.forecast
    if outcome.made is None and forecast and all(np.isfinite(aim.error(forecast.outputs)) for aim in held):
        outputs = forecast.outputs
        score = forecast.score
        verb = "is predicted to go"
    else:
        position = outcome.best if outcome.made is None else outcome.made
        outputs = study.all_outputs[position]
        score = outcome.scores[position]
        verb = "goes"
    failures = []
    for aim in held:
        before, after = np.abs(aim.error(np.array([study.all_outputs[outcome.start], outputs])))
        if score < SLIGHT_GAIN and after >= before and after > aim.source.sd:
            failures.append(f"the error of {aim.marked_name} {verb} from {number(before, 3)} to {number(after, 3)}")
    if not failures:
        return []
    return [f"Warning: over-tuning. The score falls to {number(score, 2)}, but {listing(failures, 3)}."]
