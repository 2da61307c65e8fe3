"""Splits a study's outputs into blocks, and emulates each.

Metrics are emulated as they are. Maps, series and very many metrics are emulated through their principal components,
as in Higdon et al. (2008), https://doi.org/10.1198/016214507000000888.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from climtune.engine.base.arrays import Floats, Ints
from climtune.engine.base.covariance import power
from climtune.engine.emulators import PROJECTION
from climtune.engine.emulators.bank import Bank, Training
from climtune.engine.emulators.components import Components
from climtune.engine.emulators.gaussian import gp_fit
from climtune.engine.emulators.kinds.gp import GaussianProcess
from climtune.engine.emulators.kinds.projection import Projection
from climtune.engine.emulators.noise import Noise, given_noise
from climtune.engine.emulators.validation import Validation
from climtune.engine.study import Study

# Later components count as noise. The posterior's cost grows as the square of their number.
MOST_COMPONENTS = 100


@dataclass(frozen=True, eq=False)
class Basis:
    """The principal components through which a block's outputs are emulated.

    Outputs are `mean + scores @ patterns + rest`. `scale` is the size by which each output was standardised.

    Shapes: `patterns` is (components, outputs), and `rest` (runs, outputs).
    """

    mean: Floats
    patterns: Floats
    rest: Floats
    scale: Floats


@dataclass(frozen=True, eq=False)
class Block:
    """The emulator of some `columns` of the study's outputs. Without a basis, its bank has those outputs themselves."""

    columns: Ints
    data: Training
    basis: Basis | None
    bank: Bank
    key: str

    @cached_property
    def patterns(self) -> Floats:
        return self.basis.patterns if self.basis else np.eye(len(self.columns))

    @cached_property
    def errors(self) -> Floats:
        """Each run's outputs less what a fit without that run predicts. Shape (runs, columns)."""
        errors = self.bank.checked.actual - self.bank.checked.mean
        return errors @ self.patterns + self.basis.rest if self.basis else errors

    def combined(self, weights: Floats, offset: Floats) -> Bank:
        """Return a validated bank of `outputs @ weights + offset`, where `weights` is (columns, new outputs)."""
        if not self.basis:
            return self.bank.select(weights.argmax(axis=0).tolist())
        loadings = self.patterns @ weights
        centre = self.basis.mean @ weights + offset
        rest = self.basis.rest @ weights
        rest_variance = np.nanmean(rest**2, axis=0)
        inner = self.bank.checked
        validation = Validation.of(
            actual=centre + inner.actual @ loadings + rest,
            mean=centre + inner.mean @ loadings,
            sd=np.sqrt(inner.sd**2 @ loadings**2 + rest_variance),
            folds=inner.folds,
            least_sd=np.sqrt(inner.least_sd**2 @ loadings**2 + rest_variance),
        )
        scale = np.sqrt(np.nanvar(self.data.y, axis=0) @ loadings**2 + rest_variance) + 1e-300
        arrays = {"loadings": loadings / scale, "rest": rest_variance / scale**2}
        projection = Projection(arrays, replace(self.bank, validation=None, floor=np.zeros(len(self.bank))))
        count = len(centre)
        kinds = [PROJECTION] * count
        return Bank(kinds, [projection] * count, np.arange(count), centre, scale, np.zeros(count), validation)

    def leverage(self, unit: Floats) -> float:
        """Return the share of a run's noise variance that the patterns carry into the mean at a point.

        The mean and the patterns are sums of the runs, weather and all. The components' own variance has only the
        part of that weather which lies along the patterns.
        """
        if not self.basis:
            return 0.0
        scores = self.data.y[np.isfinite(self.data.y[:, 0])]
        share = 1 / len(scores) + np.sum(self.bank.precise.mean(unit[None]) ** 2 / (scores**2).sum(axis=0))
        return float(share * (1 - len(self.bank) / len(self.columns)))

    def noise_variance(self) -> Floats:
        """Estimate the variance of each column's noise.

        Where outputs outnumber runs, the leading components hide their noise in their patterns, and look smooth. So
        the total comes from one Gaussian process for all components (Gu and Berger 2016,
        https://doi.org/10.1214/16-AOAS934). It is shared out as the cross-validation errors are.
        """
        if not self.basis:
            return self.bank.noise
        rows = np.isfinite(self.data.y[:, 0])
        data = self.data.part(rows, np.arange(len(self.bank)))
        rms = np.sqrt(np.mean(data.y**2))
        regressor = self.bank.emulators[0]
        x = regressor.precise().inputs(data.x, {})
        prior = gp_fit.Hyperprior.broad(x.shape[1])
        theta = gp_fit.most_probable(x, data.y / rms, prior, prior.centre, data.fidelities)
        explained = np.exp(theta[-1]) * rms**2 * np.sum((self.patterns / self.basis.scale) ** 2)
        rest = np.nanmean(self.basis.rest**2, axis=0)
        squares = np.nansum(self.errors**2, axis=0) + 1e-12 * self.basis.scale**2
        return rest + squares * explained / np.sum(squares / self.basis.scale**2)


