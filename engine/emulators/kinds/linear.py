"""Emulators that are linear in the parameters: least squares, and the lasso."""

import warnings
from typing import Self

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.emulators.contract import Prediction, Regressor


def _with_constant(x: Floats) -> Floats:
    return np.column_stack([np.ones(len(x), dtype=x.dtype), 2 * x - 1])


class Linear(Regressor):
    """A least squares fit of a plane.

    The array `spread` is a matrix R with R Rᵀ = (HᵀH)⁻¹, where H is the design matrix. So the covariance of the
    `slopes` is R Rᵀ times the `noise` variance.
    """

    @classmethod
    def fit(cls, x: Floats, y: Floats) -> Self:
        h = _with_constant(x)
        # A slight ridge keeps the fit defined, and its variance honest, with fewer runs than parameters.
        covariance_root = np.linalg.inv(np.linalg.cholesky(h.T @ h + 1e-6 * np.eye(h.shape[1]))).T
        slopes = covariance_root @ (covariance_root.T @ (h.T @ y))
        degrees_of_freedom = len(h) - np.linalg.matrix_rank(h)
        noise = max(float(((y - h @ slopes) ** 2).sum()) / degrees_of_freedom, 1e-12) if degrees_of_freedom else 1.0
        return cls({"slopes": slopes, "spread": covariance_root, "noise": np.array(noise)})

    def mean(self, x: Floats) -> Floats:
        slopes = self.arrays["slopes"]
        return x @ (2 * slopes[1:]).astype(x.dtype) + float(slopes[0] - slopes[1:].sum())

    def predict(self, x: Floats) -> Prediction:
        covariance_root = self.arrays["spread"]
        rooted = x @ (2 * covariance_root[1:]).astype(x.dtype)
        rooted += (covariance_root[0] - covariance_root[1:].sum(axis=0)).astype(x.dtype)
        return Prediction(self.mean(x), float(self.arrays["noise"]) * (1 + np.einsum("ij,ij->i", rooted, rooted)))


class Lasso(Linear):
    """The lasso (Tibshirani 1996), with the penalty that has the least generalised cross-validation error."""

    @classmethod
    def fit(cls, x: Floats, y: Floats) -> Self:
        from sklearn.linear_model import lasso_path

        h = _with_constant(x)[:, 1:]
        centred = h - h.mean(axis=0)
        runs = len(y)
        largest = np.abs(centred.T @ (y - y.mean())).max() / runs + 1e-12
        with warnings.catch_warnings(action="ignore"):
            path = lasso_path(centred, y - y.mean(), alphas=largest * np.geomspace(1, 1e-3, 20))[1]
        used = (path != 0).sum(axis=0) + 1
        errors = ((centred @ path - (y - y.mean())[:, None]) ** 2).mean(axis=0) + 1e-12
        errors = np.where(used < runs - 1, errors / np.maximum(1 - used / runs, 1e-9) ** 2, np.inf)
        best = path[:, errors.argmin()]
        slopes = np.array([y.mean() - h.mean(axis=0) @ best, *best])
        return cls({"slopes": slopes, "spread": np.zeros((len(slopes), 1)), "noise": np.array(min(errors.min(), 2.0))})
