"""What was predicted for a run before it was made, beside what it then gave."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from climtune.engine.base.memo import digest
from climtune.engine.base.words import number
from climtune.engine.objective.aims import aims
from climtune.engine.objective.loss import Loss
from climtune.engine.objective.scores import score_of, score_unit
from climtune.engine.study import Run, Study
from climtune.engine.trust.outcome import Forecast


def _score_key(study: Study) -> str:
    """Identify the targets and weights, since a score under others cannot be compared."""
    loss = study.derived(Loss.of)
    return digest(
        *(part.astype(np.float32) for part in (loss.low, loss.high, loss.weights)), f"{score_unit(study):.6g}"
    )


def to_keep(study: Study, forecast: Forecast) -> dict[str, Any]:
    """Return a forecast as plain data, to be kept with the run that will test it."""
    targets = {aim.title: float(aim.value(forecast.outputs)) for aim in study.derived(aims)}
    return {"score": forecast.score, "sd": forecast.sd, "score_key": _score_key(study), "targets": targets}


@dataclass(frozen=True)
class Check:
    """A finished run, and what was predicted for it. The predicted score is None if the objective has changed since."""

    run: Run
    predicted_score: float | None
    score: float
    predicted: dict[str, float | None]
    achieved: dict[str, float]

    @property
    def note(self) -> str:
        start = f"The last checked run, {self.run.id}, scored {number(self.score, 3)}"
        if self.predicted_score is None:
            return f"{start}. Its prediction was made under other targets or weights."
        return f"{start}, for {number(self.predicted_score, 3)} predicted."

    def to_json(self) -> dict[str, Any]:
        return {
            "run": self.run.id,
            "score": {"predicted": self.predicted_score, "achieved": self.score},
            "targets": {
                key: {"predicted": self.predicted[key], "achieved": self.achieved[key]} for key in self.achieved
            },
        }


def last_check(study: Study) -> Check | None:
    """Return the latest finished run for which a prediction was kept."""
    run = next((run for run in reversed(study.done) if run.predicted), None)
    if run is None:
        return None
    outputs = study.all_outputs[study.position[run.id]]
    achieved = {aim.title: float(aim.value(outputs)) for aim in study.derived(aims)}
    predicted = {key: run.predicted["targets"].get(key) for key in achieved}
    comparable = run.predicted["score_key"] == _score_key(study)
    score = float(score_of(study, outputs[None])[0])
    return Check(run, run.predicted["score"] if comparable else None, score, predicted, achieved)
