"""Uniform samples of a region of the unit cube, and its volume, however small or broken up it is."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from climtune.engine.base import progress
from climtune.engine.base.arrays import Bools, Floats

# Takes points and a ceiling. The region is where it is at most 1; values above the ceiling may be too low.
Level = Callable[[Floats, float], Floats]

SMALLEST_VOLUME = 1e-14
ISLANDS = 4
SURVIVING_SHARE = 0.25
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
        """The part of the region that a mask over the points picks out."""
        share = float(kept.mean()) if len(kept) else 0.0
        error = np.hypot(share * self.error, self.fraction * np.sqrt(share * (1 - share) / max(len(kept), 1)))
        return Sample(self.points[kept], self.fraction * share, float(error))


def by_rejection(level: Level, parameters: int, rng: np.random.Generator, wanted: int, most: int) -> Sample:
    """Tries up to `most` points, and stops early once `wanted` have been kept."""
    kept = []
    found = 0
    tried = 0
    while tried < most and found < wanted:
        progress.report("Sampling NROY", max(tried / most, found / wanted))
        points = rng.random((min(BLOCK, wanted, most - tried), parameters), dtype=np.float32)
        kept.append(points[level(points, 1.0) <= 1])
        found = found + len(kept[-1])
        tried = tried + len(points)
    fraction = found / tried
    return Sample(np.vstack(kept)[:wanted], fraction, float(np.sqrt(fraction * (1 - fraction) / tried)))


def by_subsets(level: Level, parameters: int, rng: np.random.Generator, size: int = 1000) -> Sample:
    """Subset simulation: lowers the level in stages, moving the survivors by MCMC at each.

    Several islands of `size` points pass through the same stages without mixing. Their volumes are
    independent estimates, whose spread gives the error.
    """
    points = rng.random((ISLANDS * size, parameters))
    levels = level(points, np.inf)
    volumes = np.ones(ISLANDS)
    last = np.inf
    while True:
        progress.report("Sampling a small NROY", np.log(volumes.mean()) / np.log(SMALLEST_VOLUME))
        by_island = levels.reshape(ISLANDS, size)
        stage = max(float(np.quantile(by_island, SURVIVING_SHARE, axis=1).max()), 1.0)
        # Near a minimum above 1 the stages close in on it, by ever smaller steps that cannot reach 1.
        stages_left = np.log(SMALLEST_VOLUME / volumes.mean()) / np.log(SURVIVING_SHARE)
        if stage > 1 and (stages_left <= 0 or (last - stage) * stages_left < stage - 1):
            return _remnant(points, levels, float(volumes.mean()))
        inside = by_island <= stage
        volumes *= inside.mean(axis=1)
        parents = np.concatenate(
            [i * size + np.resize(rng.permutation(np.flatnonzero(row)), size) for i, row in enumerate(inside)]
        )
        points = points[parents]
        levels = levels[parents]
        last = stage
        _wander(level, points, levels, stage, rng, size, moves=(8 + parameters // 2) * (2 if stage == 1 else 1))
        if stage == 1:
            return Sample(rng.permutation(points), float(volumes.mean()), float(volumes.std(ddof=1) / ISLANDS**0.5))


def _remnant(points: Floats, levels: Floats, volume: float) -> Sample:
    inside = np.unique(points[levels <= 1], axis=0)
    fraction = volume * len(inside) / len(points)
    return Sample(inside, fraction, fraction, nearest=points[np.argsort(levels)[:200]])


def _wander(
    level: Level,
    points: Floats,
    levels: Floats,
    stage: float,
    rng: np.random.Generator,
    size: int,
    moves: int,
) -> None:
    """Differential-evolution moves, in place. They take the region's own shape, and leave uniform uniform."""
    n, parameters = points.shape
    island = np.arange(n) // size * size
    step = 1.7 / np.sqrt(parameters)
    for move in range(moves):
        a, b = (points[island + rng.integers(size, size=n)] for _ in range(2))
        if move % 4 == 3:
            # A whole difference, in all coordinates or in a few, can jump between separate pieces.
            shift = (a - b) * (rng.random((n, parameters)) < rng.choice([1.0, 1.5 / parameters], size=(n, 1)))
        else:
            shift = (a - b) * step * np.exp(rng.normal(0, 0.7, (n, 1)))
        # Wrapping round the cube keeps the proposal symmetric, and wastes no move on an unconstrained axis.
        trial = (points + shift) % 1.0
        trial_levels = level(trial, stage)
        accepted = trial_levels <= stage
        points[accepted] = trial[accepted]
        levels[accepted] = trial_levels[accepted]
        if move % 4 != 3:
            step *= np.exp(2 * (accepted.mean() - 0.3))
