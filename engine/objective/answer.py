"""The answer: the allowed point that would do best against the climate behind the observations, given the prior.

It has the least r' (1 + (a N + V) / s²)⁻¹ r + min(s², 1) × the prior's cost, in the terms of `errors.py`, with s² the
mean of S. Without noise, or with a large structural error, that is the user's own loss and prior.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.errors import WorkError
from climtune.engine.base.memo import digest
from climtune.engine.base.search import least_squares, with_slopes
from climtune.engine.objective import errors
from climtune.engine.objective.allowed import Allowed, NothingAllowed, allowed_set, is_option
from climtune.engine.objective.emulated_loss import EmulatedLoss, condense
from climtune.engine.objective.loss import costs, losses, prior_weight
from climtune.engine.objective.prior import Prior
from climtune.engine.study import Run, Study

STARTS = 3
PROBES = 500
ROUNDS = 2
# The share of the emulator's variance that counts against a point. All of it would hold the search to the runs.
CAUTION = 0.5
EDGE = 1e-6
# How many standard deviations of its loss a run may owe to kind weather.
LUCK = 3.0


@dataclass(frozen=True, eq=False)
class Cost:
    """What the answer makes least. `matrix` takes the emulated loss's features to independent terms.

    `inward` weighs a pull from the ends of flat priors. Where weather hides the optimum, that makes the answer the
    middle of what is possible, and not whichever end the weather favours.
    """

    emulated: EmulatedLoss
    matrix: Floats
    prior: Prior
    prior_weight: float
    inward: float = 0.0

    @cached_property
    def _sizes(self) -> Floats:
        return (self.matrix[: len(self.emulated.patterns)] ** 2).sum(axis=1)

    def terms(self, unit: Floats, stepped: bool = False) -> Floats:
        features, variance = self.emulated.moments(unit, stepped)
        flat = np.delete(unit, self.prior.stated, axis=1).clip(EDGE, 1 - EDGE)
        pull = np.sign(flat - 0.5) * np.sqrt(-2 * self.inward * np.log(np.minimum(4 * flat * (1 - flat), 1)))
        unsure = np.sqrt(CAUTION * variance * self._sizes + 1e-14)
        return np.hstack([features @ self.matrix, unsure, np.sqrt(self.prior_weight) * self.prior.terms(unit), pull])

    def __call__(self, unit: Floats) -> Floats:
        return (self.terms(unit) ** 2).sum(axis=1)

    def weighed(self, found: errors.Errors, at: Floats) -> "Cost":
        emulated, size = self.emulated, float(found.structural.mean())
        spread = emulated.noise.times(found.weather).plus(rows=found.emulator).times(1 / size).plus(1.0)
        matrix = condense(spread.whiten(emulated.matrix))
        slopes = with_slopes(lambda unit: emulated.moments(unit)[0], at[None])[1][0]
        hidden = 1 - ((slopes @ matrix) ** 2).sum() / (((slopes @ emulated.condensed) ** 2).sum() + 1e-300)
        return Cost(emulated, matrix, self.prior, min(size, 1.0), size * max(hidden, 0) ** 2)


@dataclass(frozen=True, eq=False)
class Answer:
    """`point` is in the unit cube. `run` is the run that it was left at, if the emulator could promise no better."""

    point: Floats
    cost: Cost
    errors: errors.Errors
    run: str = ""

    @property
    def emulated(self) -> EmulatedLoss:
        return self.cost.emulated


def best_option(study: Study) -> Run | None:
    """The finished run of least cost, among those that could be the answer."""
    ranked = (study.done[i] for i in np.argsort(costs(study), kind="stable"))
    return next((run for run in ranked if is_option(study, run)), None)


def _least(cost: Cost, allowed: Allowed, starts: Floats) -> Floats:
    """The allowed point of least cost, and then the other points at which searches ended."""
    low, high = np.zeros(starts.shape[1]), np.ones(starts.shape[1])
    ends, values = least_squares(partial(cost.terms, stepped=True), starts, low, high)
    ends = allowed.study.space.snapped(ends[np.argsort(values, kind="stable")])
    if allowed.contains(ends[:1])[0]:
        return ends
    found = allowed.least(cost, ends, low, high)
    return np.vstack([allowed.pulled_in(ends[:1]) if found is None else found, ends])


def _search(study: Study, emulated: EmulatedLoss, allowed: Allowed) -> Answer:
    p, prior = len(study.space), study.derived(Prior.of)
    cost = Cost(emulated, emulated.condensed, prior, prior_weight(study))
    probes = prior.spread(study.rng("probes").random((PROBES, p)))
    starts = np.vstack([study.unit[np.argsort(costs(study))[:STARTS], :p], probes[np.argsort(cost(probes))[:STARTS]]])
    # The errors are judged where the model is at its best, whether or not the user allows it there.
    for _ in range(ROUNDS):
        ends, values = least_squares(partial(cost.terms, stepped=True), starts, np.zeros(p), np.ones(p))
        ends = ends[np.argsort(values, kind="stable")]
        found = errors.estimate(study, emulated, ends[0])
        cost, starts = (
            cost.weighed(found, ends[0]),
            ends[np.sort(np.unique(ends.round(2), axis=0, return_index=True)[1])],
        )
    return Answer(_least(cost, allowed, starts)[0], cost, found)


def _no_worse(study: Study, answer: Answer, allowed: Allowed) -> Answer:
    """The best run stands instead, if the answer is expected to be worse than that run by more than its luck."""
    if not (best := best_option(study)):
        return answer
    emulated, i = answer.emulated, study.position[best.id]
    both = np.array([answer.point, study.unit[i, : len(study.space)].clip(0, 1)])
    ours, theirs = answer.cost.prior_weight * answer.cost.prior.cost(both) + [
        emulated.expected(both[:1])[0][0],
        losses(study)[i],
    ]
    luck = emulated.noise.luck(emulated.terms(both[1:])[0])
    worse = ours > theirs + LUCK * luck or answer.cost(both[:1])[0] > answer.cost(both[1:])[0]
    return replace(answer, point=both[1], run=best.id) if worse and allowed.contains(both[1:])[0] else answer


def optimum(study: Study) -> Answer:
    """The emulator's best point, which may be more of a hope than a promise."""
    emulated, allowed = study.derived(EmulatedLoss.of), study.derived(allowed_set)
    fields = [(field.key, field.sd) for field in study.fields]
    key = digest(emulated.key, allowed.key, fields, study.structural_error, study.obs_weather, study.reference_position)
    return study.memo.get("optimum", key, lambda: _search(study, emulated, allowed), keep=4)


def answer(study: Study) -> Answer:
    return _no_worse(study, study.derived(optimum), study.derived(allowed_set))


def recommended(study: Study) -> dict[str, float]:
    found = study.derived(answer)
    if not found.run:
        return study.space.points(found.point[None])[0]
    return study.space.completed(
        {name: study.done[study.position[found.run]].parameters[name] for name in study.space.names}
    )


def best_of_runs(study: Study) -> tuple[dict[str, float], list[str]]:
    """For methods that recommend a run: its parameters. Failing that the emulator's answer, and a note that says so."""
    if run := best_option(study):
        return {name: run.parameters[name] for name in study.default}, []
    try:
        return recommended(study), [
            "No finished run is allowed, so the recommendation is the emulators' best allowed point."
        ]
    except NothingAllowed:
        raise
    except WorkError:
        point = study.derived(allowed_set).pulled_in(study.unit[[costs(study).argmin()], : len(study.space)])
        return study.space.points(point)[0], [
            "No finished run is allowed. This is the nearest allowed point to the best."
        ]
