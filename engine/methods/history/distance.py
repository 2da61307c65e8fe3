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
FEWEST_RUNS_FOR_DISTANCE = 20
# The truth is taken to be no further from the targets than this many of the best runs, and no harder to keep.
BEST_RUNS = 5


def _distances(study: Study, wave: Wave, due: Sequence[Target]) -> tuple[Floats, float]:
    """Each run's, and the most that the errors allow. It is counted in them if all are stated, or else in spreads."""
    from scipy.special import chdtri, ndtr

    columns = [study.column[target.name] for target in due]
    values = study.outputs[:, columns]
    errors = np.sqrt([t.sd**2 / t.weight for t in due] + study.derived(known_noise).variance[columns])
    scale = errors if errors.all() else np.nanstd(values, axis=0)
    misses = np.array([target.miss(column) for target, column in zip(due, values.T, strict=True)]).T / scale
    # Errors that go together can all be large at once.
    together = any(target.name in study.covariance.names for target in due)
    squares = wave.cutoff**2 * len(due) if together else chdtri(len(due), 2 * ndtr(-wave.cutoff))
    return np.linalg.norm(misses, axis=1), float(np.sqrt(squares) * (errors / scale).max())


def with_distance(study: Study, wave: Wave, due: Sequence[Target], rows: Ints) -> tuple[Study, Wave, list[str]]:
    """Both unchanged, unless some metric is rough and the distance is not. The wave was trained on `rows`."""
    surrogate = wave.surrogate
    due = [target for target in due if target.tuned and owner(target.name, study) == target.name]
    if len(due) < 2 or study.borrowed or all(surrogate.validation.r2[surrogate.column[t.name]] >= POOR_R2 for t in due):
        return study, wave, []
    distances, allowed = _distances(study, wave, due)
    if np.isfinite(distances).sum() < FEWEST_RUNS_FOR_DISTANCE or not np.nanstd(distances):
        return study, wave, []
    # Within what the errors allow, how near a run comes is chance, and its logarithm wild.
    y = np.log(np.hypot(distances, max(allowed / wave.cutoff, 1e-3 * float(np.nanmedian(distances)))))
    # All the runs count, since it is the far ones that show where the distance falls.
    bank, key = remembered_bank(study.memo, "gp", Training.of(study.unit, y[:, None], study.inputs.choice_counts))
    v = bank.checked
    if not v.r2[0] >= POOR_R2:
        return study, wave, [f"The {DISTANCE} cannot be emulated either (R² {v.r2[0]:.2f})."]
    best = np.argsort(y)[:BEST_RUNS]
    both = Bank.side_by_side([surrogate.bank, replace(bank, validation=v.of_runs(rows))])
    hidden = v.mean[best, 0] - wave.cutoff * both.checked.inflation[-1] * v.sd[best, 0]
    limit = float(max(*y[best], *hidden, np.log(np.hypot(allowed, allowed / wave.cutoff) + 1e-300)))
    joined = Surrogate(
        surrogate.space,
        [*surrogate.names, DISTANCE],
        both,
        digest(surrogate.key, key),
        surrogate.runs,
        surrogate.notes,
        surrogate.unit,
    )
    return (
        replace(study, targets=(*study.targets, Target(DISTANCE, limit, span=(-np.inf, limit), watched=True))),
        replace(wave, surrogate=joined, matches=(*wave.matches, Match(DISTANCE, limit, 0.0, [None, limit]))),
        [f"The {DISTANCE} can be emulated (R² {v.r2[0]:.2f}), and rules out what is above {number(limit, 3)}."],
    )
