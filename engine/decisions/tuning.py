"""One set of parameter values, with all that the emulator predicts for it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from climtune.engine.base.arrays import Arrays, Floats
from climtune.engine.base.covariance import LowRank
from climtune.engine.base.errors import InputError
from climtune.engine.base.memo import digest
from climtune.engine.base.words import listing, number, suggestion
from climtune.engine.designs.latin import squared_distances
from climtune.engine.emulators.emulator import fit_emulator
from climtune.engine.emulators.pooling import pool_of
from climtune.engine.emulators.regimes.viability import viability
from climtune.engine.fields.field import Field
from climtune.engine.objective.aims import Aim, aims
from climtune.engine.objective.allowed import allowed_set
from climtune.engine.objective.inference.answer import answer, answer_near, parameters_at
from climtune.engine.objective.inference.constraints import standing
from climtune.engine.space import Point, one_hot
from climtune.engine.study import Study
from climtune.engine.trust.outcome import Forecast

# The usual cutoff of history matching.
IMPLAUSIBLE = 3.0
# So many runs show how far apart runs usually lie.
MOST_SPACINGS = 500


@dataclass(frozen=True)
class Estimate:
    """A metric's value, or a field's RMSE. `sd` is how far a run may differ from it, by emulator error and noise."""

    value: float
    sd: float


@dataclass(frozen=True, eq=False)
class Tuning:
    study: Study
    parameters: Point

    @classmethod
    def at(cls, study: Study, unit: Floats) -> "Tuning":
        return cls(study, parameters_at(study, unit))

    @cached_property
    def unit(self) -> Floats:
        return self.study.space.unit([self.parameters])[0]

    @cached_property
    def _inputs(self) -> Floats:
        return self.study.space.mapping_to(self.study.inputs)(self.unit[None])

    @cached_property
    def forecast(self) -> Forecast:
        return Forecast.emulated(self.study, self.parameters)

    @cached_property
    def changed(self) -> list[str]:
        """The parameters that differ from their defaults."""
        return [name for name, default in self.study.default.items() if self.parameters[name] != default]

    @cached_property
    def _covariance(self) -> LowRank:
        """The covariance of a run's outputs about their prediction."""
        emulator = self.study.derived(fit_emulator)
        sd = emulator.latent.climate(self._inputs).sd[0]
        return emulator.noise.plus(rows=(emulator.error_mixing * sd) @ emulator.patterns)

    def _rmse(self, field: Field) -> Estimate:
        """Return a field's predicted RMSE, with its sd.

        The sd is the RMS of a run's departure from the RMSE of the mean, by the delta method.

        By the triangle inequality, it cannot exceed the RMS of the departure at the points themselves.
        """
        columns = self.study.field_columns[field.name]
        root_area = np.sqrt(field.tile_area)
        bias = (self.forecast.outputs[columns] - field.observed) * root_area
        error = LowRank(self._covariance.own[columns] * root_area**2, self._covariance.rows[:, columns] * root_area)
        rmse = float(np.linalg.norm(bias))
        total = float(error.diagonal.sum())
        return Estimate(rmse, min(float(np.hypot(error.sd_of_squares(bias), total)) / (2 * rmse + 1e-300), total**0.5))

    @cached_property
    def _metrics(self) -> dict[str, Estimate]:
        """The estimate of each metric, as `predict` gives it for the targets' regime."""
        emulator = self.study.derived(fit_emulator)
        count = len(self.study.targets)
        sd = 0 * self.forecast.outputs[:count]
        if varying := np.flatnonzero(emulator.patterns[:, :count].any(axis=0)).tolist():
            sd[varying] = emulator.metrics_bank.predict(self._inputs).sd[0]
        return {name: Estimate(float(self.forecast.outputs[k]), float(sd[k])) for name, k in self.study.column.items()}

    def metric(self, name: str) -> Estimate:
        return self._metrics[name]

    def estimate(self, aim: Aim) -> Estimate:
        return self._rmse(aim.source) if isinstance(aim.source, Field) else self.metric(aim.name)

    def error(self, aim: Aim) -> float:
        """Return the size of a target's predicted error."""
        return float(abs(aim.error(self.forecast.outputs)))

    @cached_property
    def chances(self) -> dict[str, float | None]:
        """The chance that each constraint holds."""
        constraints = (target for target in self.study.targets if target.constrains)
        return {target.name: standing(self.study, target, self.parameters)["chance"] for target in constraints}

    @cached_property
    def ruled_out_by(self) -> list[str]:
        """The names of the demands that it breaks."""
        allowed = self.study.derived(allowed_set)
        broken = allowed.excess(self.unit[None])[0] > 1e-9
        return list(dict.fromkeys(demand.name for demand, hit in zip(allowed.demands, broken, strict=True) if hit))

    @cached_property
    def implausible(self) -> list[str]:
        """The tuned metrics by which a wave of history matching would rule it out."""
        names = []
        for target in (target for target in self.study.targets if target.tuned and target.sd):
            estimate = self.metric(target.name)
            if abs(target.miss(estimate.value)) > IMPLAUSIBLE * np.hypot(target.sd / target.weight**0.5, estimate.sd):
                names.append(target.name)
        return names

    @cached_property
    def is_far(self) -> bool:
        """Whether it lies further from every run than any run does from its nearest neighbour."""
        runs, spacing = self.study.derived(_spacing)
        here = one_hot(self._inputs, self.study.inputs.choice_counts)
        return bool(squared_distances(here, runs).min() > spacing * (1 + 1e-6))

    @property
    def warnings(self) -> list[str]:
        notes = []
        if self.ruled_out_by:
            notes.append(f"Ruled out by {listing(self.ruled_out_by, 2)}.")
        elif self.implausible:
            notes.append(f"Implausible: it misses {listing(self.implausible, 2)} by over {number(IMPLAUSIBLE)} errors.")
        if self.is_far:
            notes.append("Far from any run.")
        return notes

    def to_json(self) -> dict[str, Any]:
        """`errors` are sizes, keyed as an outcome's targets are. `values` and `sd` also have the other metrics."""
        reported = [aim for aim in self.study.derived(aims) if not aim.is_part]
        estimates = self._metrics | {aim.key: self.estimate(aim) for aim in reported}
        return {
            "parameters": dict(self.parameters),
            "score": self.forecast.score,
            "score_sd": self.forecast.sd,
            "errors": {aim.key: self.error(aim) for aim in reported},
            "values": {key: estimate.value for key, estimate in estimates.items()},
            "sd": {key: estimate.sd for key, estimate in estimates.items()},
            "far": self.is_far,
        }


