"""Predicts a run's outputs over all regimes, as a mixture of the targets' regime and the others."""

from dataclasses import dataclass

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.emulators.bank import Bank, Training
from climtune.engine.emulators.components import field_components, owner
from climtune.engine.emulators.emulator import possible_ranges, transformed_bank, varies
from climtune.engine.emulators.regimes.viability import viability
from climtune.engine.emulators.surrogate import FEWEST_RUNS_TO_VALIDATE, Surrogate
from climtune.engine.study import Study

# The quantiles at the ends of a 95% interval.
ENDS = np.array([0.025, 0.975])
# The middles of 200 equally probable slices, which stand for a regime's distribution.
LEVELS = (np.arange(200) + 0.5) / 200


@dataclass(frozen=True)
class Mixture:
    """A prediction over all regimes. `low` and `high` are the ends of a 95% interval.

    All have shape (points, outputs), except for the chance of being `viable`, which is (points,).
    """

    mean: Floats
    sd: Floats
    low: Floats
    high: Floats
    viable: Floats


@dataclass(frozen=True)
class _OtherRegimes:
    """An emulator of the runs that were set aside: a bank for the outputs in `columns`, and otherwise a constant."""

    constant: Floats
    columns: list[int]
    bank: Bank | None

    def moments(self, x: Floats) -> tuple[Floats, Floats]:
        mean = np.tile(self.constant, (len(x), 1))
        variance = np.zeros(mean.shape)
        if self.bank:
            predicted = self.bank.predict(x)
            mean[:, self.columns] = predicted.mean
            variance[:, self.columns] = predicted.variance
        return mean, variance

    def quantiles(self, x: Floats) -> Floats:
        values = np.tile(self.constant, (len(LEVELS), len(x), 1))
        if self.bank:
            values[..., self.columns] = self.bank.quantiles(x, LEVELS)
        return values


def _named_output(whole: Study, study: Study, name: str) -> Floats:
    """Return a metric, or a component of a field as `study` has them, for every finished run of the whole."""
    if name in whole.column:
        return whole.outputs[:, whole.column[name]]
    basis = field_components(study, study.field(owner(name, study)))
    return basis.project(whole.field(owner(name, study)).values)[:, int(name.rpartition("PC")[2]) - 1]


def _other_regimes(whole: Study, study: Study, surrogate: Surrogate) -> _OtherRegimes:
    rows = [whole.position[name] for name in study.set_aside or ()]
    values = np.column_stack([_named_output(whole, study, name)[rows] for name in surrogate.names])
    counts = np.isfinite(values).sum(axis=0)
    limits = study.derived(possible_ranges)[[study.column[name] for name in surrogate.names]]
    constant = (np.nansum(values, axis=0) / np.where(counts > 0, counts, np.nan)).clip(*limits.T)
    columns = np.flatnonzero((counts >= FEWEST_RUNS_TO_VALIDATE) & varies(values)).tolist()
    if not columns:
        return _OtherRegimes(constant, [], None)
    data = Training.of(study.placed([whole.done[i] for i in rows]), values[:, columns], study.inputs.choice_counts)
    return _OtherRegimes(constant, columns, transformed_bank(study.memo, data, limits[columns]).precise)


def _interval(ours: Floats, theirs: Floats, chance: Floats) -> Floats:
    """Return a mixture's 95% interval, from its two parts' quantiles at `LEVELS`. `chance` is the second's weight."""
    values = np.vstack([ours, np.where(np.isnan(theirs), ours, theirs)])
    weights = np.repeat([1 - chance, chance], len(LEVELS), axis=0) / len(LEVELS)
    order = np.argsort(values, axis=0)
    cumulative = np.cumsum(np.take_along_axis(weights, order, axis=0), axis=0)
    ranks = (cumulative < ENDS[:, None, None]).sum(axis=1)
    return np.take_along_axis(np.take_along_axis(values, order, axis=0), ranks, axis=0)


def over_all_regimes(whole: Study, study: Study, surrogate: Surrogate, x: Floats) -> Mixture:
    """Predict a run that finishes, at points of the emulator's cube.

    `study` is the `whole` without the runs of other regimes, and `surrogate` is its emulator.
    """
    bank = surrogate.bank.precise
    unit = x[:, : len(study.space)]
    viable = study.derived(viability)
    main = bank.predict(x)
    low, high = bank.quantiles(x, ENDS)
    # A lone run beyond a cliff says nothing of where the cliff is, and would only shift every mean a little.
    if not viable.cliff.latent:
        return Mixture(main.mean, main.sd, low, high, viable(unit))

    others = _other_regimes(whole, study, surrogate)
    their_mean, their_variance = others.moments(x)
    chance = viable.cliff(unit)[:, None] * np.isfinite(their_mean)
    jump = np.nan_to_num(their_mean - main.mean)
    variance = (1 - chance) * main.variance + chance * their_variance + chance * (1 - chance) * jump**2
    for i in np.flatnonzero(chance.max(axis=1) > LEVELS[0]).tolist():
        low[i], high[i] = _interval(bank.quantiles(x[[i]], LEVELS)[:, 0], others.quantiles(x[[i]])[:, 0], chance[i])
    return Mixture(main.mean + chance * jump, np.sqrt(variance), low, high, viable(unit))
