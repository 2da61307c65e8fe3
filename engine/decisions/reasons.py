"""Why each parameter was changed, and what no change can mend."""

from dataclasses import dataclass

import numpy as np

from climtune.engine.decisions.tuning import Tuning, reweighted_answer, tuned_aims
from climtune.engine.objective.aims import Aim
from climtune.engine.objective.inference.emulated_loss import EmulatedLoss
from climtune.engine.objective.scores import score_unit

# Each floor costs an answer. The targets that are missed most come first.
MOST_FLOORS = 8


@dataclass(frozen=True)
class Reason:
    """What undoing one change alone would add to the score, and the target that would lose most, if any would."""

    parameter: str
    score: float
    helped: Aim | None


def reasons(tuning: Tuning) -> list[Reason]:
    """List a reason for each tuned parameter that was changed, the weightiest first."""
    study = tuning.study
    emulated = study.derived(EmulatedLoss.of)
    default = study.space.unit([study.default])[0]
    points = np.vstack([tuning.unit, np.where(np.eye(len(default), dtype=bool), default, tuning.unit)])
    losses = emulated(points) / score_unit(study)
    outputs = emulated.emulator.mean(emulated.inputs(points))
    tuned = tuned_aims(study)
    parts = np.nan_to_num([aim.source.weight * (aim.error(outputs) / aim.scale) ** 2 for aim in tuned])
    unsorted = []
    for j, name in enumerate(study.space.names, 1):
        if name in tuning.changed:
            rises = parts[:, j] - parts[:, 0] if tuned else np.zeros(1)
            helped = tuned[rises.argmax()] if rises.max() > 0 else None
            unsorted.append(Reason(name, float(losses[j] - losses[0]), helped))
    return sorted(unsorted, key=lambda reason: -reason.score)


def floors(tuning: Tuning) -> list[tuple[Aim, float]]:
    """List the least error that each of the worst targets could have, if it alone were tuned."""
    study = tuning.study
    tuned = [aim for aim in tuned_aims(study) if np.isfinite(tuning.error(aim))]
    least_errors = []
    for aim in sorted(tuned, key=lambda aim: -tuning.error(aim) / aim.scale)[:MOST_FLOORS]:
        alone = reweighted_answer(study, {other.key: 0.0 for other in tuned if other is not aim})
        least_errors.append((aim, min(Tuning.at(study, alone).error(aim), tuning.error(aim))))
    return least_errors
