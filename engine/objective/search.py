"""Searches for the least of a cost within a box. Each cost takes many points at once, so that slopes cost one call."""

from collections.abc import Callable

import numpy as np

from climtune.engine.base.arrays import Floats

Function = Callable[[Floats], Floats]
# The step of the finite differences, in the unit cube.
STEP = 1e-5
# The default limit on the iterations of `least_squares`.
MOST_STEPS = 40


def with_slopes(function: Function, points: Floats, step: float = STEP) -> tuple[Floats, Floats]:
    """Return a function's values, shape (points, terms), and its slopes, shape (points, parameters, terms).

    The slopes are one-sided differences, stepping towards the middle of the cube. The function is called once, with
    each point followed by that point's steps.
    """
    count, p = points.shape
    steps = np.where(points > 0.5, -step, step)
    moved = np.concatenate([points[:, None], points[:, None] + steps[:, :, None] * np.eye(p)], axis=1)
    values = function(moved.reshape(-1, p)).reshape(count, p + 1, -1)
    return values[:, 0], (values[:, 1:] - values[:, :1]) / steps[:, :, None]


def least_squares(
    terms: Function, starts: Floats, low: Floats, high: Floats, most: int = MOST_STEPS
) -> tuple[Floats, Floats]:
    """Minimise the sum of squared terms within bounds, from all the starts at once.

    Returns where each search ends, shape (starts, parameters), and its sum of squares. The method is
    Levenberg-Marquardt (Marquardt 1963). A parameter on a bound is held there while the descent points outwards.

    The bounds may differ between starts. `terms` is called only through `with_slopes`.
    """
    lows = np.broadcast_to(low, starts.shape)
    highs = np.broadcast_to(high, starts.shape)
    x = np.clip(starts, low, high)
    diagonal = np.arange(starts.shape[1])
    values, slopes = with_slopes(terms, x)
    damping = np.full(len(x), 1e-3)
    active = np.arange(len(x))
    cost = (values**2).sum(axis=1)
    for _ in range(most):
        current = x[active]
        jacobian = slopes[active]
        low = lows[active]
        high = highs[active]
        gradient = (jacobian @ values[active, :, None])[:, :, 0]
        hessian = jacobian @ jacobian.transpose(0, 2, 1)
        free = ~(((current <= low) & (gradient >= 0)) | ((current >= high) & (gradient <= 0)))
        curvature = hessian[:, diagonal, diagonal].mean(axis=1) + 1e-200
        hessian *= free[:, :, None] & free[:, None]
        hessian[:, diagonal, diagonal] += (damping[active] * curvature)[:, None]
        trial = np.clip(current - np.linalg.solve(hessian, (gradient * free)[:, :, None])[:, :, 0], low, high)
        trial_values, trial_slopes = with_slopes(terms, trial)
        gain = cost[active] - (trial_values**2).sum(axis=1)
        better = gain > 0
        improved = active[better]
        x[improved] = trial[better]
        values[improved] = trial_values[better]
        slopes[improved] = trial_slopes[better]
        cost[improved] = cost[improved] - gain[better]
        has_moved = np.abs(trial - current).max(axis=1) > 1e-6
        converged = better & (gain < 1e-6 * cost[active]) & (damping[active] < 1e-4)
        damping[active] = np.maximum(damping[active] * np.where(better, 0.1, 10), 1e-12)
        active = active[has_moved & ~converged]
        if not len(active):
            break
    return x, cost


def least_within(cost: Function, excess: Function, start: Floats, low: Floats, high: Floats) -> Floats:
    """Minimise a cost within a box by SLSQP (Kraft 1988), keeping each column of `excess` at most 0.

    The point that is returned may lie just outside those conditions.
    """
    from scipy.optimize import minimize

    scale = float(np.abs(with_slopes(cost, start[None])[1]).max()) or 1.0

    def value_and_slope(x: Floats) -> tuple[float, Floats]:
        value, slope = with_slopes(cost, x[None], 1e-6)
        return float(value[0, 0]) / scale, slope[0, :, 0] / scale

    # The step is long since some emulators work in single precision.
    inequalities = {
        "type": "ineq",
        "fun": lambda x: -excess(x[None])[0] - 1e-5,
        "jac": lambda x: -with_slopes(excess, x[None], 1e-3)[1][0].T,
    }
    conditions = [inequalities] if excess(start[None]).size else []
    bounds = list(zip(low, high, strict=True))
    options = {"maxiter": 40, "ftol": 1e-8}
    end = minimize(
        value_and_slope, start, jac=True, method="SLSQP", bounds=bounds, constraints=conditions, options=options
    ).x
    return np.clip(end, low, high) if np.isfinite(end).all() else start


def evolve(cost: Function, starts: Floats, rng: np.random.Generator, enough: float = -np.inf) -> Floats:
    """Return the point of least cost that differential evolution finds in the unit cube (Storn and Price 1997).

    It needs no slopes, so it suits costs that have corners. The population is the best 60 of the starts, and the
    mutation is current-to-best, without crossover. It stops early once the cost is down to `enough`.
    """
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
