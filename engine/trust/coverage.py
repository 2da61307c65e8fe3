"""Whether the runs cover the space well enough for an emulator's indices and NROY to mean something."""

import numpy as np

from climtune.engine.emulators.surrogate import FEWEST_RUNS_TO_VALIDATE
from climtune.engine.study import Study
from climtune.engine.trust.skill import distinct_points

STAR = (
    "These runs move one parameter at a time, so they cannot show interactions. What is said of the rest of the space "
    "leaves those out."
)
# Finding a star compares every run with every other, and no star has more runs than this.
LARGEST_STAR = 500


def missing_runs(study: Study) -> int:
    """Return how many more runs an emulator needs. Replicates count once, and other configurations' runs count too."""
    points = len(study.derived(distinct_points)) if study.done else 0
    return max(len(study.space) + 2 - points, FEWEST_RUNS_TO_VALIDATE - len(study.done), 0)


def star_notes(study: Study) -> list[str]:
    """Say so if the runs are a star, with fewer others than there are pairs of parameters that might interact."""
    points = study.derived(distinct_points)
    parameters = len(study.space)
    if len(points) > LARGEST_STAR:
        return []
    largest = max(int(((np.abs(points - centre) > 1e-6).sum(axis=1) <= 1).sum()) for centre in points)
    pairs = parameters * (parameters - 1) // 2
    return [STAR] if largest > parameters and len(points) - largest < pairs else []
