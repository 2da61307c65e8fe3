"""htexplo's emulator: a regression chosen stepwise, under a squared-exponential process fitted by MAP."""

from typing import Self

import numpy as np

from climtune.engine.base.arrays import Floats, Ints
from climtune.engine.designs.latin import squared_distances
from climtune.engine.emulators.gaussian.gp_fit import Hyperprior, inverse_factor
from climtune.engine.emulators.kinds.kriging import Kriging

# The prior variance of each regression coefficient: wide, on standardised outputs.
VAGUE = 10.0
RUNS_PER_TERM = 4


def _features(x: Floats, terms: Ints) -> Floats:
    """A term is the product of two inputs, where input -1 is the constant."""
    padded = np.column_stack([x, np.ones(len(x))])
    return padded[:, terms[:, 0]] * padded[:, terms[:, 1]]


def stepwise(x: Floats, y: Floats) -> Ints:
    """Adds the term that helps most, while BIC falls. Squares and products need their linear terms in first."""
    n = len(x)
    terms = [(-1, -1)]
    while len(terms) <= max(n // RUNS_PER_TERM, 1):
        active = [j for j, k in terms if k == -1 and j >= 0]
        offered = [(j, -1) for j in range(x.shape[1])] + [(j, k) for j in active for k in active if j <= k]
        offered = [term for term in offered if term not in terms]
        if not offered:
            break
        basis = np.linalg.qr(_features(x, np.array(terms)))[0]
        left, columns = (v - basis @ (basis.T @ v) for v in (y, _features(x, np.array(offered))))
        gains = (left @ columns) ** 2 / ((columns**2).sum(axis=0) + 1e-12)
        if gains.max() <= (left @ left) * (1 - n ** (-1 / n)) + 1e-12:
            break
        terms.append(offered[int(gains.argmax())])
    return np.array(terms)


class Htexplo(Kriging):
    """`theta` is the logarithms of each input's inverse squared length, the process's variance and the noise's."""

    @classmethod
    def fit(cls, x: Floats, y: Floats) -> Self:
        from scipy.optimize import minimize

        x = 2 * x - 1
        terms = stepwise(x, y)
        h = _features(x, terms)
        left = max(float(np.var(y - h @ np.linalg.lstsq(h, y)[0])), 1e-8)
        centre = np.log([*[1 / x.shape[1]] * x.shape[1], 2 * left, 0.1 * left])
        prior = Hyperprior(centre, np.array([*[1.0] * x.shape[1], 1.0, 1.5]), np.full(len(centre), 1e3))

        def cost(theta: Floats) -> tuple[float, Floats]:
            r = np.exp(theta[:-2])
            size, noise = np.exp(theta[-2:])
            process = size * np.exp(-squared_distances(x * r**0.5, x * r**0.5))
            whiten = inverse_factor(process + VAGUE * h @ h.T + noise * np.eye(len(x)))
            alpha = whiten.T @ (whiten @ y)
            w = (whiten.T @ whiten - np.outer(alpha, alpha)) / 2
            pull = w * process
            stretch = -2 * r * (pull.sum(axis=1) @ (x * x) - ((pull @ x) * x).sum(axis=0))
            penalty, slope = prior.cost(theta)
            value = y @ alpha / 2 - np.log(whiten.diagonal()).sum() + penalty
            return float(value), np.array([*stretch, pull.sum(), noise * w.trace()]) + slope

        bounds = [(at - 8, at + 8) for at in centre]
        return cls(
            {
                "x": x,
                "y": y,
                "terms": terms,
                "theta": minimize(cost, centre, jac=True, method="L-BFGS-B", bounds=bounds).x,
            }
        )

    def covariance(self, a: Floats, b: Floats) -> Floats:
        theta = self.arrays["theta"]
        terms = self.arrays["terms"]
        stretch = np.exp(theta[:-2] / 2)
        return (
            np.exp(theta[-2] - squared_distances(a * stretch, b * stretch))
            + VAGUE * _features(a, terms) @ _features(b, terms).T
        )

    def variance(self, x: Floats) -> tuple[Floats, Floats]:
        size, noise = np.exp(self.arrays["theta"][-2:])
        return size + VAGUE * (_features(x, self.arrays["terms"]) ** 2).sum(axis=1), np.full(len(x), noise)
