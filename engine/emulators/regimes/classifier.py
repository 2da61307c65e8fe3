"""The chance of a failure as a function of the parameters, by Gaussian process classification.

    P(failure | x) = Φ(f(x))

f is the posterior mode of a Gaussian process under a probit likelihood (Rasmussen and Williams 2006, algorithm 3.1,
https://doi.org/10.7551/mitpress/3206.001.0001). Its kernel is that of a regression on labels of 0 and 1, times the
amplitude with the highest Laplace evidence. The Laplace variance is not used, since it blurs a sharp edge.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from climtune.engine.base.arrays import Arrays, Bools, Floats
from climtune.engine.base.memo import Memo
from climtune.engine.emulators.bank import FOLDS, Training
from climtune.engine.emulators.contract import Regressor
from climtune.engine.emulators.emulator import remembered_bank
from climtune.engine.emulators.gaussian import gp_fit
from climtune.engine.emulators.gaussian.process import MOST_INDUCING_POINTS
from climtune.engine.emulators.kinds.gp import GaussianProcess

# Twice the log likelihood ratio by which the parameters must explain the hidden failures: the one-sided 5% point.
# Otherwise the failures are put down to the machine.
SIGNIFICANT = 2.71
# The kernel amplitudes that are tried, from a chance that hardly varies to a sharp edge.
AMPLITUDES = np.geomspace(0.3, 300, 7)


@dataclass(frozen=True)
class Classifier:
    """The chance of a failure at points of the unit cube.

    `latent` gives f. Without it the chance is the same everywhere: the `share` of the runs that failed.
    """

    share: float
    latent: Regressor | None = None
    key: str = ""

    def __call__(self, unit: Floats) -> Floats:
        from scipy.special import ndtr

        if not self.latent:
            return np.full(len(unit), self.share)
        return ndtr(self.latent.mean(self.latent.inputs(unit, {}))[:, 0].astype(float))


def _laplace(kernel: Floats, failed: Bools) -> tuple[Floats, float]:
    """Find the mode f by Newton's method. Return K⁻¹ f, and the log evidence."""
    from scipy.linalg import cho_solve
    from scipy.special import log_ndtr

    sign = np.where(failed, 1.0, -1.0)
    mode = np.zeros(len(sign))
    for _ in range(50):
        z = sign * mode
        mills_ratio = np.exp(-(z**2) / 2 - log_ndtr(z)) / np.sqrt(2 * np.pi)
        curvature = mills_ratio * (mills_ratio + z)
        root = np.sqrt(curvature)
        factor = np.linalg.cholesky(np.eye(len(sign)) + root[:, None] * kernel * root)
        target = curvature * mode + sign * mills_ratio
        weights = target - root * cho_solve((factor, True), root * (kernel @ target))
        previous = mode
        mode = kernel @ weights
        if np.abs(mode - previous).max() < 1e-3:
            break
    return weights, float(log_ndtr(sign * mode).sum() - weights @ mode / 2 - np.log(factor.diagonal()).sum())


def _is_predictable(guesses: Floats, failed: Bools) -> bool:
    """Test whether a regression's guesses for hidden runs say which failed, by a probit regression on them."""
    from scipy.optimize import minimize
    from scipy.special import log_ndtr

    sign = np.where(failed, 1, -1)
    fit = minimize(lambda c: -log_ndtr(sign * (c[0] + c[1] * guesses)).sum(), np.zeros(2), bounds=[(-50, 50), (0, 50)])
    without_parameters = np.log(np.where(failed, failed.mean(), 1 - failed.mean())).sum()
    return bool(2 * (-fit.fun - without_parameters) > SIGNIFICANT)


def _latent_arrays(regression: Regressor, unit: Floats, failed: Bools) -> Arrays:
    """Return the arrays of a regressor whose mean is f. Its values y are chosen so that (K + noise)⁻¹ y is K⁻¹ f."""
    rows = np.sort(np.random.default_rng(0).permutation(len(unit))[:MOST_INDUCING_POINTS])
    x = regression.precise().inputs(unit[rows], {})
    theta = regression.arrays["theta"]
    noisy = gp_fit.training_covariance(theta, gp_fit.matern_parts(theta, x, x)[0], gp_fit.trend_features(x))
    kernel = noisy - np.exp(theta[-1]) * np.eye(len(x))
    fits = [(amplitude, *_laplace(amplitude * kernel, failed[rows])) for amplitude in AMPLITUDES]
    amplitude, weights, _ = max(fits, key=lambda fit: fit[2])
    kept: Arrays = {
        name: regression.arrays[name] for name in ("warp", "span", "choice_counts") if name in regression.arrays
    }
    return {"x": x, "y": amplitude * noisy @ weights, "theta": theta, **kept}


def fit_classifier(memo: Memo, unit: Floats, failed: Bools, choice_counts: tuple[int, ...] = ()) -> Classifier:
    """Fit the chance of a failure. It is constant unless the parameters predict failures in cross-validation."""
    share = float(failed.mean()) if len(failed) else 0.0
    # Validation needs a run of each kind to hide, and another to learn from.
    if min(failed.sum(), (~failed).sum()) < 2:
        return Classifier(share)
    stratified = (np.argsort(np.argsort(failed, kind="stable")) % FOLDS).astype(float)
    bank, key = remembered_bank(memo, "gp", Training.of(unit, failed[:, None].astype(float), choice_counts), stratified)
    if not _is_predictable(bank.checked.mean[:, 0], failed):
        return Classifier(share)
    arrays = memo.lasting("classifier", key, partial(_latent_arrays, bank.emulators[0], unit, failed), keep=4)
    return Classifier(share, GaussianProcess(arrays).precise(), key)
