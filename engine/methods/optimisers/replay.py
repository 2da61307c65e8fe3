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
from climtune.engine.objective.allowed import Allowed, allowed_set, by_relations, by_rules
from climtune.engine.objective.inference.answer import Cost, answer, best_of_runs
from climtune.engine.objective.loss import costs, ranked_runs
from climtune.engine.objective.scores import score_unit, scores
from climtune.engine.study import Study
from climtune.engine.trust.outcome import Claim, Forecast
from climtune.engine.trust.skill import emulator_warnings
from climtune.engine.views.figures import View

# Unless `max_runs` is given, a search on the model stops after this many evaluations for each parameter.
RUNS_PER_PARAMETER = 30
# A search on the emulators costs no runs, so it is given more evaluations.
FREE_RUNS_PER_PARAMETER = 400
# What a failed run scores: worse than any other, and yet a number that arithmetic can bear.
FAILED = 1e100


class Pause(BaseException):
    """Raised inside an optimiser to stop it, when it needs new runs or has used up its evaluations.

    It is not an Exception, so that no library mistakes it for a fault and rewords it.
    """


def _penalised_costs(study: Study) -> Floats:
    """Return each finished run's cost, plus a penalty for each constraint that it breaks. Shape (runs,).

    The penalty is in proportion to the miss. It adds 1 to the score for a miss of a hundredth of the constraint's
    range, or of its value if the range is open. A run that lacks the metric counts as missing by the whole of that.
    """
    penalised = costs(study)
    for target, values in zip(study.targets, study.outputs.T, strict=True):
        if target.constrains:
            width = target.ends[1] - target.ends[0]
            scale = width if np.isfinite(width) else abs(target.value or 0)
            relative_miss = np.nan_to_num(np.abs(target.miss(values)) / (scale or 1.0), nan=1.0)
            penalised = penalised + 100 * score_unit(study) * relative_miss
    return penalised


@dataclass
class Trial:
    """The objective function that an optimiser is given, and the record of one replay.

    A point that is not allowed is never run. A search has the nearest allowed one run instead, and pays for the
    distance; a `fixed` design goes without.

    Attributes:
        emulated: The emulators' cost function, if the search is on them. Otherwise costs come from the runs.
        fixed: Whether the points are a fixed design, and not a search.
        stage: The name of the optimiser's present stage, which labels the runs that it asks for.
        spent: The number of points that the optimiser has asked for.
        wanted: The points at which it stopped that have no run yet.
        best: The lowest cost so far, and its point in the unit cube.
        paused: Whether it was stopped before its own end, either to wait or because it reached its limit.
        waiting: Whether it was stopped by a point whose run is missing or pending.
        skipped: The number of points that a fixed design has gone without.
        morris: After screening, the mean absolute value and the standard deviation of each parameter's effects.
        screened_out: The names of the parameters that are not to be tuned.
    """

    study: Study
    options: Any
    emulated: Cost | None = None
    fixed: bool = False
    stage: str = ""
    spent: int = 0
    wanted: list[Proposal] = field(default_factory=list)
    best: tuple[float, Floats] | None = None
    paused: bool = False
    waiting: bool = False
    skipped: int = 0
    morris: tuple[Floats, Floats] | None = None
    screened_out: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        study = self.study
        self.losses = _penalised_costs(study) if study.done and not self.emulated else np.empty(0)
        self.start = study.space.unit([study.default])[0].clip(0, 1)
        self.rng = study.rng("optimiser")
        per_parameter = FREE_RUNS_PER_PARAMETER if self.emulated else RUNS_PER_PARAMETER
        max_runs = self.options.max_runs if isinstance(self.options, Optimiser) else None
        self.limit = max_runs or per_parameter * len(self.start)

    def __call__(self, unit: Floats) -> Floats:
        """Return the costs of points in the unit cube: shape (points, parameters) to (points,). May raise `Pause`."""
        limits.check_design_size(len(unit))
        progress.report("Following the search", self.spent / self.limit)
        if self.spent >= self.limit:
            raise Pause
        self.spent += len(unit)
        allowed = self._allowed()
        if self.fixed:
            values = np.full(len(unit), FAILED)
            kept = allowed.contains(unit)
            self.skipped += int((~kept).sum())
            values[kept] = self._from_pool(unit[kept])
        else:
            asked = unit
            unit = allowed.pulled_in(unit)
            values = self.emulated(unit) if self.emulated else self._from_pool(unit)
            squared_distance = ((asked - unit) ** 2).sum(axis=1)
            values = values * (1 + squared_distance)
        if self.best is None or values.min() < self.best[0]:
            self.best = float(values.min()), unit[values.argmin()].copy()
        return values

    def _allowed(self) -> Allowed:
        """Return the set that the optimiser must keep to.

        On the model, it leaves out what the runs teach of constraints and crashes. That changes as they come in, and
        would change the path that is replayed.
        """
        if self.emulated:
            return self.study.derived(allowed_set)
        return self.study.derived(by_relations if self.fixed else by_rules)

    def _from_pool(self, unit: Floats) -> Floats:
        """Return the costs of the runs at these points, or raise `Pause` if any is missing or pending."""
        points = self.study.space.points(unit)
        runs = [self.study.find(point) for point in points]
        if any(run is None or run.status == "pending" for run in runs):
            self.wanted = [Proposal(point, self.stage) for point, run in zip(points, runs, strict=True) if run is None]
            self.waiting = True
            raise Pause
        return np.array(
            [self.losses[self.study.position[run.id]] if run and run.status == "done" else FAILED for run in runs]
        )


