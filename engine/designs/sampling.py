"""Uniform samples of a region of the unit cube, and its volume, however small or broken up it is."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from climtune.engine.base import progress
from climtune.engine.base.arrays import Bools, Floats

# A function of points and a ceiling that returns each point's level. The region is where the level is at most 1.
# A level above the ceiling may be returned too low.
Level = Callable[[Floats, float], Floats]

# Subset simulation gives up once the volume, as a share of the cube, has fallen to this.
SMALLEST_VOLUME = 1e-14
# The number of separate populations in subset simulation, whose scatter gives the volume's standard error.
ISLANDS = 4
# Each stage's threshold is set so that about this share of every island's points, or more, lies below it.
SURVIVING_SHARE = 0.25
# An island has at least this many Markov chains, so that their differences span many dimensions.
FEWEST_CHAINS = 100
# The most points that rejection sampling draws and tests at once.
BLOCK = 50_000


@dataclass(frozen=True)
class Sample:
    """Points of the region, its share of the cube, and that share's standard error.

    When the region is empty, `nearest` holds the points that came closest.
    """

    points: Floats
    fraction: float
    error: float
    nearest: Floats | None = None

    def keep(self, kept: Bools) -> "Sample":
        """Return the part of the region that a mask over the points picks out, with its own fraction and error."""
        share = float(kept.mean()) if len(kept) else 0.0
        error = np.hypot(share * self.error, self.fraction * np.sqrt(share * (1 - share) / max(len(kept), 1)))
        return Sample(self.points[kept], self.fraction * share, float(error))


def by_rejection(level: Level, parameters: int, rng: np.random.Generator, wanted: int, most: int) -> Sample:
    """Sample the region by rejection: try up to `most` points, and stop early once `wanted` have been kept."""
    kept = []
    accepted = 0
    tried = 0
    while tried < most and accepted < wanted:
        progress.report("Sampling NROY", max(tried / most, accepted / wanted))
        points = rng.random((min(BLOCK, wanted, most - tried), parameters), dtype=np.float32)
        kept.append(points[level(points, 1.0) <= 1])
        accepted = accepted + len(kept[-1])
        tried = tried + len(points)
    fraction = accepted / tried
    return Sample(np.vstack(kept)[:wanted], fraction, float(np.sqrt(fraction * (1 - fraction) / tried)))


def by_subsets(level: Level, parameters: int, rng: np.random.Generator, size: int = 1000) -> Sample:
    """Sample a small region by subset simulation (Au and Beck 2001).

    The threshold on the level is lowered in stages. At each stage, the points that are under it start Markov chains,
    and several states of each chain are kept as the next points. The volume is the product of the shares that survive.

    Several islands of about `size` points pass through the same stages without mixing. Their volumes are independent
    estimates, whose scatter gives the standard error.
    """
    states = int(np.clip(size // FEWEST_CHAINS, 1, round(1 / SURVIVING_SHARE)))
    chains = size // states
    size = chains * states
    points: Floats = rng.random((ISLANDS * size, parameters))
    levels = level(points, np.inf)
    volumes: Floats = np.ones(ISLANDS)
    last_threshold = np.inf
    while True:
        progress.report("Sampling a small NROY", np.log(volumes.mean()) / np.log(SMALLEST_VOLUME))
        by_island = levels.reshape(ISLANDS, size)
        threshold = max(float(np.quantile(by_island, SURVIVING_SHARE, axis=1).max()), 1.0)
        # Near a minimum above 1 the stages close in on it, by ever smaller steps that cannot reach 1.
        stages_left = np.log(SMALLEST_VOLUME / volumes.mean()) / np.log(SURVIVING_SHARE)
        out_of_reach = stages_left <= 0 or (last_threshold - threshold) * stages_left < threshold - 1
        if threshold > 1 and out_of_reach:
            return _remnant(points, levels, float(volumes.mean()))
        last_threshold = threshold
        inside = by_island <= threshold
        volumes *= inside.mean(axis=1)
        survivors = [rng.permutation(np.flatnonzero(row)) for row in inside]
        parents = np.concatenate([i * size + np.resize(indices, chains) for i, indices in enumerate(survivors)])
        moves = 8 + parameters // 2
        if threshold == 1:
            # These points are the result, so they are mixed for longer.
            moves *= 2
        points, levels = _chains(level, points[parents], levels[parents], threshold, rng, moves, states)
        if threshold == 1:
            standard_error = float(volumes.std(ddof=1) / ISLANDS**0.5)
            return Sample(rng.permutation(points), float(volumes.mean()), standard_error)


def _remnant(points: Floats, levels: Floats, volume: float) -> Sample:
    """Return the few points, if any, that are in the region when the stages stall, and those that came nearest."""
    inside = np.unique(points[levels <= 1], axis=0)
    fraction = volume * len(inside) / len(points)
    return Sample(inside, fraction, fraction, nearest=points[np.argsort(levels)[:200]])


def _chains(
    level: Level, points: Floats, levels: Floats, threshold: float, rng: np.random.Generator, moves: int, states: int
) -> tuple[Floats, Floats]:
    """Run a Markov chain from each point, and return evenly spaced `states` of each, with their levels.

    The proposals are those of differential evolution (ter Braak 2006). Each is a multiple of the difference between two
    points, so that they take the region's own shape. A proposal is accepted if it is under the threshold, which keeps
    the points uniform. The points are given and returned island by island.

    The two points are from the next island. In its own, a chain could meet itself or a near copy. Such a proposal is
    not symmetric and draws the points inwards, which in many dimensions makes the volume several times too large.
    """
    count, parameters = points.shape
    per_island = count // ISLANDS
    next_island_start = (np.arange(count) // per_island + 1) % ISLANDS * per_island
    step = 1.7 / np.sqrt(parameters)
    kept_after = {moves * k // states for k in range(1, states + 1)}
    kept_points = []
    kept_levels = []
    for move in range(moves):
        first = points[next_island_start + rng.integers(per_island, size=count)]
        second = points[next_island_start + rng.integers(per_island, size=count)]
        is_jump = move % 4 == 3
        if is_jump:
            # A whole difference, in all coordinates or in a few, can jump between separate pieces.
            moved = rng.random((count, parameters)) < rng.choice([1.0, 1.5 / parameters], size=(count, 1))
            shift = (first - second) * moved
        else:
            shift = (first - second) * step * np.exp(rng.normal(0, 0.7, (count, 1)))
        # Wrapping round the cube keeps the proposal symmetric, and wastes no move on an unconstrained axis.
        trial = (points + shift) % 1.0
        trial_levels = level(trial, threshold)
        accepted = trial_levels <= threshold
        points = np.where(accepted[:, None], trial, points)
        levels = np.where(accepted, trial_levels, levels)
        if not is_jump:
            # The step adapts, so that about 30% of the proposals are accepted.
            step *= np.exp(2 * (accepted.mean() - 0.3))
        if move + 1 in kept_after:
            kept_points.append(points)
            kept_levels.append(levels)
    return np.stack(kept_points, axis=1).reshape(-1, parameters), np.stack(kept_levels, axis=1).ravel()
