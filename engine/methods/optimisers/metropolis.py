"""Adaptive Metropolis (Haario et al. 2001) in the unit cube, and the checks on its chains."""

from collections.abc import Callable

import numpy as np

from climtune.engine.base import progress
from climtune.engine.base.arrays import Floats

# The steps between estimates of the proposal's covariance, and between reports of progress.
ADAPT_EVERY = 50
# The step size is steered to this acceptance rate, near the optimal 0.234 of Roberts et al. (1997).
TARGET_ACCEPTANCE = 0.25


def adaptive_metropolis(
    log_density: Callable[[Floats], Floats], starts: Floats, covariance: Floats, length: int, rng: np.random.Generator
) -> Floats:
    """Run a chain from each start, and return the second half of them all, shape (steps, chains, parameters).

    The proposal is normal. Its covariance begins as `covariance` times 2.38² / parameters. It adapts during the first
    half, and is fixed for the half that is returned.
    """
    x = starts.copy()
    chains, p = starts.shape
    density = log_density(x)
    history = np.empty((length, chains, p))
    root: Floats = np.linalg.cholesky(covariance).T
    step_size = 2.38 / np.sqrt(p)
    for step in range(length):
        # Folded back at the walls, a correlated proposal would not be symmetric, so it is refused there.
        trial = x + step_size * rng.normal(size=x.shape) @ root
        inside = ((trial >= 0) & (trial <= 1)).all(axis=1)
        trial_density = np.full(chains, -np.inf)
        if inside.any():
            trial_density[inside] = log_density(trial[inside])
        accepted = np.log(rng.random(chains)) < trial_density - density
        x[accepted] = trial[accepted]
        density[accepted] = trial_density[accepted]
        history[step] = x
        if step < length // 2:
            step_size *= np.exp(0.2 * (accepted.mean() - TARGET_ACCEPTANCE))
        if step % ADAPT_EVERY == ADAPT_EVERY - 1:
            progress.report("Sampling the posterior", step / length)
            if step < length // 2 - ADAPT_EVERY:
                recent = history[step // 2 : step].reshape(-1, p)
                root = np.linalg.cholesky(np.atleast_2d(np.cov(recent.T)) + 1e-14 * np.eye(p)).T
    return history[length // 2 :]


def split_r_hat(samples: Floats) -> Floats:
    """Return each parameter's split R-hat (Gelman et al. 2013, section 11.4).

    It is near 1 if the chains and their halves agree. `samples` has shape (steps, chains, parameters).
    """
    half = len(samples) // 2
    halves = np.concatenate([samples[:half], samples[-half:]], axis=1)
    between = halves.mean(axis=0).var(axis=0, ddof=1)
    within = halves.var(axis=0, ddof=1).mean(axis=0) + 1e-300
    return np.sqrt(1 - 1 / half + between / within)


def effective_size(samples: Floats) -> Floats:
    """Return each parameter's effective sample size, estimated from how far the chains' means differ."""
    between = samples.mean(axis=0).var(axis=0, ddof=1) + 1e-300
    return samples.shape[1] * np.minimum(samples.var(axis=(0, 1)) / between, len(samples))
