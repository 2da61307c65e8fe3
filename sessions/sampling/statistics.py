"""Anomalies and statistics of series. Values have shape (intervals, ...), with NaN where there is none."""

import warnings
from collections.abc import Sequence

import numpy as np

from climtune.engine.base.arrays import Bools, Floats
from climtune.engine.base.errors import InputError
from climtune.sessions.netcdf.times import period_edges
from climtune.sessions.sampling.intervals import Intervals, span_text

# The statistics that need more than one interval, and how many each needs.
FEWEST_INTERVALS = {"std": 2, "trend": 2}


def in_period(intervals: Intervals, period: Sequence[str]) -> Bools:
    """Return which intervals have their middle in the period."""
    start, end = period_edges(intervals.calendar, period)
    middles = intervals.spans.mean(axis=1)
    return (middles >= start) & (middles <= end)


def mean(values: Floats) -> Floats:
    """Return the mean of the finite values along the first axis, or NaN where there are none."""
    known = np.isfinite(values)
    return np.where(known, values, 0).sum(axis=0) / np.where(known.any(axis=0), known.sum(axis=0), np.nan)


def from_baseline(values: Floats, intervals: Intervals, period: Sequence[str]) -> Floats:
    """Subtracts the mean over a period."""
    inside = in_period(intervals, period)
    if not inside.any():
        covered = span_text(intervals.calendar, intervals.spans)
        raise InputError(f"the anomaly's period, {' to '.join(period)}, lies outside the time compared, {covered}.")
    return values - mean(values[inside])


def from_cycle(values: Floats, intervals: Intervals) -> Floats:
    """Subtracts the mean seasonal cycle. From the seasonal cycle itself, it subtracts the mean."""
    if intervals.cyclic:
        return values - mean(values)
    parts, part = np.unique(intervals.part_of_year, axis=0, return_inverse=True)
    if len(parts) == len(intervals):
        raise InputError("anomaly: cycle needs more than one year, or nothing is left.")
    part = part.ravel()
    return values - np.array([mean(values[part == k]) for k in range(len(parts))])[part]


def _trend(values: Floats, years: Floats) -> Floats:
    """Return the least-squares slope, per year."""
    times = np.where(np.isfinite(values), years.reshape(-1, *[1] * (values.ndim - 1)), np.nan)
    times = times - mean(times)
    return mean(times * (values - mean(values))) / mean(times**2)


def _percentile(values: Floats, shares: Floats, percent: float) -> Floats:
    """Return a weighted percentile, which for equal shares is numpy's.

    `shares` are shaped like the values, and sum to 1.

    Interpolating linearly among n values is the same as averaging their quantile function over a window of width
    1 / n. For unequal shares, n is the effective sample size, 1 / Σ share².
    """
    order = np.argsort(values, axis=0)
    reached = np.cumsum(np.take_along_axis(shares, order, axis=0), axis=0)
    width = (shares**2).sum(axis=0)
    start = (1 - width) * percent / 100
    in_window = np.diff(np.clip((reached - start) / width, 0, 1), axis=0, prepend=0)
    return np.nansum(in_window * np.take_along_axis(values, order, axis=0), axis=0)


def statistic(name: str, values: Floats, intervals: Intervals, weights: Floats) -> Floats:
    """Return the named statistic over the first axis. `std` divides by n, as CDO's timstd does.

    `weights` are what each interval counts by in a mean, a standard deviation or a percentile.
    """
    fewest = FEWEST_INTERVALS.get(name, 1)
    if len(intervals) < fewest:
        raise InputError(f"time: {name} needs at least {fewest} intervals, and there is only one. Make every shorter.")
    with warnings.catch_warnings(action="ignore"):
        shares = np.isfinite(values) * weights.reshape(-1, *[1] * (values.ndim - 1))
        shares = shares / shares.sum(axis=0)
        average = np.nansum(shares * values, axis=0)
        match name:
            case "mean":
                result = average
            case "std":
                result = np.sqrt(np.nansum(shares * (values - average) ** 2, axis=0))
            case "trend":
                result = _trend(values, intervals.years)
            case "max":
                result = np.nanmax(values, axis=0)
            case "min":
                result = np.nanmin(values, axis=0)
            case "last":
                result = values[-1]
            case _:
                result = _percentile(values, shares, float(name.removeprefix("p")))
    return np.where(np.isfinite(values).sum(axis=0) >= fewest, result, np.nan)
