"""The least and the greatest value of a metric among the tunings that fit about as well as the answer.

Those are the allowed points in the posterior's 90% region of highest density. Its edge is the density that a tenth of
the draws fall below (Hyndman 1996, https://doi.org/10.1080/00031305.1996.10474359).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from climtune.engine.base import progress
from climtune.engine.base.arrays import Bools, Floats, first_of_each
from climtune.engine.base.errors import InputError, WorkError
from climtune.engine.base.words import listing, number, suggestion
from climtune.engine.decisions.tuning import Tuning, reweighted
from climtune.engine.emulators.emulator import fit_emulator
from climtune.engine.objective.aims import Aim, aims
from climtune.engine.objective.allowed import Allowed, allowed_set
from climtune.engine.objective.demands import Demand
from climtune.engine.objective.inference.answer import Answer, answer, with_weather_of
from climtune.engine.objective.inference.emulated_loss import EmulatedLoss
from climtune.engine.objective.inference.posterior import Density, posterior_of
from climtune.engine.objective.prior import Prior
from climtune.engine.objective.search import Function, least_squares, least_within
from climtune.engine.study import Study
from climtune.engine.trust.intervals import posterior_draws

# The share of the posterior that lies in the region.
REGION = 0.9
# The worth of each target costs a posterior. Those that vary most like the metric are taken.
MOST_WEIGHED = 12
# So many draws show the region's edge and where to start from.
DRAWS = 2000
# So many modes, or settings of the switches and whole numbers, are followed.
SETTINGS = 4
# The strengths with which `_profile` pulls the value down. For a normal posterior, 1 reaches the region's edge.
PULLS = np.array([0.4, 0.8, 1.3, 2.5, 20.0])


@dataclass(frozen=True)
class Extremes:
    """The tunings at the two ends of a metric's range.

    `worth` has the least and the greatest value that there would be without each target.
    """

    metric: str
    low: Tuning
    high: Tuning
    worth: dict[str, tuple[float, float]]
    notes: list[str]

    @cached_property
    def ends(self) -> tuple[float, float]:
        return self.low.metric(self.metric).value, self.high.metric(self.metric).value


@dataclass(frozen=True)
class _Region:
    """The posterior's region of highest density.

    `allowed` has the region as its last demand, and `inside` are points of it.

    The squares of `terms` add up to about minus twice the log density, and `depth` is how far that rises to the edge.
    """

    allowed: Allowed
    inside: Floats
    terms: Function
    depth: float


def _region(study: Study, like: Answer | None) -> _Region:
    """Find the posterior's region of highest density from its draws.

    With no tuned target, the posterior is the prior.

    `like` is the answer of a study with one more target, from which the search for the modes starts.
    """
    allowed = study.derived(allowed_set)
    density: Density | Prior
    if not any(aim.role == "tune" for aim in study.derived(aims)):
        density = study.derived(Prior.of)
        draws = allowed.sample()
    elif like:
        posterior = posterior_of(
            with_weather_of(like, study), np.vstack([like.point, like.posterior.peaks[1:SETTINGS]])
        )
        density = posterior.density
        draws = posterior.draws(allowed, like.point, particles=DRAWS // 2)
    else:
        density = study.derived(answer).posterior.density
        draws = study.derived(posterior_draws)
    draws = study.space.snapped(draws[:: -(-len(draws) // DRAWS)])
    log_densities = density.log_density(draws)
    edge = float(np.quantile(log_densities, 1 - REGION))
    # The margin keeps a flat density within its own region.
    demand = Demand("the 90% region", "", lambda unit, _: edge - 1e-3 - density.log_density(unit))
    return _Region(
        allowed.with_demands(demand), draws[log_densities >= edge], density.terms, 2 * (log_densities.max() - edge) + 1
    )


def _profile(region: _Region, value: Function, start: Floats, held: Bools, pulls: Floats) -> Floats:
    """From a start, find the most probable points under ever stronger pulls to lower the value.

    These lie on the profile likelihood (Venzon and Moolgavkar 1988, https://doi.org/10.2307/2347496). For a normal
    posterior a pull of 1 reaches the region's edge. Returns shape (pulls, parameters).
    """
    values = value(region.inside)
    sd = values.std() + 1e-300
    far_below = values.mean() - 10 * np.sqrt(region.depth) * sd

    def terms(points: Floats) -> Floats:
        """The last coordinate is the pull, which lets all the pulls be solved for at once."""
        unit = points[:, :-1]
        return np.column_stack([region.terms(unit), np.sqrt(points[:, -1] / 10) * (value(unit) - far_below) / sd])

    points = np.column_stack([np.tile(start, (len(pulls), 1)), pulls])
    fixed = np.append(held, True)
    ends = least_squares(terms, points, np.where(fixed, points, 0), np.where(fixed, points, 1))[0]
    return ends[:, :-1]


def _lowest(region: _Region, value: Function, hints: Floats) -> Floats:
    """Return the point of the region at which the value is least. The `hints` are tried too, once pulled into it."""
    allowed = region.allowed
    held = allowed.study.space.is_discrete
    ranked = region.inside[np.argsort(value(region.inside), kind="stable")]
    starts = first_of_each(ranked, ranked[:, held])[:SETTINGS] if held.any() else ranked[:1]
    candidates = [*starts, *allowed.study.space.snapped(allowed.pulled_in(hints, region.inside))]
    for start in starts:
        path = _profile(region, value, start, held, PULLS)
        if allowed.contains(path).all():
            # Parameters that the targets leave free made most of the spread, and have reached their ends.
            path = np.vstack([path, _profile(region, value, path[-1], held, PULLS[-1] * np.geomspace(2, 1000, 8))])
        # The edge lies between the path's last point inside the region and the next.
        is_inside = allowed.contains(path)
        inner = min(path[is_inside], key=lambda point: value(point[None])[0], default=start)
        beyond = path[~is_inside][:1]
        end = allowed.pulled_in(beyond, inner[None])[0] if len(beyond) else inner
        candidates += [inner, end]
        if len(allowed.demands) > 1 and not held.all():
            # The path knows nothing of the other demands.
            end = least_within(value, allowed.excess, end, np.where(held, end, 0), np.where(held, end, 1))
            candidates.append(allowed.pulled_in(end[None], inner[None])[0])
    return candidates[int(value(np.array(candidates)).argmin())]


def _ends(study: Study, value: Function, hints: Floats, like: Answer | None = None) -> Floats:
    """Return the points of the region at which the value is least and greatest. Shape (2, parameters)."""
    region = _region(study, like)
    return np.array([_lowest(region, value, hints[:1]), _lowest(region, lambda unit: -value(unit), hints[1:])])


def _most_alike(study: Study, values: Floats) -> list[Aim]:
    """List the targets that bind the answer, with those first whose values go most closely with these over the runs."""

    def likeness(aim: Aim) -> float:
        aim_values = aim.value(study.all_outputs)
        known = np.isfinite(aim_values + values)
        if aim.has_points or known.sum() < 3 or not np.ptp(aim_values[known]):
            return float(aim.has_points)
        return float(abs(np.corrcoef(aim_values[known], values[known])[0, 1]))

    return sorted((aim for aim in study.derived(aims) if aim.role != "watch"), key=likeness, reverse=True)


def _warnings(study: Study, ends: dict[str, Tuning]) -> list[str]:
    """Say what makes the region wider than the targets' stated errors alone would."""
    notes = []
    if any(aim.role == "tune" for aim in study.derived(aims)):
        found = study.derived(answer)
        notes += found.posterior.errors.notes
        best = Tuning.at(study, found.point).forecast.score
        unsure = [name for name, end in ends.items() if end.forecast.score > 1 and end.forecast.sd > best]
        if unsure:
            scores = listing(f"{number(ends[name].forecast.score, 2)} at the {name} end" for name in unsure)
            warning = f"Warning: the score is {scores}. The emulator is too unsure there to rule out a fit, so run it."
            return [warning, *notes]
    if any(end.is_far for end in ends.values()):
        notes.append("An end of the range lies far from any run. Run it to check.")
    return notes


def extremes(study: Study, metric: str) -> Extremes:
    """Find a metric's least and greatest value among the good tunings, and how each target narrows that range."""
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

    ends = _ends(study, value, np.empty((0, len(study.space))))
    low, high = (Tuning.at(study, point) for point in ends)
    binding = _most_alike(study, study.outputs[:, k])
    worth = {}
    for aim in progress.each("Weighing each target", binding[:MOST_WEIGHED]):
        least, greatest = value(_ends(reweighted(study, {aim.key: 0.0}), value, ends, study.derived(answer))).tolist()
        worth[aim.name] = least, greatest
    notes = []
    if len(binding) > MOST_WEIGHED:
        notes.append(f"Only the {MOST_WEIGHED} targets that vary most like {metric} were weighed.")
    if not bank.checked.r2[0] >= 0.5:
        notes.append(f"Warning: the emulator of {metric} is poor (R² {bank.checked.r2[0]:.2f}), so the range is too.")
    return Extremes(metric, low, high, worth, [*notes, *_warnings(study, {"low": low, "high": high})])
