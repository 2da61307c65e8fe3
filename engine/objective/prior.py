"""What was believed of the parameters before any run: normal where the user says so, and otherwise flat."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.memo import digest
from climtune.engine.study import Study

# The variance of a uniform distribution on [0, 1].
FLAT_VARIANCE = 1 / 12


def truncated_normal(uniform: Floats, low: Floats, high: Floats) -> Floats:
    """Return these quantiles of a standard normal distribution that is truncated to lie between `low` and `high`."""
    from scipy.stats import truncnorm

    return truncnorm.ppf(np.clip(uniform, 1e-12, 1 - 1e-12), low, high)


@dataclass(frozen=True, eq=False)
class Prior:
    """The prior of the tuned parameters, in the unit cube.

    `stated` has the indices of those with a normal prior. The others are flat, and have the mean and the variance of a
    uniform distribution in `mean` and `covariance`.
    """

    stated: list[int]
    mean: Floats
    covariance: Floats

    @classmethod
    def of(cls, study: Study) -> "Prior":
        """Build a study's prior.

        Parameters that are now fixed are known to be at their defaults, which narrows those correlated with them.
        """
        space = study.space
        mean = np.full(len(study.space), 0.5)
        stated = study.prior.among(space.names)[0]
        covariance = FLAT_VARIANCE * np.eye(len(space))
        if stated:
            parameters = [space.parameters[j] for j in stated]
            rows = [study.prior.names.index(space.names[j]) for j in stated]
            widths = np.array([p.warp(p.high) - p.warp(p.low) for p in parameters])
            conditional = np.linalg.inv(np.linalg.inv(study.prior.matrix)[np.ix_(rows, rows)])
            mean[stated] = [p.position(p.centre) for p in parameters]
            covariance[np.ix_(stated, stated)] = conditional / np.outer(widths, widths)
        return cls(stated, mean, covariance)

    @cached_property
    def key(self) -> str:
        return digest(self.stated, self.mean, self.covariance) if self.stated else ""

    @cached_property
    def root(self) -> Floats:
        """The lower Cholesky factor of the covariance."""
        return np.linalg.cholesky(self.covariance)

    @cached_property
    def whitener(self) -> Floats:
        """The matrix that turns departures from the mean into `terms`. Shape (parameters, stated)."""
        return np.linalg.inv(self.root).T[:, self.stated]

    def terms(self, unit: Floats) -> Floats:
        """Return the whitened departures from the mean, in standard deviations. Shape (points, stated)."""
        return (unit - self.mean) @ self.whitener

    def cost(self, unit: Floats) -> Floats:
        """Return each point's squared Mahalanobis distance from the mean, over the stated parameters."""
        return (self.terms(unit) ** 2).sum(axis=1)

    def log_density(self, unit: Floats) -> Floats:
        """Return the log of the density, up to a constant."""
        return -self.cost(unit) / 2

    def spread(self, uniform: Floats) -> Floats:
        """Map points that are uniform over the cube to where the prior has its weight, within the ranges.

        Each stated parameter in turn goes through the quantile function of its truncated normal distribution, given the
        parameters before it.
        """
        if not self.stated:
            return uniform
        unit = uniform.astype(float)
        normal = np.zeros(uniform.shape)
        for j in self.stated:
            centre = self.mean[j] + normal[:, :j] @ self.root[j, :j]
            sd = self.root[j, j]
            normal[:, j] = truncated_normal(unit[:, j], -centre / sd, (1 - centre) / sd)
            unit[:, j] = np.clip(centre + sd * normal[:, j], 0, 1)
        return unit
