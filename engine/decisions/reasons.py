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
    each = tuned_aims(study)
    parts = np.nan_to_num([aim.source.weight * (aim.error(outputs) / aim.scale) ** 2 for aim in each])
    found = []
    for j, name in enumerate(study.space.names, 1):
        rises = parts[:, j] - parts[:, 0] if each else np.zeros(1)
        if name in tuning.changed:
            found.append(Reason(name, float(losses[j] - losses[0]), each[rises.argmax()] if rises.max() > 0 else None))
    return sorted(found, key=lambda reason: -reason.score)


def floors(tuning: Tuning) -> list[tuple[Aim, float]]:
    """List the least error that each of the worst targets could have, if it alone were tuned."""
    study = tuning.study
    each = [aim for aim in tuned_aims(study) if np.isfinite(tuning.error(aim))]
    found = []
    for aim in sorted(each, key=lambda aim: -tuning.error(aim) / aim.scale)[:MOST_FLOORS]:
        alone = reweighted_answer(study, {other.key: 0.0 for other in each if other is not aim})
        found.append((aim, min(Tuning.at(study, alone).error(aim), tuning.error(aim))))
    return found
