"""The first runs of any method that needs the whole space covered."""

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.designs.latin import maximin_latin_hypercube, thin
from climtune.engine.emulators.surrogate import FEWEST_RUNS_TO_VALIDATE
from climtune.engine.methods.contract import Proposal
from climtune.engine.objective.allowed import Allowed, allowed_set
from climtune.engine.objective.demands import broken_relations
from climtune.engine.objective.prior import Prior
from climtune.engine.study import Study

# Thinning a larger sample would push the whole design onto its edge.
CANDIDATES_PER_RUN = 20
SPARE = 4000


def fills_space(study: Study) -> bool:
    """Whether the runs so far can speak for the whole space. Runs that vary one thing at a time cannot."""
    if len(study.done) < max(FEWEST_RUNS_TO_VALIDATE, len(study.space) + 2):
        return False
    distinct = [len(np.unique(study.unit[:, j])) for j, p in enumerate(study.space.parameters) if not p.discrete]
    return min(distinct, default=len(study.done)) > min(len(study.done) // 2, 3 * len(study.space))


def default_run(study: Study, allowed: Allowed | None = None) -> list[Proposal]:
    """If there are defaults, they have not been run, and nothing rules them out."""
    if not study.space.has_defaults or study.find(study.default) or broken_relations(study, study.default):
        return []
    unit = study.space.unit([study.default])
    return [Proposal(study.default, "default")] * bool((allowed or study.derived(allowed_set)).worst(unit)[0] <= 1e-9)


def kept_allowed(study: Study, unit: Floats, existing: Floats, spare: Floats) -> Floats:
    """Points that are not allowed give way to allowed ones, from among the spare if enough of those are."""
    allowed = study.derived(allowed_set)
    if not (wanted := int((out := ~allowed.contains(unit)).sum())):
        return unit
    spare = spare[allowed.contains(spare)]
    spare = (spare if len(spare) >= CANDIDATES_PER_RUN * wanted else allowed.sample())[: CANDIDATES_PER_RUN * wanted]
    chosen = spread_over(spare, wanted, np.vstack([existing, unit[~out]]))
    unit = unit.copy()
    places = np.flatnonzero(out)
    unit[places[: len(chosen)]] = chosen
    return np.delete(unit, places[len(chosen) :], axis=0)


def spread_over(candidates: Floats, count: int, existing: Floats) -> Floats:
    """Distances are measured against the candidates' own extent, so that a narrow direction is covered too."""
    extent = candidates.std(axis=0) + 1e-12
    return candidates[thin(candidates / extent, count, existing / extent)]


def space_filling(study: Study, count: int, reach: float = 0.5, outwards: bool = False) -> list[Proposal]:
    """The default run, and a Latin hypercube of the prior that keeps away from the runs that exist.

    Where the prior is flat, it fills a box of half-width `reach` around the default, shifted to lie within the ranges.
    `outwards` gives real parameters the arcsine density there, which is best for fitting smooth curves to noisy runs
    (Dette and Pepelyshev 2010, https://doi.org/10.1198/TECH.2010.09157).
    """
    space = study.space
    runs = default_run(study)
    prior = study.derived(Prior.of)
    existing = space.unit([run.parameters for run in study.runs] + [run.parameters for run in runs])
    width = np.where(np.isin(range(len(space)), prior.stated) | space.is_switch, 1, 2 * reach)
    corner = np.clip(space.unit([study.default])[0] - width / 2, 0, 1 - width)
    rng = study.rng("latin hypercube", len(study.runs))
    unit = maximin_latin_hypercube(count - len(runs), len(space), rng, (existing - corner) / width)
    if outwards:
        as_it_is = space.is_discrete | np.isin(range(len(space)), prior.stated)
        unit = np.where(as_it_is, unit, (1 - np.cos(np.pi * unit)) / 2)
    unit, spare = (prior.spread(corner + width * even) for even in (unit, rng.random((SPARE, len(space)))))
    return [*runs, *map(Proposal, space.points(kept_allowed(study, unit, existing, spare)))]
