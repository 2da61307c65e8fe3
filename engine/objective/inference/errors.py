"""Why the observations differ from the emulator at the right parameter values.

In the loss's terms, the covariance of that difference is

    Σ(x) = S + a N + V(x)

S is the model's structural error. N is a run's noise, and a is the observations' weather as a share of it. V is the
emulator's own error. It has been widened already if the emulator's cross-validation showed it to be too small.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.covariance import LowRank
from climtune.engine.base.words import number
from climtune.engine.objective.inference.emulated_loss import EmulatedLoss
from climtune.engine.objective.inference.structural import structural_covariance
from climtune.engine.objective.prior import Prior
from climtune.engine.study import Study

# The values of a that are equally probable beforehand. Observations are seldom shorter than a run.
WEATHER_SHARES = np.array([0.0, 0.15, 0.4, 0.7, 1.0])


@dataclass(frozen=True, eq=False)
class Errors:
    """The estimated parts of the error covariance Σ.

    `weather` is a, and `structural` is S.

    `misfit` is the metrics' structural error as a multiple of the stated one, and `raised` says that it was estimated.
    """

    emulated: EmulatedLoss
    weather: float
    structural: LowRank
    misfit: float
    raised: bool

    @cached_property
    def fixed(self) -> LowRank:
        """The part of Σ that is the same at every point."""
        return self.structural + self.emulated.noise.times(self.weather)

    def to_json(self) -> dict[str, float]:
        return {"obs_weather": self.weather, "structural_error": self.misfit}

    @property
    def notes(self) -> list[str]:
        if not self.raised:
            return []
        return [
            f"At its best the model misses the metrics by {number(self.misfit, 2)} times their errors, so the "
            "intervals were widened. They are for the best tuning of this model, and not for true values."
        ]


def estimate_errors(study: Study, emulated: EmulatedLoss, point: Floats) -> Errors:
    """Estimate the errors from the residuals at a point near the best.

    Unless the user gives it, a is its posterior mean, with the emulator taken as linear in the parameters.
    """
    residuals, slopes = emulated.linearised(point)
    prior = study.derived(Prior.of)
    emulator_rows = emulated.error_rows(point)

    def given(weather: float) -> Errors:
        others = emulated.noise.times(weather).plus(rows=emulator_rows)
        structural, misfit = structural_covariance(emulated.loss, residuals, others, slopes, study.structural_error)
        return Errors(emulated, weather, structural, misfit, misfit > 1 and not study.structural_error)

    def log_evidence(weather: float) -> float:
        covariance = given(weather).fixed.plus(rows=np.vstack([emulator_rows, prior.root.T @ slopes]))
        return covariance.log_density(residuals + (prior.mean - point) @ slopes)

    weather = study.obs_weather
    if weather is None:
        evidence = np.array([log_evidence(share) for share in WEATHER_SHARES])
        weather = float(np.average(WEATHER_SHARES, weights=np.exp(evidence - evidence.max())))
    return given(weather)
