"""The default emulator as smooth functions that an optimiser can follow: its mean, its doubt, and random draws."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.emulators.bank import Bank
from climtune.engine.emulators.kinds import gp_fit
from climtune.engine.emulators.kinds.gp_predictor import Predictor

Path = Callable[[Floats], Floats]
FEATURES = 128


class Paths:
    """In double precision, and without the run-to-run noise. Points are in the unit cube."""

    def __init__(self, bank: Bank) -> None:
        self.bank, self.fits = bank, [emulator.arrays for emulator in bank.emulators]

    @cached_property
    def _predictors(self) -> list[Predictor]:
        return [Predictor(fit["x"], fit["y"], fit["theta"], fit.get("doubt")) for fit in self.fits]

    @property
    def noise(self) -> Floats:
        """Each output's variance between runs with the same parameters."""
        return self.bank.scale**2 * np.exp([fit["theta"][-1] for fit in self.fits])

    def moments(self, unit: Floats) -> tuple[Floats, Floats]:
        """The mean and its variance, each of shape (points, outputs)."""
        found = [predictor(2 * unit - 1) for predictor in self._predictors]
        mean, variance = (np.column_stack([getattr(p, key) for p in found]) for key in ("mean", "variance"))
        return self.bank.centre + self.bank.scale * mean, np.maximum(self.bank.scale**2 * variance - self.noise, 0)

    def draw(self, rng: np.random.Generator) -> Path:
        """One way that the model might be: a draw from the prior, moved to agree with the runs (Matheron's rule)."""
        parts = [self._draw_one(k, rng) for k in range(len(self.fits))]
        return lambda unit: self.bank.centre + self.bank.scale * np.column_stack([part(2 * unit - 1) for part in parts])

    def _draw_one(self, k: int, rng: np.random.Generator) -> Path:
        x, y, theta = (self.fits[k][key] for key in ("x", "y", "theta"))
        # The spectrum of Matérn 5/2 is Student's t with five degrees of freedom.
        waves = (
            rng.normal(size=(x.shape[1], FEATURES))
            * np.exp(theta[:-4, None] / 2)
            / np.sqrt(rng.chisquare(5, FEATURES) / 5)
        )
        phases, sizes = (
            rng.uniform(0, 2 * np.pi, FEATURES),
            rng.normal(size=FEATURES) * np.sqrt(2 * np.exp(theta[-4]) / FEATURES),
        )
        trend = rng.normal(size=2 * x.shape[1] + 1) * np.sqrt(gp_fit.trend_variances(theta))

        def prior(points: Floats) -> Floats:
            return np.cos(points @ waves + phases) @ sizes + gp_fit.trend_features(points) @ trend

        correction = self._predictors[k].through(
            y - prior(x) - rng.normal(size=len(y)) * np.sqrt(np.exp(theta[-1]) * self.fits[k].get("doubt", 1))
        )
        return lambda points: prior(points) + correction(points, with_variance=False).mean
