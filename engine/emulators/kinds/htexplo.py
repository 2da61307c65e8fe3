"""htexplo's emulator: a regression chosen stepwise, under a squared-exponential process fitted by MAP."""

from typing import Self

import numpy as np

from climtune.engine.base.arrays import Floats, Ints
from climtune.engine.designs.latin import squared_distances
from climtune.engine.emulators.gaussian.gp_fit import Hyperprior, inverse_factor
from climtune.engine.emulators.kinds.kriging import Kriging

# The prior variance of each regression coefficient: wide, on standardised outputs.
VAGUE = 10.0
# The regression has at most one term for this many runs, besides its constant.
RUNS_PER_TERM = 4


def _features(x: Floats, terms: Ints) -> Floats:
    """Return the design matrix, shape (points, terms). A term is a pair of inputs, where -1 is the constant."""
    padded = np.column_stack([x, np.ones(len(x))])
    return padded[:, terms[:, 0]] * padded[:, terms[:, 1]]


def stepwise(x: Floats, y: Floats) -> Ints:
    """Choose regression terms by forward selection. Return them as pairs of inputs, shape (terms, 2).

    The term that helps most is added while the BIC falls. Squares and products need their linear terms in first.
    """
    n = len(x)
    terms = [(-1, -1)]
    while len(terms) <= max(n // RUNS_PER_TERM, 1):
        active = [j for j, k in terms if k == -1 and j >= 0]
        offered = [(j, -1) for j in range(x.shape[1])] + [(j, k) for j in active for k in active if j <= k]
        offered = [term for term in offered if term not in terms]
        if not offered:
            break
        basis = np.linalg.qr(_features(x, np.array(terms)))[0]
        residuals, columns = (v - basis @ (basis.T @ v) for v in (y, _features(x, np.array(offered))))
        gains = (residuals @ columns) ** 2 / ((columns**2).sum(axis=0) + 1e-12)
        if gains.max() <= (residuals @ residuals) * (1 - n ** (-1 / n)) + 1e-12:
            break
        terms.append(offered[int(gains.argmax())])
    return np.array(terms)


class Htexplo(Kriging):
    """A stepwise regression plus a squared-exponential process.

    `theta` is the logarithms of each input's inverse squared length, the process's variance and the noise's.
    """

    @classmethod
    def fit(cls, x: Floats, y: Floats) -> Self:
        from scipy.optimize import minimize

        x = 2 * x - 1
        terms = stepwise(x, y)
        h = _features(x, terms)
        residual_variance = max(float(np.var(y - h @ np.linalg.lstsq(h, y)[0])), 1e-8)
        centre = np.log([*[1 / x.shape[1]] * x.shape[1], 2 * residual_variance, 0.1 * residual_variance])
        prior = Hyperprior(centre, np.array([*[1.0] * x.shape[1], 1.0, 1.5]), np.full(len(centre), 1e3))

        def cost(theta: Floats) -> tuple[float, Floats]:
            """Return the negative log posterior and its gradient (Rasmussen and Williams 2006, eqs. 5.8 and 5.9)."""
            r = np.exp(theta[:-2])
            amplitude, noise = np.exp(theta[-2:])
            process = amplitude * np.exp(-squared_distances(x * r**0.5, x * r**0.5))
            whiten = inverse_factor(process + VAGUE * h @ h.T + noise * np.eye(len(x)))
            alpha = whiten.T @ (whiten @ y)
            w = (whiten.T @ whiten - np.outer(alpha, alpha)) / 2
            weighted = w * process
            relevance_gradients = -2 * r * (weighted.sum(axis=1) @ (x * x) - ((weighted @ x) * x).sum(axis=0))
            penalty, prior_gradient = prior.cost(theta)
            value = y @ alpha / 2 - np.log(whiten.diagonal()).sum() + penalty
            return float(value), np.array([*relevance_gradients, weighted.sum(), noise * w.trace()]) + prior_gradient

        bounds = [(at - 8, at + 8) for at in centre]
        theta = minimize(cost, centre, jac=True, method="L-BFGS-B", bounds=bounds).x
        return cls({"x": x, "y": y, "terms": terms, "theta": theta})

    def covariance(self, a: Floats, b: Floats) -> Floats:
        theta = self.arrays["theta"]
        terms = self.arrays["terms"]
        inverse_lengths = np.exp(theta[:-2] / 2)
        return (
            np.exp(theta[-2] - squared_distances(a * inverse_lengths, b * inverse_lengths))
            + VAGUE * _features(a, terms) @ _features(b, terms).T
        )

    def variance(self, x: Floats) -> tuple[Floats, Floats]:
        amplitude, noise = np.exp(self.arrays["theta"][-2:])
        return amplitude + VAGUE * (_features(x, self.arrays["terms"]) ** 2).sum(axis=1), np.full(len(x), noise)
