"""Proposes sets of runs that may be in another regime than the targets, from their outputs alone."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from climtune.engine.base.arrays import Bools, Floats, Ints
from climtune.engine.base.covariance import power
from climtune.engine.emulators.components import Components
from climtune.engine.emulators.noise import given_noise
from climtune.engine.study import Study

# Fewer runs than this have no scatter to speak of.
FEWEST_KEPT = 6
# Only the metrics with the most outlying values are looked along, to bound the time.
MOST_METRICS = 12
# A gap must be this many standard deviations of the kept runs about their mean.
GAP_ABOUT_MEAN = 4.0
# In the residuals from a plane, it must be this many of their standard deviations.
GAP_ABOUT_PLANE = 6.0
# Runs have collapsed onto one state if their standard deviation is this many times smaller than the others'.
COLLAPSE = 10.0


@dataclass(frozen=True)
class Direction:
    """A metric or a principal component along which the runs may split.

    `values` are the finished runs' positions along it, and `target` is the observations'. `shown` has the figures that
    the user is told, which `name` describes.
    """

    name: str
    values: Floats
    target: float
    shown: Floats


@dataclass(frozen=True)
class Split:
    """Of the finished runs at `rows`, the `suspects` lie beyond a gap or have `collapsed` onto one value.

    `separation` is how far they lie from the other runs, in the standard deviation of those.
    """

    direction: Direction
    rows: Ints
    suspects: Bools
    separation: float
    collapsed: bool = False


def nearest_run(study: Study) -> int:
    """Return the run whose climate is nearest the targets. No weight or tolerance has a say, so none causes a refit."""
    ends = np.reshape([target.ends for target in study.targets], (-1, 2)).T
    misses = study.outputs - study.outputs.clip(*ends)
    known = np.isfinite(study.outputs).any(axis=0)
    sd = np.nanstd(study.outputs[:, known], axis=0)
    scaled = misses.copy()
    scaled[:, known] /= np.where(sd > 0, sd, np.inf)
    named, matrix = study.derived(given_noise)
    if named and named[-1] < len(study.targets) and np.isfinite(misses[:, named]).all():
        scaled[:, named] = misses[:, named] @ power(matrix, -0.5)
    distance = np.nansum(scaled**2, axis=1)
    for field in study.fields:
        variation = field.rms(np.nanstd(field.values, axis=0)) or np.inf
        distance += np.nan_to_num(field.rmse(field.values) / variation, nan=1e100) ** 2
    return int(distance.argmin())


def _metric_directions(study: Study) -> Iterator[Direction]:
    """Yield the metrics that have targets, and then their leading principal component."""
    enough = np.isfinite(study.outputs).sum(axis=0) > FEWEST_KEPT
    columns = [k for k, t in enumerate(study.targets) if t.value is not None and not t.watched and enough[k]]
    if not columns:
        return
    values = study.outputs[:, columns]
    targets = [study.targets[k] for k in columns]
    median = np.nanmedian(values, axis=0)
    # The median absolute deviation, which a minority cannot sway.
    scale = np.nanmedian(np.abs(values - median), axis=0) + 1e-3 * np.nanstd(values, axis=0) + 1e-300
    wanted = median.clip(*np.array([target.ends for target in targets]).T)
    scaled = np.nan_to_num((values - median) / scale)
    for k in np.argsort(-np.abs(scaled).max(axis=0), kind="stable")[:MOST_METRICS]:
        yield Direction(targets[k].name, values[:, k], wanted[k], values[:, k])
    if len(columns) > 1 and scaled.any():
        pattern = Components.of(scaled, np.ones(len(columns))).patterns[0]
        k = np.abs(pattern).argmax()
        yield Direction(targets[k].name, scaled @ pattern, (wanted - median) / scale @ pattern, values[:, k])


def _field_directions(study: Study) -> Iterator[Direction]:
    """Yield the two leading principal components of each field."""
    for field in study.fields:
        if not field.watched and field.has.sum() > FEWEST_KEPT and np.ptp(field.values[field.has], axis=0).any():
            basis = Components.of(field.values[field.has], np.sqrt(field.area))
            for values, target in zip(basis.project(field.values).T[:2], basis.project(field.observed), strict=False):
                yield Direction(f"the RMSE of {field.name}", values, target, field.rmse(field.values))


def _off_the_plane(x: Floats, y: Floats) -> Floats:
    """Return the residuals of a least absolute deviations fit, by iteratively reweighted least squares."""
    terms = np.column_stack([np.ones(len(x)), x])
    weights = np.ones(len(x))
    for _ in range(20):
        residuals = y - terms @ np.linalg.lstsq(terms * weights[:, None], y * weights)[0]
        weights = (np.abs(residuals) + 1e-3 * y.std()) ** -0.5
    return residuals


def _running_sd(values: Floats) -> Floats:
    """Return the standard deviation of the first 1, 2, … of the values, short of all."""
    counts = np.arange(1, len(values))
    variance = np.cumsum(values**2)[:-1] / counts - (np.cumsum(values)[:-1] / counts) ** 2
    return np.sqrt(variance.clip(0))


def _cuts(values: Floats, narrowest: float) -> Iterator[tuple[Bools, float, bool]]:
    """Cut off the highest values, at the widest gap and where they have collapsed. The run to keep has the value 0.

    The second cut is the one that makes two normal distributions most likely (Kittler and Illingworth 1986,
    https://doi.org/10.1016/0031-3203(86)90030-0). Each comes with its separation, and says whether it is a collapse.
    """
    ordered = np.sort(values)
    kept = np.arange(1, len(values))
    others = kept[::-1]
    kept_sd = _running_sd(ordered) + 1e-3 * values.std()
    others_sd = _running_sd(ordered[::-1])[::-1] + 1e-2 * values.std()
    possible = (kept >= max(FEWEST_KEPT, len(values) / 4)) & (ordered[:-1] >= 0) & (np.diff(ordered) > 0)

    gaps = possible * np.diff(ordered) / kept_sd
    if gaps.max() > narrowest:
        yield values > ordered[gaps.argmax()], float(gaps.max()), False
    cost = kept * np.log(kept_sd / kept) + others * np.log(others_sd / others)
    k = int(np.where(possible, cost, np.inf).argmin())
    if possible[k] and others[k] >= FEWEST_KEPT and kept_sd[k] > COLLAPSE * others_sd[k]:
        yield values > ordered[k], float((ordered[k] - ordered[: k + 1].mean()) / kept_sd[k]), True


def _splits_along(direction: Direction, unit: Floats, best: int) -> Iterator[Split]:
    """Yield the splits that leave the best run and the target on the kept side."""
    rows = np.flatnonzero(np.isfinite(direction.values))
    y = direction.values[rows]
    if best not in rows or np.ptp(y) <= 1e-9 * np.abs(y).max():
        return
    views = [(y, GAP_ABOUT_MEAN)]
    if len(rows) > 2 * unit.shape[1] + 6:
        residuals = _off_the_plane(unit[rows], y)
        if np.ptp(residuals) > 1e-9 * np.ptp(y):
            views.append((residuals, GAP_ABOUT_PLANE))
    for values, narrowest in views:
        for side in (1, -1):
            for suspects, separation, collapsed in _cuts(side * (values - values[rows == best]), narrowest):
                near = np.max(side * y[~suspects])
                far = np.median(side * y[suspects])
                target_is_kept = side * direction.target < near + np.maximum(far - near, 0) / 3
                # A plane passes through some of the runs, so its residuals cannot show a collapse.
                if target_is_kept and (values is y or not collapsed):
                    yield Split(direction, rows, suspects, separation, collapsed)


def proposed_splits(study: Study) -> list[Split]:
    """Return the splits along every metric and leading pattern, the widest first."""
    best = study.derived(nearest_run)
    directions = *_metric_directions(study), *_field_directions(study)
    splits = [split for direction in directions for split in _splits_along(direction, study.encoded, best)]
    return sorted(splits, key=lambda split: -split.separation)
