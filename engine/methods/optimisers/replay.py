"""Makes a method out of any optimiser, by replay.

The optimiser is run from its seed against the runs in the pool, until it asks for points that have not been run. It
keeps no state, so it follows the same path however often it is stopped.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from climtune.engine.base import limits, progress
from climtune.engine.base.arrays import Floats
from climtune.engine.base.values import Value
from climtune.engine.base.words import count, number
from climtune.engine.methods.binding import IN_USE
from climtune.engine.methods.contract import Analysis, Design, Proposal
from climtune.engine.methods.first_runs import default_run, fills_space, space_filling
from climtune.engine.methods.optimisers.options import Optimiser, searches_emulators
from climtune.engine.objective.allowed import allowed_set, by_relations, by_rules
from climtune.engine.objective.inference.answer import Cost, answer, best_of_runs
from climtune.engine.objective.loss import costs, ranked_runs
from climtune.engine.objective.scores import score_unit, scores
from climtune.engine.study import Study
from climtune.engine.trust.outcome import Claim, Forecast
from climtune.engine.trust.skill import emulator_warnings
from climtune.engine.views.figures import View

RUNS_PER_PARAMETER = 30
FREE_RUNS_PER_PARAMETER = 400
# What a failed run scores: worse than any other, and yet a number that arithmetic can bear.
FAILED = 1e100


class Pause(BaseException):
    """Not an Exception, so that no library mistakes it for a fault and rewords it."""


def _penalised(study: Study) -> Floats:
    """A run that misses a constraint by a hundredth of its range, or of its end, costs as much again as the first."""
    each = costs(study)
    for target, values in zip(study.targets, study.outputs.T, strict=True):
        if target.constrains:
            width = target.ends[1] - target.ends[0]
            size = (width if np.isfinite(width) else abs(target.value or 0)) or 1.0
            each = each + 100 * score_unit(study) * np.nan_to_num(np.abs(target.miss(values)) / size, nan=1.0)
    return each


@dataclass
class Trial:
    """What an optimiser is given. Calling it with points of the unit cube gives their costs.

    A point that is not allowed is never run. A search has the nearest allowed one run instead, and pays for the
    distance; a `fixed` design goes without.
    """

    study: Study
    options: Any
    emulated: Cost | None = None
    fixed: bool = False
    stage: str = ""
    spent: int = 0
    wanted: list[Proposal] = field(default_factory=list)
    found: dict[str, Any] = field(default_factory=dict)
    best: tuple[float, Floats] | None = None

    def __post_init__(self) -> None:
        study = self.study
        self.losses = _penalised(study) if study.done and not self.emulated else np.empty(0)
        self.start = study.space.unit([study.default])[0].clip(0, 1)
        self.rng = study.rng("optimiser")
        each = FREE_RUNS_PER_PARAMETER if self.emulated else RUNS_PER_PARAMETER
        most = self.options.max_runs if isinstance(self.options, Optimiser) else None
        self.limit = most or each * len(self.start)

    def __call__(self, unit: Floats) -> Floats:
        limits.check_design_size(len(unit))
        progress.report("Following the search", self.spent / self.limit)
        if self.spent >= self.limit:
            raise Pause
        self.spent += len(unit)
        # What the runs teach of constraints and crashes changes as they come in, and would change the path replayed.
        allowed = self.study.derived(allowed_set if self.emulated else by_relations if self.fixed else by_rules)
        if self.fixed:
            values = np.full(len(unit), FAILED)
            kept = allowed.contains(unit)
            self.found["skipped"] = self.found.get("skipped", 0) + int((~kept).sum())
            values[kept] = self._from_pool(unit[kept])
        else:
            asked = unit
            unit = allowed.pulled_in(unit)
            values = (self.emulated(unit) if self.emulated else self._from_pool(unit)) * (
                1 + ((asked - unit) ** 2).sum(axis=1)
            )
        if self.best is None or values.min() < self.best[0]:
            self.best = float(values.min()), unit[values.argmin()].copy()
        return values

    def _from_pool(self, unit: Floats) -> Floats:
        points = self.study.space.points(unit)
        runs = [self.study.find(point) for point in points]
        if any(run is None or run.status == "pending" for run in runs):
            self.wanted = [Proposal(point, self.stage) for point, run in zip(points, runs, strict=True) if run is None]
            self.found["waiting"] = True
            raise Pause
        return np.array(
            [self.losses[self.study.position[run.id]] if run and run.status == "done" else FAILED for run in runs]
        )


def _skipped(trial: Trial) -> list[str]:
    skipped = trial.found.get("skipped", 0)
    return [f"The design goes without {count(skipped, 'point')} that would break a relation."] * bool(skipped)


@dataclass(frozen=True)
class Replayed:
    """`describe` adds the optimiser's own results, notes and views."""

    search: Callable[[Trial], None]
    describe: Callable[[Trial], tuple[dict[str, Any], list[str], Sequence[View]]] = lambda _: ({}, [], [])
    fixed: bool = False

    def _follow(self, study: Study, options: Any) -> Trial:
        free = searches_emulators(options)
        trial = Trial(study, options, study.derived(answer).cost if free else None, self.fixed)
        try:
            self.search(trial)
        except Pause:
            trial.found["paused"] = True
        return trial

    def propose(self, study: Study, options: Any, count: int | None) -> Design:
        if searches_emulators(options):
            if not fills_space(study):
                return Design(
                    space_filling(study, count or 10 * len(study.space)), ["First, runs to fit the emulators to."], True
                )
            return Design(
                [Proposal(self._recommended(self._follow(study, options))[0], "optimum")], ["The emulators' optimum."]
            )
        # Fields are measured against the reference run, so no loss is final until that has been made.
        if study.fields and (reference := study.find(study.default)) and reference.status == "pending":
            return Design([], ["The reference run has yet to finish."], True)
        trial = self._follow(study, options)
        runs = [*default_run(study, study.derived(by_relations if self.fixed else by_rules)), *trial.wanted]
        runs = list({tuple(number(value, 9) for value in run.parameters.values()): run for run in runs[::-1]}.values())[
            ::-1
        ]
        waiting = "waiting" in trial.found
        notes = _skipped(trial) if runs else ["The search waits for runs." if waiting else "The search has ended."]
        notes += [why for key, why in self._ignores(trial).items() if runs and key != "noise" and IN_USE[key](study)]
        return Design(runs[:count], notes, waiting)

    def _recommended(self, trial: Trial) -> tuple[dict[str, Value], list[str]]:
        if trial.emulated and trial.best:
            return trial.study.space.points(trial.best[1][None])[0], []
        return best_of_runs(trial.study)

    def _ignores(self, trial: Trial) -> dict[str, str]:
        if trial.emulated:
            return {}
        found = {
            "noise": (
                "This method takes each run as it comes, noise and all, since it has no emulator. refine allows "
                "for noise."
            ),
            "constraints": (
                "This method cannot tell beforehand which runs will meet the constraints. Only its answer does."
            ),
        }
        if self.fixed:
            found["nroy"] = "This design is fixed, so its runs may leave NROY. Its answer does not."
        return found

    def analyse(self, study: Study, options: Any) -> Analysis:
        study.need_a_run()
        trial = self._follow(study, options)
        each = scores(study)
        own, notes, views = self.describe(trial)
        recommended, remarks = self._recommended(trial)
        best = ranked_runs(study)[0][0]
        waiting = "waiting" in trial.found
        score = each[study.position[best.id]]
        notes = [*notes, *remarks, *_skipped(trial)]
        if trial.emulated:
            notes += emulator_warnings(study)
        if waiting:
            advice = f"The search goes on ({trial.stage}); A leaves it to auto."
        elif "paused" in trial.found:
            advice = "It has reached max_runs; o raises that."
        else:
            advice = "The search has ended."
        return Analysis(
            recommended=recommended,
            best_run=best.id,
            details={"score": {"best_run": score}, "converged": "paused" not in trial.found, **own},
            errors=study.derived(answer).posterior.errors if trial.emulated else None,
            claim=Claim(Forecast.emulated(study, recommended) if trial.emulated else None),
            notes=notes,
            views=views,
            advice=advice,
            wants_runs=waiting,
            finished=not waiting and not trial.emulated,
            ignores=self._ignores(trial),
        )
