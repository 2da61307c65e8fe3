"""Where the emulated loss is least, and where it might be."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from climtune.engine.base import progress
from climtune.engine.base.arrays import Floats
from climtune.engine.emulators.crashes import TOLERATED_RISK, crash_map
from climtune.engine.emulators.paths import Path, Paths
from climtune.engine.objective.emulated_loss import EmulatedLoss
from climtune.engine.objective.scores import losses
from climtune.engine.study import Study

STEP = 1e-5
STARTS = 4
PROBES = 2000
# The share of the emulators' variance that counts against a point. All of it would hold the search to the runs.
CAUTION = 0.5


def least_squares(
    terms: Callable[[Floats], Floats], start: Floats, low: Floats, high: Floats, most: int
) -> tuple[Floats, float]:
    """`terms` takes many points at once, so that a Jacobian costs one call."""
    from scipy.optimize import least_squares as solve

    def jacobian(x: Floats) -> Floats:
        values = terms(np.vstack([x, x + STEP * np.eye(len(x))]))
        return (values[1:] - values[0]).T / STEP

    inside = np.clip(start, low + 1e-3 * (high - low), high - 1e-3 * (high - low))
    found = solve(lambda x: terms(x[None])[0], inside, jacobian, (low, high), ftol=1e-5, xtol=1e-5, max_nfev=most)
    return found.x, 2 * found.cost


@dataclass(frozen=True)
class Optimum:
    study: Study
    loss: EmulatedLoss
    trust: float

    @cached_property
    def paths(self) -> Paths:
        return Paths(self.loss.bank)

    def expected_terms(self, unit: Floats, caution: float = CAUTION) -> Floats:
        """With a caution of 1, their squares add up to the loss that a run there can expect, without its noise."""
        mean, variance = self.paths.moments(self.loss.inputs(unit))
        return np.column_stack([self.loss.residuals(mean), np.sqrt(caution * variance * self.loss.sizes + 1e-12)])

    @cached_property
    def point(self) -> Floats:
        study, p, crashes = self.study, len(self.study.space), crash_map(self.study)
        runs = study.unit[np.argsort(losses(study))[:STARTS], :p].clip(0, 1)
        probes = study.rng("probes").random((PROBES, p))
        probes = probes[crashes.safe(probes)]
        starts = np.vstack([runs, probes[np.argsort((self.expected_terms(probes) ** 2).sum(axis=1))[:STARTS]]])
        ends = [
            least_squares(self.expected_terms, start, np.zeros(p), np.ones(p), 40)[0]
            for start in progress.each("Searching", list(starts))
        ]
        found = np.vstack([ends, starts])
        found = found[crashes.safe(found)]
        return found[(self.expected_terms(found) ** 2).sum(axis=1).argmin()]

    @cached_property
    def expected_loss(self) -> float:
        return float((self.expected_terms(self.point[None], 1.0) ** 2).sum() + self.loss.rest)

    def _in_draw(self, path: Path) -> tuple[Floats, float, float]:
        def terms(unit: Floats) -> Floats:
            return self.loss.residuals(path(self.loss.inputs(unit)))

        low, high = np.maximum(self.point - self.trust, 0), np.minimum(self.point + self.trust, 1)
        best, least = least_squares(terms, self.point, low, high, 12)
        return best, least + self.loss.rest, float((terms(self.point[None]) ** 2).sum() + self.loss.rest)

    def alternatives(self, count: int, *purpose: object) -> tuple[Floats, Floats, Floats]:
        """For each of several ways the model might be: its optimum nearby, the loss there, and the loss at ours."""
        rng = self.study.rng("draws", *purpose)
        found = [self._in_draw(self.paths.draw(rng)) for _ in progress.each("Drawing optima", range(count))]
        points, least, ours = (np.array([row[k] for row in found]) for k in range(3))
        return self._away_from_crashes(points.reshape(count, len(self.point))), least, ours

    def _away_from_crashes(self, points: Floats) -> Floats:
        crashes = crash_map(self.study)
        for _ in range(5):
            risky = crashes.risk(points) > TOLERATED_RISK
            points[risky] = (points[risky] + self.point) / 2
        return points
