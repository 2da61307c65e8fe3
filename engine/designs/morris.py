"""The screening method of Morris (1991): paths of one change at a time, and the elementary effects along them."""

import numpy as np

from climtune.engine.base.arrays import Floats

# The number of evenly spaced values that each parameter can take.
LEVELS = 4


def morris_paths(count: int, parameters: int, rng: np.random.Generator) -> Floats:
    """Return random paths, with shape (count, parameters + 1, parameters).

    Along a path each parameter jumps once, in a random order, by two of its four levels.
    """
    start = rng.integers(LEVELS, size=(count, 1, parameters))
    turn = rng.permuted(np.tile(np.arange(parameters), (count, 1, 1)), axis=2)
    has_jumped = turn < np.arange(parameters + 1)[:, None]
    end = (start + LEVELS // 2) % LEVELS
    return np.where(has_jumped, end, start) / (LEVELS - 1)


def elementary_effects(paths: Floats, values: Floats) -> Floats:
    """Return the change in the value per unit move of each parameter, with shape (paths, parameters).

    `values` has shape (paths, parameters + 1). A NaN in it spoils only the two effects on either side of it.
    """
    moves = np.diff(paths, axis=1)
    effect_of_step = np.diff(values, axis=1) / moves.sum(axis=2)
    step_of_parameter = np.abs(moves).argmax(axis=1)
    return np.take_along_axis(effect_of_step, step_of_parameter, axis=1)


def morris_indices(effects: Floats) -> tuple[Floats, Floats]:
    """Return each parameter's mean absolute effect μ* (Campolongo et al. 2007), and the effects' standard deviation.

    Either is NaN where too few effects are known.
    """
    known = np.ma.masked_invalid(effects)
    return np.abs(known).mean(axis=0).filled(np.nan), known.std(axis=0, ddof=1).filled(np.nan)
