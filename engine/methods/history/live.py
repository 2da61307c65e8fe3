"""Builds the wave that is still open, from the runs and the settings as they are now."""

from collections.abc import Sequence

import numpy as np

from climtune.engine.arrays import Ints
from climtune.engine.errors import InputError
from climtune.engine.memo import digest
from climtune.engine.methods.history.nroy import Nroy, frozen_waves
from climtune.engine.methods.history.options import Options
from climtune.engine.methods.history.wave import Constraint, Wave, level_in_all
from climtune.engine.study import Study
from climtune.engine.surrogate import emulate
from climtune.engine.words import listing

USELESS_R2 = 0.0
# Runs this far outside NROY, as a multiple of the cutoff, still help to pin down its edge.
NEARBY_LEVEL = 2.0


def has_new_runs(study: Study) -> bool:
    frozen = study.frozen_by("history")
    return not frozen or set(frozen[-1].runs) != {run.id for run in study.done}


def training_rows(study: Study, earlier: Sequence[Wave]) -> Ints:
    """The runs in and near the earlier NROY, made up to ten for each parameter with the next nearest."""

    def compute() -> Ints:
        levels = level_in_all(earlier, study.inputs, study.unit)
        count = max(int((levels <= NEARBY_LEVEL).sum()), 10 * len(study.inputs), 30)
        return np.sort(np.argsort(levels, kind="stable")[:count])

    return study.memo.get("training rows", digest([w.key for w in earlier], study.inputs, study.unit), compute)


def live_nroy(study: Study, options: Options) -> tuple[Nroy, list[str]]:
    """NROY with the live wave, and what the user should know about that wave."""
    earlier = frozen_waves(study)
    tuned = [target for target in study.targets if target.tuned]
    if not tuned:
        raise InputError("History matching needs a metric with a target. Add one under metrics in session.yaml.")
    # Until new runs come in, the live wave is the last frozen one with today's targets.
    rows = training_rows(study, earlier if has_new_runs(study) else earlier[:-1])
    surrogate = emulate(study, [target.name for target in study.targets], study.outputs, rows=rows)
    notes = surrogate.warnings()

    emulated = [target for target in tuned if target.name in surrogate.column]
    idle = [t.name for t in emulated if not surrogate.validation.r2[surrogate.column[t.name]] > USELESS_R2]
    if idle:
        notes.append(f"Sitting this wave out, with an emulator no better than a guess: {listing(idle)}.")
    constraints = tuple(
        Constraint(t.name, t.value, t.sd**2) for t in emulated if t.name not in idle and t.value is not None
    )
    if constraints and options.allowed_misses >= len(constraints):
        notes.append("allowed_misses lets every metric be missed, so this wave rules nothing out.")
    return Nroy(study, earlier, Wave(surrogate, constraints, options.cutoff, options.allowed_misses)), notes