def column_groups(study: Study, values: Floats, borrowed: Ints) -> Iterator[tuple[Ints, bool]]:
    """Group the outputs that are not all NaN, and say of each group whether it goes through principal components.

    Components need outputs that the same runs have. Metrics with a stated noise covariance form a group of their own,
    and so do metrics that only another configuration gives.
    """
    has = np.isfinite(values)
    stated = set(study.derived(given_noise)[0])
    groups: dict[tuple[bool, bool, bytes], list[int]] = {}
    for k in np.flatnonzero(has.any(axis=0)).tolist():
        is_metric = k < len(study.targets)
        groups.setdefault((is_metric, is_metric and k in stated, has[:, k].tobytes()), []).append(k)
    separate: list[int] = []
    for (are_metrics, are_stated, _), columns in groups.items():
        if are_metrics and len(columns) <= (1 if are_stated else GaussianProcess.KERNELS):
            separate += columns
        else:
            yield np.array(columns), True
    for lent in (False, True):
        columns = sorted(k for k in separate if (k in borrowed) == lent)
        if columns:
            yield np.array(columns), False


def decomposed(study: Study, columns: Ints, data: Training) -> tuple[Training, Basis]:
    """Replace outputs by their principal components.

    The outputs are whitened by their noise covariance if the user stated one, and otherwise standardised.
    """
    rows = np.isfinite(data.y[:, 0])
    mean = data.y[rows].mean(axis=0)
    anomalies = data.y - mean
    stated, covariance = study.derived(given_noise)
    whitened = set(columns.tolist()) <= set(stated)
    if whitened:
        positions = [stated.index(k) for k in columns.tolist()]
        scale = np.sqrt(covariance.diagonal()[positions])
        correlation = covariance[np.ix_(positions, positions)] / np.outer(scale, scale)
        standard = anomalies / scale @ power(correlation, -0.5)
    else:
        variance = anomalies[rows].var(axis=0)
        for part in study.field_columns.values():
            # A point that hardly varies, as in the polar night, holds little but rounding error.
            points = (columns >= part.start) & (columns < part.stop)
            variance[points] = np.maximum(variance[points], variance[points].sum() / max(points.sum(), 1) / 100)
        scale = np.sqrt(variance)
        standard = anomalies / scale
    patterns = Components.of(standard[rows], np.ones(len(columns))).patterns[:MOST_COMPONENTS]
    scores = standard @ patterns.T
    noise = Noise.unknown(len(patterns))
    if whitened:
        patterns = patterns @ power(correlation, 0.5)
        noise = Noise(np.ones(len(patterns)), np.full(len(patterns), data.noise.degrees_of_freedom.min()))
    patterns = patterns * scale
    rest = (anomalies - scores @ patterns)[: data.runs]
    return replace(data, y=scores, noise=noise, components=True), Basis(mean, patterns, rest, scale)
