"""Builds the wave that is still open, from the runs and the settings as they are now."""

from collections.abc import Sequence

import numpy as np

from climtune.engine.base.arrays import Bools, Floats, Ints
from climtune.engine.base.errors import InputError
from climtune.engine.base.memo import digest
from climtune.engine.base.words import listing
from climtune.engine.emulators.bank import FOLDS
from climtune.engine.emulators.components import owner
from climtune.engine.emulators.surrogate import emulate
from climtune.engine.methods.history.distance import with_distance
from climtune.engine.methods.history.matches import matches
from climtune.engine.methods.history.nroy import Nroy
from climtune.engine.methods.history.options import Options
from climtune.engine.notes import Concern
from climtune.engine.objective.allowed import within
from climtune.engine.objective.field_targets import with_field_targets
from climtune.engine.objective.waves import Wave, frozen_waves, level_in_all, phase_steps
from climtune.engine.study import Study

# A metric sits the wave out unless its cross-validated R² is above this, which is that of guessing the mean.
USELESS_R2 = 0.0
# Runs this far outside NROY, as a multiple of the cutoff, still help to pin down its edge.
NEARBY_LEVEL = 2.0


def has_new_runs(study: Study) -> bool:
    """Whether the finished runs differ from those of the last frozen wave, or no wave is frozen."""
    steps = phase_steps(study)
    return not steps or set(steps[-1].runs) != {run.id for run in study.done}


def training_rows(study: Study, earlier: Sequence[Wave]) -> Ints:
    """Return the positions of the runs to train on: those in and near the earlier NROY.

    The next nearest are added until there are ten for each parameter, and at least 30.
    """

    def compute() -> Ints:
        levels = level_in_all(earlier, study.inputs, study.unit)
        count = max(int((levels <= NEARBY_LEVEL).sum()), 10 * len(study.inputs), 30)
        return np.sort(np.argsort(levels, kind="stable")[:count])

    return study.memo.get("training rows", digest([w.key for w in earlier], study.inputs, study.unit), compute)


def _folds(study: Study, rows: Ints) -> Floats | None:
    """Return each run's fold for cross-validation, or None to use the usual folds.

    A k-extended design is validated by leaving out each of its sub-designs.
    """
    labels = [study.done[i].label for i in rows]
    names = sorted({label for label in labels if label.startswith("sub-design")})
    if not 2 < len(names) <= 2 * FOLDS or sum(label not in names for label in labels) > 1:
        return None
    return np.array([names.index(label) if label in names else 0 for label in labels], dtype=float)


def live_nroy(study: Study, options: Options) -> tuple[Nroy, list[str]]:
    """Return NROY with the live wave, and what the user should know about that wave."""
    study, notes = with_field_targets(study, options.field_modes)
    study.need_runs(1, "History matching")
    earlier = frozen_waves(study)
    fresh = has_new_runs(study)
    if not any(target.tuned or target.constrains for target in study.targets) and not study.tuned_fields:
        raise InputError("History matching needs a metric with a target, or a field. Add one in session.yaml.")
    # Until new runs come in, the live wave is the last frozen one with today's targets.
    rows = training_rows(study, earlier if fresh else earlier[:-1])
    wave_number = len(study.frozen_by("history")) + fresh
    names = [target.name for target in study.targets]
    kinds = [options.kind(owner(name, study)) for name in names]
    surrogate = emulate(study, names, kinds, rows, _folds(study, rows))
    notes = [*surrogate.warnings(), *notes]

    due = [
        t
        for t in study.targets
        if (t.tuned or t.constrains)
        and t.name in surrogate.column
        and options.from_wave.get(owner(t.name, study), 1) <= wave_number
    ]
    if useless := [t.name for t in due if not surrogate.validation.r2[surrogate.column[t.name]] > USELESS_R2]:
        notes.append(f"Sitting this wave out, with an emulator no better than a guess: {listing(useless)}.")
    asked = matches(study, [t for t in due if t.name not in useless], surrogate.names)
    cutoff, misses = options.rule(wave_number)
    if asked and misses >= len(asked):
        notes.append("allowed_misses lets every metric be missed, so this wave rules nothing out.")
    if unvaried := [name for j, name in enumerate(study.space.names) if np.ptp(study.unit[:, j]) == 0]:
        notes.append(f"Warning: no run varies {listing(unvaried)}, so nothing is known of that yet. Design a wave.")
    study, live, distance_notes = with_distance(study, Wave(surrogate, asked, cutoff, misses), due, rows)
    return Nroy(study, earlier, live), Concern.EMULATOR.of_warnings([*notes, *distance_notes])


def plausible(study: Study, options: Options, unit: Floats) -> Bools:
    """Whether each point is in NROY, as the frozen waves and the live one have it."""
    return within(study, live_nroy(study, options)[0].waves).contains(unit)
