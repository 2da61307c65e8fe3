"""The three-step method: screen the parameters, choose a starting simplex, and go downhill.

Zhang et al. (2015), https://doi.org/10.5194/gmd-8-3579-2015
"""

from collections.abc import Callable

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.errors import InputError
from climtune.engine.methods.optimisers.replay import Replayed, Trial
from climtune.engine.methods.optimisers.screening import describe_screening, screen

# Takes points of the unit cube, shape (points, parameters), to their losses, shape (points,).
Objective = Callable[[Floats], Floats]
# The shares of its range at which each parameter is first tried.
COARSE = (0.1, 0.5, 0.9)
# The search ends when the simplex spans no more than this share of every range.
SMALLEST_SIMPLEX = 1e-3
# Nelder and Mead's trial points are centroid + coefficient × (centroid - worst vertex), with these coefficients.
REFLECTION = 1
EXPANSION = 2
OUTSIDE_CONTRACTION = 0.5
INSIDE_CONTRACTION = -0.5


def _along_axes(start: Floats, positions: list[list[float]]) -> Floats:
    """Return points that differ from `start` in one coordinate. `positions[j]` has the values for coordinate j."""
    points = []
    for j, axis_positions in enumerate(positions):
        is_moved = np.arange(len(start)) == j
        points += [np.where(is_moved, position, start) for position in axis_positions]
    return np.array(points)


def _steepest_midpoint(points: Floats, values: Floats, start: Floats, axis: int) -> float:
    """Return the middle of the interval in which the loss changes fastest, along one axis through `start`."""
    on_axis = (np.delete(points, axis, axis=1) == np.delete(start, axis)).all(axis=1)
    rows = np.flatnonzero(on_axis)
    rows = rows[np.argsort(points[rows, axis])]
    slopes = np.abs(np.diff(values[rows])) / np.diff(points[rows, axis])
    steepest = int(slopes.argmax())
    return float(points[rows[steepest : steepest + 2], axis].mean())


def starting_simplex(loss: Objective, start: Floats) -> Floats:
    """Return a simplex of good points, shape (parameters + 1, parameters), by Algorithm 1 of Zhang et al. (2015).

    Each axis through `start` is sampled coarsely, and once more where the loss changes fastest. The vertices are the
    best of those points that span all directions.
    """
    axes = range(len(start))
    coarse = [[position for position in COARSE if abs(position - start[j]) > 0.05] for j in axes]
    points = np.vstack([start, _along_axes(start, coarse)])
    values = loss(points)
    finer = _along_axes(start, [[_steepest_midpoint(points, values, start, j)] for j in axes])
    points = np.vstack([points, finer])
    values = np.concatenate([values, loss(finer)])
    # A vertex that adds no new direction is swapped for the next best that does.
    simplex: list[Floats] = []
    for point in points[np.argsort(values, kind="stable")]:
        edges = np.array([*simplex, point]) - point
        if np.linalg.matrix_rank(edges, tol=1e-9) == len(simplex):
            simplex.append(point)
    return np.array(simplex)


def plain_simplex(start: Floats) -> Floats:
    """Return the simplex of `start` and one step from it along each axis.

    Each step is towards the middle of the range, so that a default on a bound still moves.
    """
    return np.vstack([start, start + np.diag(np.where(start > 0.5, -0.2, 0.2))])


def downhill(loss: Objective, simplex: Floats) -> None:
    """Minimise the loss in the unit cube by the downhill simplex method of Nelder and Mead (1965).

    `simplex` has shape (parameters + 1, parameters). Nothing is returned, since `loss` sees every point that is tried.
    A point beyond a bound is mirrored back, since clipping would flatten the simplex for good.
    """
    values = loss(simplex)

    def try_point(coefficient: float) -> tuple[Floats, float]:
        """Return a point on the line from the worst vertex through the centroid of the others, and its loss."""
        centroid = simplex[:-1].mean(axis=0)
        unbounded = centroid + coefficient * (centroid - simplex[-1])
        mirrored = 1 - np.abs(1 - unbounded % 2)
        return mirrored, loss(mirrored[None])[0]

    while np.ptp(simplex, axis=0).max() > SMALLEST_SIMPLEX:
        order = np.argsort(values, kind="stable")
        simplex = simplex[order]
        values = values[order]
        point, value = try_point(REFLECTION)
        if value < values[0]:
            expanded, expanded_value = try_point(EXPANSION)
            if expanded_value < value:
                point = expanded
                value = expanded_value
        elif value >= values[-2]:
            to_beat = min(value, values[-1])
            point, value = try_point(OUTSIDE_CONTRACTION if value < values[-1] else INSIDE_CONTRACTION)
            if value >= to_beat:
                # Shrink the whole simplex towards its best vertex.
                simplex[1:] = (simplex[1:] + simplex[0]) / 2
                values[1:] = loss(simplex[1:])
                continue
        simplex[-1] = point
        values[-1] = value


def _three_steps(trial: Trial) -> None:
    """Take the stages that the options name. Parameters that are screened out or dropped stay at their defaults."""
    options = trial.options
    names = trial.study.space.names
    insensitive = screen(trial) if "screen" in options.stages else []
    trial.screened_out = [
        name for name in names if name in options.drop or (name in insensitive and name not in options.keep)
    ]
    kept = [j for j, name in enumerate(names) if name not in trial.screened_out]
    if not kept:
        raise InputError("The three-step method has no parameter left to tune. Take one out of drop.")

    def loss(points: Floats) -> Floats:
        whole = np.tile(trial.start, (len(points), 1))
        whole[:, kept] = points
        return trial(whole)

    trial.stage = "starting simplex"
    start = trial.start[kept]
    simplex = starting_simplex(loss, start) if "start" in options.stages else plain_simplex(start)
    if "simplex" in options.stages:
        trial.stage = "simplex"
        downhill(loss, simplex)


THREE_STEP = Replayed(_three_steps, describe_screening)
