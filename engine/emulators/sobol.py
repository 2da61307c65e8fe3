"""Sobol indices by the scheme of Saltelli et al. (2010), https://doi.org/10.1016/j.cpc.2009.09.018."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from climtune.engine.base import progress
from climtune.engine.base.arrays import Floats
from climtune.engine.base.memo import digest
from climtune.engine.base.words import listing, number
from climtune.engine.emulators.bank import Bank
from climtune.engine.emulators.pooling import pool_of
from climtune.engine.emulators.surrogate import Surrogate
from climtune.engine.notes import Concern
from climtune.engine.space import cells
from climtune.engine.study import Study

# The number of independently scrambled samples, whose scatter gives the sampling error.
REPLICATES = 8
T95 = 2.365  # Student's t for 7 degrees of freedom
# The number of points over which the emulator's own error is averaged.
ERROR_SAMPLES = 64
# The usual sign of collinearity: the other parameters explain 90% of one's variance.
MOST_INFLATION = 10.0


@dataclass(frozen=True)
class Indices:
    """First-order and total Sobol indices, shape (outputs, parameters), with half-widths of 95% intervals."""

    first: Floats
    total: Floats
    first_error: Floats
    total_error: Floats


def sobol_indices(
    function: Callable[[Floats], Floats], parameters: int, rng: np.random.Generator, power: int = 10
) -> Indices:
    """Estimate the indices of a `function` that takes points of the unit cube to shape (points, outputs).

    Each replicate draws two samples A and B of 2**power points. With Aⱼ as A with column j taken from B,

        first = mean(f(B) (f(Aⱼ) - f(A))) / variance
        total = mean((f(Aⱼ) - f(A))²) / (2 variance)
    """
    from scipy.stats import qmc

    first = []
    total = []
    for _ in progress.each("Sobol indices", range(REPLICATES)):
        a, b = np.hsplit(qmc.Sobol(2 * parameters, rng=rng).random_base2(power), 2)
        both = np.vstack([function(a), function(b)])
        centre = both.mean(axis=0)
        variance = both.var(axis=0)
        variance = np.where(variance > 0, variance, np.inf)
        at_a, at_b = np.vsplit(both - centre, 2)
        changes = (function(np.where(column, b, a)) - centre - at_a for column in np.eye(parameters, dtype=bool))
        effects = np.array([[(at_b * change).mean(axis=0), (change**2).mean(axis=0) / 2] for change in changes])
        first.append((effects[:, 0] / variance).T)
        total.append((effects[:, 1] / variance).T)
    means = (np.clip(np.mean(index, axis=0), 0, 1) for index in (first, total))
    errors = (T95 * np.std(index, axis=0, ddof=1) / np.sqrt(REPLICATES) for index in (first, total))
    return Indices(*means, *errors)


def _emulator_errors(bank: Bank, x: Floats, indices: Indices) -> tuple[Floats, Floats]:
    """Return the half-widths that the emulator's own error adds to the first-order and the total indices.

    x has shape (samples, 1 + parameters, inputs): a point, and then that point with each parameter drawn again.

    An index T is the squared size of a parameter's effect, as a share of the variance. The emulator's error has an
    effect too, of expected share u for this parameter and v for all the others. If it lies along the true effects, the
    delta method gives T a variance of 4T(1-T)((1-T)u + Tv). Where T is small, the error adds u itself.

    The fit can take a parameter for idle wrongly, and then understates both its T and its u. So u is at least the mean
    over the parameters, and the variance is taken at T + u, as in Wilson's interval for a proportion.
    """
    errors = np.mean([bank.change_variance(points) for points in x], axis=0).T / 2
    errors = np.maximum(errors, errors.mean(axis=1, keepdims=True))
    signal = bank.mean(x.reshape(-1, x.shape[2])).var(axis=0)[:, None]
    u = errors / (signal + errors.sum(axis=1, keepdims=True) + 1e-300)
    v = u.sum(axis=1, keepdims=True) - u

    def half_width(index: Floats) -> Floats:
        index = np.minimum(index + u, 1)
        return np.sqrt(4 * index * (1 - index) * ((1 - index) * u + index * v)) + u

    return half_width(indices.first), half_width(indices.total)


def _indices(study: Study, surrogate: Surrogate) -> Indices:
    convert = study.space.mapping_to(surrogate.space)
    count = len(study.space)
    work = len(surrogate.names) * len(surrogate.runs) * (count + 2)
    power = int(np.clip(np.log2(1e8 / work), 6, 11))
    rng = study.rng("sobol")
    indices = sobol_indices(lambda unit: surrogate.bank.mean(convert(unit)), count, rng, power)
    base, other = rng.random((2, ERROR_SAMPLES, 1, count))
    points = np.where(np.eye(count + 1, count, -1, dtype=bool), other, base)
    first, total = _emulator_errors(surrogate.bank, np.array([convert(sample) for sample in points]), indices)
    return Indices(
        indices.first, indices.total, np.hypot(indices.first_error, first), np.hypot(indices.total_error, total)
    )


def emulated_indices(study: Study, surrogate: Surrogate) -> Indices:
    """Return the indices of the emulator's mean over the tuned parameters' ranges, with errors that include its own."""
    key = digest(surrogate.key, surrogate.space, study.space, study.seed)
    return study.memo.get("sobol", key, lambda: _indices(study, surrogate))


def design_warnings(study: Study) -> list[str]:
    """Name the parameters whose effects the runs cannot tell apart, by their variance inflation factors."""
    unit = study.derived(pool_of).unit[:, : len(study.space)]
    varied = np.ptp(unit, axis=0) > 0
    names = np.array(study.space.names)
    notes = []
    if not varied.all():
        notes.append(f"Warning: no run varies {listing(names[~varied].tolist())}, so the indices say nothing of that.")
    for j, switch in study.space.switches.items():
        finished = set(cells(unit[:, j], len(switch.choices)).tolist())
        if unknown := [number(choice) for k, choice in enumerate(switch.choices) if k not in finished]:
            notes.append(
                f"Warning: no finished run has {switch.name} = {listing(unknown)}, so the indices rest on a guess "
                "for that. Run it, or take it from the choices."
            )
    if varied.sum() > 1:
        correlation = np.atleast_2d(np.corrcoef(unit[:, varied].T)).astype(float)
        inflation = np.linalg.inv(correlation + 1e-9 * np.eye(len(correlation))).diagonal()
        if collinear := names[varied][inflation > MOST_INFLATION].tolist():
            notes.append(
                f"Warning: {listing(collinear)} vary together in the runs, so their effects cannot be told apart. "
                "Add runs that move them separately."
            )
    return Concern.EMULATOR.of_all(notes)
