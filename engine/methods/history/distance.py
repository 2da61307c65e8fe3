"""For responses too rough to emulate one by one: the distance to all the targets together, which often can be.

It joins the wave as one more metric, the logarithm of that distance, with an upper limit.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from climtune.engine.base.arrays import Floats, Ints
from climtune.engine.base.memo import digest
from climtune.engine.base.words import number
from climtune.engine.emulators.bank import Bank, Training
from climtune.engine.emulators.components import owner
from climtune.engine.emulators.emulator import remembered_bank
from climtune.engine.emulators.noise import known_noise
from climtune.engine.emulators.surrogate import POOR_R2, Surrogate
from climtune.engine.objective.waves import Match, Wave
from climtune.engine.study import Study, Target

DISTANCE = "log distance to the targets"
# The distance is not emulated unless this many runs have all the metrics in it.
FEWEST_RUNS_FOR_DISTANCE = 20
# The truth is taken to be no further from the targets than this many of the best runs, and no harder to keep.
BEST_RUNS = 5


def _distances(study: Study, wave: Wave, due: Sequence[Target]) -> tuple[Floats, float]:
    """Return each run's distance to the targets, and the largest distance that the errors allow.

    Each miss is divided by its error if all the metrics have one, or else by the metric's sd over the runs.
    """
    from scipy.special import chdtri, ndtr

    columns = [study.column[target.name] for target in due]
    values = study.outputs[:, columns]
    errors = np.sqrt([t.sd**2 / t.weight for t in due] + study.derived(known_noise).variance[columns])
    scale = errors if errors.all() else np.nanstd(values, axis=0)
    misses = np.array([target.miss(column) for target, column in zip(due, values.T, strict=True)]).T / scale
    # Errors that go together can all be large at once.
    correlated = any(target.name in study.covariance.names for target in due)
    squares = wave.cutoff**2 * len(due) if correlated else chdtri(len(due), 2 * ndtr(-wave.cutoff))
    return np.linalg.norm(misses, axis=1), float(np.sqrt(squares) * (errors / scale).max())


def with_distance(study: Study, wave: Wave, due: Sequence[Target], rows: Ints) -> tuple[Study, Wave, list[str]]:
    """Return the study and the wave with the log distance added as a metric, and notes on that.

    Both come back unchanged unless some metric is emulated poorly and the distance is emulated well. `rows` are the
    runs on which the wave was trained.
    """
    surrogate = wave.surrogate
    due = [target for target in due if target.tuned and owner(target.name, study) == target.name]
    if len(due) < 2 or study.borrowed or all(surrogate.validation.r2[surrogate.column[t.name]] >= POOR_R2 for t in due):
        return study, wave, []
    distances, tolerated = _distances(study, wave, due)
    if np.isfinite(distances).sum() < FEWEST_RUNS_FOR_DISTANCE or not np.nanstd(distances):
        return study, wave, []
    # Within what the errors allow, how near a run comes is chance, and its logarithm wild.
    log_distances = np.log(np.hypot(distances, max(tolerated / wave.cutoff, 1e-3 * float(np.nanmedian(distances)))))
    # All the runs count, since it is the far ones that show where the distance falls.
    training = Training.of(study.unit, log_distances[:, None], study.inputs.choice_counts)
    bank, key = remembered_bank(study.memo, "gp", training)
    validation = bank.checked
    if not validation.r2[0] >= POOR_R2:
        return study, wave, [f"The {DISTANCE} cannot be emulated either (R² {validation.r2[0]:.2f})."]
    best = np.argsort(log_distances)[:BEST_RUNS]
    joint_bank = Bank.side_by_side([surrogate.bank, replace(bank, validation=validation.of_runs(rows))])
    lower_bounds = validation.mean[best, 0] - wave.cutoff * joint_bank.checked.inflation[-1] * validation.sd[best, 0]
    log_tolerated = np.log(np.hypot(tolerated, tolerated / wave.cutoff) + 1e-300)
    limit = float(max(*log_distances[best], *lower_bounds, log_tolerated))
    joined = Surrogate(
        surrogate.space,
        [*surrogate.names, DISTANCE],
        joint_bank,
        digest(surrogate.key, key),
        surrogate.runs,
        surrogate.notes,
        surrogate.unit,
    )
    r2 = validation.r2[0]
    note = f"The {DISTANCE} can be emulated (R² {r2:.2f}), and rules out what is above {number(limit, 3)}."
    return (
        replace(study, targets=(*study.targets, Target(DISTANCE, limit, span=(-np.inf, limit), watched=True))),
        replace(wave, surrogate=joined, matches=(*wave.matches, Match(DISTANCE, limit, 0.0, [None, limit]))),
        [note],
    )
