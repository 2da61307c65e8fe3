"""Sobol indices by Saltelli's scheme, with Jansen's estimator for the total effect."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from climtune.engine.base import progress
from climtune.engine.base.arrays import Floats
from climtune.engine.base.memo import digest
from climtune.engine.emulators.surrogate import Surrogate
from climtune.engine.study import Study

REPLICATES = 8
T95 = 2.365  # Student's t for 7 degrees of freedom


@dataclass(frozen=True)
class Indices:
    """Shape (outputs, parameters). The errors are half-widths of 95% intervals for the sampling alone."""

    first: Floats
    total: Floats
    first_error: Floats
    total_error: Floats


def sobol_indices(
    function: Callable[[Floats], Floats], parameters: int, rng: np.random.Generator, power: int = 10
) -> Indices:
    """`function` takes points of the unit cube to shape (points, outputs). Each replicate has 2**power."""
    from scipy.stats import qmc

    first, total = [], []
    for _ in progress.each("Sobol indices", range(REPLICATES)):
        a, b = np.hsplit(qmc.Sobol(2 * parameters, rng=rng).random_base2(power), 2)
        both = np.vstack([function(a), function(b)])
        centre, variance = both.mean(axis=0), both.var(axis=0)
        variance = np.where(variance > 0, variance, np.inf)
        at_a, at_b = np.vsplit(both - centre, 2)
        changes = (function(np.where(mine, b, a)) - centre - at_a for mine in np.eye(parameters, dtype=bool))
        effects = np.array([[(at_b * change).mean(axis=0), (change**2).mean(axis=0) / 2] for change in changes])
        first.append((effects[:, 0] / variance).T)
        total.append((effects[:, 1] / variance).T)
    means = (np.clip(np.mean(index, axis=0), 0, 1) for index in (first, total))
    errors = (T95 * np.std(index, axis=0, ddof=1) / np.sqrt(REPLICATES) for index in (first, total))
    return Indices(*means, *errors)


def emulated_indices(study: Study, surrogate: Surrogate) -> Indices:
    """The indices of the emulators' means, over the ranges of the tuned parameters."""
    convert = study.space.mapping_to(surrogate.space)
    work = len(surrogate.names) * len(surrogate.runs) * (len(study.space) + 2)
    power = int(np.clip(np.log2(1e8 / work), 6, 11))
    return study.memo.get(
        "sobol",
        digest(surrogate.key, surrogate.space, study.space, study.seed),
        lambda: sobol_indices(
            lambda unit: surrogate.bank.mean(convert(unit)), len(study.space), study.rng("sobol"), power
        ),
    )
