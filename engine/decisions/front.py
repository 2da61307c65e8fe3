"""The trade-off between two targets, by the weighted sum method (Marler and Arora 2010, doi:10.1007/s00158-009-0460-7).

Each point is the answer with one target's weight multiplied by a factor, and the other's divided by it. So setting
those two weights makes that point the answer. No weights reach a part of the curve that bulges away from the origin.
"""

from dataclasses import dataclass

import numpy as np

from climtune.engine.base import progress
from climtune.engine.base.errors import InputError, WorkError
from climtune.engine.decisions.tuning import Tuning, reweighted_answer, tuned_aim
from climtune.engine.emulators.emulator import fit_emulator
from climtune.engine.objective.aims import Aim
from climtune.engine.objective.inference.answer import answer
from climtune.engine.study import Study

# The number of points on the curve. Each costs an answer.
POINTS = 11
# At each end the factor is this power of ten, which leaves the other targets next to no say.
WIDEST = 3.0
# The targets hardly trade off if an error changes by less than this share of its stated error, or if one point has
# both least errors to within a tenth of that.
SLIGHT = 0.02


@dataclass(frozen=True)
class FrontPoint:
    """One tuning on the curve.

    `weights` are those of the two targets.
    """

    tuning: Tuning
    weights: tuple[float, float]


@dataclass(frozen=True)
class Front:
    """The curve along which two targets trade off.

    The points run from the first target's optimum to the second's. The one at `today` has the user's weights.
    """

    aims: tuple[Aim, Aim]
    points: list[FrontPoint]
    today: int

    @property
    def notes(self) -> list[str]:
        errors = np.array([[point.tuning.error(aim) / aim.scale for aim in self.aims] for point in self.points])
        one_has_both = (errors - errors.min(axis=0) <= SLIGHT / 10).all(axis=1).any()
        if (np.ptp(errors, axis=0) > SLIGHT).all() and not one_has_both:
            return []
        return [f"{self.aims[0].name} and {self.aims[1].name} hardly trade off: one tuning does well for both."]


def _point(study: Study, pair: tuple[Aim, Aim], power: float, known: dict[float, FrontPoint]) -> FrontPoint:
    """Return the answer with the first target's weight multiplied by 10^power, and the second's divided by it.

    The weights are rounded as a user would type them. The search starts from the nearest known point.
    """
    first, second = (aim.source.weight for aim in pair)
    if power:
        nearest = min(known, key=lambda other: (abs(other - power), abs(other)))
        starts = known[nearest].tuning.unit[None]
        first = float(f"{first * 10**power:.3g}")
        second = float(f"{second / 10**power:.3g}")
        if abs(power) == WIDEST:
            # An end may lie in another basin, which the best run for its target would show.
            favoured = pair[0] if power > 0 else pair[1]
            errors = np.abs(favoured.error(study.all_outputs))
            starts = np.vstack([starts, study.unit[np.nanargmin(errors), : len(study.space)]])
        point = reweighted_answer(study, {pair[0].key: first, pair[1].key: second}, starts)
    else:
        point = study.derived(answer).point
    return FrontPoint(Tuning.at(study, point), (first, second))


def _widest_gap(pair: tuple[Aim, Aim], points: dict[float, FrontPoint]) -> float:
    """Return the power midway across the widest gap in the curve.

    A gap also counts by how far its weights differ, so that a jump which no weights can fill is left alone in time.
    """
    powers = np.array(sorted(points))
    errors = np.array([[points[power].tuning.error(aim) for aim in pair] for power in powers])
    gaps = np.linalg.norm(np.diff(errors, axis=0) / (np.ptp(errors, axis=0) + 1e-300), axis=1)
    k = int(np.argmax((gaps + 1e-3) * np.minimum(np.diff(powers), 0.1)))
    # Most of the curve lies near today's weights, so a wide step is cut nearer to those.
    return float(np.sinh(np.arcsinh(4 * powers[k : k + 2]).mean()) / 4)


def front(study: Study, first: str, second: str) -> Front:
    """Trace the trade-off between two tuned targets: today's weights, the two ends, and then the widest gaps."""
    pair = tuned_aim(study, first), tuned_aim(study, second)
    if pair[0] is pair[1]:
        raise InputError(f'A trade-off needs two different targets, and "{first}" was given twice.')
    for aim in pair:
        if not np.isfinite(aim.error(study.derived(fit_emulator).offset)):
            raise WorkError(f"{aim.name} cannot be emulated, since too few runs have it.")
    points: dict[float, FrontPoint] = {}
    for k in progress.each("Following the trade-off", range(POINTS)):
        power = (0.0, WIDEST, -WIDEST)[k] if k < 3 else _widest_gap(pair, points)
        points[power] = _point(study, pair, power, points)
    powers = sorted(points, reverse=True)
    return Front(pair, [points[power] for power in powers], powers.index(0.0))
