"""The allowed set: the points of the ranges that meet every demand. No design and no answer leaves it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from climtune.engine.base.arrays import Bools, Floats, first_of_each
from climtune.engine.base.errors import WorkError
from climtune.engine.base.memo import digest
from climtune.engine.base.words import listing, number
from climtune.engine.designs.latin import squared_distances
from climtune.engine.designs.sampling import Sample, by_rejection, by_subsets
from climtune.engine.objective import demands
from climtune.engine.objective.demands import Constraint, Demand
from climtune.engine.objective.prior import Prior
from climtune.engine.objective.search import Function, evolve, least_within
from climtune.engine.objective.waves import Wave
from climtune.engine.study import Run, Study

# The size of the large sample on which NROY is measured, and from which the runs of a wave are chosen.
CLOUD = 100_000
# The number of allowed points that are sought unless the caller asks for another.
USUAL_SAMPLE = 2000
# The bisection steps that bring a point to the allowed set's edge, to within 2⁻¹⁶ of the distance.
HALVINGS = 16
# To bound the time, a search under constraints tries this many settings of the whole numbers and the switches.
MOST_SETTINGS = 24
# Where a confidence cannot be had, it is lowered this much further than it must be, to leave room to tune in.
ROOM = 0.2


class NothingAllowed(WorkError):
    """The demands conflict. The message names them."""


@dataclass(frozen=True)
class Allowed:
    """The set of points that meet all the `demands`.

    Its methods take and return points of the unit cube, of shape (points, parameters).
    """

    study: Study
    demands: Sequence[Demand]
    notes: Sequence[str] = ()

    @cached_property
    def key(self) -> str:
        study = self.study
        demanded = [demand.key for demand in self.demands]
        return digest(demanded, study.space, study.inputs, study.derived(Prior.of).key, study.seed)

    def with_demands(self, *more: Demand) -> "Allowed":
        return replace(self, demands=[*self.demands, *more])

    def excess(self, unit: Floats) -> Floats:
        """Return how far each point breaks each demand, shape (points, demands). At most 0 means that it holds."""
        return np.reshape([demand.excess(unit, np.inf) for demand in self.demands], (len(self.demands), len(unit))).T

    def worst(self, unit: Floats, ceiling: float = np.inf) -> Floats:
        """Return each point's largest excess, once integers are rounded. Values above the ceiling may be too low."""
        unit = self.study.space.snapped(unit) if self.study.space.is_discrete.any() else unit
        worst = np.full(len(unit), -1.0)
        alive = np.arange(len(unit))
        for demand in self.demands:
            worst[alive] = np.maximum(worst[alive], demand.excess(unit[alive], ceiling))
            alive = alive[worst[alive] <= ceiling]
        return worst

    def contains(self, unit: Floats) -> Bools:
        return (self.worst(unit, 0.0) <= 0) & ((unit >= 0) & (unit <= 1)).all(axis=1)

    def _level(self, uniform: Floats, ceiling: float) -> Floats:
        """Return 1 + the largest excess, for uniform points mapped to the prior. The samplers keep levels up to 1."""
        worst = self.worst(self.study.derived(Prior.of).spread(uniform), ceiling - 1)
        return np.where(worst > 0, 1 + np.maximum(worst, 1e-12), 1 + worst)

    def _mapped_to_prior(self, sample: Sample) -> Sample:
        return replace(sample, points=self.study.derived(Prior.of).spread(sample.points))

    def in_stages(self, size: int = 1000) -> Sample:
        """Sample the set by subset simulation (Au and Beck 2001), which can find a very small set."""
        search = partial(by_subsets, self._level, len(self.study.space), self.study.rng("subsets"), size)
        return self.study.memo.get("subsets", digest(self.key, size), lambda: self._mapped_to_prior(search()), keep=4)

    def measured(self, wanted: int = USUAL_SAMPLE, size: int = 250) -> Sample:
        """Return allowed points drawn from the prior, with the share of the prior that is allowed.

        Rejection sampling is tried first, and subset simulation if that finds too few. There may be no points.
        """

        def compute() -> Sample:
            sample = by_rejection(self._level, len(self.study.space), self.study.rng("cloud"), wanted, most=10 * wanted)
            if len(sample.points) >= min(USUAL_SAMPLE, wanted // 10):
                return self._mapped_to_prior(sample)
            return self.in_stages(size)

        return self.study.memo.get("allowed", digest(self.key, wanted, size), compute, keep=6)

    def sample(self, wanted: int = USUAL_SAMPLE) -> Floats:
        """Return at least one allowed point, and usually at least a tenth of those wanted.

        Raises `NothingAllowed` if none is found.
        """
        if len(points := self.measured(wanted).points):
            return points.astype(float)
        if (point := self.any_point) is not None:
            return point[None]
        raise NothingAllowed(self.conflict)

    def _lowest(self, cost: Function, enough: float = -np.inf) -> Floats:
        """Minimise a cost over the whole cube, allowed or not. The search stops once the cost is down to `enough`."""
        runs = self.study.unit[:, : len(self.study.space)].clip(0, 1)
        return evolve(cost, np.vstack([self.study.derived(demands.probes), runs]), self.study.rng("allowed"), enough)

    @cached_property
    def any_point(self) -> Floats | None:
        """One allowed point, or None if the search finds none."""

        def search() -> Floats | None:
            point = self._lowest(self.worst, 0.0)
            return point if self.worst(point[None])[0] <= 0 else None

        return self.study.memo.get("any point", self.key, search, keep=50)

    @cached_property
    def conflict(self) -> str:
        """A message that names a minimal set of conflicting demands.

        They cannot all be met, though without any one of them the rest can.
        """
        conflicting = list(self.demands)
        for demand in self.demands:
            others = [other for other in conflicting if other is not demand]
            if others and Allowed(self.study, others).any_point is None:
                conflicting = others
        names = list(dict.fromkeys(demand.name for demand in conflicting))
        closest = ""
        for constraint in (c for c in self.study.derived(demands.constraints) if c.name == names[-1]):
            rest = Allowed(self.study, [demand for demand in conflicting if demand.name != constraint.name])
            closest = f" The nearest that {constraint.target.name} comes is {number(rest._nearest(constraint))}."
        problem = f"{listing(names)} conflict" if names[1:] else f"{names[0]} cannot be met within the ranges"
        return f"No parameter values are allowed: {problem}.{closest} Relax or undo one of them, or widen the ranges."

    def _nearest(self, constraint: Constraint) -> float:
        """Return the predicted value of a constraint's metric at the point of this set that best meets it."""

        def distance(unit: Floats) -> Floats:
            miss = -constraint.margin(constraint.predict(unit)[0]) / constraint.bank.scale[0]
            penalty = 1e6 * self.worst(unit).clip(0)
            return miss + penalty

        return float(constraint.predict(self._lowest(distance)[None])[0][0])

    def pulled_in(self, unit: Floats, allowed_points: Floats | None = None) -> Floats:
        """Return the points, with each that is not allowed moved to the edge of the set.

        It moves straight towards the nearest of the `allowed_points`, and the edge is found by bisection.
        """
        unit = unit.clip(0, 1)
        if (out := ~self.contains(unit)).any():
            allowed_points = self.sample() if allowed_points is None else allowed_points
            outside = unit[out]
            inside = allowed_points[squared_distances(outside, allowed_points).argmin(axis=1)]
            for _ in range(HALVINGS):
                middle = (inside + outside) / 2
                kept = self.contains(middle)[:, None]
                inside = np.where(kept, middle, inside)
                outside = np.where(kept, outside, middle)
            unit[out] = inside
        return unit

    def _least_for_each_setting(self, cost: Function, ends: Floats, more: Floats, low: Floats, high: Floats) -> Floats:
        """Solve again for the real numbers, with the whole numbers and the switches held at a few likely settings.

        Those are the settings of the `ends`, their neighbours by one whole number, and the best ones among `more`.
        """
        space = self.study.space
        ends = space.snapped(ends)
        neighbours = []
        for j in (j for j, p in enumerate(space.parameters) if p.integer):
            for step in (-1, 1):
                moved = ends.copy()
                moved[:, j] = space.parameters[j].to_unit(space.parameters[j].from_unit(ends[:, j]) + step)
                neighbours.append(moved[(low[j] <= moved[:, j]) & (moved[:, j] <= high[j])])
        more = space.snapped(more.clip(low, high))
        points = np.vstack([ends, *neighbours, more[np.argsort(cost(more), kind="stable")]])
        held = space.is_discrete
        points = first_of_each(points, points[:, held].round(9))[:MOST_SETTINGS]
        if held.all():
            return points
        boxes = zip(points, np.where(held, points, low), np.where(held, points, high), strict=True)
        return np.array([least_within(cost, self.excess, *box) for box in boxes])

    def least(self, cost: Function, starts: Floats, low: Floats, high: Floats) -> Floats | None:
        """Return the allowed point of least cost within a box, or None. `starts` need not be allowed."""
        allowed_points = np.vstack([starts, self.sample()[:500] if self.demands else starts]).clip(low, high)
        allowed_points = allowed_points[self.worst(allowed_points, 0.0) <= 0]
        search_starts = np.vstack([starts[:2].clip(low, high), allowed_points[np.argsort(cost(allowed_points))[:2]]])
        ends = np.array([least_within(cost, self.excess, start, low, high) for start in search_starts])
        if self.study.space.is_discrete.any():
            allowed_points = self.study.space.snapped(allowed_points)
            ends = self._least_for_each_setting(cost, ends, np.vstack([starts, allowed_points]), low, high)
        if (out := self.worst(ends, 0.0) > 0).any() and len(allowed_points):
            ends[out] = self.study.space.snapped(self.pulled_in(ends[out], allowed_points))
        candidates = np.vstack([ends[self.worst(ends, 0.0) <= 0], allowed_points])
        return candidates[cost(candidates).argmin()] if len(candidates) else None


def by_relations(study: Study) -> Allowed:
    """Return the set that the relations between parameters allow. Even a fixed design keeps to it."""
    return Allowed(study, study.derived(demands.relation_demands))


def by_rules(study: Study) -> Allowed:
    """Return the set that the relations and the frozen waves allow, which no further run can change."""
    return study.derived(by_relations).with_demands(*demands.wave_demands(study))


def sample_nroy(study: Study, waves: Sequence[Wave], wanted: int = CLOUD) -> Sample:
    """Sample the space that is not ruled out yet (NROY) by these waves and the relations."""
    return within(study, waves).measured(wanted, stage_size(waves))


def within(study: Study, waves: Sequence[Wave]) -> Allowed:
    """Return the set that these waves and the relations allow."""
    return study.derived(by_relations).with_demands(*(demands.wave_demand(study, wave) for wave in waves))


def stage_size(waves: Sequence[Wave]) -> int:
    """Return the size of a stage of subset simulation. It is smaller when there are more metrics to predict."""
    return int(np.clip(50_000 // max(sum(len(wave.matches) for wave in waves), 1), 100, 1000))


def constrained(base: Allowed) -> Allowed:
    """Return the set with the constraints added, and without the places where the model is likely to fail.

    Each constraint must hold with the confidence that was asked for. If no point is that sure, the confidences are
    lowered, with a warning. If enough runs show that no point could meet the constraints, the set is empty, and its
    `conflict` says why.
    """
    from scipy.special import ndtr, ndtri

    study = base.study
    notes = []
    base = base.with_demands(*demands.crash_demands(study))
    constraints = study.derived(demands.constraints)
    emulated = [constraint.target for constraint in constraints]
    if not_emulated := [t.name for t in study.targets if t.constrains and t not in emulated]:
        notes.append(f"Warning: too few runs have {listing(not_emulated)} to tell where its constraint holds.")
    full = replace(base.with_demands(*(c.demand() for c in constraints)), notes=notes)
    if not constraints or full.any_point is not None:
        return full
    possible = base.with_demands(*(c.possibility() for c in constraints))
    if base.any_point is None or (possible.any_point is None and len(study.done) >= len(study.space) + 2):
        return possible

    def confidence_gap(unit: Floats) -> Floats:
        gap = np.max([ndtri(c.target.confidence) - c.sureness(*c.predict(unit)) for c in constraints], axis=0)
        return gap + 1e12 * base.worst(unit).clip(0)

    shortfall = study.memo.get(
        "shortfall", full.key, lambda: float(confidence_gap(base._lowest(confidence_gap)[None])[0]) + ROOM
    )
    chances = listing(f"{ndtr(ndtri(c.target.confidence) - shortfall):.0%} for {c.target.name}" for c in constraints)
    notes.append(
        f"Warning: no point meets the constraints as surely as asked, so a chance of {chances} has to do. Add runs."
    )
    return replace(base.with_demands(*(c.demand(shortfall) for c in constraints)), notes=notes)


def allowed_set(study: Study) -> Allowed:
    """Return the set that meets every demand: relations, frozen waves, constraints and a model that runs."""
    return constrained(study.derived(by_rules))


def allowed_runs(study: Study) -> Bools:
    """Say of each finished run whether it keeps the relations, lies in the frozen NROY, and met the constraints."""
    kept = np.array([not demands.broken_relations(study, run.parameters) for run in study.done], dtype=bool)
    kept &= Allowed(study, demands.wave_demands(study)).worst(study.unit[:, : len(study.space)], 0.0) <= 0
    for target, values in zip(study.targets, study.outputs.T, strict=True):
        if target.constrains:
            kept &= target.miss(values) == 0
    return kept


def is_option(study: Study, run: Run) -> bool:
    """Whether a finished run could be the answer: allowed, within the ranges, and with nothing else changed."""
    unit = study.unit[study.position[run.id], : len(study.space)]
    point = study.space.completed({name: run.parameters[name] for name in study.space.names})
    nothing_else_changed = study.agreement(point)[study.runs.index(run)].all()
    is_allowed = study.derived(allowed_runs)[study.position[run.id]]
    within_ranges = (np.abs(unit - 0.5) <= 0.5 + 1e-6).all()
    return bool(is_allowed and within_ranges and nothing_else_changed)


def check_demands(study: Study) -> None:
    """Raise `NothingAllowed` if the relations leave no point within the ranges."""
    study.derived(by_relations).sample()
