"""Screen the parameters, choose a starting simplex, and go downhill."""

from collections.abc import Callable

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.errors import InputError
from climtune.engine.methods.optimisers.replay import Replayed, Trial
from climtune.engine.methods.optimisers.screening import describe_screening, screen

Objective = Callable[[Floats], Floats]
COARSE = (0.1, 0.5, 0.9)
SMALLEST_SIMPLEX = 1e-3


def starting_simplex(loss: Objective, start: Floats) -> Floats:
    """The paper's Algorithm 1: sample along each axis, again where the loss changes fastest, and keep the best."""
    p = len(start)

    def along(axes: list[list[float]]) -> Floats:
        return np.array([np.where(np.arange(p) == j, at, start) for j, places in enumerate(axes) for at in places])

    coarse = [[at for at in COARSE if abs(at - start[j]) > 0.05] for j in range(p)]
    points = np.vstack([start, along(coarse)])
    values = loss(points)
    finer = []
    for j in range(p):
        rows = np.flatnonzero((np.delete(points, j, axis=1) == np.delete(start, j)).all(axis=1))
        rows = rows[np.argsort(points[rows, j])]
        steepest = int((np.abs(np.diff(values[rows])) / np.diff(points[rows, j])).argmax())
        finer.append([float(points[rows[steepest : steepest + 2], j].mean())])
    points, values = np.vstack([points, along(finer)]), np.concatenate([values, loss(along(finer))])
    # A vertex that adds no new direction is swapped for the next best that does.
    simplex: list[Floats] = []
    for point in points[np.argsort(values, kind="stable")]:
        if np.linalg.matrix_rank(np.array([*simplex, point]) - point, tol=1e-9) == len(simplex):
            simplex.append(point)
    return np.array(simplex)


def plain_simplex(start: Floats) -> Floats:
    """Each step is inward, so a default on a bound still moves."""
    return np.vstack([start, start + np.diag(np.where(start > 0.5, -0.2, 0.2))])


def downhill(loss: Objective, simplex: Floats) -> None:
    """Nelder and Mead. A point beyond a bound is mirrored back, since clipping would flatten the simplex for good."""
    values = loss(simplex)

    def toward(factor: float) -> tuple[Floats, float]:
        centre = simplex[:-1].mean(axis=0)
        point = 1 - np.abs(1 - (centre + factor * (centre - simplex[-1])) % 2)
        return point, loss(point[None])[0]

    while np.ptp(simplex, axis=0).max() > SMALLEST_SIMPLEX:
        order = np.argsort(values, kind="stable")
        simplex = simplex[order]
        values = values[order]
        step = toward(1)
        if step[1] < values[0]:
            step = min(step, toward(2), key=lambda tried: tried[1])
        elif step[1] >= values[-2]:
            to_beat, step = min(step[1], values[-1]), toward(0.5 if step[1] < values[-1] else -0.5)
            if step[1] >= to_beat:
                simplex[1:] = (simplex[1:] + simplex[0]) / 2
                values[1:] = loss(simplex[1:])
                continue
        simplex[-1], values[-1] = step


def _three_steps(trial: Trial) -> None:
    options = trial.options
    names = trial.study.space.names
    insensitive = screen(trial) if "screen" in options.stages else []
    out = trial.found["screened_out"] = [
        n for n in names if n in options.drop or (n in insensitive and n not in options.keep)
    ]
    if not (kept := [j for j, name in enumerate(names) if name not in out]):
        raise InputError("The three-step method has no parameter left to tune. Take one out of drop.")

    def loss(points: Floats) -> Floats:
        whole = np.tile(trial.start, (len(points), 1))
        whole[:, kept] = points
        return trial(whole)

    trial.stage = "starting simplex"
    simplex = (
        starting_simplex(loss, trial.start[kept]) if "start" in options.stages else plain_simplex(trial.start[kept])
    )
    if "simplex" in options.stages:
        trial.stage = "simplex"
        downhill(loss, simplex)


THREE_STEP = Replayed(_three_steps, describe_screening)
