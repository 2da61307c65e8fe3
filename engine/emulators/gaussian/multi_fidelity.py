"""How the runs of other configurations bear on the main one's, in one Gaussian process over them all.

Configuration c gives ρ f(x) + δ(x), where f is the main one. δ is a constant plus a process,
whose kernel is `own` times f's.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from climtune.engine.base.arrays import Floats, Ints

# The variance of the constant, for outputs of variance 1.
OFFSET = 2.0


@dataclass(frozen=True, eq=False)
class MultiFidelity:
    """`groups` has each run's configuration, and 0 is the main one.

    `links` has a row for each of the others: ρ, `own`, and its noise's variance over the main one's.
    """

    groups: Ints
    links: Floats

    def __getitem__(self, rows: Ints | slice) -> "MultiFidelity":
        return MultiFidelity(self.groups[rows], self.links)

    @cached_property
    def _each(self) -> Floats:
        return np.vstack([[1.0, 0.0, 1.0], self.links])[self.groups].T

    @property
    def scale(self) -> Floats:
        return self._each[0]

    @property
    def noise(self) -> Floats:
        return self._each[2]

    def _together(self, other: "MultiFidelity") -> Floats:
        return (self.groups[:, None] == other.groups) * (other.groups > 0) * 1.0

    def _mix(self, other: "MultiFidelity") -> Floats:
        return np.outer(self.scale, other.scale) + self._together(other) * other._each[1]

    @cached_property
    def mix(self) -> Floats:
        """The factor on the kernel between any two runs."""
        return self._mix(self)

    def between_runs(self, kernel: Floats, other: "MultiFidelity | None" = None) -> Floats:
        """Their covariance with each other or with other runs, from the main configuration's kernel."""
        return (self._mix(other) if other else self.mix) * kernel + OFFSET * self._together(other or self)

    def variance(self, own: Floats) -> Floats:
        """The diagonal of `between_runs`, from the kernel's."""
        return (self.scale**2 + self._each[1]) * own + OFFSET * (self.groups > 0)
