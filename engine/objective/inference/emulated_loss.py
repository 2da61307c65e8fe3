"""The loss, emulated through its terms. The emulator depends on the runs alone, and the weights come after."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from climtune.engine.base.arrays import Floats, Ints
from climtune.engine.base.covariance import LowRank, condense
from climtune.engine.base.memo import digest
from climtune.engine.emulators.emulator import Emulator, fit_emulator
from climtune.engine.objective.loss import Loss
from climtune.engine.objective.search import with_slopes
from climtune.engine.study import Study

# The latest runs test the emulator. More than this many would add little to a quantile.
MOST_TESTED = 200


@dataclass(frozen=True, eq=False)
class EmulatedLoss:
    """The loss is the sum of squares of the terms r(x) = `features(z(x)) @ matrix`, where z are the latent outputs.

    Its methods take points of the tuned parameters' unit cube.
    """

    emulator: Emulator
    loss: Loss
    inputs: Callable[[Floats], Floats]

    @classmethod
    def of(cls, study: Study) -> "EmulatedLoss":
        emulator = study.derived(fit_emulator)
        return cls(emulator, Loss.of(study, emulator.offset), study.space.mapping_to(study.inputs))

    @cached_property
    def key(self) -> str:
        loss = self.loss
        return digest(self.emulator.key, loss.columns, loss.low, loss.high, loss.weights, loss.correlated, loss.mixing)

    @cached_property
    def ranged(self) -> Ints:
        """The terms whose target is a range."""
        return np.flatnonzero(self.loss.low < self.loss.high)

    @cached_property
    def matrix(self) -> Floats:
        """It has a row for each latent output, one for each range, and a last one that is constant."""
        loss = self.loss
        nearest = np.zeros((len(self.ranged), len(loss.columns)))
        nearest[np.arange(len(nearest)), self.ranged] = -1
        offset = self.emulator.offset[loss.columns] - np.where(loss.low < loss.high, 0, loss.low)
        return loss.weighted(np.vstack([self.emulator.patterns[:, loss.columns], nearest, offset]))

    def features(self, latent: Floats) -> Floats:
        """Return the latent outputs, the nearest value within each range, and 1."""
        columns = self.loss.columns[self.ranged]
        values = latent @ self.emulator.patterns[:, columns] + self.emulator.offset[columns]
        nearest = values.clip(self.loss.low[self.ranged], self.loss.high[self.ranged])
        return np.column_stack([latent, nearest, np.ones(len(latent))])

    @property
    def patterns(self) -> Floats:
        """What each latent output adds to the terms. Shape (latent outputs, terms)."""
        return self.matrix[: len(self.emulator.latent)]

    @cached_property
    def noise(self) -> LowRank:
        """N, the covariance of a run's terms under noise.

        A term that lies within its range is zero whatever the weather, and so says nothing of the other terms' noise.
        """
        loss = self.loss
        noise = self.emulator.noise
        own = noise.own[loss.columns]
        rows = noise.rows[:, loss.columns]
        own[self.ranged] = noise.diagonal[loss.columns[self.ranged]]
        rows[:, self.ranged] = 0
        # The loss mixes metrics whose errors are correlated, so their own noise becomes rows too.
        mixed = np.zeros((len(loss.correlated), len(own)))
        mixed[np.arange(len(mixed)), loss.correlated] = np.sqrt(own[loss.correlated])
        own[loss.correlated] = 0
        rows = np.vstack([rows, mixed])
        return LowRank(own * loss.weights**2, condense(loss.weighted(rows[rows.any(axis=1)]).T).T)

    @cached_property
    def hidden_errors(self) -> Floats:
        """Each run's terms less what a fit without it predicts, or 0 where that is not known. Shape (runs, terms)."""
        return self.loss.weighted(np.nan_to_num(self.emulator.errors[:, self.loss.columns]))

    def moments(self, unit: Floats) -> tuple[Floats, Floats]:
        """Return the features, and the variances of the latent outputs' climate."""
        climate = self.emulator.latent.climate(self.inputs(unit))
        return self.features(climate.mean), climate.variance

    def error_rows(self, point: Floats) -> Floats:
        """Return rows whose products are V, the covariance of the emulator's error in the terms at one point."""
        sd = np.sqrt(self.moments(point[None])[1][0])
        return (self.emulator.error_mixing * sd) @ self.patterns

    def pattern_noise(self, point: Floats) -> LowRank:
        """Return the covariance of the weather that the emulator's patterns bring into the terms at one point."""
        shares = np.zeros(len(self.emulator.offset))
        for block in self.emulator.blocks:
            shares[block.columns] = block.leverage(self.inputs(point[None])[0])
        shares = shares[self.loss.columns]
        return LowRank(self.noise.own * shares, self.noise.rows * np.sqrt(shares))

    def terms(self, unit: Floats) -> Floats:
        return self.features(self.emulator.latent.mean(self.inputs(unit))) @ self.matrix

    def linearised(self, point: Floats) -> tuple[Floats, Floats]:
        """Return the terms r at one point, and their slopes J, of shape (parameters, terms)."""
        terms, slopes = with_slopes(self.terms, point[None])
        return terms[0], slopes[0]

    @cached_property
    def condensed(self) -> Floats:
        """A narrower `matrix` that gives the same sum of squares."""
        return condense(self.matrix)

    def condensed_terms(self, unit: Floats) -> Floats:
        return self.features(self.emulator.latent.mean(self.inputs(unit))) @ self.condensed

    def __call__(self, unit: Floats) -> Floats:
        """Return the loss of the emulator's mean."""
        return (self.condensed_terms(unit) ** 2).sum(axis=1)

    def overconfidence(self) -> float:
        """Return the factor by which N and V must grow, along the emulator's patterns, for 90% intervals to hold.

        This is conformal calibration (Lei et al. 2018, https://doi.org/10.1080/01621459.2017.1307116) on the
        cross-validation errors. Each hidden run's error along each direction is divided by the standard deviation that
        N and V give it. The factor is the square of the 90% quantile of those over the normal one, and at least 1.
        """
        from scipy.special import ndtri

        latent = self.emulator.latent
        climate_variance = latent.checked.widened_variance[-MOST_TESTED:] - latent.noise
        sd = np.sqrt(np.nan_to_num(climate_variance).clip(0))
        directions = self.patterns
        effects = self.patterns @ directions.T
        # The variances have shape (runs, directions).
        from_emulator = ((self.emulator.error_mixing * sd[:, None] @ effects) ** 2).sum(axis=1)
        from_noise = (self.noise.apply(directions) * directions).sum(axis=1)
        projected = self.hidden_errors[-MOST_TESTED:] @ directions.T
        errors = np.abs(projected) / np.sqrt(from_emulator + from_noise + 1e-300)
        if not errors.any():
            return 1.0
        level = min(0.9 * (1 + 1 / len(errors)), 1)
        return max(float(np.quantile(errors[errors > 0], level) / ndtri(0.95)) ** 2, 1.0)
