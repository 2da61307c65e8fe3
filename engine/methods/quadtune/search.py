"""Finds the loss's minima from many starts at once.

The weighted biases are M φ(d), where φ is the emulator's basis. The squared loss is therefore φ(d)ᵀ G φ(d), with the
Gram matrix G = Mᵀ M, and once G is made a step costs nothing for each tile. Every start takes Newton steps within the
bounds, damped as in Levenberg (1944). Where the loss has a corner at d = 0, a step stops there, and the next may cross.
"""

from dataclasses import dataclass

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.methods.quadtune.response import Basis

# The first steps use the Gauss-Newton Hessian, which has no negative eigenvalue. Later ones use the exact Hessian.
GAUSS_NEWTON_STEPS = 12
# A start that has not converged after this many steps ends where it is.
MOST_STEPS = 150
# Two minima are the same if no parameter differs by more than this share of its perturbation.
SAME_MINIMUM = 0.02


@dataclass(frozen=True)
class Search:
    """A search for the positions d between `low` and `high` that minimise the loss plus `l1` Σ|d|.

    `perturbation` is the size of each parameter's larger perturbation, by which steps are measured. The methods work
    on many points at once, so `d` has shape (points, parameters).
    """

    basis: Basis
    low: Floats
    high: Floats
    perturbation: Floats
    l1: float = 0.0

    def _cost(self, gram: Floats, d: Floats) -> tuple[Floats, Floats]:
        """Return the loss at each point, and its gradient 2 G φ with respect to the basis, of shape (points, terms)."""
        terms = self.basis(d)
        gram_terms = terms @ gram if gram.ndim == 2 else (gram @ terms[:, :, None])[:, :, 0]
        cost = (terms * gram_terms).sum(axis=1) + self.l1 * np.abs(d).sum(axis=1)
        return cost, 2 * gram_terms

    def _side(self, d: Floats, basis_gradient: Floats) -> Floats:
        """Return the side of zero, 1 or -1, on which each parameter may move.

        A parameter at zero takes the side on which the loss falls faster, or 0 if it falls on neither.
        """

        def one_sided_slope(side: float) -> Floats:
            jacobian = self.basis.jacobian(d, np.full(d.shape, side))
            return side * (basis_gradient[:, None] @ jacobian)[:, 0] + self.l1

        up = np.where(self.high > 0, one_sided_slope(1.0), 0)
        down = np.where(self.low < 0, one_sided_slope(-1.0), 0)
        steeper_side = np.where(up < down, 1, -1)
        side_at_zero = np.where(np.minimum(up, down) >= 0, 0, steeper_side)
        return np.where(d != 0, np.sign(d), side_at_zero)

    def _step(self, gram: Floats, d: Floats, basis_gradient: Floats, damping: Floats, newton: bool) -> Floats:
        """Return the points after one damped step, which is Newton's if `newton` and otherwise Gauss-Newton's.

        The step is -(H + D)⁻¹ g, for the gradient g and the Hessian H. D is diagonal, and is `damping` times H's mean
        diagonal entry when both are in units of the perturbations. A parameter that g presses against a bound stays.
        """
        p = self.basis.parameters
        index = np.arange(self.basis.parameters)
        has_corners = self.basis.piecewise or self.l1 > 0
        side = self._side(d, basis_gradient) if has_corners else np.ones(d.shape)
        low = np.where(has_corners & (side >= 0), np.maximum(self.low, 0), self.low)
        high = np.where(has_corners & (side <= 0), np.minimum(self.high, 0), self.high)
        jacobian = self.basis.jacobian(d, side)
        gradient = (basis_gradient[:, None] @ jacobian)[:, 0] + self.l1 * side
        hessian = 2 * jacobian.transpose(0, 2, 1) @ (gram @ jacobian)
        mean_curvature = (hessian[:, index, index] * self.perturbation**2).mean(axis=1) + 1e-200
        if newton:
            # Add the second derivatives of the basis itself.
            if not self.basis.piecewise:
                hessian[:, index, index] += basis_gradient[:, p + 1 : 2 * p + 1]
            for cross, (j, k) in zip(basis_gradient[:, 2 * p + 1 :].T, self.basis.pairs, strict=True):
                hessian[:, [j, k], [k, j]] += cross[:, None]
        held_at_low = (d <= low) & (gradient >= 0)
        held_at_high = (d >= high) & (gradient <= 0)
        free = ~(held_at_low | held_at_high)
        hessian *= free[:, :, None] & free[:, None]
        hessian[:, index, index] += (damping * mean_curvature)[:, None] / self.perturbation**2
        step = np.linalg.solve(hessian, (gradient * free)[:, :, None])[:, :, 0]
        return np.clip(d - step, low, high)

    def descend(self, gram: Floats, starts: Floats) -> tuple[Floats, Floats]:
        """Descend from each start to a local minimum, and return the minima and their losses.

        `gram` is one matrix of shape (terms, terms), or one for each start. A step that lowers the loss is taken and
        lessens the damping. Any other is refused and raises it.
        """
        d = np.clip(starts, self.low, self.high)
        cost, basis_gradient = self._cost(gram, d)
        damping = np.full(len(d), 1e-2)
        active = np.arange(len(d))
        for step in range(MOST_STEPS):
            active_gram = gram if gram.ndim == 2 else gram[active]
            trial = self._step(
                active_gram, d[active], basis_gradient[active], damping[active], newton=step >= GAUSS_NEWTON_STEPS
            )
            trial_cost, trial_gradient = self._cost(active_gram, trial)
            better = trial_cost < cost[active]
            converged = (np.abs(trial - d[active]) / self.perturbation).max(axis=1) < 1e-9
            reached_corner = ((trial == 0) & (d[active] != 0)).any(axis=1)
            improved = active[better]
            d[improved] = trial[better]
            cost[improved] = trial_cost[better]
            basis_gradient[improved] = trial_gradient[better]
            damping[active] = np.maximum(damping[active] * np.where(better, 0.2, 8), 1e-13)
            active = active[(~converged | reached_corner) & (damping[active] < 1e9)]
            if not len(active):
                break
        return d, cost

    def least_absolute(self, matrix: Floats, starts: Floats) -> tuple[Floats, Floats]:
        """Minimise Σ|matrix φ(d)| from each start, and return the minima and their losses.

        This is iteratively reweighted least squares: each residual r gets the weight 1 / (2|r|). A floor under |r|,
        which falls at each round, keeps the weights finite.
        """
        d = starts
        for floor in np.geomspace(0.1, 1e-7, 30):
            abs_residuals = np.abs(self.basis(d) @ matrix.T)
            weights = 0.5 / np.maximum(abs_residuals, floor * abs_residuals.mean() + 1e-300)
            d = self.descend((matrix.T * weights[:, None]) @ matrix, d)[0]
        return d, np.abs(self.basis(d) @ matrix.T).sum(axis=1) + self.l1 * np.abs(d).sum(axis=1)

    def powell(self, matrix: Floats, power: int) -> tuple[Floats, Floats]:
        """Minimise Σ|matrix φ(d)|^power by one search from the centre with the method of Powell (1964).

        This is QuadTune's own search, for those who must repeat its answers. It can stall short of a minimum. The
        result has the shapes that `descend` gives for one start.
        """
        from scipy.optimize import minimize

        def cost(d: Floats) -> float:
            return float((np.abs(matrix @ self.basis(d[None])[0]) ** power).sum() + self.l1 * np.abs(d).sum())

        bounds = list(zip(self.low, self.high, strict=True)) if np.isfinite([self.low, self.high]).any() else None
        result = minimize(cost, np.clip(0, self.low, self.high), method="Powell", tol=1e-12, bounds=bounds)
        return result.x[None], np.array([result.fun])

    def starts(self, count: int, rng: np.random.Generator) -> Floats:
        """Return starts within the bounds: the centre, then random points within 4 or 1.2 perturbations of it."""
        distance = self.perturbation * np.resize([1.2, 4.0], (count, 1))
        low = np.clip(-distance, self.low, self.high)
        high = np.clip(distance, self.low, self.high)
        starts = low + (high - low) * rng.random(low.shape)
        starts[0] = 0
        return starts

    def distinct(self, d: Floats, cost: Floats) -> tuple[Floats, Floats]:
        """Return the distinct minima and their losses, best first. A tie goes to the one nearest the centre."""
        ties = np.where(cost <= cost.min() + 1e-10 * np.abs(cost).max(), cost.min(), cost)
        kept: list[int] = []
        distance_from_centre = np.abs(d / self.perturbation).sum(axis=1)
        for i in np.lexsort((distance_from_centre, ties)).tolist():
            if not kept or (np.abs(d[kept] - d[i]) / self.perturbation).max(axis=1).min() > SAME_MINIMUM:
                kept.append(i)
        return d[kept], cost[kept]
