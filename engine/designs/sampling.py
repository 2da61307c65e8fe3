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

    A threshold on the level falls in stages to 1. At each stage the points below it are copied and moved by MCMC, and
    the volume is multiplied by the share that survived. Several islands of `size` points pass through the same stages
    without mixing. Their volumes are independent estimates, whose standard deviation gives the error.
    """
    points = rng.random((ISLANDS * size, parameters))
    levels = level(points, np.inf)
    volumes = np.ones(ISLANDS)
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
        inside = by_island <= threshold
        volumes *= inside.mean(axis=1)
        survivors = [rng.permutation(np.flatnonzero(row)) for row in inside]
        parents = np.concatenate([i * size + np.resize(indices, size) for i, indices in enumerate(survivors)])
        points = points[parents]
        levels = levels[parents]
        last_threshold = threshold
        moves = 8 + parameters // 2
        if threshold == 1:
            moves *= 2
        _mcmc_moves(level, points, levels, threshold, rng, size, moves)
        if threshold == 1:
            standard_error = float(volumes.std(ddof=1) / ISLANDS**0.5)
            return Sample(rng.permutation(points), float(volumes.mean()), standard_error)


def _remnant(points: Floats, levels: Floats, volume: float) -> Sample:
    """Return what subset simulation has when it gives up: any points inside the region, and those of lowest level."""
    inside = np.unique(points[levels <= 1], axis=0)
    fraction = volume * len(inside) / len(points)
    return Sample(inside, fraction, fraction, nearest=points[np.argsort(levels)[:200]])


def _mcmc_moves(
    level: Level,
    points: Floats,
    levels: Floats,
    threshold: float,
    rng: np.random.Generator,
    size: int,
    moves: int,
) -> None:
    """Move the points by differential-evolution MCMC (ter Braak 2006), and update `points` and `levels` in place.

    A proposal adds a multiple of the difference between two points of the same island, so it takes the region's own
    shape. It is accepted if its level is at most `threshold`, which keeps a uniform sample uniform. The step size
    adapts towards an acceptance rate of 0.3.
    """
    n, parameters = points.shape
    island_start = np.arange(n) // size * size
    step = 1.7 / np.sqrt(parameters)
    for move in range(moves):
        a = points[island_start + rng.integers(size, size=n)]
        b = points[island_start + rng.integers(size, size=n)]
        is_jump = move % 4 == 3
        if is_jump:
            # A whole difference, in all coordinates or in a few, can jump between separate pieces.
            shift = (a - b) * (rng.random((n, parameters)) < rng.choice([1.0, 1.5 / parameters], size=(n, 1)))
        else:
            shift = (a - b) * step * np.exp(rng.normal(0, 0.7, (n, 1)))
        # Wrapping round the cube keeps the proposal symmetric, and wastes no move on an unconstrained axis.
        trial = (points + shift) % 1.0
        trial_levels = level(trial, threshold)
        accepted = trial_levels <= threshold
        points[accepted] = trial[accepted]
        levels[accepted] = trial_levels[accepted]
        if not is_jump:
            step *= np.exp(2 * (accepted.mean() - 0.3))
