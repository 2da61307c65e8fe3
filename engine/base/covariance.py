"""A covariance matrix with a name for each row."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.words import listing, number

# All as shares of the variances. Rounding in a saved table explains this much asymmetry, and this much negativity.
ASYMMETRY, NEGATIVITY = 1e-4, 1e-3
SINGULAR, REGULARISED = 1e-6, 1e-4


class RowError(ValueError):
    """A sentence about one row of a matrix."""

    def __init__(self, row: int, problem: str) -> None:
        super().__init__(problem)
        self.row = row


def power(matrix: Floats, exponent: float) -> Floats:
    """Of a symmetric, positive matrix. Directions without variance stay without."""
    sizes, directions = np.linalg.eigh(matrix)
    kept = sizes > 1e-12 * sizes.max(initial=0)
    return (directions[:, kept] * sizes[kept] ** exponent) @ directions[:, kept].T


@dataclass(frozen=True, eq=False)
class Covariance:
    names: Sequence[str] = ()
    matrix: Floats = field(default_factory=lambda: np.zeros((0, 0)))

    def among(self, names: Sequence[str]) -> tuple[list[int], Floats]:
        """The positions of those of the names that it has, and its part for them."""
        rows = {name: k for k, name in enumerate(self.names)}
        found = [k for k, name in enumerate(names) if name in rows]
        own = [rows[names[k]] for k in found]
        return found, self.matrix[np.ix_(own, own)]

    @classmethod
    def checked(cls, names: Sequence[str], matrix: Floats) -> tuple["Covariance", str]:
        """It, and a remark if it had to be regularised. Raises `RowError` if no covariance could be like this."""
        for k in np.flatnonzero(matrix.diagonal() <= 0).tolist():
            raise RowError(k, f"has a variance of {number(matrix[k, k])}, which must be above 0.")
        sd = np.sqrt(matrix.diagonal())
        correlation = matrix / np.outer(sd, sd)
        for k, j in np.argwhere(np.tril(np.abs(correlation - correlation.T)) > ASYMMETRY).tolist():
            values = f'{number(matrix[k, j], 6)} under "{names[j]}", whose own row has {number(matrix[j, k], 6)}'
            raise RowError(k, f"is not symmetric: it has {values}.")
        correlation = (correlation + correlation.T) / 2
        sizes, directions = np.linalg.eigh(correlation)
        if sizes[0] < -NEGATIVITY:
            from scipy.linalg import lapack

            row = lapack.dpotrf(correlation + NEGATIVITY * np.eye(len(sd)))[1] - 1
            raise RowError(
                row, "makes the matrix not positive definite: no errors can be so correlated with those above."
            )
        remark, flat = "", sizes < SINGULAR
        if flat.any():
            share = (directions[:, flat] ** 2).sum(axis=1)
            tied = listing(name for name, part in zip(names, share, strict=True) if part > 0.1 * share.max())
            remark = f"is nearly singular in {tied}, and was regularised by {REGULARISED:g} of their variance."
            correlation = (directions * np.where(flat, REGULARISED, sizes)) @ directions.T
        return cls(list(names), correlation * np.outer(sd, sd)), remark