def _spacing(study: Study) -> tuple[Floats, float]:
    """Return where the runs lie, and the largest squared distance from one of them to its nearest neighbour."""
    runs = np.unique(one_hot(study.derived(pool_of).unit, study.inputs.choice_counts).round(6), axis=0)
    some = runs[:: -(-len(runs) // MOST_SPACINGS)]
    return runs, float(np.sort(squared_distances(some, runs), axis=1)[:, :2].max())


def tuned_aims(study: Study) -> list[Aim]:
    return [aim for aim in study.derived(aims) if aim.role == "tune"]


def tuned_aim(study: Study, name: str) -> Aim:
    """Return the tuned target of this name, or say why there is none."""
    for aim in study.derived(aims):
        if name in (aim.name, aim.key) and aim.role == "tune":
            return aim
    if any(name in (aim.name, aim.key) and aim.held_out for aim in study.derived(aims)):
        raise InputError(f'"{name}" is held out of the tuning, so it trades against nothing.')
    if name in study.column or any(name in (aim.name, aim.key) for aim in study.derived(aims)):
        raise InputError(f'"{name}" is not tuned, so it trades against nothing. Give it the role tune and a weight.')
    raise InputError(f'There is no target "{name}". {suggestion(name, (aim.name for aim in tuned_aims(study)))}')


def reweighted(study: Study, weights: Mapping[str, float]) -> Study:
    """Return the study with other weights on the targets of these keys. It keeps the study's emulator."""
    named = {aim.key: aim for aim in study.derived(aims) if not aim.held_out}
    new = {id(named[key].source): weight for key, weight in weights.items()}
    targets = tuple(replace(t, weight=new[id(t)]) if id(t) in new else t for t in study.targets)
    fields = tuple(replace(f, weight=new[id(f)]) if id(f) in new else f for f in study.fields)
    return study.aimed_at(targets, fields).keeping(fit_emulator, study).keeping(viability, study)


def reweighted_answer(study: Study, weights: Mapping[str, float], starts: Floats | None = None) -> Floats:
    """Return the answer under other weights, as a point of the unit cube. It is kept for later processes too.

    `starts` are points near that answer, if any are known. The search is then a short one.
    """
    today = study.derived(answer)

    def search() -> Arrays:
        other = reweighted(study, weights)
        return {"point": (answer(other) if starts is None else answer_near(other, starts, today)).point}

    key = digest(today.posterior.key, study.derived(allowed_set).key, study.default, study.targets, weights, starts)
    return study.memo.lasting("reweighted answer", key, search)["point"]
