"""Why NROY is empty, and the least that would open it. Nothing is ever relaxed for the user."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.memo import digest
from climtune.engine.base.words import listing, number
from climtune.engine.methods.history.nroy import Nroy
from climtune.engine.objective.waves import Constraint, level_in_all

# The search finds the tolerance at which one point survives; a little more leaves some room.
MARGIN = 1.02
MOST_EXAMINED = 12


@dataclass(frozen=True)
class Diagnosis:
    """`tolerances` would open NROY if all were adopted together."""

    message: str
    metrics: Sequence[str]
    closest: dict[str, float]
    tolerances: dict[str, float]


def _descend(cost: Callable[[Floats], Floats], starts: Floats, rng: np.random.Generator) -> Floats:
    """The lowest point that a small evolving population finds; costs here have corners."""
    points = starts[np.argsort(cost(starts))[:60]].astype(float)
    costs = cost(points)
    for _ in range(120):
        a, b = (points[rng.integers(len(points), size=len(points))] for _ in range(2))
        trial = np.clip(points + 0.6 * (points[costs.argmin()] - points) + 0.7 * (a - b), 0, 1)
        trial_costs = cost(trial)
        better = trial_costs < costs
        points[better], costs[better] = trial[better], trial_costs[better]
    return points[costs.argmin()]


def why_empty(nroy: Nroy) -> Diagnosis:
    return nroy.study.memo.get(
        "empty", digest([wave.key for wave in nroy.waves], nroy.study.space), lambda: _diagnose(nroy)
    )


def _diagnose(nroy: Nroy) -> Diagnosis:
    if not len(nroy.cloud.points):
        message = "NROY is empty: the frozen waves rule out all of these ranges. Undo a wave, or widen the ranges."
        return Diagnosis(message, [], {}, {})
    study, wave = nroy.study, nroy.live
    surrogate, convert = wave.surrogate, study.space.mapping_to(wave.surrogate.space)
    targets = {target.name: target for target in study.targets}
    starts = np.vstack([nroy.cloud.points[np.argsort(nroy.deciding)[:1000]], nroy.cloud.points[:2000]])

    def needed(constraint: Constraint, unit: Floats) -> Floats:
        """The variance that the target must have for each point to pass."""
        p = surrogate.bank.predict_one(surrogate.column[constraint.name], convert(unit))
        return ((p.mean - constraint.target) / wave.cutoff) ** 2 - p.variance

    def best_point(constraints: Sequence[Constraint], misses: int = 0) -> tuple[Floats, float]:
        """The point that needs the least widening of these targets, and the largest factor on their errors there."""
        floors = [1e-12 * surrogate.bank.scale[surrogate.column[c.name]] ** 2 for c in constraints]

        def factors(unit: Floats) -> Floats:
            ratios = [needed(c, unit) / (c.variance or floor) for c, floor in zip(constraints, floors, strict=True)]
            return np.sqrt(np.maximum(np.sort(ratios, axis=0)[: len(ratios) - misses], 0))

        def widening(unit: Floats) -> Floats:
            """The sum keeps innocent targets out of it, and the maximum shares it fairly among the rest."""
            each = factors(unit)
            total = np.maximum(each - 0.9, 0).sum(axis=0) + 0.1 * each[-1]
            return np.where(level_in_all(nroy.earlier, study.space, unit, 1.0) <= 1, total, np.inf)

        point = _descend(widening, starts, study.rng("empty"))[None]
        return point, float(factors(point)[-1, 0])

    cuts = nroy.cuts()
    suspects = sorted(wave.constraints, key=lambda c: -cuts[c.name])
    misses = wave.allowed_misses
    point, _ = best_point(suspects, misses)
    failing = sorted(
        (c for c in suspects if needed(c, point)[0] > c.variance),
        key=lambda c: -wave.implausibility(c, convert(point))[0],
    )[misses:]
    alone = {c.name: best_point([c]) for c in failing[:MOST_EXAMINED]}
    unreachable = [c for c in failing if c.name in alone and alone[c.name][1] > 1]
    if unreachable and not misses:
        # Perhaps these alone are to blame, and the others can stay as they are.
        others = [c for c in suspects if c not in unreachable]
        failing = unreachable + [c for c in others if needed(c, point)[0] > c.variance]

    tolerances = {
        c.name: float(f"{MARGIN * np.sqrt(max(needed(c, point)[0] - targets[c.name].obs_error ** 2, 0)):.3g}")
        for c in failing
    }
    closest = {
        c.name: float(surrogate.bank.mean_one(surrogate.column[c.name], convert(alone[c.name][0]))[0])
        for c in unreachable
    }
    parts = ["NROY is empty."]
    parts += [
        f"{name} cannot reach its target of {number(targets[name].value)}: "
        f"the closest any point comes is {number(value)}."
        for name, value in closest.items()
    ]
    if not unreachable and failing:
        parts.append(f"{listing(tolerances)} conflict: each can be matched, but not all at once.")
    if tolerances:
        changes = listing(f"{number(value, 3)} for {name}" for name, value in tolerances.items())
        parts.append(f"A tolerance of {changes} would open it; so might wider ranges, or more parameters.")
    else:
        parts.append("What remains is too small to measure. Widen the tolerances a little.")
    return Diagnosis(" ".join(parts), list(tolerances), closest, tolerances)
