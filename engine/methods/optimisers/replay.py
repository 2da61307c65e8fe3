"""Makes a method out of any optimiser, by replay.

The optimiser is run from its seed against the runs in the pool, until it asks for points that have not been run. It
keeps no state, so it follows the same path however often it is stopped.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from climtune.engine.base import limits, progress
from climtune.engine.base.arrays import Floats
from climtune.engine.base.words import number
from climtune.engine.methods.contract import Analysis, Design, Proposal
from climtune.engine.methods.first_runs import default_run, fills_space, space_filling
from climtune.engine.methods.optimisers.options import Optimiser
from climtune.engine.objective.emulated_loss import EmulatedLoss
from climtune.engine.objective.loss import ranked_runs
from climtune.engine.objective.scores import losses, scores
from climtune.engine.study import Study
from climtune.engine.views.best import recommendation_view
from climtune.engine.views.figures import View

RUNS_PER_PARAMETER = 30
FREE_RUNS_PER_PARAMETER = 400
# What a failed run scores: worse than any other, and yet a number that arithmetic can bear.
FAILED = 1e100


class Pause(BaseException):
    """Not an Exception, so that no library mistakes it for a fault and rewords it."""


@dataclass
class Trial:
    """What an optimiser is given. Calling it with points of the unit cube gives their losses."""

    study: Study
    options: Any
    emulated: EmulatedLoss | None = None
    stage: str = ""
    spent: int = 0
    wanted: list[Proposal] = field(default_factory=list)
    found: dict[str, Any] = field(default_factory=dict)
    best: tuple[float, Floats] | None = None

    def __post_init__(self) -> None:
        study = self.study
        self.losses = losses(study) if study.done and not self.emulated else np.empty(0)
        self.start, self.rng = study.space.unit([study.default])[0].clip(0, 1), study.rng("optimiser")
        each = FREE_RUNS_PER_PARAMETER if self.emulated else RUNS_PER_PARAMETER
        self.limit = getattr(self.options, "max_runs", None) or each * len(self.start)

    def __call__(self, unit: Floats) -> Floats:
        limits.check_design_size(len(unit))
        progress.report("Following the search", self.spent / self.limit)
        if self.spent >= self.limit:
            raise Pause
        self.spent += len(unit)
        values = self.emulated(unit) if self.emulated else self._from_pool(unit)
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


@dataclass(frozen=True)
class Replayed:
    """`describe` adds the optimiser's own results, notes and views."""

    search: Callable[[Trial], None]
    describe: Callable[[Trial], tuple[dict[str, Any], list[str], Sequence[View]]] = lambda _: ({}, [], [])

    def _follow(self, study: Study, options: Any) -> Trial:
        free = isinstance(options, Optimiser) and options.run_on == "emulators"
        trial = Trial(study, options, EmulatedLoss.of(study) if free else None)
        try:
            self.search(trial)
        except Pause:
            trial.found["paused"] = True
        return trial

    def propose(self, study: Study, options: Any, count: int | None) -> Design:
        if getattr(options, "run_on", "") == "emulators":
            if not fills_space(study):
                return Design(
                    space_filling(study, count or 10 * len(study.space)), ["First, runs to fit the emulators to."], True
                )
            return Design(
                [Proposal(self._recommended(self._follow(study, options)), "optimum")], ["The emulators' optimum."]
            )
        # Fields are measured against the reference run, so no loss is final until that has been made.
        if study.fields and (reference := study.find(study.default)) and reference.status == "pending":
            return Design([], ["The reference run has yet to finish."], True)
        trial = self._follow(study, options)
        runs = [*default_run(study), *trial.wanted]
        runs = list({tuple(f"{value:.9g}" for value in run.parameters.values()): run for run in runs[::-1]}.values())[
            ::-1
        ]
        waiting = "waiting" in trial.found
        return Design(
            runs[:count],
            [] if runs else ["The search waits for runs." if waiting else "The search has ended."],
            waiting,
        )

    def _recommended(self, trial: Trial) -> dict[str, float]:
        if trial.emulated and trial.best:
            return trial.study.space.points(trial.best[1][None])[0]
        best = ranked_runs(trial.study)[0][0]
        return {name: best.parameters[name] for name in trial.study.default}

    def analyse(self, study: Study, options: Any) -> Analysis:
        study.need_a_run()
        trial, each = self._follow(study, options), scores(study)
        own, notes, views = self.describe(trial)
        best, recommended, waiting = study.done[int(each.argmin())], self._recommended(trial), "waiting" in trial.found
        result = {
            "recommended": recommended,
            "best_run": best.id,
            "score": {"best_run": each.min()},
            "converged": "paused" not in trial.found,
            **own,
        }
        ending = "It has reached max_runs; o raises that." if "paused" in trial.found else "The search has ended."
        analysis = Analysis(
            result,
            f"score {number(each.min(), 3)}, best run {best.id}",
            notes,
            [recommendation_view(study, recommended, notes), *views],
        )
        advice = f"The search goes on ({trial.stage}); A leaves it to auto." if waiting else ending
        return replace(analysis, advice=advice, wants_runs=waiting, finished=not waiting and not trial.emulated)
