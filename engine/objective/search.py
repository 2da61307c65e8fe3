"""Searches for the least of a cost within a box. Each cost takes many points at once, so that slopes cost one call."""

from collections.abc import Callable

import numpy as np

from climtune.engine.base.arrays import Floats

Function = Callable[[Floats], Floats]
STEP = 1e-5
MOST_STEPS = 40


def with_slopes(function: Function, points: Floats, step: float = STEP) -> tuple[Floats, Floats]:
    """For a function of shape (points, terms): its values, and its slopes of shape (points, parameters, terms).

    It is given each point, followed by that point's steps.
    """
    count, p = points.shape
    steps = np.where(points > 0.5, -step, step)
    moved = np.concatenate([points[:, None], points[:, None] + steps[:, :, None] * np.eye(p)], axis=1)
    values = function(moved.reshape(-1, p)).reshape(count, p + 1, -1)
    return values[:, 0], (values[:, 1:] - values[:, :1]) / steps[:, :, None]


def least_squares(
    terms: Function, starts: Floats, low: Floats, high: Floats, most: int = MOST_STEPS
) -> tuple[Floats, Floats]:
    """Levenberg-Marquardt from all the starts at once: where each ends, and its sum of squares.

    The bounds may differ between starts. `terms` is called only through `with_slopes`.
    """
    lows = np.broadcast_to(low, starts.shape)
    highs = np.broadcast_to(high, starts.shape)
    x = np.clip(starts, low, high)
    each = np.arange(starts.shape[1])
    values, slopes = with_slopes(terms, x)
    damping = np.full(len(x), 1e-3)
    going = np.arange(len(x))
    cost = (values**2).sum(axis=1)
    for _ in range(most):
        at = x[going]
        jacobian = slopes[going]
        low = lows[going]
        high = highs[going]
        gradient = (jacobian @ values[going, :, None])[:, :, 0]
        hessian = jacobian @ jacobian.transpose(0, 2, 1)
        free = ~(((at <= low) & (gradient >= 0)) | ((at >= high) & (gradient <= 0)))
        curvature = hessian[:, each, each].mean(axis=1) + 1e-200
        hessian *= free[:, :, None] & free[:, None]
        hessian[:, each, each] += (damping[going] * curvature)[:, None]
        trial = np.clip(at - np.linalg.solve(hessian, (gradient * free)[:, :, None])[:, :, 0], low, high)
        tried, tried_slopes = with_slopes(terms, trial)
        gain = cost[going] - (tried**2).sum(axis=1)
        won = going[better := gain > 0]
        x[won] = trial[better]
        values[won] = tried[better]
        slopes[won] = tried_slopes[better]
        cost[won] = cost[won] - gain[better]
        moving = (np.abs(trial - at).max(axis=1) > 1e-6) & ~(
            better & (gain < 1e-6 * cost[going]) & (damping[going] < 1e-4)
        )
        damping[going] = np.maximum(damping[going] * np.where(better, 0.1, 10), 1e-12)
        if not len(going := going[moving]):
            break
    return x, cost


def least_within(cost: Function, excess: Function, start: Floats, low: Floats, high: Floats) -> Floats:
    """SLSQP, under the conditions that each column of `excess` is at most 0. It may end just outside them."""
    from scipy.optimize import minimize

    size = float(np.abs(with_slopes(cost, start[None])[1]).max()) or 1.0

    def value_and_slope(x: Floats) -> tuple[float, Floats]:
        value, slope = with_slopes(cost, x[None], 1e-6)
        return float(value[0, 0]) / size, slope[0, :, 0] / size

    # The step is long since some emulators work in single precision.
    held = {
        "type": "ineq",
        "fun": lambda x: -excess(x[None])[0] - 1e-5,
        "jac": lambda x: -with_slopes(excess, x[None], 1e-3)[1][0].T,
    }
    conditions = [held] * bool(excess(start[None]).size)
    bounds = list(zip(low, high, strict=True))
    options = {"maxiter": 40, "ftol": 1e-8}
    found = minimize(
        value_and_slope, start, jac=True, method="SLSQP", bounds=bounds, constraints=conditions, options=options
    ).x
    return np.clip(found, low, high) if np.isfinite(found).all() else start


def evolve(cost: Function, starts: Floats, rng: np.random.Generator, enough: float = -np.inf) -> Floats:
    """The lowest point of the unit cube that a small evolving population finds, for costs that have corners."""
    points = starts[np.argsort(cost(starts))[:60]].astype(float)
    costs = cost(points)
    for _ in range(120):
        if costs.min() <= enough:
            break
        a, b = (points[rng.integers(len(points), size=len(points))] for _ in range(2))
        trial = np.clip(points + 0.6 * (points[costs.argmin()] - points) + 0.7 * (a - b), 0, 1)
        trial_costs = cost(trial)
        better = trial_costs < costs
        points[better] = trial[better]
        costs[better] = trial_costs[better]
    return points[costs.argmin()]
