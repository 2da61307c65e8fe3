"""The runs of the next wave."""

from dataclasses import replace

import numpy as np

from climtune.engine.base.arrays import Floats, first_of_each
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
from climtune.engine.objective.waves import Match, frozen_waves
from climtune.engine.study import Study

# The number of points that the ICON-A rule chooses from.
ICON_POINTS = 300_000
# To bound the memory, about this many predictions (points times metrics) are held at a time.
ICON_CELLS = 5_000_000
ICON_LEAVES = "The frozen waves have left no NROY, so the ICON-A rule goes on without them."
ICON_SELECTS = "The option sampling has no effect here, since preset icon selects the least implausible points."


def first_design(study: Study, options: Options, count: int) -> Design:
    """Lay out the runs of a wave for which there is no emulator yet.

    They fill the space, as a k-extended Latin hypercube (Williamson 2015) if k is above 1. If there are frozen waves,
    or places where the model is known to fail, they are drawn from the allowed set instead.
    """
    space = study.space
    runs = default_run(study)
    if frozen_waves(study) or study.derived(viability).note:
        # Without a frozen wave this is still the first one, which should fill the space.
        uniformly = options.samples_uniformly and bool(frozen_waves(study))
        drawn = drawn_from(study, study.derived(allowed_set).sample(CLOUD), count - len(runs), uniformly)
        return Design([*runs, *drawn], _fraction_note(sample_nroy(study, frozen_waves(study))))
    existing = space.unit([run.parameters for run in study.runs] + [run.parameters for run in runs])
    rng = study.rng("latin hypercube", len(study.runs))
    size, spare = divmod(count - len(runs), options.k)
    if options.k == 1 or size < 2:
        return Design(space_filling(study, count))
    unit = extended_latin_hypercube(size, options.k, len(space), rng, existing)
    prior = study.derived(Prior.of)
    unit = np.vstack([unit, maximin_latin_hypercube(spare, len(space), rng, np.vstack([existing, unit]))])
    unit = kept_allowed(study, prior.spread(unit), existing, unit[:0])
    labels = [*np.repeat(range(options.k), size), *range(spare)]
    proposals = [Proposal(point, f"sub-design {k + 1}") for point, k in zip(space.points(unit), labels, strict=False)]
    return Design([*runs, *proposals])


def _fraction_note(sample: Sample) -> list[str]:
    return [f"Drawn from NROY, which is {share(sample.fraction)} of the space."]


def _first_new(study: Study, candidates: Floats, count: int, existing: Floats) -> Floats:
    """Return the first candidates that repeat no run and no other candidate, once whole numbers are rounded."""
    known = {tuple(point) for point in existing.round(9)}
    rounded = study.space.snapped(candidates).round(9)
    is_new = np.array([tuple(point) not in known for point in rounded], dtype=bool)
    return first_of_each(candidates[is_new], rounded[is_new])[:count]


def drawn_from(study: Study, points: Floats, count: int, uniformly: bool) -> list[Proposal]:
    """Choose runs from a sample of NROY.

    They are taken at random if `uniformly` (Couvreux et al. 2021, section 3.7). Otherwise the sample is thinned: each
    run is the candidate farthest from all the runs before it.
    """
    candidates = study.rng("wave", len(study.runs)).permutation(points)[: CANDIDATES_PER_RUN * count].astype(float)
    existing = study.space.unit(run.parameters for run in study.runs)
    chosen = _first_new(study, candidates, count, existing) if uniformly else spread_over(candidates, count, existing)
    return [Proposal(point) for point in study.space.points(chosen)]


def next_wave(nroy: Nroy, options: Options, count: int) -> Design:
    """Draw the next runs from the allowed part of NROY. Subset simulation finds more candidates if need be."""
    study = nroy.study
    wanted = CANDIDATES_PER_RUN * count
    allowed = study.derived(allowed_set).with_demands(wave_demand(study, nroy.live))
    points = nroy.sample.points[: 20 * wanted]
    points = points[allowed.contains(points)]
    if len(points) < wanted:
        points = max(points, allowed.in_stages(stage_size(nroy.waves)).points, key=len)
    drawn = drawn_from(study, points if len(points) else allowed.sample(), count, options.samples_uniformly)
    return Design(drawn, _fraction_note(nroy.sample))


