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

# Each run is chosen from so many allowed points. Thinning a larger sample would push the whole design onto its edge.
CANDIDATES_PER_RUN = 20
# The number of spare points that are drawn, from which to replace those of a design that are not allowed.
SPARE = 4000


def fills_space(study: Study) -> bool:
    """Return whether the finished runs cover the space well enough to fit emulators to.

    There must be enough runs, and enough distinct values of each real parameter. Runs that vary one parameter at a time
    have too few.
    """
    if len(study.done) < max(FEWEST_RUNS_TO_VALIDATE, len(study.space) + 2):
        return False
    distinct = [len(np.unique(study.unit[:, j])) for j, p in enumerate(study.space.parameters) if not p.discrete]
    return min(distinct, default=len(study.done)) > min(len(study.done) // 2, 3 * len(study.space))


def default_run(study: Study, allowed: Allowed | None = None) -> list[Proposal]:
    """Return a list with the run at the defaults, if there are defaults that are allowed and have no run yet.

    Otherwise the list is empty. `allowed` is the study's whole allowed set unless it is given.
    """
    if not study.space.has_defaults or study.find(study.default) or broken_relations(study, study.default):
        return []
    unit = study.space.unit([study.default])
    allowed = allowed or study.derived(allowed_set)
    is_allowed = allowed.worst(unit)[0] <= 1e-9
    return [Proposal(study.default, "default")] if is_allowed else []


def kept_allowed(study: Study, unit: Floats, existing: Floats, spare: Floats) -> Floats:
    """Return the design `unit`, with each point that is not allowed replaced by one that is.

    The replacements come from `spare` if enough of those are allowed, or else from a sample of the allowed set. They
    keep away from the rest of the design and from the `existing` points. If there are too few, the design is shorter.
    All the arrays have shape (points, parameters), in the unit cube.
    """
    allowed = study.derived(allowed_set)
    ruled_out = ~allowed.contains(unit)
    wanted = int(ruled_out.sum())
    if not wanted:
        return unit
    pool_size = CANDIDATES_PER_RUN * wanted
    pool = spare[allowed.contains(spare)]
    if len(pool) < pool_size:
        pool = allowed.sample()
    chosen = spread_over(pool[:pool_size], wanted, np.vstack([existing, unit[~ruled_out]]))
    unit = unit.copy()
    rows = np.flatnonzero(ruled_out)
    unit[rows[: len(chosen)]] = chosen
    return np.delete(unit, rows[len(chosen) :], axis=0)


def spread_over(candidates: Floats, count: int, existing: Floats) -> Floats:
    """Return up to `count` of the candidates, chosen to lie far from each other and from the `existing` points.

    Each coordinate is divided by its standard deviation among the candidates, so that a narrow direction is covered
    too.
    """
    sd = candidates.std(axis=0) + 1e-12
    return candidates[thin(candidates / sd, count, existing / sd)]


def space_filling(study: Study, count: int, reach: float = 0.5, outwards: bool = False) -> list[Proposal]:
    """Return the default run, and a Latin hypercube of the prior that keeps away from the runs that exist.

    Where the prior is flat, it fills a box of half-width `reach` around the default, shifted to lie within the ranges.
    `outwards` gives real parameters the arcsine density there, which is best for fitting smooth curves to noisy runs
    (Dette and Pepelyshev 2010, https://doi.org/10.1198/TECH.2010.09157).
    """
    space = study.space
    runs = default_run(study)
    prior = study.derived(Prior.of)
    existing = space.unit([run.parameters for run in study.runs] + [run.parameters for run in runs])
    has_prior = np.isin(range(len(space)), prior.stated)
    width = np.where(has_prior | space.is_switch, 1, 2 * reach)
    corner = np.clip(space.unit([study.default])[0] - width / 2, 0, 1 - width)
    rng = study.rng("latin hypercube", len(study.runs))
    unit = maximin_latin_hypercube(count - len(runs), len(space), rng, (existing - corner) / width)
    if outwards:
        arcsine = (1 - np.cos(np.pi * unit)) / 2
        unit = np.where(space.is_discrete | has_prior, unit, arcsine)
    uniform = rng.random((SPARE, len(space)))
    unit = prior.spread(corner + width * unit)
    spare = prior.spread(corner + width * uniform)
    points = space.points(kept_allowed(study, unit, existing, spare))
    return [*runs, *map(Proposal, points)]
