"""Which outputs share a kernel. Those that do cost one factorisation to fit, and little more than one to predict."""

import warnings

import numpy as np

from climtune.engine.base.arrays import Floats, Ints
from climtune.engine.emulators.gaussian import gp_fit
from climtune.engine.emulators.gaussian.process import Process
from climtune.engine.emulators.noise import Noise

# A kernel of its own must predict an output's left-out runs better by this much, in log density: so much for having
# been fitted to them, and so much a run.
FLATTERY = 5.0
WORTHWHILE = 0.02


def families(x: Floats, y: Floats, count: int) -> list[Ints]:
    """The outputs in about so many groups, each of which follows the same parameters and has the same runs."""
    from scipy.cluster.vq import kmeans2

    if y.shape[1] <= count:
        return list(np.arange(y.shape[1])[:, None])
    terms = gp_fit.trend_features(x)
    p = x.shape[1]
    slopes = np.linalg.solve(terms.T @ terms + 0.3 * np.eye(2 * p + 1), terms.T @ np.nan_to_num(y))
    left = (np.nan_to_num(y - terms @ slopes) ** 2).mean(axis=0)
    profiles = np.log(np.vstack([slopes[:p] ** 2 / 3 + slopes[p:-1] ** 2, left]) + 4 * left / len(x) + 1e-9).T
    with warnings.catch_warnings(action="ignore"):
        labels = kmeans2(profiles, count, minit="++", rng=np.random.default_rng(0))[1]
    groups: dict[tuple[int, bytes], list[int]] = {}
    for k, label in enumerate(labels):
        groups.setdefault((label, np.isfinite(y[:, k]).tobytes()), []).append(k)
    return [np.array(group) for group in groups.values()]


def _negative_log_density(process: Process) -> Floats:
    errors, expected = process.left_out
    return (errors**2 / expected + np.log(expected)).sum(axis=0) / 2


def content(x: Floats, y: Floats, noise: Noise, own: Floats, shared: Floats) -> Ints:
    """The outputs that the `shared` hyperparameters serve nearly as well as their `own`, which has a row for each."""
    x = x[rows := gp_fit.rows_fitted(len(x))]
    y = y[rows]
    alone = [_negative_log_density(Process(x, y[:, [k]], theta))[0] for k, theta in enumerate(own)]
    loss = _negative_log_density(Process(x, y, shared, noise)) - alone
    return np.flatnonzero(loss < FLATTERY + WORTHWHILE * len(x))
