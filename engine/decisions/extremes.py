"""The least and the greatest value of a metric among the tunings that fit about as well as the answer.

Those are the allowed points in the posterior's 90% region of highest density. Its edge is the density that a tenth of
the draws fall below (Hyndman 1996, https://doi.org/10.1080/00031305.1996.10474359).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from climtune.engine.base import progress
from climtune.engine.base.arrays import Floats, first_of_each
from climtune.engine.base.errors import InputError, WorkError
from climtune.engine.base.words import suggestion
from climtune.engine.decisions.tuning import Tuning, reweighted
from climtune.engine.emulators.emulator import fit_emulator
from climtune.engine.objective.aims import Aim, aims
from climtune.engine.objective.allowed import Allowed, allowed_set
from climtune.engine.objective.demands import Demand
from climtune.engine.objective.inference.answer import answer
from climtune.engine.objective.inference.emulated_loss import EmulatedLoss
from climtune.engine.objective.prior import Prior
from climtune.engine.objective.search import least_within
from climtune.engine.study import Study
from climtune.engine.trust.intervals import posterior_draws

REGION = 0.9
# The worth of each target costs a posterior. Those that vary most like the metric are taken.
MOST_WEIGHED = 12
# So many draws show the region's edge and where to start from. Each end is sought from a few of them.
DRAWS, STARTS = 2000, 2


@dataclass(frozen=True)
class Extremes:
    """`worth` has the least and the greatest value that there would be without each target."""

    metric: str
    low: Tuning
    high: Tuning
    worth: dict[str, tuple[float, float]]
    notes: list[str]

    @cached_property
    def ends(self) -> tuple[float, float]:
        return self.low.metric(self.metric).value, self.high.metric(self.metric).value


def _region(study: Study) -> tuple[Allowed, Floats]:
    """Return the region, and points within it. With no tuned target, the posterior is the prior."""
    allowed = study.derived(allowed_set)
    log_density: Callable[[Floats], Floats]
    if any(aim.role == "tune" for aim in study.derived(aims)):
        draws = study.derived(posterior_draws)
        log_density = study.derived(answer).posterior.density.log_density
    else:
        draws = allowed.sample()

        def log_density(unit: Floats) -> Floats:
            return -study.derived(Prior.of).cost(unit) / 2

    draws = study.space.snapped(draws[:: -(-len(draws) // DRAWS)])
    densities = log_density(draws)
    edge = float(np.quantile(densities, 1 - REGION))
    # The margin keeps a flat density within its own region.
    region = allowed.with_demands(Demand("the 90% region", "", lambda unit, _: edge - 1e-3 - log_density(unit)))
    return region, draws[densities >= edge]


def _ends(study: Study, value: Callable[[Floats], Floats]) -> Floats:
    """Return the points of the region at which a function is least and greatest. Shape (2, parameters)."""
    region, inside = _region(study)
    held = study.space.is_discrete
    ends = []
    for sign in (1, -1):

        def signed(unit: Floats, sign: int = sign) -> Floats:
            return sign * value(unit)

        ranked = inside[np.argsort(signed(inside), kind="stable")]
        starts = (first_of_each(ranked, ranked[:, held]) if held.any() else first_of_each(ranked, ranked))[:STARTS]
        found = [starts[0]]
        for start in () if held.all() else starts:
            end = least_within(signed, region.excess, start, np.where(held, start, 0), np.where(held, start, 1))
            found.append(region.pulled_in(end[None], start[None])[0])
        ends.append(found[int(signed(np.array(found)).argmin())])
    return np.array(ends)


def _most_alike(study: Study, values: Floats) -> list[Aim]:
    """List the targets that bind the answer, with those first whose values go most closely with these over the runs."""

    def likeness(aim: Aim) -> float:
        own = aim.value(study.all_outputs)
        known = np.isfinite(own + values)
        if aim.has_points or known.sum() < 3 or not np.ptp(own[known]):
            return float(aim.has_points)
        return float(abs(np.corrcoef(own[known], values[known])[0, 1]))

    return sorted((aim for aim in study.derived(aims) if aim.role != "watch"), key=likeness, reverse=True)


def extremes(study: Study, metric: str) -> Extremes:
    if metric not in study.column:
        raise InputError(f'There is no metric "{metric}". {suggestion(metric, study.column)}')
    k = study.column[metric]
    emulator = study.derived(fit_emulator)
    if not emulator.patterns[:, k].any():
        raise WorkError(f"{metric} cannot be emulated: too few runs have it, or it is the same in all of them.")
    bank = emulator.bank_of([k])
    inputs = study.derived(EmulatedLoss.of).inputs

    def value(unit: Floats) -> Floats:
        return bank.mean(inputs(unit))[:, 0]

    low, high = (Tuning.at(study, point) for point in _ends(study, value))
    binding = _most_alike(study, study.outputs[:, k])
    worth = {}
    for aim in progress.each("Weighing each target", binding[:MOST_WEIGHED]):
        least, greatest = value(_ends(reweighted(study, {aim.key: 0.0}), value)).tolist()
        worth[aim.name] = least, greatest
    notes = []
    if len(binding) > MOST_WEIGHED:
        notes.append(f"Only the {MOST_WEIGHED} targets that vary most like {metric} were weighed.")
    if not bank.checked.r2[0] >= 0.5:
        notes.append(f"Warning: the emulator of {metric} is poor (R² {bank.checked.r2[0]:.2f}), so the range is too.")
    if low.is_far or high.is_far:
        notes.append("An end of the range lies far from any run. Run it to check.")
    return Extremes(metric, low, high, worth, notes)
