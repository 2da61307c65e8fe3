"""Particle swarm, differential evolution, a genetic algorithm and simulated annealing."""

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.designs.latin import maximin_latin_hypercube
from climtune.engine.methods.optimisers.replay import FAILED, Replayed, Trial

# The share of its velocity that a particle keeps: the constriction coefficient χ of Clerc and Kennedy (2002).
INERTIA = 0.7298
# How strongly a particle is drawn to the best points so far: their 2.05 χ.
ACCELERATION = 1.496


def _first_generation(trial: Trial) -> Floats:
    """Return the default point and a Latin hypercube that keeps away from it. Shape (population, parameters)."""
    dimensions = len(trial.start)
    trial.stage = "generation"
    default_size = 10 + 4 * dimensions if trial.emulated else 10 + int(2 * np.sqrt(dimensions))
    size = trial.options.population or default_size
    others = maximin_latin_hypercube(size - 1, dimensions, trial.rng, trial.start[None])
    return np.vstack([trial.start, others])


def _swarm(trial: Trial) -> None:
    """Search by particle swarm optimisation (Kennedy and Eberhart 1995), until the trial pauses.

    Each particle at x moves by its velocity

        v ← INERTIA v + ACCELERATION (r₁ (personal best - x) + r₂ (swarm's best - x))

    where r₁ and r₂ are uniform in [0, 1], and drawn afresh for each coordinate.
    """
    x = _first_generation(trial)
    rng = trial.rng
    personal_best = x.copy()
    personal_best_loss = trial(x)
    velocity = (rng.random(x.shape) - x) / 2
    while True:
        swarm_best = personal_best[personal_best_loss.argmin()]
        to_personal_best = rng.random(x.shape) * (personal_best - x)
        to_swarm_best = rng.random(x.shape) * (swarm_best - x)
        velocity = INERTIA * velocity + ACCELERATION * (to_personal_best + to_swarm_best)
        # A coordinate that would leave the cube goes a random share of the way to the bound, 0 or 1, ahead of it.
        leaves = (x + velocity < 0) | (x + velocity > 1)
        to_bound = (velocity > 0) - x
        velocity = np.where(leaves, to_bound * rng.random(x.shape), velocity)
        x = x + velocity
        loss = trial(x)
        improved = loss < personal_best_loss
        personal_best[improved] = x[improved]
        personal_best_loss = np.minimum(loss, personal_best_loss)


def _evolution(trial: Trial) -> None:
    """Search by SciPy's differential evolution (Storn and Price 1997), a whole generation at a time."""
    from scipy.optimize import differential_evolution

    first = _first_generation(trial)
    settings = {"vectorized": True, "updating": "deferred", "polish": False, "tol": 1e-6, "maxiter": trial.limit}
    differential_evolution(lambda x: trial(x.T), [(0, 1)] * first.shape[1], init=first, rng=trial.rng, **settings)


def _genetic(trial: Trial) -> None:
    """Search by a genetic algorithm, until the trial pauses.

    Each parent wins a tournament of two. Children come from blend crossover (BLX-0.5; Eshelman and Schaffer 1993) and
    Gaussian mutation, of one coordinate on average. The best of the parents and the children survive.
    """
    x = _first_generation(trial)
    rng = trial.rng
    loss = trial(x)
    while True:
        # Each has shape (2, population): one tournament for each parent of each child.
        entrants, rivals = rng.integers(len(x), size=(2, 2, len(x)))
        winners = np.where(loss[entrants] < loss[rivals], entrants, rivals)
        mothers, fathers = x[winners]
        children = mothers + rng.uniform(-0.5, 1.5, x.shape) * (fathers - mothers)
        mutations = rng.normal(0, 0.1, x.shape)
        mutates = rng.random(x.shape) < 1 / x.shape[1]
        children += mutations * mutates
        # Mirror at 0 and at 1.
        children = 1 - np.abs(1 - np.abs(children))
        everyone = np.vstack([x, children])
        losses = np.concatenate([loss, trial(children)])
        fittest = np.argsort(losses, kind="stable")[: len(x)]
        x = everyone[fittest]
        loss = losses[fittest]


def _annealing(trial: Trial) -> None:
    """Search by SciPy's generalised simulated annealing (Xiang et al. 1997), without its local search.

    It works on the logarithm of the loss, so that one temperature suits any problem.
    """
    from scipy.optimize import dual_annealing

    def log_loss(point: Floats) -> float:
        loss = trial(point[None])[0]
        return float(np.log(np.clip(loss, 1e-300, FAILED)))

    trial.stage = "annealing"
    settings = {
        "x0": trial.start,
        "rng": trial.rng,
        "no_local_search": True,
        "initial_temp": 1.0,
        "maxiter": trial.limit,
    }
    dual_annealing(log_loss, [(0, 1)] * len(trial.start), **settings)


SWARM = Replayed(_swarm)
EVOLUTION = Replayed(_evolution)
GENETIC = Replayed(_genetic)
ANNEALING = Replayed(_annealing)
