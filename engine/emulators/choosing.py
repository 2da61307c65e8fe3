"""Chooses each output's transformation by leave-one-out validation."""

from dataclasses import replace

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.memo import Memo, digest
from climtune.engine.emulators.bank import Training
from climtune.engine.emulators.contract import Prediction
from climtune.engine.emulators.gaussian import gp_fit
from climtune.engine.emulators.gaussian.process import Process
from climtune.engine.emulators.gaussian.warp import warped
from climtune.engine.emulators.noise import Noise
from climtune.engine.emulators.transformations import Transformation, candidates

# A log Bayes factor that counts as strong evidence (Kass and Raftery 1995, doi:10.1080/01621459.1995.10476572).
STRONG_EVIDENCE = 3.0
# A gain in log density for each run, which is that of intervals a tenth narrower.
DECISIVE = 0.1


def _best(x: Floats, values: Floats, theta: Floats, tried: list[Transformation]) -> Transformation:
    """Choose among transformations of one output. The first of them is none, and `theta` was fitted without one.

    Another must predict the hidden runs with a far higher density, in the user's units. Of those that do, the mildest
    is taken whose squared error is within a standard error of the least (Hastie et al. 2009, section 7.10).
    """
    centre = values.mean()
    sd = values.std()
    transformed = np.column_stack([transformation.forward(values) for transformation in tried])
    errors, variances = Process(x, (transformed - centre) / sd, theta, Noise.unknown(len(tried))).left_out
    log_densities = -(errors**2 / variances + np.log(variances)).sum(axis=0) / 2
    squares = np.empty((len(tried), len(values)))
    for k, transformation in enumerate(tried):
        # The slope dy/dz is taken over a small step, since it is 0 at a bound.
        below, above = (transformation.inverse(transformed[:, k] + step) for step in (-0.01 * sd, 0.01 * sd))
        log_densities[k] -= np.log((above - below + 1e-9 * sd) / sd).sum()
        predicted = transformation.moments(Prediction(transformed[:, k] - sd * errors[:, k], sd**2 * variances[:, k]))
        squares[k] = (predicted.mean - values) ** 2
    eligible = log_densities > log_densities[0] + STRONG_EVIDENCE
    if not eligible.any():
        return tried[0]
    excess = squares - squares[np.where(eligible, squares.sum(axis=1), np.inf).argmin()]
    as_good = eligible & (excess.mean(axis=1) <= excess.std(axis=1) / np.sqrt(len(values)))
    # Squared errors are ruled by a few large values, and cannot see intervals of the wrong shape.
    likeliest = int(log_densities.argmax())
    if as_good[likeliest] and log_densities[likeliest] - log_densities[as_good.argmax()] > DECISIVE * len(values):
        return tried[likeliest]
    return tried[int(as_good.argmax())]


def _choose(data: Training, limits: Floats) -> list[Transformation]:
    chosen = [Transformation(low, high) for low, high in limits.tolist()]
    encoded = data.encoded
    known = np.isfinite(data.y)
    options = [candidates(data.y[known[:, k], k], *limits[k]) for k in range(len(chosen))]
    # With no more runs than a plane has coefficients, every scale fits them alike.
    enough = known.sum(axis=0) > encoded.shape[1] + 1
    columns = [k for k in np.flatnonzero(enough).tolist() if options[k]]
    if not columns or data.fidelities:
        return chosen
    standard = (data.y - np.nanmean(data.y, axis=0)) / np.nanstd(data.y, axis=0)
    broad = gp_fit.Hyperprior.broad(encoded.shape[1])
    shared, warp = gp_fit.shared_fit(2 * encoded - 1, standard, broad)
    for k in columns:
        rows = np.flatnonzero(known[:, k])
        rows = rows[gp_fit.rows_fitted(len(rows))]
        x = warped(2 * encoded[rows] - 1, warp)
        theta = gp_fit.most_probable(x, standard[rows, k : k + 1], broad.around(shared), shared)
        best = _best(x, data.y[rows, k], theta, [Transformation(), *options[k]])
        chosen[k] = replace(best, low=chosen[k].low, high=chosen[k].high)
    return chosen


def chosen_transformations(memo: Memo, data: Training, limits: Floats) -> list[Transformation]:
    """Return a transformation for each output. `limits` has their possible ranges, shape (outputs, 2).

    Outputs that are pooled with another configuration's keep their units, in which the link between the two holds.
    """
    key = digest(limits, *data.key)
    arrays = memo.lasting("transformations", key, lambda: {"rows": np.array([t.row for t in _choose(data, limits)])})
    return [Transformation.from_row(row) for row in arrays["rows"]]
