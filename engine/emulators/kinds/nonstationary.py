"""An emulator for a metric that is calm in one part of the space and rough in another.

It mixes two copies of the default kernel, as Volodina and Williamson (2020) do. The default emulator's leave-one-out
errors show in which direction the rough part lies.
"""

from typing import Self

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.emulators.gaussian import gp_fit
from climtune.engine.emulators.kinds.kriging import Kriging


def _rough_direction(x: Floats, y: Floats, theta: Floats) -> Floats:
    """Return the unit vector along which the standardised leave-one-out errors grow, shape (parameters,)."""
    covariance = gp_fit.training_covariance(theta, gp_fit.matern_parts(theta, x, x)[0], gp_fit.trend_features(x))
    whiten = gp_fit.inverse_factor(covariance)
    precision = whiten.T @ whiten
    root_errors = np.sqrt(np.abs(precision @ y) / np.sqrt(precision.diagonal()))
    slopes = np.linalg.lstsq(x - x.mean(axis=0), root_errors - root_errors.mean())[0]
    # Cubing lets the one or two clear slopes outweigh the many that are chance.
    return slopes**3 / (np.linalg.norm(slopes**3) or 1.0)


class Nonstationary(Kriging):
    """A mixture of two kernels, one on each side of a soft border.

    `mix` holds the border's position and log sharpness, and then each side's log factors on the amplitude, the
    relevances and the noise.
    """

    @classmethod
    def fit(cls, x: Floats, y: Floats) -> Self:
        from scipy.optimize import minimize

        x = 2 * x - 1
        prior = gp_fit.Hyperprior.broad(x.shape[1])
        theta = gp_fit.most_probable(x, y[:, None], prior, prior.centre)
        base = {"x": x, "y": y, "theta": theta, "direction": _rough_direction(x, y, theta)}
        centre = np.array([0, 1.5, *[0.0] * 6])
        prior_sd = np.array([0.7, 0.7, *[3.0] * 6])

        def cost(mix: Floats) -> float:
            return (
                cls({**base, "mix": mix}).negative_log_likelihood()
                + float((((mix - centre) / prior_sd) ** 2).sum()) / 2
            )

        start = centre + np.array([0, 0, 0, 0, 0, -2, -1, -2])
        bounds = [(-1.5, 1.5), (0, 3), *[(-9, 5)] * 6]
        return cls({**base, "mix": minimize(cost, start, method="L-BFGS-B", bounds=bounds, options={"maxiter": 30}).x})

    def _sides(self, x: Floats) -> Floats:
        """Return the weights of the rough side and of the calm side at each point, shape (2, points)."""
        place, sharpness = self.arrays["mix"][:2]
        rough = 0.5 + 0.5 * np.tanh(np.exp(sharpness) * (x @ self.arrays["direction"] - place) / 2)
        return np.array([rough, 1 - rough])

    def covariance(self, a: Floats, b: Floats) -> Floats:
        theta = self.arrays["theta"]
        total = (gp_fit.trend_features(a) * gp_fit.trend_variances(theta)) @ gp_fit.trend_features(b).T
        for (log_amplitude, roughness, _), left, right in zip(
            self.arrays["mix"][2:].reshape(2, 3), self._sides(a), self._sides(b), strict=True
        ):
            total += (
                np.exp(theta[-4] + log_amplitude)
                * np.outer(left, right)
                * gp_fit.matern_parts(theta + roughness, a, b)[0]
            )
        return total

    def variance(self, x: Floats) -> tuple[Floats, Floats]:
        theta = self.arrays["theta"]
        log_amplitudes, _, log_noises = self.arrays["mix"][2:].reshape(2, 3).T
        sides = self._sides(x) ** 2
        trend = gp_fit.trend_features(x) ** 2 @ gp_fit.trend_variances(theta)
        return trend + np.exp(theta[-4] + log_amplitudes) @ sides, np.exp(
            theta[-1] + log_noises
        ) @ sides + gp_fit.SMALLEST_NOISE
