"""The one emulator of a study's metrics, maps and series, which every method, view and command uses.

It is fitted to the runs alone: no target, weight or tolerance has a say. With x in the unit cube,

    a run's outputs = offset + z(x) @ patterns + noise

where each latent output z is a Gaussian process. docs/statistics.md has the whole model.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from climtune.engine.base.arrays import Arrays, Bools, Floats, Ints
from climtune.engine.base.covariance import LowRank, condense, correlation_rows
from climtune.engine.base.errors import WorkError
from climtune.engine.base.memo import Memo, digest
from climtune.engine.emulators.bank import Bank, Kinds, Training, each_kind
from climtune.engine.emulators.blocks import Block, column_groups, decomposed
from climtune.engine.emulators.choosing import chosen_transformations
from climtune.engine.emulators.contract import Prediction
from climtune.engine.emulators.noise import GIVEN, YEARS, given_noise, known_noise, weather_samples
from climtune.engine.emulators.pooling import training_data
from climtune.engine.emulators.transformations import Transformation
from climtune.engine.study import Study

# With one of them hidden, two are left to fit.
FEWEST_RUNS_TO_FIT = 3


@dataclass(frozen=True, eq=False)
class Emulator:
    """The emulator of all of a study's outputs, made of one `Block` for each group of them.

    Its methods take points of the unit cube of `study.inputs`. Outputs are laid out as `Study.all_outputs`.

    `offset` is NaN for an output that too few runs have, and is the whole of one that never varies.
    """

    study: Study
    blocks: Sequence[Block]
    offset: Floats

    @cached_property
    def key(self) -> str:
        noise = self.study.derived(known_noise)
        sources = noise.variance, noise.sources, *self.study.derived(given_noise), self.study.derived(weather_samples)
        return digest(*(part for block in self.blocks for part in (block.key, block.columns)), self.offset, *sources)

    @cached_property
    def latent(self) -> Bank:
        """The bank of the latent outputs z."""
        return Bank.side_by_side([block.bank for block in self.blocks]).precise

    @cached_property
    def patterns(self) -> Floats:
        """The pattern of each latent output, shape (latent outputs, outputs)."""
        patterns = np.zeros((len(self.latent), len(self.offset)))
        start = 0
        for block in self.blocks:
            patterns[start : start + len(block.bank), block.columns] = block.patterns
            start += len(block.bank)
        return patterns

    def mean(self, unit: Floats) -> Floats:
        """Return the predicted mean within each output's possible range, shape (points, outputs)."""
        values = self.latent.mean(unit) @ self.patterns + self.offset
        return values.clip(*self.study.derived(possible_ranges).T)

    def climate(self, unit: Floats) -> Prediction:
        """Predict the outputs without a run's noise. A metric's variance is that of its own validated bank."""
        variance = self.latent.climate(unit).variance @ self.patterns**2
        if self._varying_metrics:
            variance[:, self._varying_metrics] = self.metrics_bank.climate(unit).variance
        return Prediction(self.mean(unit), variance)

    @cached_property
    def _varying_metrics(self) -> list[int]:
        return np.flatnonzero(self.patterns[:, : len(self.study.targets)].any(axis=0)).tolist()

    @cached_property
    def metrics_bank(self) -> Bank:
        """The validated bank of the metrics that vary, in their order."""
        return self.bank_of(self._varying_metrics).precise

    def bank_of(self, columns: Sequence[int]) -> Bank:
        """Return a validated bank of these outputs."""
        weights = np.zeros((len(self.offset), len(columns)))
        weights[columns, np.arange(len(columns))] = 1
        return self.combined(weights, np.zeros(len(columns)))

    def combined(self, weights: Floats, offset: Floats) -> Bank:
        """Return a validated bank of `outputs @ weights + offset`. Each new output must draw on just one block."""
        banks = []
        order = []
        constant = np.where(self.patterns.any(axis=0), 0, np.nan_to_num(self.offset)) @ weights + offset
        for block in self.blocks:
            new_outputs = np.flatnonzero(weights[block.columns].any(axis=0))
            if len(new_outputs):
                bank = block.combined(weights[np.ix_(block.columns, new_outputs)], constant[new_outputs])
                # Only metrics have limits, and a new output that draws on a metric is that metric.
                limits = self.study.derived(possible_ranges)[np.abs(weights[:, new_outputs]).argmax(axis=0)]
                banks.append(within(bank, limits) if block.basis else bank)
                order += new_outputs.tolist()
        return Bank.side_by_side(banks).select(np.argsort(order).tolist())

    @cached_property
    def errors(self) -> Floats:
        """Each run's outputs less what a fit without that run predicts. Shape (runs, outputs), with NaN for none.

        The main configuration's runs come first, and then any that lend it a metric.
        """
        errors = np.tile(0 * self.offset, (len(self.latent.checked.actual), 1))
        for block in self.blocks:
            errors[:, block.columns] = block.errors
        return errors

    @cached_property
    def error_mixing(self) -> Floats:
        """A square matrix M such that MᵀM is the correlation between the latent outputs' errors in cross-validation."""
        rows = correlation_rows(np.nan_to_num(self.latent.checked.errors))
        return condense(np.vstack([rows, np.diag(np.sqrt(1 - (rows**2).sum(axis=0)))]).T).T

    @cached_property
    def noise(self) -> LowRank:
        """The covariance of a run's noise.

        The user's matrix and the runs' own years are used where they exist. Elsewhere the variances are the
        regressors', and the correlations those of the cross-validation errors.
        """
        study = self.study
        known = study.derived(known_noise)
        sources = np.where(known.degrees_of_freedom > 0, known.sources, "")
        variance = np.zeros(len(self.offset))
        for block in self.blocks:
            kept = study.memo.lasting("noise", block.key, partial(_noise_of, block), keep=20)
            variance[block.columns] = kept["noise"]
        variance = np.where(np.isin(sources, [GIVEN, YEARS]), known.variance, variance)

        weather = study.derived(weather_samples)
        yearly = np.isfinite(weather).any(axis=0) & (sources != GIVEN)
        estimated = ~yearly & (sources != GIVEN)
        # Each latent output's errors are scaled down to its noise, since the rest of them is the emulator's.
        validation = self.latent.checked
        share = np.sqrt(np.minimum(self.latent.noise / validation.widened_variance, 1))
        from_emulator = np.nan_to_num((validation.actual - validation.mean) * (1 - share)) @ self.patterns
        samples = [np.nan_to_num(self.errors - from_emulator) * estimated, np.nan_to_num(weather) * yearly]
        rows = np.vstack([correlation_rows(sample) for sample in samples]) * np.sqrt(variance)
        stated, matrix = study.derived(given_noise)
        if stated:
            given = np.zeros((len(stated), len(variance)))
            given[:, stated] = np.linalg.cholesky(matrix).T
            rows = np.vstack([rows, given])
        return LowRank(np.maximum(variance - (rows**2).sum(axis=0), 0), rows)


