"""The first runs of any method that needs the whole space covered."""

import numpy as np

from climtune.engine.designs.latin import maximin_latin_hypercube
from climtune.engine.emulators.bank import FEWEST_RUNS
from climtune.engine.methods.contract import Proposal
from climtune.engine.study import Study


def fills_space(study: Study) -> bool:
    """Whether the runs so far can speak for the whole space. Runs that vary one thing at a time cannot."""
    if len(study.done) < max(FEWEST_RUNS, len(study.space) + 2):
        return False
    distinct = [len(np.unique(study.unit[:, j])) for j, p in enumerate(study.space.parameters) if not p.integer]
    return min(distinct, default=len(study.done)) > min(len(study.done) // 2, 3 * len(study.space))


def default_run(study: Study) -> list[Proposal]:
    """If there are defaults, and they have not been run."""
    return [Proposal(study.default, "default")] if study.space.has_defaults and not study.find(study.default) else []


def space_filling(study: Study, count: int, reach: float = 0.5) -> list[Proposal]:
    """The default run, and a Latin hypercube that keeps away from the runs that exist.

    It fills a box of half-width `reach` around the default, shifted to lie within the ranges.
    """
    space, runs = study.space, default_run(study)
    existing = space.unit([run.parameters for run in study.runs] + [run.parameters for run in runs])
    corner = np.clip(space.unit([study.default])[0] - reach, 0, 1 - 2 * reach)
    existing = (existing - corner) / (2 * reach)
    unit = corner + 2 * reach * maximin_latin_hypercube(
        count - len(runs), len(space), study.rng("latin hypercube", len(study.runs)), existing
    )
    return [*runs, *map(Proposal, space.points(unit))]