def _skipped_notes(trial: Trial) -> list[str]:
    if not trial.skipped:
        return []
    return [f"The design goes without {count(trial.skipped, 'point')} that would break a relation."]


def _without_repeats(runs: Sequence[Proposal]) -> list[Proposal]:
    """Return the first proposal for each point, where points that agree to nine digits are the same."""
    by_point: dict[tuple[str, ...], Proposal] = {}
    for run in runs:
        by_point.setdefault(tuple(number(value, 9) for value in run.parameters.values()), run)
    return list(by_point.values())


@dataclass(frozen=True)
class Replayed:
    """A tuning method that is made from an optimiser, by replaying it against the runs.

    Attributes:
        search: The optimiser. It calls the `Trial` with points until it ends or is paused.
        describe: Returns the optimiser's own results, notes and views, from the trial after a replay.
        fixed: Whether it is a fixed design, and not a search.
    """

    search: Callable[[Trial], None]
    describe: Callable[[Trial], tuple[dict[str, Any], list[str], Sequence[View]]] = lambda _: ({}, [], [])
    fixed: bool = False

    def _replay(self, study: Study, options: Any) -> Trial:
        """Run the optimiser from its seed as far as it can go, and return the record of that."""
        emulated = study.derived(answer).cost if searches_emulators(options) else None
        trial = Trial(study, options, emulated, self.fixed)
        try:
            self.search(trial)
        except Pause:
            trial.paused = True
        return trial

    def propose(self, study: Study, options: Any, count: int | None) -> Design:
        """Return the runs that the optimiser needs next. A search on the emulators proposes only its optimum."""
        if searches_emulators(options):
            if not fills_space(study):
                ensemble = space_filling(study, count or 10 * len(study.space))
                return Design(ensemble, ["First, runs to fit the emulators to."], True)
            optimum, _ = self._recommended(self._replay(study, options))
            return Design([Proposal(optimum, "optimum")], ["The emulators' optimum."])
        # Fields are measured against the reference run, so no loss is final until that has been made.
        reference = study.find(study.default) if study.fields else None
        if reference and reference.status == "pending":
            return Design([], ["The reference run has yet to finish."], True)
        trial = self._replay(study, options)
        allowed = study.derived(by_relations if self.fixed else by_rules)
        runs = _without_repeats([*default_run(study, allowed), *trial.wanted])
        if runs:
            notes = _skipped_notes(trial)
            notes += [why for key, why in self._ignores(trial).items() if key != "noise" and IN_USE[key](study)]
        elif trial.waiting:
            notes = ["The search waits for runs."]
        else:
            notes = ["The search has ended."]
        return Design(runs[:count], notes, trial.waiting)

    def _recommended(self, trial: Trial) -> tuple[dict[str, Value], list[str]]:
        """Return the parameter values to recommend, and any remarks on them."""
        if trial.emulated and trial.best:
            return trial.study.space.points(trial.best[1][None])[0], []
        return best_of_runs(trial.study)

    def _ignores(self, trial: Trial) -> dict[str, str]:
        """Return the reason for each kind of information that this method cannot use."""
        if trial.emulated:
            return {}
        reasons = {
            "noise": (
                "This method takes each run as it comes, noise and all, since it has no emulator. refine allows "
                "for noise."
            ),
            "constraints": (
                "This method cannot tell beforehand which runs will meet the constraints. Only its answer does."
            ),
        }
        if self.fixed:
            reasons["nroy"] = "This design is fixed, so its runs may leave NROY. Its answer does not."
        return reasons

    def analyse(self, study: Study, options: Any) -> Analysis:
        """Replay the optimiser, and report its best point and whether it has ended."""
        study.need_a_run()
        trial = self._replay(study, options)
        run_scores = scores(study)
        details, notes, views = self.describe(trial)
        recommended, remarks = self._recommended(trial)
        best = ranked_runs(study)[0][0]
        score = run_scores[study.position[best.id]]
        notes = [*notes, *remarks, *_skipped_notes(trial)]
        if trial.emulated:
            notes += emulator_warnings(study)
        if trial.waiting:
            advice = f"The search goes on ({trial.stage}); A leaves it to auto."
        elif trial.paused:
            advice = "It has reached max_runs; o raises that."
        else:
            advice = "The search has ended."
        return Analysis(
            recommended=recommended,
            best_run=best.id,
            details={"score": {"best_run": score}, "converged": not trial.paused, **details},
            errors=study.derived(answer).posterior.errors if trial.emulated else None,
            claim=Claim(Forecast.emulated(study, recommended) if trial.emulated else None),
            notes=notes,
            views=views,
            advice=advice,
            wants_runs=trial.waiting,
            finished=not trial.waiting and not trial.emulated,
            ignores=self._ignores(trial),
        )
