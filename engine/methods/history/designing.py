"""The runs of the next wave."""

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.errors import WorkError
from climtune.engine.base.words import number, share
from climtune.engine.designs.extended import extended_latin_hypercube
from climtune.engine.designs.latin import maximin_latin_hypercube, thin
from climtune.engine.designs.sampling import Sample
from climtune.engine.emulators.crashes import crash_map
from climtune.engine.methods.contract import Design, Proposal
from climtune.engine.methods.first_runs import default_run, space_filling
from climtune.engine.methods.history.nroy import Nroy, frozen_waves, sample_nroy
from climtune.engine.methods.history.options import Options
from climtune.engine.objective.field_targets import owner
from climtune.engine.study import Study

# Thinning a larger sample would push the whole design onto NROY's edge.
CANDIDATES_PER_RUN = 20
ICON_POINTS = 300_000


def first_design(study: Study, options: Options, count: int) -> Design:
    space, runs = study.space, default_run(study)
    if inherited := frozen_waves(study):
        sample = sample_nroy(study, inherited)
        if not len(sample.points):
            raise WorkError("The NROY that this session starts from holds no point of these ranges. Widen them.")
        drawn = drawn_from(study, sample, count - len(runs))
        return Design([*runs, *drawn.runs], drawn.notes)
    if crash_map(study).bank:
        return drawn_from(study, sample_nroy(study, []), count)
    existing = space.unit([run.parameters for run in study.runs] + [run.parameters for run in runs])
    rng, (size, spare) = study.rng("latin hypercube", len(study.runs)), divmod(count - len(runs), options.k)
    if options.k == 1 or size < 2:
        return Design(space_filling(study, count))
    unit = extended_latin_hypercube(size, options.k, len(space), rng, existing)
    unit = np.vstack([unit, maximin_latin_hypercube(spare, len(space), rng, np.vstack([existing, unit]))])
    labels = [*np.repeat(range(options.k), size), *range(spare)]
    return Design(
        [*runs, *(Proposal(p, f"sub-design {k + 1}") for p, k in zip(space.points(unit), labels, strict=True))]
    )


def drawn_from(study: Study, sample: Sample, count: int) -> Design:
    crashes = crash_map(study)
    points = (
        study.rng("wave", len(study.runs)).permutation(sample.points)[: 5 * CANDIDATES_PER_RUN * count].astype(float)
    )
    candidates = points[crashes.safe(points, 3 * count)][: CANDIDATES_PER_RUN * count]
    # Distances are measured against NROY's own extent, so that a narrow direction is covered too.
    extent = sample.points.std(axis=0) + 1e-12
    existing = study.space.unit(run.parameters for run in study.runs)
    chosen = candidates[thin(candidates / extent, count, existing / extent)]
    notes = [f"Drawn from NROY, which is {share(sample.fraction)} of the space.", *filter(None, [crashes.note])]
    return Design([Proposal(point) for point in study.space.points(chosen)], notes)


def least_implausible(nroy: Nroy, options: Options, count: int) -> Design:
    """The ICON-A rule: ρ counts the emulator's variance alone, and its limit is whatever keeps exactly `count`."""
    study, wave = nroy.study, nroy.live
    points = study.rng("icon", len(study.runs)).random((ICON_POINTS, len(study.space)))
    points = points[crash_map(study).safe(points, count)]
    x, rho = study.space.mapping_to(wave.surrogate.space)(points), np.zeros(len(points))
    for constraint in wave.constraints:
        prediction = wave.surrogate.bank.predict_one(wave.surrogate.column[constraint.name], x)
        slack = 1 if not options.priority or owner(constraint.name, study) in options.priority else 2
        rho = np.maximum(rho, np.abs(constraint.target - prediction.mean) / prediction.sd / slack)
    kept: Floats = points[order := np.argsort(rho, kind="stable")[:count]]
    note = f"The {count} least implausible of {len(points):,} points: ρ1 is {number(rho[order[-1]], 3)}."
    return Design([Proposal(point) for point in study.space.points(kept)], [note])
