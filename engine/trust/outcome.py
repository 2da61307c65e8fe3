"""What a method's answer comes to, in the one score and in each target's own units, whatever the method."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.errors import WorkError
from climtune.engine.base.words import number
from climtune.engine.emulators.emulator import fit_emulator
from climtune.engine.notes import Concern
from climtune.engine.objective.aims import Aim, aims
from climtune.engine.objective.inference.emulated_loss import EmulatedLoss
from climtune.engine.objective.inference.posterior import posterior_of
from climtune.engine.objective.loss import ranked_runs
from climtune.engine.objective.scores import score_of, score_unit, scores
from climtune.engine.space import Point
from climtune.engine.study import Study
from climtune.engine.trust.skill import too_few_runs

# Weather is mentioned only if it adds more than this share of the predicted score.
NOTABLE_WEATHER = 0.1
# It must also add more than this much to the score.
LEAST_WEATHER = 0.005


@dataclass(frozen=True)
class Forecast:
    """The predicted outputs and score at one point.

    `outputs` are laid out as `Study.all_outputs`. Whatever is not foreseen is NaN.

    `weather` is what noise would add, on average, to the score of a single run. `output_sd` is the emulator's standard
    deviation for each output, where that is known.
    """

    outputs: Floats
    score: float
    sd: float = np.nan
    weather: float = 0.0
    output_sd: Floats | None = None

    @property
    def is_rosy(self) -> bool:
        """Whether a run would score clearly worse than this."""
        return self.weather > max(NOTABLE_WEATHER * self.score, LEAST_WEATHER)

    @classmethod
    def of(cls, study: Study, outputs: Floats) -> "Forecast":
        return cls(outputs, float(score_of(study, outputs[None])[0]))

    @classmethod
    def emulated(cls, study: Study, point: Point) -> "Forecast":
        """Return the emulator's forecast at a point. The score allows for the emulator's own error."""
        posterior = study.derived(posterior_of)
        emulated = posterior.errors.emulated
        unit = study.space.unit([point])
        climate = emulated.emulator.climate(emulated.inputs(unit))
        losses = np.array([*posterior.loss_at(unit[0]), emulated.noise.diagonal.sum()])
        score, sd, weather = (losses / score_unit(study)).tolist()
        return cls(climate.mean[0], score, sd, weather, climate.sd[0])


@dataclass(frozen=True)
class Claim:
    """What a method says of its answer. `nroy` is what each wave has left.

    `interval` is the label of the `intervals`. A method whose ranges are not posterior intervals must give its own.
    A switch has no interval, but the `chances` of its choices.
    """

    forecast: Forecast | None = None
    intervals: Callable[[], Mapping[str, Sequence[float]]] = dict
    interval: str = "90% interval"
    remarks: Sequence[str] = ()
    nroy: Sequence[float] = ()
    chances: Callable[[], Mapping[str, Mapping[str, float]]] = dict


@dataclass(frozen=True, eq=False)
class Outcome:
    """A method's answer, with the runs and the prediction by which it is judged.

    `study` is what the method saw, and `whole` also has the runs that it set aside. Runs are given by their position in
    `study.done`. A `hasty` outcome does not estimate the noise, which costs a fit.
    """

    whole: Study
    study: Study
    point: Point
    claim: Claim = field(default_factory=Claim)
    hasty: bool = False

    @classmethod
    def of_runs(cls, study: Study) -> "Outcome":
        """Return an outcome whose answer is the best run, for use while the method has no answer."""
        return cls(study, study, ranked_runs(study)[0][0].parameters)

    @property
    def start(self) -> int:
        """The run against which all others are scored."""
        return self.study.reference_position or 0

    @property
    def baseline_warnings(self) -> list[str]:
        """Says so if scores are relative to the first run, for want of a reference run."""
        study = self.study
        if study.reference_position is not None:
            return []
        lack = "no finished run is at the defaults"
        if study.named_reference:
            lack = f"the reference run {study.named_reference} has no result"
            cure = "Finish that run, or name another under reference in session.yaml."
        elif study.space.has_defaults:
            cure = "Run the defaults, or name a run under reference in session.yaml."
        else:
            cure = "Name a run under reference in session.yaml, or give every parameter a default and run those."
        first = self.name(self.start)
        return [Concern.BASELINE.of(f"Warning: {lack}, so scores are relative to the first run, {first}. {cure}")]

    @cached_property
    def best(self) -> int:
        return self.study.position[ranked_runs(self.study)[0][0].id]

    @cached_property
    def made(self) -> int | None:
        """The position of the finished run at the answer, if there is one."""
        run = self.study.find(self.point)
        return self.study.position.get(run.id) if run else None

    @cached_property
    def scores(self) -> Floats:
        return scores(self.study)

    def name(self, position: int) -> str:
        return self.study.done[position].id

    @cached_property
    def prediction(self) -> Forecast | None:
        """The method's forecast, or else the emulator's, which for a finished run is made without that run."""
        study = self.study
        if self.claim.forecast or too_few_runs(study):
            return self.claim.forecast
        try:
            if self.made is None:
                return Forecast.emulated(study, self.point)
            return Forecast.of(study, study.all_outputs[self.made] - study.derived(fit_emulator).errors[self.made])
        except WorkError:
            return None

    @cached_property
    def noise(self) -> float:
        """How far the best run's score would move from one run to the next, as a standard deviation; or NaN."""
        if self.hasty or too_few_runs(self.study):
            return np.nan
        try:
            emulated = self.study.derived(EmulatedLoss.of)
        except WorkError:
            return np.nan
        loss = emulated.loss
        terms = loss.weighted(np.nan_to_num(loss.miss(self.study.all_outputs[[self.best]][:, loss.columns])))[0]
        return emulated.noise.sd_of_squares(terms) / score_unit(self.study)

    @property
    def headline(self) -> str:
        """One line that goes from the baseline's score to the answer's, as predicted and as achieved."""
        forecast = self.claim.forecast
        shown = self.best if self.made is None else self.made
        origin = " (first run)" if self.study.reference_position is None else ""
        start = f"score {number(self.scores[self.start], 3)}{origin} →"
        real = number(self.scores[shown], 3)
        if not forecast or np.isnan(forecast.score):
            which = "the best run, " if self.made is None else ""
            return f"{start} {real} in {which}{self.name(shown)}"
        sd = f" ± {number(forecast.sd, 2)}" if np.isfinite(forecast.sd) else ""
        achieved = f", {real} in {self.name(shown)}" if self.made is not None else ""
        weather = f" (+{number(forecast.weather, 2)} of noise in a run)" if forecast.is_rosy else ""
        return f"{start} {number(forecast.score, 3)}{sd} predicted{weather}{achieved}"

    @cached_property
    def _runs(self) -> dict[str, int | None]:
        """The positions of the runs that are reported, by their keys in JSON.

        `baseline` is the run that scores are relative to. `default` is the same, or None without a reference run.
        """
        reference = self.study.reference_position
        return {"default": reference, "baseline": self.start, "achieved": self.made, "best_run": self.best}

    def _targets_json(self, reported: Sequence[Aim]) -> dict[str, Any]:
        forecast = self.claim.forecast
        rows = {key: None if i is None else self.study.all_outputs[i] for key, i in self._runs.items()}
        rows["predicted"] = forecast.outputs if forecast else None
        targets = {}
        for aim in reported:
            about = {"units": aim.units, "target": aim.wanted, "role": "held out" if aim.held_out else aim.role}
            values = {key: None if row is None else float(aim.value(row)) for key, row in rows.items()}
            targets[aim.key] = about | values
        return targets

    def validation(self) -> dict[str, Any]:
        """Return the held-out targets, in the form that `to_json` gives its `targets`."""
        return self._targets_json([aim for aim in self.study.derived(aims) if aim.held_out])

    def to_json(self) -> dict[str, Any]:
        forecast = self.claim.forecast
        return {
            "runs": {key: None if i is None else self.name(i) for key, i in self._runs.items()},
            "score": {key: None if i is None else self.scores[i] for key, i in self._runs.items()}
            | {"predicted": forecast.score if forecast else None},
            "targets": self._targets_json([aim for aim in self.study.derived(aims) if not aim.is_part]),
        }
