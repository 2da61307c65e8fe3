"""What holds for every method: its result gives the score, the constraints, and any setting that it does not obey."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from climtune.engine.base.errors import WorkError
from climtune.engine.base.words import count, listing, number
from climtune.engine.emulators.noise import known_noise
from climtune.engine.emulators.regimes.viability import viability
from climtune.engine.methods.change_view import change_views
from climtune.engine.methods.contract import Analysis, Design, Method
from climtune.engine.methods.optimisers.options import searches_emulators
from climtune.engine.notes import Concern
from climtune.engine.objective.allowed import allowed_set
from climtune.engine.objective.demands import broken_relations
from climtune.engine.objective.inference.constraints import constraint_report, constraint_warnings
from climtune.engine.objective.prior import Prior
from climtune.engine.objective.regime import regime_reminders, regime_warnings, without_other_regimes
from climtune.engine.objective.waves import frozen_waves
from climtune.engine.space import Point
from climtune.engine.study import Study
from climtune.engine.trust.checks import last_check
from climtune.engine.trust.configurations import configuration_notes, configuration_report
from climtune.engine.trust.held_out import held_out_warnings
from climtune.engine.trust.outcome import Outcome
from climtune.engine.trust.reach import at_edge, drags, reach_notes, shortfalls
from climtune.engine.views.answer.constraints import constraint_views
from climtune.engine.views.answer.reach import reach_views

# The kinds of setting that some method may not obey, and whether a study has any.
IN_USE: dict[str, Callable[[Study], object]] = {
    "constraints": lambda study: any(target.constrains for target in study.targets),
    "nroy": frozen_waves,
    "prior": lambda study: study.derived(Prior.of).stated,
    "noise": lambda study: study.derived(known_noise).degrees_of_freedom.any(),
    "configurations": lambda study: study.informing > len(study.done),
    "structural_error": lambda study: study.structural_error is not None,
    "obs_weather": lambda study: study.obs_weather is not None,
}
_ALONE = "This method uses only the main configuration's runs. refine, posterior and history learn from the others too."
_SEARCHERS = "refine, history and posterior can."
_ANSWER_ONLY = (
    "Only refine, posterior and searches on the emulators weigh weather against structural error, so {} has no "
    "part here."
)


def _common_notes(study: Study) -> list[str]:
    notes = Concern.CONSTRAINT.of_warnings(study.derived(allowed_set).notes)
    notes += Concern.RUNS.of_warnings(filter(None, [study.derived(viability).note]))
    if study.space.has_defaults and (broken := broken_relations(study, study.default)):
        notes.append(Concern.PARAMETER.of(f"Warning: the defaults break the relation {listing(broken)}."))
    return notes


def _odd_runs_in_use(whole: Study, seen: Study) -> list[str]:
    """Warns of runs of another regime that the emulators go without, but that this method is given."""
    used = [name for name in whole.derived(without_other_regimes).set_aside or () if name in seen.position]
    if not used:
        return []
    return [
        f"Warning: this method still uses {listing(used, 60)}, of another regime. To leave a run out, use x in the "
        "Runs pane, or `climtune include --leave-out`."
    ]


def _with_switches_held(study: Study) -> Study:
    """Return the study with every switch fixed at its default, and without the runs that had other choices."""
    held = {switch.name: study.default[switch.name] for switch in study.space.switches.values()}
    if not held:
        return study
    if len(held) == len(study.space):
        raise WorkError(f"This method cannot search a switch, and there is no other parameter. {_SEARCHERS}")

    def within(each: Study) -> Study:
        others = {run.id for run in each.runs if any(run.parameters[name] != held[name] for name in held)}
        runs = tuple(run for run in each.runs if run.id not in others)
        return replace(each.without(others), runs=runs, space=each.space.holding(held))

    related = tuple(replace(other, study=within(other.study)) for other in study.related)
    return replace(within(study), related=related)


def _held_switches(whole: Study, seen: Study) -> str:
    """Say which switches the method does not search, if there are any."""
    names = [name for name in whole.space.names if name not in seen.space.names]
    if not names:
        return ""
    held = listing(f"{name} at {number(seen.default[name])}" for name in names)
    unused = len(whole.done) - len(whole.derived(_with_switches_held).done)
    without = f", and goes without {count(unused, 'run')} of other choices" if unused else ""
    return f"This method cannot search a switch, so it holds {held}{without}. {_SEARCHERS}"


def _shared_details(study: Study, outcome: Outcome, point: Point) -> dict[str, Any]:
    """Return the JSON results that every method has. Each is a function, since the app needs few of them."""

    def drag() -> dict[str, float]:
        return {name: each.score - each.freed_score for name, each in study.derived(drags).items()}

    def checked() -> dict[str, Any] | None:
        check = last_check(study)
        return check.to_json() if check else None

    details: dict[str, Any] = {
        "constraints": partial(constraint_report, study, point),
        "out_of_reach": lambda: [each.aim.name for each in study.derived(shortfalls)],
        "drag": drag,
        "at_edge": partial(at_edge, study, point),
        "validation": outcome.validation,
        "checked": checked,
        "outcome": outcome.to_json,
    }
    if study.related:
        details["configurations"] = partial(configuration_report, study)
    return details


@dataclass(frozen=True)
class Bound:
    """A method, with all that holds for every method added to its designs and analyses. See `Entry` for the fields."""

    inner: Method
    emulates: bool
    pools: bool = False
    searches_switches: bool = False
    on_trial: Callable[[Study], list[str]] | None = None

    def seen(self, study: Study, options: Any) -> Study:
        """Return the study as the method is given it.

        A method that emulates goes without the runs of another regime, except those that test its own predictions.
        """
        if not self.searches_switches:
            study = study.derived(_with_switches_held)
        if not self.emulates and not searches_emulators(options):
            return study
        if self.on_trial:
            return without_other_regimes(study, self.on_trial(study))
        return study.derived(without_other_regimes)

    def propose(self, study: Study, options: Any, count: int | None) -> Design:
        seen = self.seen(study, options)
        design = self.inner.propose(seen, options, count)
        reminders = regime_reminders(seen) if seen.set_aside else []
        if held := _held_switches(study, seen):
            reminders.append(held)
        return replace(design, notes=[*design.notes, *reminders, *_odd_runs_in_use(study, seen), *_common_notes(seen)])

    def _uses_other_configurations(self, analysis: Analysis) -> bool:
        return self.pools or analysis.errors is not None

    def _ignored(self, whole: Study, seen: Study, analysis: Analysis) -> dict[str, str]:
        """Return each setting that the study has and the method does not obey, with the reason."""
        ignores = dict(analysis.ignores)
        if analysis.errors is None:
            ignores |= {key: _ANSWER_ONLY.format(key) for key in ("structural_error", "obs_weather")}
        if not self._uses_other_configurations(analysis):
            ignores["configurations"] = _ALONE
        ignored = {key: why for key, why in ignores.items() if IN_USE[key](seen)}
        if held := _held_switches(whole, seen):
            ignored["choices"] = held
        return ignored

    def analyse(self, study: Study, options: Any) -> Analysis:
        warnings = regime_warnings(study)
        seen = self.seen(study, options)
        analysis = self.inner.analyse(seen, options)
        point = analysis.recommended
        outcome = Outcome(study, seen, point, analysis.claim)
        ignored = self._ignored(study, seen, analysis)
        pooled = self._uses_other_configurations(analysis)
        notes = [
            *analysis.notes,
            *Concern.RUNS.of_all([*warnings, *_odd_runs_in_use(study, seen)]),
            *Concern.RUNS.of_warnings(configuration_notes(seen) if pooled else ()),
            *Concern.CONSTRAINT.of_all(constraint_warnings(seen, point)),
            *_common_notes(seen),
            *Concern.IGNORED.of_all(dict.fromkeys(ignored.values())),
            *outcome.baseline_warnings,
            *Concern.OVERTUNING.of_all(held_out_warnings(outcome)),
        ]

        def costly_notes() -> list[str]:
            return [*Concern.OUT_OF_REACH.of_warnings(reach_notes(seen, point)), *analysis.costly_notes()]

        return replace(
            analysis.with_details(ignored=ignored, **_shared_details(seen, outcome, point)),
            headline=", ".join(filter(None, [analysis.headline, outcome.headline])),
            notes=notes,
            costly_notes=costly_notes,
            views=[*analysis.views, *constraint_views(seen, point), *reach_views(seen), *change_views(seen)],
            outcome=outcome,
        )