def _noise_of(block: Block) -> Arrays:
    return {"noise": block.noise_variance()}


def remembered_bank(memo: Memo, kind: Kinds, data: Training, folds: Floats | None = None) -> tuple[Bank, str]:
    """Return a validated bank and its key. It is fitted only if these very runs have not been before."""
    key = digest("bank", each_kind(kind, data.y.shape[1]), folds, *data.key)

    def load() -> Bank:
        fitted: list[Bank] = []

        def fit() -> Arrays:
            fitted.append(Bank.validated(kind, data, folds))
            return fitted[0].to_arrays()

        arrays = memo.shelved(key, fit)
        return fitted[0] if fitted else Bank.from_arrays(arrays)

    return memo.get("bank", key, load, keep=120), key


def varies(values: Floats) -> Bools:
    """Say of each column whether it differs between rows by more than rounding."""
    span = np.fmax.reduce(values, axis=0) - np.fmin.reduce(values, axis=0)
    return span > 1e-12 * np.fmax.reduce(np.abs(values), axis=0)


def possible_ranges(study: Study) -> Floats:
    """Return the least and the greatest possible value of each output, shape (outputs, 2)."""
    limits = np.tile([-np.inf, np.inf], (study.all_outputs.shape[1], 1))
    limits[: len(study.targets)] = np.reshape([target.possible for target in study.targets], (-1, 2))
    return limits


def within(bank: Bank, limits: Floats) -> Bank:
    """Keep the predictions of a bank that has no transformations within these ranges, of shape (outputs, 2)."""
    return bank.in_user_units([Transformation(low, high) for low, high in limits.tolist()], bank.checked.actual)


def transformed_bank(memo: Memo, data: Training, limits: Floats, folds: Floats | None = None) -> Bank:
    """Return a validated bank of the default kind, with each output emulated on the scale that suits it."""
    chosen = chosen_transformations(memo, data, limits)
    transformed = np.column_stack(
        [transformation.forward(values) for transformation, values in zip(chosen, data.y.T, strict=True)]
    )
    bank = remembered_bank(memo, "gp", replace(data, y=transformed), folds)[0]
    return bank.in_user_units(chosen, data.y[: data.runs])


def _block(study: Study, columns: Ints, by_components: bool, data: Training, folds: Floats | None) -> Block:
    limits = study.derived(possible_ranges)[columns]
    key = digest(folds, limits, *data.key, *study.derived(given_noise))
    if not by_components:
        return Block(columns, data, None, transformed_bank(study.memo, data, limits, folds), key)
    data, basis = study.memo.get("basis", key, partial(decomposed, study, columns, data), keep=8)
    return Block(columns, data, basis, remembered_bank(study.memo, "modes", data, folds)[0], key)


def fit_emulator(study: Study, rows: Ints | None = None, folds: Floats | None = None) -> Emulator:
    """Fit the emulator to the finished runs at `rows`, or to all. `folds` labels the runs that are hidden together."""
    study.need_runs(1 if study.informing >= FEWEST_RUNS_TO_FIT else FEWEST_RUNS_TO_FIT, "An emulator")
    data = training_data(study, rows)
    if study.borrowed:
        folds = None
    known = np.isfinite(data.y)
    enough = (known.sum(axis=0) >= FEWEST_RUNS_TO_FIT) & known[: data.runs].any(axis=0)
    emulated = enough & varies(data.y)
    if not emulated.any():
        raise WorkError("No metric or field differs between the runs. Check that the parameters reach the model.")
    offset = np.where(enough, np.fmax.reduce(data.y, axis=0), np.nan)
    borrowed = np.array([study.column[name] for name in study.borrowed if name in study.column])
    blocks = []
    for columns, by_components in column_groups(study, np.where(emulated, data.y, np.nan), borrowed):
        block_data = replace(data, y=data.y[:, columns], noise=data.noise[columns])
        blocks.append(_block(study, columns, by_components, block_data, folds))
        offset[columns] = blocks[-1].basis.mean if blocks[-1].basis else 0
    return Emulator(study, blocks, offset)
