"""The emulator of the ICON-A workflow: scikit-learn's process, with one Matérn 3/2 length for all parameters."""

import warnings
from typing import Self

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.designs.latin import squared_distances
from climtune.engine.emulators.kinds.kriging import Kriging


class Icon(Kriging):
    """An isotropic Matérn 3/2 process. `theta` holds its variance, its length scale and the noise variance."""

    @classmethod
    def fit(cls, x: Floats, y: Floats) -> Self:
        from sklearn.gaussian_process import GaussianProcessRegressor, kernels

        x = 2 * x - 1
        kernel = kernels.ConstantKernel() * kernels.Matern(2.0, nu=1.5) + kernels.WhiteKernel(1e-2, (1e-8, 1))
        with warnings.catch_warnings(action="ignore"):
            fitted = GaussianProcessRegressor(kernel).fit(x, y)
        return cls({"x": x, "y": y, "theta": np.exp(fitted.kernel_.theta)})

    def covariance(self, a: Floats, b: Floats) -> Floats:
        amplitude, length, _ = self.arrays["theta"]
        distance = np.sqrt(3 * squared_distances(a, b)) / length
        return amplitude * (1 + distance) * np.exp(-distance)

    def variance(self, x: Floats) -> tuple[Floats, Floats]:
        return np.full(len(x), self.arrays["theta"][0]), np.full(len(x), self.arrays["theta"][2])
