"""The runs of the next wave."""

from dataclasses import replace

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.words import number, share
from climtune.engine.designs.extended import extended_latin_hypercube
from climtune.engine.designs.latin import maximin_latin_hypercube
from climtune.engine.designs.sampling import Sample
from climtune.engine.emulators.components import owner
from climtune.engine.emulators.regimes.viability import viability
from climtune.engine.methods.contract import Design, Proposal
from climtune.engine.methods.first_runs import CANDIDATES_PER_RUN, default_run, kept_allowed, space_filling, spread_over
from climtune.engine.methods.history.distance import DISTANCE
from climtune.engine.methods.history.nroy import Nroy
from climtune.engine.methods.history.options import Options
from climtune.engine.objective.allowed import CLOUD, allowed_set, constrained, sample_nroy, stage_size, within
from climtune.engine.objective.demands import wave_demand
from climtune.engine.objective.prior import Prior
from climtune.engine.objective.waves import frozen_waves
from climtune.engine.study import Study

# The points that the ICON-A rule chooses from, and how many predictions are held at a time.
ICON_POINTS, ICON_CELLS = 300_000, 5_000_000
ICON_LEAVES = "The frozen waves have left no NROY, so the ICON-A rule goes on without them."


def first_design(study: Study, options: Options, count: int) -> Design:
    space, runs = study.space, default_run(study)
    if frozen_waves(study) or study.derived(viability).note:
        drawn = drawn_from(study, study.derived(allowed_set).sample(CLOUD), count - len(runs))
        return Design([*runs, *drawn], _fraction_note(sample_nroy(study, frozen_waves(study))))
    existing = space.unit([run.parameters for run in study.runs] + [run.parameters for run in runs])
    rng, (size, spare) = study.rng("latin hypercube", len(study.runs)), divmod(count - len(runs), options.k)
    if options.k == 1 or size < 2:
        return Design(space_filling(study, count))
    unit, prior = extended_latin_hypercube(size, options.k, len(space), rng, existing), study.derived(Prior.of)
    unit = np.vstack([unit, maximin_latin_hypercube(spare, len(space), rng, np.vstack([existing, unit]))])
    unit, labels = (
        kept_allowed(study, prior.spread(unit), existing, unit[:0]),
        [*np.repeat(range(options.k), size), *range(spare)],
    )
    return Design(
        [*runs, *(Proposal(p, f"sub-design {k + 1}") for p, k in zip(space.points(unit), labels, strict=False))]
    )


def _fraction_note(sample: Sample) -> list[str]:
    return [f"Drawn from NROY, which is {share(sample.fraction)} of the space."]


def drawn_from(study: Study, points: Floats, count: int) -> list[Proposal]:
    candidates = study.rng("wave", len(study.runs)).permutation(points)[: CANDIDATES_PER_RUN * count].astype(float)
    existing = study.space.unit(run.parameters for run in study.runs)
    return [Proposal(point) for point in study.space.points(spread_over(candidates, count, existing))]


def next_wave(nroy: Nroy, count: int) -> Design:
    study, wanted = nroy.study, CANDIDATES_PER_RUN * count
    allowed = study.derived(allowed_set).with_demands(wave_demand(study, nroy.live))
    points = nroy.sample.points[: 20 * wanted]
    if len(points := points[allowed.contains(points)]) < wanted:
        points = max(points, allowed.in_stages(stage_size(nroy.waves)).points, key=len)
    return Design(drawn_from(study, points if len(points) else allowed.sample(), count), _fraction_note(nroy.sample))


def after_cheap_waves(study: Study, cheap: Nroy, count: int) -> Design:
    """Lay the first runs of the model itself in the NROY of a cheap configuration."""
    runs = default_run(study)
    points = cheap.sample.points[: 20 * CANDIDATES_PER_RUN * count]
    allowed = points[cheap.study.derived(allowed_set).contains(points)]
    drawn = drawn_from(study, allowed if len(allowed) else points, count - len(runs))
    return Design([*runs, *drawn], _fraction_note(cheap.sample))


def _rho(nroy: Nroy, options: Options, x: Floats) -> Floats:
    predictor, rho = nroy.live.predictor(x), np.zeros(len(x))
    for match in (match for match in nroy.live.matches if match.name != DISTANCE):
        slack = 1 if not options.priority or owner(match.name, nroy.study) in options.priority else 2
        rho = np.maximum(rho, replace(match, variance=0.0).implausibility(predictor) / slack)
    return rho


def least_implausible(nroy: Nroy, options: Options, count: int) -> Design:
    """The ICON-A rule: ρ counts the emulator's variance alone, and its limit is whatever keeps exactly `count`.

    Its waves go on where the tolerances leave nothing, so its own earlier ones bind it only while they leave something.
    """
    study, wave, notes = nroy.study, nroy.live, []
    allowed = study.derived(allowed_set)
    if not len(nroy.cloud.points):
        allowed, notes = constrained(within(study, nroy.earlier[: len(study.inherited)])), [ICON_LEAVES]
    points = study.derived(Prior.of).spread(study.rng("icon", len(study.runs)).random((ICON_POINTS, len(study.space))))
    points = points[allowed.contains(points)]
    points = points if len(points) >= CANDIDATES_PER_RUN * count else allowed.sample(CLOUD)
    x, blocks = study.space.mapping_to(wave.surrogate.space)(points), 1 + len(points) * len(wave.matches) // ICON_CELLS
    rho = np.concatenate([_rho(nroy, options, part) for part in np.array_split(x, blocks)])
    kept: Floats = points[order := np.argsort(rho, kind="stable")[:count]]
    notes.append(f"The {len(kept)} least implausible of {len(points):,} points: ρ1 is {number(rho[order[-1]], 3)}.")
    return Design([Proposal(point) for point in study.space.points(kept)], notes)
