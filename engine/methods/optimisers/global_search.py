"""Particle swarm, differential evolution, a genetic algorithm and simulated annealing."""

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.designs.latin import maximin_latin_hypercube
from climtune.engine.methods.optimisers.replay import FAILED, Replayed, Trial

# Clerc's constriction coefficients.
INERTIA = 0.7298
PULL = 1.496


def _first_generation(trial: Trial) -> Floats:
    p = len(trial.start)
    trial.stage = "generation"
    size = trial.options.population or (10 + 4 * p if trial.emulated else 10 + int(2 * np.sqrt(p)))
    return np.vstack([trial.start, maximin_latin_hypercube(size - 1, p, trial.rng, trial.start[None])])


def _swarm(trial: Trial) -> None:
    x = _first_generation(trial)
    rng = trial.rng
    own = x.copy()
    own_loss = trial(x)
    velocity = (rng.random(x.shape) - x) / 2
    while True:
        velocity = INERTIA * velocity + PULL * (
            rng.random(x.shape) * (own - x) + rng.random(x.shape) * (own[own_loss.argmin()] - x)
        )
        velocity = np.where(
            (x + velocity < 0) | (x + velocity > 1), ((velocity > 0) - x) * rng.random(x.shape), velocity
        )
        x = x + velocity
        loss = trial(x)
        own[loss < own_loss] = x[loss < own_loss]
        own_loss = np.minimum(loss, own_loss)


def _evolution(trial: Trial) -> None:
    from scipy.optimize import differential_evolution

    first = _first_generation(trial)
    settings = {"vectorized": True, "updating": "deferred", "polish": False, "tol": 1e-6, "maxiter": trial.limit}
    differential_evolution(lambda x: trial(x.T), [(0, 1)] * first.shape[1], init=first, rng=trial.rng, **settings)


def _genetic(trial: Trial) -> None:
    """Tournaments, blend crossover and Gaussian mutation; the best of parents and children survive."""
    x = _first_generation(trial)
    rng = trial.rng
    loss = trial(x)
    while True:
        pairs = rng.integers(len(x), size=(2, 2, len(x)))
        mothers, fathers = x[np.where(loss[pairs[0]] < loss[pairs[1]], pairs[0], pairs[1])]
        children = mothers + rng.uniform(-0.5, 1.5, x.shape) * (fathers - mothers)
        children += rng.normal(0, 0.1, x.shape) * (rng.random(x.shape) < 1 / x.shape[1])
        children = 1 - np.abs(1 - np.abs(children))
        both = np.vstack([x, children])
        losses = np.concatenate([loss, trial(children)])
        fittest = np.argsort(losses, kind="stable")[: len(x)]
        x = both[fittest]
        loss = losses[fittest]


def _annealing(trial: Trial) -> None:
    """In the logarithm of the loss, so that one temperature suits any problem."""
    from scipy.optimize import dual_annealing

    trial.stage = "annealing"
    settings = {
        "x0": trial.start,
        "rng": trial.rng,
        "no_local_search": True,
        "initial_temp": 1.0,
        "maxiter": trial.limit,
    }
    dual_annealing(
        lambda x: float(np.log(np.clip(trial(x[None])[0], 1e-300, FAILED))), [(0, 1)] * len(trial.start), **settings
    )


SWARM, EVOLUTION, GENETIC, ANNEALING = map(Replayed, (_swarm, _evolution, _genetic, _annealing))
