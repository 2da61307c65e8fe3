"""Why NROY is empty, and the least that would open it. Nothing is ever relaxed for the user."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.words import listing, number
from climtune.engine.emulators.contract import Prediction
from climtune.engine.methods.history.nroy import Nroy
from climtune.engine.objective.allowed import by_rules, within
from climtune.engine.objective.search import evolve
from climtune.engine.objective.waves import Match
from climtune.engine.trust.reach import shortfalls

# The search finds the tolerance at which one point survives; a little more leaves some room.
MARGIN = 1.02
# Each failing target that is examined on its own costs a search, so only this many are.
MOST_EXAMINED = 12


@dataclass(frozen=True)
class Diagnosis:
    """Why NROY is empty.

    `metrics` are those to blame. `closest` has the best value of each that cannot reach its target even alone. The
    `tolerances` would open NROY if all were adopted together.
    """

    message: str
    metrics: Sequence[str]
    closest: dict[str, float]
    tolerances: dict[str, float]


def why_empty(nroy: Nroy) -> Diagnosis:
    key = f"{within(nroy.study, nroy.waves).key} {nroy.study.targets}"
    return nroy.study.memo.get("empty", key, lambda: _diagnose(nroy))


def _diagnose(nroy: Nroy) -> Diagnosis:
    """Find the point that needs the least widening of the errors, and report the targets that fail there."""
    if not len(nroy.cloud.points):
        return Diagnosis(f"NROY is empty. {nroy.study.derived(by_rules).conflict}", [], {}, {})
    study = nroy.study
    wave = nroy.live
    surrogate = wave.surrogate
    to_inputs = study.space.mapping_to(wave.surrogate.space)
    targets = {target.name: target for target in study.targets}
    starts = np.vstack([nroy.cloud.points[np.argsort(nroy.deciding)[:1000]], nroy.cloud.points[:2000]])

    def needed(match: Match, predictor: Callable[[str], Prediction]) -> Floats:
        """Return the variance that the target must have for each point to pass."""
        prediction = match.prediction(predictor)
        return (match.miss(prediction.mean) / wave.cutoff) ** 2 - prediction.variance

    def best_point(matches: Sequence[Match], misses: int = 0) -> tuple[Floats, float]:
        """Return the point that needs these targets widened least, and the largest factor on their errors there."""
        floors = [1e-12 * surrogate.bank.scale[surrogate.column[c.name]] ** 2 for c in matches]

        def factors(unit: Floats) -> Floats:
            """Return the factors by which the errors must grow at each point, ascending, less the allowed misses."""
            predictor = wave.predictor(to_inputs(unit))
            ratios = [needed(c, predictor) / (c.variance or floor) for c, floor in zip(matches, floors, strict=True)]
            return np.sqrt(np.maximum(np.sort(ratios, axis=0)[: len(ratios) - misses], 0))

        def widening(unit: Floats) -> Floats:
            """Return the cost to minimise: a sum, which spares innocent targets, and a maximum, which is fair."""
            ascending = factors(unit)
            total = np.maximum(ascending - 0.9, 0).sum(axis=0) + 0.1 * ascending[-1]
            return np.where(within(study, nroy.earlier).contains(unit), total, np.inf)

        point = evolve(widening, starts, study.rng("empty"))[None]
        return point, float(factors(point)[-1, 0])

    cuts = nroy.cuts()
    suspects = sorted(wave.matches, key=lambda c: -cuts[c.name])
    misses = wave.allowed_misses
    at_best = wave.predictor(to_inputs(best_point(suspects, misses)[0]))
    missed = [c for c in suspects if needed(c, at_best)[0] > c.variance]
    failing = sorted(missed, key=lambda c: -c.implausibility(at_best)[0])[misses:]
    alone = {c.name: best_point([c]) for c in failing[:MOST_EXAMINED]}
    unreachable = [c for c in failing if c.name in alone and alone[c.name][1] > 1]
    if unreachable and not misses:
        # Perhaps these alone are to blame, and the others can stay as they are.
        others = [c for c in suspects if c not in unreachable]
        failing = unreachable + [c for c in others if needed(c, at_best)[0] > c.variance]

    def opening(match: Match) -> float:
        """Return the tolerance, to three digits, at which the best point passes this match."""
        target = targets[match.name]
        variance = max(needed(match, at_best)[0] * target.weight - target.obs_error**2, 0)
        return float(f"{MARGIN * np.sqrt(variance):.3g}")

    tolerances = {c.name: opening(c) for c in failing if targets[c.name].tuned}
    closest = {
        c.name: float(surrogate.bank.mean_one(surrogate.column[c.name], to_inputs(alone[c.name][0]))[0])
        for c in unreachable
    }
    # The search above also believes the emulator where it extrapolates.
    out_of_reach = {
        shortfall.aim.name: shortfall.nearest for shortfall in study.derived(shortfalls) if not shortfall.aim.has_points
    }
    closest = {c.name: out_of_reach[c.name] for c in failing if c.name in out_of_reach} | closest
    parts = ["NROY is empty."]
    parts += [
        f"{name} cannot reach its target of {targets[name].wanted}: the closest any point comes is {number(value)}."
        for name, value in closest.items()
    ]
    if not closest and failing:
        parts.append(f"{listing(c.name for c in failing)} conflict: each can be matched, but not all at once.")
    if tolerances:
        changes = listing(f"{number(value, 3)} for {name}" for name, value in tolerances.items())
        parts.append(f"A tolerance of {changes} would open it; so might wider ranges, or more parameters.")
    elif not failing:
        parts.append("What remains is too small to measure. Widen the tolerances a little.")
    return Diagnosis(" ".join(parts), [c.name for c in failing], closest, tolerances)
