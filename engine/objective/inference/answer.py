"""The answer: the allowed point at which the posterior expects the user's loss to be least.

The loss that matters is against the climate behind the observations, since tuning should not chase their weather.
The share A = aN (S + aN)⁻¹ of what the model leaves unexplained is expected to be that weather. So the answer minimises

    |r(x) - A r(mode)|² + trace (1 - A) V(x) (1 - A)ᵀ + w × the prior's cost.

With no weather and an exact emulator, A and V vanish, and this is the user's own loss and prior.
"""

from dataclasses import dataclass, replace

import numpy as np

from climtune.engine.base.arrays import Bools, Floats
from climtune.engine.base.covariance import condense
from climtune.engine.base.errors import WorkError
from climtune.engine.base.memo import digest
from climtune.engine.base.values import Value
from climtune.engine.emulators.emulator import fit_emulator
from climtune.engine.objective.allowed import Allowed, NothingAllowed, allowed_set, is_option
from climtune.engine.objective.inference.defaults import idle_parameters
from climtune.engine.objective.inference.emulated_loss import EmulatedLoss
from climtune.engine.objective.inference.mixed_search import legal_minima
from climtune.engine.objective.inference.posterior import STARTS, Posterior, posterior_of
from climtune.engine.objective.loss import costs
from climtune.engine.objective.prior import Prior
from climtune.engine.study import Run, Study


@dataclass(frozen=True, eq=False)
class Cost:
    """What the answer minimises.

    `matrix` takes the emulated loss's features to r(x) - A r(mode). `variance_weights` take the latent outputs'
    variances to the trace, and `prior_weight` is w.
    """

    emulated: EmulatedLoss
    matrix: Floats
    variance_weights: Floats
    prior: Prior
    prior_weight: float

    @classmethod
    def of(cls, posterior: Posterior) -> "Cost":
        """w is the structural variance along the slopes, at most 1, so that the prior weighs as in the posterior."""
        errors = posterior.errors
        emulated = errors.emulated

        def without_weather(terms: Floats) -> Floats:
            return errors.structural.apply(errors.fixed.solve(terms))

        residuals, slopes = emulated.linearised(posterior.peaks[0])
        matrix = emulated.matrix.copy()
        matrix[-1] -= residuals - without_weather(residuals)
        variance_weights = (without_weather(emulated.patterns) ** 2).sum(axis=1)
        # V counts here as it was fitted. Widened by a few runs' validation, it would hold the search at those runs.
        variance_weights /= emulated.emulator.latent.checked.inflation**2
        structural = np.vdot(errors.structural.apply(slopes), slopes) / (np.vdot(slopes, slopes) + 1e-300)
        return cls(emulated, condense(matrix), variance_weights, posterior.density.prior, min(float(structural), 1.0))

    def terms(self, unit: Floats) -> Floats:
        features, variance = self.emulated.moments(unit)
        from_prior = np.sqrt(self.prior_weight) * self.prior.terms(unit)
        return np.column_stack([features @ self.matrix, np.sqrt(variance @ self.variance_weights), from_prior])

    def __call__(self, unit: Floats) -> Floats:
        return (self.terms(unit) ** 2).sum(axis=1)


@dataclass(frozen=True, eq=False)
class Answer:
    """`point` is in the unit cube. `optimum` is where it was before idle parameters went back to their defaults."""

    point: Floats
    optimum: Floats
    cost: Cost
    posterior: Posterior

    @property
    def emulated(self) -> EmulatedLoss:
        return self.cost.emulated


def best_option(study: Study) -> Run | None:
    """The finished run of least cost, among those that could be the answer."""
    ranked = (study.done[i] for i in np.argsort(costs(study), kind="stable"))
    return next((run for run in ranked if is_option(study, run)), None)


def least_cost(cost: Cost, allowed: Allowed, starts: Floats, low: Floats, high: Floats) -> Floats | None:
    """Return the allowed point of least cost within a box, if one is found."""
    ends = legal_minima(allowed.study.space, cost.terms, starts, low, high)
    return ends[0] if allowed.contains(ends[:1])[0] else allowed.least(cost, ends, low, high)


def _search(study: Study, posterior: Posterior, allowed: Allowed, more_starts: Floats) -> Answer:
    cost = Cost.of(posterior)
    low = np.zeros(len(study.space))
    high = np.ones(len(study.space))
    starts = np.vstack([posterior.peaks, posterior.density.about, more_starts])
    optimum = least_cost(cost, allowed, starts, low, high)
    if optimum is None:
        optimum = study.space.snapped(allowed.pulled_in(starts[:1]))[0]
    default = study.space.unit([study.default])[0]
    solved: dict[bytes, Floats | None] = {}

    def retuned(held: Bools) -> Floats | None:
        if (key := held.tobytes()) not in solved:
            box = np.where(held, default, low), np.where(held, default, high)
            solved[key] = least_cost(cost, allowed, optimum[None], *box)
        return solved[key]

    idle = idle_parameters(study, cost.emulated, cost, allowed, optimum, retuned)
    point = retuned(idle) if idle.any() else None
    return Answer(optimum if point is None else point, optimum, cost, posterior)


def answer(study: Study) -> Answer:
    posterior = study.derived(posterior_of)
    allowed = study.derived(allowed_set)
    key = digest(posterior.key, allowed.key, study.default)
    # The posterior's modes are drawn to where the emulator is unsure, and the least cost often lies beside a run.
    runs = study.unit[np.argsort(costs(study), kind="stable")[:STARTS], : len(study.space)]
    return study.memo.get("answer", key, lambda: _search(study, posterior, allowed, runs), keep=4)


def with_weather_of(like: Answer, study: Study) -> Study:
    """Give a study that differs only in its weights the observations' weather that was estimated for `like`.

    With maps that weather is slow to estimate, and the weights have little say in it.
    """
    if not study.tuned_fields:
        return study
    return replace(study, obs_weather=like.posterior.errors.weather).keeping(fit_emulator, study)


def answer_near(study: Study, starts: Floats, like: Answer) -> Answer:
    """Return the answer of a study that differs only in its weights from that of `like`, by searching from `starts`."""
    study = with_weather_of(like, study)
    # The posterior's fit has already descended from the starts, so the search for the answer need not.
    return _search(study, posterior_of(study, starts), study.derived(allowed_set), more_starts=starts[:0])


def parameters_at(study: Study, point: Floats) -> dict[str, Value]:
    """Return the parameters' values at a point of the unit cube. One that is at its default has exactly that value."""
    values = study.space.points(point[None])[0]
    default = study.space.unit([study.default])[0]
    kept = {
        name: study.default[name]
        for name, same in zip(study.space.names, np.abs(point - default) < 1e-12, strict=True)
        if same
    }
    return study.space.completed({name: kept.get(name, values[name]) for name in study.space.names})


def recommended(study: Study) -> dict[str, Value]:
    return parameters_at(study, study.derived(answer).point)


def best_of_runs(study: Study) -> tuple[dict[str, Value], list[str]]:
    """For methods that recommend a run: its parameters. Failing that the emulator's answer, and a note that says so."""
    if run := best_option(study):
        return {name: run.parameters[name] for name in study.default}, []
    try:
        note = "No finished run is allowed, so the recommendation is the emulators' best allowed point."
        return recommended(study), [note]
    except NothingAllowed:
        raise
    except WorkError:
        point = study.derived(allowed_set).pulled_in(study.unit[[costs(study).argmin()], : len(study.space)])
        note = "No finished run is allowed. This is the nearest allowed point to the best."
        return study.space.points(point)[0], [note]
