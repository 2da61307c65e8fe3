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
class Kin:
    """`groups` has each run's configuration, and 0 is the main one.

    `links` has a row for each of the others: ρ, `own`, and its noise's variance over the main one's.
    """

    groups: Ints
    links: Floats

    def __getitem__(self, rows: Ints | slice) -> "Kin":
        return Kin(self.groups[rows], self.links)

    @cached_property
    def _each(self) -> Floats:
        return np.vstack([[1.0, 0.0, 1.0], self.links])[self.groups].T

    @property
    def scale(self) -> Floats:
        return self._each[0]

    @property
    def noise(self) -> Floats:
        return self._each[2]

    @cached_property
    def _together(self) -> Floats:
        return (self.groups[:, None] == self.groups) * (self.groups > 0) * 1.0

    @cached_property
    def mix(self) -> Floats:
        """The factor on the kernel between any two runs."""
        return np.outer(self.scale, self.scale) + self._together * self._each[1]

    def between_runs(self, kernel: Floats) -> Floats:
        return self.mix * kernel + OFFSET * self._together
