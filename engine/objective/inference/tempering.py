"""Sequential Monte Carlo with tempering (Del Moral et al. 2006, https://doi.org/10.1111/j.1467-9868.2006.00553.x).

Particles are drawn from a mixture of normal distributions q. They are carried through the densities q^(1-β) p^β to the
target p, by reweighting, resampling and Metropolis moves. Where q is near p already, one reweighting is enough.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from climtune.engine.base import progress
from climtune.engine.base.arrays import Floats, Ints

# The first draws are quasi-random, which makes their quantiles several times as precise.
FIRST_DRAWS = 8192
# The default number of particles that are carried through the stages.
PARTICLES = 2000
# The Metropolis moves that each particle makes in a stage.
MOVES = 4
# The limit on the stages. The last one goes straight to β = 1.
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

    def proposals(self, points: Floats, stride: float, rng: np.random.Generator) -> Floats:
        """Return a preconditioned Crank-Nicolson proposal for each point (Cotter et al. 2013).

        They leave this distribution unchanged, so the stride, from 0 to 1, need not shrink as dimensions are added.
        """
        innovations = self.draw(len(points), rng) - self.mean
        return np.sqrt(1 - stride**2) * (points - self.mean) + stride * innovations + self.mean


def _quasi_random(normal: Normal, count: int, rng: np.random.Generator) -> Floats:
    """Draw the largest power of two that is at most `count`."""
    from scipy.stats import qmc

    standard = qmc.MultivariateNormalQMC(np.zeros(len(normal.mean)), rng=rng).random(2 ** int(np.log2(count)))
    return normal.mean + standard @ normal.root.T


def _resampled(weights: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Choose particles by systematic resampling, which adds little noise."""
    return np.searchsorted(np.cumsum(weights)[:-1], (rng.random() + np.arange(count)) / count)


def _weights(log_ratios: Floats, step: float) -> Floats:
    weights = np.exp(step * (log_ratios - log_ratios.max()))
    return weights / weights.sum()


def _largest_step(log_ratios: Floats, most: float, particles: int) -> float:
    """Find a rise in β, of at most `most`, that leaves an effective sample of half of the particles."""
    step = most
    while (_weights(log_ratios, step) ** 2).sum() > 2 / min(len(log_ratios), particles):
        step *= 0.8
    return step


def sample(
    log_target: Callable[[Floats], Floats],
    mixture: Sequence[Normal],
    known: Floats,
    rng: np.random.Generator,
    particles: int = PARTICLES,
) -> Floats:
    """Return draws from the target, of shape (draws, dimensions). There are usually several for each particle.

    `log_target` may be -inf. `known` holds points where it is not, in case no draw from the mixture finds one.
    """

    def log_densities(points: Floats) -> tuple[Floats, Floats]:
        log_mixture = np.logaddexp.reduce([part.log_density(points) for part in mixture])
        return log_mixture, log_target(points) - log_mixture

    # A caller that wants few particles has no use for the full precision of the first draws.
    first_draws = min(FIRST_DRAWS, 10 * particles)
    points = np.vstack([_quasi_random(part, first_draws // len(mixture), rng) for part in mixture])
    log_mixture, log_ratio = log_densities(points)
    if not np.isfinite(log_ratio).any():
        return known
    weights = _weights(log_ratio, 1)
    if weights @ weights < 1 / particles:
        return points[_resampled(weights, 2 * first_draws, rng)]

    beta = 0.0
    stride = 0.5
    for stage in range(1, MOST_STAGES + 1):
        progress.report("Sampling the posterior", beta)
        possible = np.flatnonzero(np.isfinite(log_ratio))
        step = 1 - beta if stage == MOST_STAGES else _largest_step(log_ratio[possible], 1 - beta, particles)
        beta += step
        chosen = possible[_resampled(_weights(log_ratio[possible], step), particles, rng)]
        points = points[chosen]
        log_mixture = log_mixture[chosen]
        log_ratio = log_ratio[chosen]

        normal = Normal.fitted(points)
        visited = []
        for _ in range(MOVES):
            trial = normal.proposals(points, stride, rng)
            trial_mixture, trial_ratio = log_densities(trial)
            gain = trial_mixture - log_mixture + beta * (trial_ratio - log_ratio)
            log_acceptance = gain - normal.log_density(trial) + normal.log_density(points)
            accepted = np.log(rng.random(particles)) < log_acceptance
            points[accepted] = trial[accepted]
            log_mixture[accepted] = trial_mixture[accepted]
            log_ratio[accepted] = trial_ratio[accepted]
            visited.append(points.copy())
            # The stride adapts, so that about 30% of the proposals are accepted.
            stride = min(stride * np.exp(2 * (accepted.mean() - 0.3)), 1.0)
        if beta >= 1 - 1e-12:
            break
    return np.vstack(visited)
