"""Covariance matrices: `Covariance` has a name for each row, and `LowRank` is a diagonal plus a low-rank part."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.words import listing, number

# Rounding in a saved table can explain this much difference between the correlations at (i, j) and at (j, i).
ASYMMETRY = 1e-4
# Rounding can also explain an eigenvalue of the correlation matrix that is this far below zero.
NEGATIVITY = 1e-3
# A correlation matrix with an eigenvalue below this is nearly singular.
SINGULAR = 1e-6
# Each such eigenvalue is raised to this.
REGULARISED = 1e-4


class RowError(ValueError):
    """A problem with one row of a matrix. The message is a sentence that lacks only its subject, the row's name."""

    def __init__(self, row: int, problem: str) -> None:
        super().__init__(problem)
        self.row = row


def svd(matrix: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the thin singular value decomposition.

    LAPACK's fast routine sometimes fails to converge when many singular values are equal. The slow one is then used.
    """
    try:
        return np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        import scipy.linalg

        return scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")


def power(matrix: Floats, exponent: float) -> Floats:
    """Raise a symmetric, positive semi-definite matrix to a power. Eigenvalues that are all but zero become zero."""
    eigenvalues, eigenvectors = np.linalg.eigh(matrix)
    kept = eigenvalues > 1e-12 * eigenvalues.max(initial=0)
    return (eigenvectors[:, kept] * eigenvalues[kept] ** exponent) @ eigenvectors[:, kept].T


@dataclass(frozen=True, eq=False)
class Covariance:
    """A covariance matrix with a name for each row."""

    names: Sequence[str] = ()
    matrix: Floats = field(default_factory=lambda: np.zeros((0, 0)))

    def among(self, names: Sequence[str]) -> tuple[list[int], Floats]:
        """Return the positions in `names` of those that the matrix has, and the submatrix for them."""
        rows = {name: k for k, name in enumerate(self.names)}
        positions = [k for k, name in enumerate(names) if name in rows]
        matrix_rows = [rows[names[k]] for k in positions]
        return positions, self.matrix[np.ix_(matrix_rows, matrix_rows)]

    @classmethod
    def checked(cls, names: Sequence[str], matrix: Floats) -> tuple["Covariance", str]:
        """Check a user's matrix, and return its `Covariance` with a remark, which is "" unless it was regularised.

        Raises `RowError` if the matrix is not symmetric and positive definite, beyond what rounding can explain.
        """
        for k in np.flatnonzero(matrix.diagonal() <= 0).tolist():
            raise RowError(k, f"has a variance of {number(matrix[k, k])}, which must be above 0.")
        sd = np.sqrt(matrix.diagonal())
        correlation = matrix / np.outer(sd, sd)
        asymmetry = np.tril(np.abs(correlation - correlation.T))
        for k, j in np.argwhere(asymmetry > ASYMMETRY).tolist():
            values = f'{number(matrix[k, j], 6)} under "{names[j]}", whose own row has {number(matrix[j, k], 6)}'
            raise RowError(k, f"is not symmetric: it has {values}.")
        correlation = (correlation + correlation.T) / 2
        eigenvalues, eigenvectors = np.linalg.eigh(correlation)
        if eigenvalues[0] < -NEGATIVITY:
            from scipy.linalg import lapack

            # The Cholesky factorisation reports the row at which it fails, counted from 1.
            row = lapack.dpotrf(correlation + NEGATIVITY * np.eye(len(sd)))[1] - 1
            raise RowError(
                row, "makes the matrix not positive definite: no errors can be so correlated with those above."
            )
        remark = ""
        singular = eigenvalues < SINGULAR
        if singular.any():
            share = (eigenvectors[:, singular] ** 2).sum(axis=1)
            tied = listing(name for name, part in zip(names, share, strict=True) if part > 0.1 * share.max())
            remark = f"is nearly singular in {tied}, and was regularised by {REGULARISED:g} of their variance."
            correlation = (eigenvectors * np.where(singular, REGULARISED, eigenvalues)) @ eigenvectors.T
        return cls(list(names), correlation * np.outer(sd, sd)), remark


def condense(matrix: Floats) -> Floats:
    """Return a matrix M with no more columns than rows, such that |v M| = |v matrix| for every row vector v."""
    return np.asarray(np.linalg.qr(matrix.T, mode="r")).T if matrix.shape[1] > len(matrix) else matrix


def correlation_rows(samples: Floats, most: int = 120) -> Floats:
    """Return rows R such that RᵀR estimates the correlations between the columns of samples, off the diagonal.

    The samples have a mean of zero. Their correlations are shrunk towards zero as far as chance could explain them,
    after Schäfer and Strimmer (2005), https://doi.org/10.2202/1544-6115.1175. At most `most` samples are used.
    """
    samples = samples[samples.any(axis=1)]
    samples = samples[np.linspace(0, len(samples) - 1, min(len(samples), most)).astype(int)]
    rows = samples / (np.linalg.norm(samples, axis=0) + 1e-300)
    squares = rows**2
    # Both sums are over pairs of different columns.
    squared_correlations = float(((rows @ rows.T) ** 2).sum() - (squares.sum(axis=0) ** 2).sum())
    if squared_correlations < 1e-9 or len(rows) <= 5:
        return rows[:0]
    variances = float((squares.sum(axis=1) ** 2).sum() - (squares**2).sum()) - squared_correlations / len(rows)
    return rows * np.sqrt(np.clip(1 - variances / squared_correlations, 0, 0.95))


@dataclass(frozen=True, eq=False)
class LowRank:
    """The covariance diag(own) + rowsᵀ rows, which is never formed.

    `own` has each variable's independent variance, and `rows` has shape (rank, variables).
    """

    own: Floats
    rows: Floats

    def plus(self, own: Floats | float = 0.0, rows: Floats | None = None) -> "LowRank":
        """Return the covariance with more independent variance, more rows, or both."""
        return LowRank(self.own + own, self.rows if rows is None else np.vstack([self.rows, rows]))

    def __add__(self, other: "LowRank") -> "LowRank":
        return self.plus(other.own, other.rows)

    def times(self, factor: float) -> "LowRank":
        return LowRank(self.own * factor, self.rows * np.sqrt(factor) if factor else self.rows[:0])

    @cached_property
    def diagonal(self) -> Floats:
        return self.own + (self.rows**2).sum(axis=0)

    @cached_property
    def squared_norm(self) -> float:
        """Return the squared Frobenius norm, which is the sum of the squares of all the entries."""
        low_rank = ((self.rows @ self.rows.T) ** 2).sum()
        return float(low_rank + self.own @ (2 * self.diagonal - self.own))

    def apply(self, vectors: Floats) -> Floats:
        """Multiply row vectors by the covariance."""
        return vectors * self.own + vectors @ self.rows.T @ self.rows

    @cached_property
    def _modes(self) -> tuple[Floats, Floats]:
        """Return the low-rank part's eigenvalues, and its eigenvectors as rows, once diag(own) is scaled to I."""
        _, singular_values, vectors = svd(self.rows / np.sqrt(self.own))
        return singular_values**2, vectors

    def _power(self, vectors: Floats, exponent: float) -> Floats:
        """Multiply row vectors by (I + Vᵀ Λ V)^exponent, where Λ and V are the `_modes`."""
        eigenvalues, modes = self._modes
        return vectors + (vectors @ modes.T * np.expm1(exponent * np.log1p(eigenvalues))) @ modes

    def whiten(self, vectors: Floats) -> Floats:
        """Transform row vectors that have this covariance into ones whose entries are independent, of variance 1."""
        return self._power(vectors / np.sqrt(self.own), -0.5)

    def solve(self, vectors: Floats) -> Floats:
        """Multiply row vectors by the inverse of the covariance."""
        return self._power(self.whiten(vectors), -0.5) / np.sqrt(self.own)

    def log_density(self, vector: Floats) -> float:
        """Return the log density of a normal distribution with this covariance, but for a constant."""
        log_determinant = np.log(self.own).sum() + np.log1p(self._modes[0]).sum()
        return -float((self.whiten(vector) ** 2).sum() + log_determinant) / 2

    def sd_of_squares(self, mean: Floats) -> float:
        """Return the standard deviation of |mean + e|², where e is normal with this covariance."""
        return float(np.sqrt(4 * mean @ self.apply(mean) + 2 * self.squared_norm))
