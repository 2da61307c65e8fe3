"""Latin hypercubes and other ways to spread points apart."""

import numpy as np

from climtune.engine.base.arrays import Floats, Ints


def squared_distances(a: Floats, b: Floats) -> Floats:
    """Return the squared distance from each row of `a` to each row of `b`, with shape (len(a), len(b))."""
    return np.maximum((a * a).sum(axis=1)[:, None] + (b * b).sum(axis=1) - 2 * a @ b.T, 0)


def spread_out(points: Floats, existing: Floats, rng: np.random.Generator, group: int | None = None) -> Floats:
    """Return the points with coordinates swapped between them, so that the closest pairs lie further apart.

    A swap is kept if it lowers Σ distance⁻¹⁶, the criterion of Morris and Mitchell (1995). The `existing` points count
    in the sum, but do not move. Swaps stay within consecutive groups of `group` points, so each group keeps its own
    marginals. More than 2,000 points are returned unchanged.
    """
    n, parameters = points.shape
    group = group or n
    if group < 2 or parameters < 2 or n > 2000:
        return points
    all_points = np.vstack([points, existing])
    squared = squared_distances(points, all_points)
    np.fill_diagonal(squared, np.inf)

    def crowding(distances: Floats) -> Floats:
        return ((distances + 1e-9) ** -8).sum(axis=-1)

    point_crowding = crowding(squared)
    for _ in range(min(40 * n, 4000)):
        # Try swapping coordinate j between point i and another point k of its group.
        i = int(point_crowding.argmax() if rng.random() < 0.5 else rng.integers(n))
        k = i - i % group + (i + int(rng.integers(1, group))) % group
        j = rng.integers(parameters)
        column = all_points[:, j]
        change = (column[k] - column) ** 2 - (column[i] - column) ** 2
        change[[i, k]] = 0
        before = squared[[i, k]]
        after = before + np.array([change, -change])
        if crowding(after).sum() < crowding(before).sum():
            column[[i, k]] = column[[k, i]]
            squared[[i, k]] = after
            squared[:, [i, k]] = after[:, :n].T
            point_crowding += crowding(after[:, :n].T) - crowding(before[:, :n].T)
            point_crowding[[i, k]] = crowding(after)
    return all_points[:n]


def maximin_latin_hypercube(
    n: int, parameters: int, rng: np.random.Generator, existing: Floats | None = None
) -> Floats:
    """Return a Latin hypercube (McKay et al. 1979), with one point in each of n slices of every axis.

    The points, of shape (n, parameters), are kept far from each other and from any `existing` ones.
    """
    slices = rng.permuted(np.tile(np.arange(n), (parameters, 1)), axis=1).T
    points = (slices + rng.random((n, parameters))) / max(n, 1)
    return spread_out(points, np.empty((0, parameters)) if existing is None else existing, rng)


def thin(candidates: Floats, n: int, existing: Floats) -> Ints:
    """Choose up to n distinct candidates by greedy maximin, and return their indices.

    Each is the one furthest from those chosen before it and from the `existing` points.
    """
    nearest = np.full(len(candidates), np.inf)
    for point in existing:
        nearest = np.minimum(nearest, ((candidates - point) ** 2).sum(axis=1))
    chosen: list[int] = []
    while len(chosen) < n and len(candidates) and nearest.max() > 0:
        chosen.append(int(nearest.argmax()))
        nearest = np.minimum(nearest, ((candidates - candidates[chosen[-1]]) ** 2).sum(axis=1))
    return np.array(chosen, dtype=int)
