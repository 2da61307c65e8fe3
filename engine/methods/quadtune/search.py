"""Finds the loss's minima from many starts at once.

The squared loss is φ(d)ᵀ G φ(d), so once G is made a step costs nothing for each tile. Every start takes damped Newton
steps within the bounds. Where the loss has a corner at d = 0, a step stops there, and the next may cross.
"""

from dataclasses import dataclass

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.methods.quadtune.response import Basis

GAUSS_NEWTON_STEPS = 12
MOST_STEPS = 150
SAME_MINIMUM = 0.02


@dataclass(frozen=True)
class Search:
    """`perturbation` is the size of each parameter's perturbations, by which steps are measured."""

    basis: Basis
    low: Floats
    high: Floats
    perturbation: Floats
    l1: float = 0.0

    def _cost(self, gram: Floats, d: Floats) -> tuple[Floats, Floats]:
        """The loss, and its derivative by the basis."""
        terms = self.basis(d)
        pull = terms @ gram if gram.ndim == 2 else (gram @ terms[:, :, None])[:, :, 0]
        return (terms * pull).sum(axis=1) + self.l1 * np.abs(d).sum(axis=1), 2 * pull

    def _side(self, d: Floats, pull: Floats) -> Floats:
        """The side of zero on which each parameter may move: 0 if the corner holds it."""

        def slope(side: float) -> Floats:
            return side * (pull[:, None] @ self.basis.jacobian(d, np.full(d.shape, side)))[:, 0] + self.l1

        up, down = np.where(self.high > 0, slope(1.0), 0), np.where(self.low < 0, slope(-1.0), 0)
        return np.where(d != 0, np.sign(d), np.where(np.minimum(up, down) >= 0, 0, np.where(up < down, 1, -1)))

    def _step(self, gram: Floats, d: Floats, pull: Floats, damping: Floats, newton: bool) -> Floats:
        p = self.basis.parameters
        each = np.arange(self.basis.parameters)
        cornered = self.basis.piecewise or self.l1 > 0
        side = self._side(d, pull) if cornered else np.ones(d.shape)
        low = np.where(cornered & (side >= 0), np.maximum(self.low, 0), self.low)
        high = np.where(cornered & (side <= 0), np.minimum(self.high, 0), self.high)
        jacobian = self.basis.jacobian(d, side)
        gradient = (pull[:, None] @ jacobian)[:, 0] + self.l1 * side
        hessian = 2 * jacobian.transpose(0, 2, 1) @ (gram @ jacobian)
        curvature = (hessian[:, each, each] * self.perturbation**2).mean(axis=1) + 1e-200
        if newton:
            hessian[:, each, each] += 0 if self.basis.piecewise else pull[:, p + 1 : 2 * p + 1]
            for cross, (j, k) in zip(pull[:, 2 * p + 1 :].T, self.basis.pairs, strict=True):
                hessian[:, [j, k], [k, j]] += cross[:, None]
        free = ~(((d <= low) & (gradient >= 0)) | ((d >= high) & (gradient <= 0)))
        hessian *= free[:, :, None] & free[:, None]
        hessian[:, each, each] += (damping * curvature)[:, None] / self.perturbation**2
        return np.clip(d - np.linalg.solve(hessian, (gradient * free)[:, :, None])[:, :, 0], low, high)

    def descend(self, gram: Floats, starts: Floats) -> tuple[Floats, Floats]:
        """Where each start ends, and its loss. `gram` is one matrix, or one for each start."""
        d = np.clip(starts, self.low, self.high)
        cost, pull = self._cost(gram, d)
        damping = np.full(len(d), 1e-2)
        going = np.arange(len(d))
        for step in range(MOST_STEPS):
            own = gram if gram.ndim == 2 else gram[going]
            trial = self._step(own, d[going], pull[going], damping[going], newton=step >= GAUSS_NEWTON_STEPS)
            trial_cost, trial_pull = self._cost(own, trial)
            better = trial_cost < cost[going]
            still = (np.abs(trial - d[going]) / self.perturbation).max(axis=1) < 1e-9
            cornered = ((trial == 0) & (d[going] != 0)).any(axis=1)
            won = going[better]
            d[won] = trial[better]
            cost[won] = trial_cost[better]
            pull[won] = trial_pull[better]
            damping[going] = np.maximum(damping[going] * np.where(better, 0.2, 8), 1e-13)
            if not len(going := going[(~still | cornered) & (damping[going] < 1e9)]):
                break
        return d, cost

    def least_absolute(self, matrix: Floats, starts: Floats) -> tuple[Floats, Floats]:
        """For the loss Σ|matrix φ(d)|, by reweighted least squares."""
        d = starts
        for softness in np.geomspace(0.1, 1e-7, 30):
            sizes = np.abs(self.basis(d) @ matrix.T)
            weights = 0.5 / np.maximum(sizes, softness * sizes.mean() + 1e-300)
            d = self.descend((matrix.T * weights[:, None]) @ matrix, d)[0]
        return d, np.abs(self.basis(d) @ matrix.T).sum(axis=1) + self.l1 * np.abs(d).sum(axis=1)

    def powell(self, matrix: Floats, power: int) -> tuple[Floats, Floats]:
        """QuadTune's own search, for those who must repeat its answers. It can stall short of a minimum."""
        from scipy.optimize import minimize

        def cost(d: Floats) -> float:
            return float((np.abs(matrix @ self.basis(d[None])[0]) ** power).sum() + self.l1 * np.abs(d).sum())

        bounds = list(zip(self.low, self.high, strict=True)) if np.isfinite([self.low, self.high]).any() else None
        found = minimize(cost, np.clip(0, self.low, self.high), method="Powell", tol=1e-12, bounds=bounds)
        return found.x[None], np.array([found.fun])

    def starts(self, count: int, rng: np.random.Generator) -> Floats:
        """The centre, points near it, and points as far off as the bounds allow."""
        distance = self.perturbation * np.resize([1.2, 4.0], (count, 1))
        low = np.clip(-distance, self.low, self.high)
        high = np.clip(distance, self.low, self.high)
        starts = low + (high - low) * rng.random(low.shape)
        starts[0] = 0
        return starts

    def distinct(self, d: Floats, cost: Floats) -> tuple[Floats, Floats]:
        """Best first. Of those that tie, the one nearest the centre is best."""
        ties = np.where(cost <= cost.min() + 1e-10 * np.abs(cost).max(), cost.min(), cost)
        kept: list[int] = []
        for i in np.lexsort((np.abs(d / self.perturbation).sum(axis=1), ties)).tolist():
            if not kept or (np.abs(d[kept] - d[i]) / self.perturbation).max(axis=1).min() > SAME_MINIMUM:
                kept.append(i)
        return d[kept], cost[kept]
