"""Which outputs share a kernel. Those that do cost one factorisation to fit, and little more than one to predict."""

import warnings

import numpy as np

from climtune.engine.base.arrays import Floats, Ints
from climtune.engine.emulators.gaussian import gp_fit
from climtune.engine.emulators.gaussian.process import Process
from climtune.engine.emulators.noise import Noise

# An output keeps its own kernel only if that raises the leave-one-out log density by the sum of two margins.
# This one allows for the kernel's having been fitted to the same runs.
OVERFITTING_MARGIN = 5.0
# This one is the least gain for each run that is worth a separate kernel.
MARGIN_PER_RUN = 0.02


def families(x: Floats, y: Floats, count: int) -> list[Ints]:
    """Split the columns of y, shape (runs, outputs), into about `count` groups that can each share a kernel.

    A ridge regression on the trend features gives each output a profile: the logarithms of each input's effect and of
    the residual variance. The profiles are clustered by k-means. A cluster is split if its outputs lack different runs.
    """
    from scipy.cluster.vq import kmeans2

    if y.shape[1] <= count:
        return list(np.arange(y.shape[1])[:, None])
    features = gp_fit.trend_features(x)
    p = x.shape[1]
    coefficients = np.linalg.solve(features.T @ features + 0.3 * np.eye(2 * p + 1), features.T @ np.nan_to_num(y))
    residual_variance = (np.nan_to_num(y - features @ coefficients) ** 2).mean(axis=0)
    effects = coefficients[:p] ** 2 / 3 + coefficients[p:-1] ** 2
    profiles = np.log(np.vstack([effects, residual_variance]) + 4 * residual_variance / len(x) + 1e-9).T
    with warnings.catch_warnings(action="ignore"):
        labels = kmeans2(profiles, count, minit="++", rng=np.random.default_rng(0))[1]
    groups: dict[tuple[int, bytes], list[int]] = {}
    for k, label in enumerate(labels):
        groups.setdefault((label, np.isfinite(y[:, k]).tobytes()), []).append(k)
    return [np.array(group) for group in groups.values()]


def _negative_log_density(process: Process) -> Floats:
    """Return each output's negative leave-one-out log density, up to a constant, shape (outputs,).

    This is ½ Σ (error² / variance + log variance), from eqs. 5.10 and 5.11 of Rasmussen and Williams (2006).
    """
    errors, expected = process.left_out
    return (errors**2 / expected + np.log(expected)).sum(axis=0) / 2


def able_to_share(x: Floats, y: Floats, noise: Noise, thetas: Floats, shared: Floats) -> Ints:
    """Return the columns of y that the `shared` theta predicts nearly as well as their own.

    `thetas` has each output's own hyperparameters, shape (outputs, P + 4).
    """
    rows = gp_fit.rows_fitted(len(x))
    x = x[rows]
    y = y[rows]
    alone = [_negative_log_density(Process(x, y[:, [k]], theta))[0] for k, theta in enumerate(thetas)]
    loss = _negative_log_density(Process(x, y, shared, noise)) - alone
    return np.flatnonzero(loss < OVERFITTING_MARGIN + MARGIN_PER_RUN * len(x))
