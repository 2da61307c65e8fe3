"""Why the observations differ from the model at its best: their own weather, and the model's structural error.

In the loss's terms, the covariance is a N + S + V. N is a run's noise, and a the observations' weather as a share of
it. S is the structural error, with one size for the metrics and one for each field. V is the emulator's own variance.
"""

from dataclasses import dataclass

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.search import with_slopes
from climtune.engine.base.words import number
from climtune.engine.objective.emulated_loss import EmulatedLoss, Spread
from climtune.engine.objective.prior import Prior
from climtune.engine.study import Study

WEATHERS = np.array([0.0, 0.15, 0.4, 0.7, 1.0])
# The metrics' stated errors hold, unless the misfit is one that they would give less often than this.
UNLIKELY = 1e-3
# A field without a tolerance is never believed to be matched more closely than this share of the reference's error.
CLOSEST = 0.01
GRID = np.geomspace(1, 1e-6, 60)


@dataclass(frozen=True, eq=False)
class Errors:
    """`structural` is the variance of each term, and `misfit` the metrics' error as a multiple of the stated one."""

    weather: float
    structural: Floats
    misfit: float
    widened: bool
    emulator: Floats

    def to_json(self) -> dict[str, float]:
        return {"obs_weather": self.weather, "structural_error": self.misfit}

    @property
    def notes(self) -> list[str]:
        said = (
            f"At its best the model misses the metrics by {number(self.misfit, 2)} times their errors, so the "
            "intervals were widened."
        )
        return [said] * self.widened


def _metric_variance(terms: Floats, others: Floats, fitted: float) -> float:
    from scipy.special import chdtri

    if not len(terms) or (terms**2 / (others + 1)).sum() <= chdtri(len(terms), UNLIKELY):
        return 1.0
    sizes = GRID * (terms**2).sum()
    squares = (terms**2 / (others + sizes[:, None])).sum(axis=1)
    return max(float(np.interp(max(len(terms) - fitted, 1), squares, sizes)), 1.0)


def _tile_variance(terms: Floats, others: Floats, fitted: float) -> float:
    """The most likely, with the tiles taken one by one."""
    squares = terms**2 * len(terms) / max(len(terms) - fitted, 1)
    sizes = GRID * (squares.mean() + 1e-200)
    total = others + sizes[:, None]
    return float(sizes[(squares / total + np.log(total)).sum(axis=1).argmin()])


def _structural(study: Study, emulated: EmulatedLoss, terms: Floats, others: Floats) -> tuple[Floats, Floats]:
    """Each term's variance: as it is, and as it must count in a map whose neighbouring tiles err together."""
    loss, given = emulated.loss, study.structural_error
    own, fitted = slice(loss.metrics), len(study.space) / len(terms)
    each = np.full(len(terms), given**2 if given else _metric_variance(terms[own], others[own], fitted * loss.metrics))
    counted = each.copy()
    for (field, kept), part, patches in zip(loss.fields, loss.parts, loss.patches(terms), strict=True):
        least = (given or (1.0 if field.sd else CLOSEST)) ** 2 / len(kept)
        found = least if given else _tile_variance(terms[part], others[part], fitted * len(kept))
        each[part], counted[part] = max(found, least), max(found * len(kept) / patches, least)
    return each, counted


def estimate(study: Study, emulated: EmulatedLoss, at: Floats) -> Errors:
    """From what is left at a point near the best. The weather's share is the mean of those that could explain it."""
    (terms,), (slopes,) = with_slopes(emulated.terms, at[None])
    prior, noise = study.derived(Prior.of), emulated.noise
    emulator = np.sqrt(emulated.moments(at[None])[1].T) * emulated.patterns
    unsure = (emulator**2).sum(axis=0)

    def surprise(weather: float) -> float:
        each = _structural(study, emulated, terms, weather * noise.diagonal + unsure)[0]
        spread = noise.times(weather).plus(each, np.vstack([emulator, prior.root.T @ slopes]))
        return spread.surprise(terms + (prior.mean - at) @ slopes)

    weather = study.obs_weather
    if weather is None:
        surprises = np.array([surprise(share) for share in WEATHERS])
        weather = float(np.average(WEATHERS, weights=np.exp((surprises.min() - surprises) / 2)))
    counted = _structural(study, emulated, terms, weather * noise.diagonal + unsure)[1]
    misfit = float(np.sqrt(counted[0])) if emulated.loss.metrics else 1.0
    return Errors(weather, counted, misfit, misfit > 1 and not study.structural_error, emulator)


def total(emulated: EmulatedLoss, errors: Errors) -> Spread:
    """Without the emulator's part, which differs from point to point."""
    return emulated.noise.times(errors.weather).plus(errors.structural)