def after_cheap_waves(study: Study, cheap: Nroy, options: Options, count: int) -> Design:
    """Lay the first runs of the model itself in the NROY of a cheap configuration."""
    runs = default_run(study)
    points = cheap.sample.points[: 20 * CANDIDATES_PER_RUN * count]
    allowed = points[cheap.study.derived(allowed_set).contains(points)]
    drawn = drawn_from(study, allowed if len(allowed) else points, count - len(runs), options.samples_uniformly)
    return Design([*runs, *drawn], _fraction_note(cheap.sample))


def _from_the_middle(match: Match) -> Match:
    """Return the match with the middle of its range as the target. A range with an open end has no middle."""
    ends = [end for end in match.span if end is not None]
    if len(ends) < 2:
        return match
    return replace(match, target=sum(ends) / 2, span=())


def _rho(nroy: Nroy, options: Options, unit: Floats) -> tuple[Floats, Floats]:
    """Return each point's largest ρ = |target - mean| / sd, which is Eq. 1 of Bonnet et al. (2025).

    The first array measures from the nearer end of a range, and the second from its middle. The ρ of a metric without
    priority is halved, since its limit is ρ2 = 2 ρ1.
    """
    predictor = nroy.live.predictor(nroy.study.space.mapping_to(nroy.live.surrogate.space)(unit))
    from_range = np.zeros(len(unit))
    from_middle = np.zeros(len(unit))
    for match in nroy.live.matches:
        if match.name == DISTANCE:
            continue
        slack = 1 if not options.priority or owner(match.name, nroy.study) in options.priority else 2
        exact = replace(match, variance=0.0)
        from_range = np.maximum(from_range, exact.implausibility(predictor) / slack)
        from_middle = np.maximum(from_middle, _from_the_middle(exact).implausibility(predictor) / slack)
    return from_range, from_middle


def _selection_note(count: int, from_range: Floats, from_middle: Floats, last: int) -> str:
    """Say how the points were selected. `last` is the index of the worst one that was kept."""
    if from_range[last] > 0:
        return f"The {count} least implausible of {len(from_range):,} points: ρ1 is {number(from_range[last], 3)}."
    tied = f"{np.count_nonzero(from_range == 0):,} of {len(from_range):,} points"
    if from_middle[last] > 0:
        return (
            f"{tied} are predicted to lie within every range. These are the {count} nearest to the middles: "
            f"ρ1 from there is {number(from_middle[last], 3)}."
        )
    return f"No emulated target tells {tied} apart, so these {count} are drawn from them at random."


def least_implausible(nroy: Nroy, options: Options, count: int) -> Design:
    """Select the least implausible points, by the ICON-A rule (Bonnet et al. 2025).

    Its ρ counts the emulator's variance alone, and its limit is whatever keeps exactly `count` points.

    Points inside every range all have ρ = 0, and are ranked by their ρ from the middles of the ranges. Its waves go on
    where the tolerances leave nothing, so its own earlier ones bind it only while they leave something.
    """
    study = nroy.study
    notes = [ICON_SELECTS] if options.sampling else []
    allowed = study.derived(allowed_set)
    if not len(nroy.cloud.points):
        allowed = constrained(within(study, nroy.earlier[: len(study.inherited)]))
        notes.append(ICON_LEAVES)
    points = study.derived(Prior.of).spread(study.rng("icon", len(study.runs)).random((ICON_POINTS, len(study.space))))
    points = points[allowed.contains(points)]
    if len(points) < CANDIDATES_PER_RUN * count:
        points = allowed.sample(CLOUD)
    blocks = 1 + len(points) * len(nroy.live.matches) // ICON_CELLS
    from_range, from_middle = np.hstack([_rho(nroy, options, part) for part in np.array_split(points, blocks)])
    kept = np.lexsort((from_middle, from_range))[:count]
    notes.append(_selection_note(len(kept), from_range, from_middle, kept[-1]))
    return Design([Proposal(point) for point in study.space.points(points[kept])], notes)
