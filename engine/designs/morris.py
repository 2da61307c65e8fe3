"""Morris's paths of one change at a time, and the elementary effects along them."""

import numpy as np

from climtune.engine.base.arrays import Floats

LEVELS = 4


def morris_paths(count: int, parameters: int, rng: np.random.Generator) -> Floats:
    """Shape (paths, parameters + 1, parameters), on a grid of four levels with jumps of two."""
    start = rng.integers(LEVELS, size=(count, 1, parameters))
    turn = rng.permuted(np.tile(np.arange(parameters), (count, 1, 1)), axis=2)
    return np.where(turn < np.arange(parameters + 1)[:, None], (start + LEVELS // 2) % LEVELS, start) / (LEVELS - 1)


def elementary_effects(paths: Floats, values: Floats) -> Floats:
    """Shape (paths, parameters). A value of NaN costs only the two effects on either side of it."""
    moves = np.diff(paths, axis=1)
    return np.take_along_axis(np.diff(values, axis=1) / moves.sum(axis=2), np.abs(moves).argmax(axis=1), axis=1)


def morris_indices(effects: Floats) -> tuple[Floats, Floats]:
    """Each parameter's mean absolute effect, and the effects' spread. NaN where too few are known."""
    known = np.ma.masked_invalid(effects)
    return np.abs(known).mean(axis=0).filled(np.nan), known.std(axis=0, ddof=1).filled(np.nan)
