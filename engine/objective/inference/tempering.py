"""Sequential Monte Carlo with tempering (Del Moral et al. 2006, https://doi.org/10.1111/j.1467-9868.2006.00553.x).

Particles are drawn from a mixture of normal distributions q. They are carried through the densities q^(1-β) p^β to the
target p, by reweighting, resampling and Metropolis moves.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from climtune.engine.base import progress
from climtune.engine.base.arrays import Floats

PARTICLES = 1000
MOVES = 4
MOST_STAGES = 30


@dataclass(frozen=True, eq=False)
class Normal:
    mean: Floats
    covariance: Floats

    @classmethod
    def fitted(cls, points: Floats) -> "Normal":
        covariance = np.atleast_2d(np.cov(points.T, ddof=0))
        return cls(points.mean(axis=0), covariance + np.diag(1e-9 * covariance.diagonal() + 1e-14))

    @cached_property
    def root(self) -> Floats:
        return np.linalg.cholesky(self.covariance)

    def squared_distance(self, points: Floats) -> Floats:
        return (((points - self.mean) @ np.linalg.inv(self.root).T) ** 2).sum(axis=1)

    def log_density(self, points: Floats) -> Floats:
        return -self.squared_distance(points) / 2 - np.log(self.root.diagonal()).sum()

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        return self.mean + rng.normal(size=(count, len(self.mean))) @ self.root.T


def _weights(log_ratios: Floats, step: float) -> Floats:
    weights = np.exp(step * (log_ratios - log_ratios.max()))
    return weights / weights.sum()


def _largest_step(log_ratios: Floats, most: float) -> float:
    """Find a rise in β, of at most `most`, that keeps half of the effective sample size."""
    step = most
    while (_weights(log_ratios, step) ** 2).sum() > 2 / len(log_ratios):
        step *= 0.8
    return step


def sample(
    log_target: Callable[[Floats], Floats], mixture: Sequence[Normal], known: Floats, rng: np.random.Generator
) -> Floats:
    """Return draws from the target, of shape (particles, dimensions).

    `log_target` may be -inf. `known` holds points where it is not, in case no draw from the mixture finds one.
    """

    def log_densities(points: Floats) -> tuple[Floats, Floats]:
        log_mixture = np.logaddexp.reduce([part.log_density(points) for part in mixture])
        return log_mixture, log_target(points) - log_mixture

    points = np.vstack([part.draw(2 * PARTICLES // len(mixture), rng) for part in mixture])
    log_mixture, log_ratio = log_densities(points)
    if not np.isfinite(log_ratio).any():
        return known
    beta = 0.0
    stride = 0.5
    for stage in range(1, MOST_STAGES + 1):
        progress.report("Sampling the posterior", beta)
        possible = np.flatnonzero(np.isfinite(log_ratio))
        step = 1 - beta if stage == MOST_STAGES else _largest_step(log_ratio[possible], 1 - beta)
        beta += step
        # Systematic resampling, which adds the least noise.
        positions = (rng.random() + np.arange(PARTICLES)) / PARTICLES
        chosen = possible[np.searchsorted(np.cumsum(_weights(log_ratio[possible], step))[:-1], positions)]
        points, log_mixture, log_ratio = (array[chosen] for array in (points, log_mixture, log_ratio))

        # Preconditioned Crank-Nicolson proposals (Cotter et al. 2013) leave this normal distribution unchanged, so
        # they stay large however many dimensions there are.
        normal = Normal.fitted(points)
        for _ in range(MOVES):
            trial = np.sqrt(1 - stride**2) * (points - normal.mean) + stride * (
                normal.draw(PARTICLES, rng) - normal.mean
            )
            trial += normal.mean
            trial_mixture, trial_ratio = log_densities(trial)
            gain = trial_mixture - log_mixture + beta * (trial_ratio - log_ratio)
            accepted = np.log(rng.random(PARTICLES)) < gain - normal.log_density(trial) + normal.log_density(points)
            points[accepted] = trial[accepted]
            log_mixture[accepted] = trial_mixture[accepted]
            log_ratio[accepted] = trial_ratio[accepted]
            stride = min(stride * np.exp(2 * (accepted.mean() - 0.3)), 1.0)
        if beta >= 1 - 1e-12:
            break
    return points
