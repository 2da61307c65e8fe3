"""The covariance between runs of several configurations, for one Gaussian process over them all.

The model has the autoregressive form of Kennedy and O'Hagan (2000), https://doi.org/10.1093/biomet/87.1.1, with every
configuration linked directly to the main one. Configuration c gives ρ f(x) + δ(x), where f is the main configuration's
output, with kernel k. The discrepancy δ is a constant plus a process with kernel γ k. So, without the noise,

    cov(run i, run j) = ρᵢ ρⱼ k + [both are of the same other configuration] (γ k + OFFSET)
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from climtune.engine.base.arrays import Floats, Ints

# The variance of the discrepancy's constant, for outputs of variance 1.
OFFSET = 2.0


@dataclass(frozen=True, eq=False)
class MultiFidelity:
    """The configuration of each run, and how each configuration is linked to the main one.

    `groups`, shape (runs,), numbers the configurations, with 0 for the main one. `links`, shape (other configurations,
    3), holds ρ, γ, and the ratio of the noise variance to the main configuration's.
    """

    groups: Ints
    links: Floats

    def __getitem__(self, rows: Ints | slice) -> "MultiFidelity":
        return MultiFidelity(self.groups[rows], self.links)

    @cached_property
    def _links_by_run(self) -> Floats:
        """ρ, γ and the noise ratio of each run, shape (3, runs)."""
        return np.vstack([[1.0, 0.0, 1.0], self.links])[self.groups].T

    @property
    def scale(self) -> Floats:
        """ρ for each run."""
        return self._links_by_run[0]

    @property
    def noise(self) -> Floats:
        """Each run's noise variance, as a multiple of the main configuration's."""
        return self._links_by_run[2]

    def _same_discrepancy(self, other: "MultiFidelity") -> Floats:
        """Return 1 for each pair of runs of the same configuration, unless that is the main one, and otherwise 0."""
        return (self.groups[:, None] == other.groups) * (other.groups > 0) * 1.0

    def _mix(self, other: "MultiFidelity") -> Floats:
        """Return the factor on k between these runs and the others, shape (runs, other runs)."""
        return np.outer(self.scale, other.scale) + self._same_discrepancy(other) * other._links_by_run[1]

    @cached_property
    def mix(self) -> Floats:
        """The factor on the kernel between any two runs."""
        return self._mix(self)

    def between_runs(self, kernel: Floats, other: "MultiFidelity | None" = None) -> Floats:
        """Return the covariance of these runs with `other` runs, or by default with each other.

        `kernel` is k between them. It and the result have shape (runs, other runs).
        """
        mix = self._mix(other) if other else self.mix
        return mix * kernel + OFFSET * self._same_discrepancy(other or self)

    def variance(self, kernel_diagonal: Floats) -> Floats:
        """Return the diagonal of `between_runs`, shape (runs,)."""
        return (self.scale**2 + self._links_by_run[1]) * kernel_diagonal + OFFSET * (self.groups > 0)
