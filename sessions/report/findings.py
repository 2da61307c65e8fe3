"""What an analysis adds to Home and to the list of runs, as plain data that outlasts it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from climtune.engine.base.words import number
from climtune.engine.views.figures import Figure
from climtune.sessions.store.workspace import Workspace

if TYPE_CHECKING:
    from climtune.engine.study import Study
    from climtune.engine.trust.outcome import Outcome

# The list of runs has columns for at most this many targets.
MOST_COLUMNS = 30
PENDING = "The runs are being analysed. Any warnings will follow."


@dataclass(frozen=True)
class Findings:
    """The panels, notes and errors that an analysis adds to Home and to the list of runs.

    `errors` has, for each finished run, a text for each of the `columns`. `odd` has, for each run that is unlike the
    others, the reason.
    """

    panels: Mapping[str, Figure] = field(default_factory=dict)
    notes: Sequence[str] = ()
    columns: Sequence[str] = ()
    errors: Mapping[str, Sequence[str]] = field(default_factory=dict)
    odd: Mapping[str, str] = field(default_factory=dict)
    best: str = ""


@dataclass(frozen=True)
class Standing:
    """What Params and Targets show beside the settings.

    `parameters` has each one's answer, interval and importance, and `interval` says what kind those are. `targets` has
    cells for the run `best`, under keys like "metric clt". `observed` has the target of each metric.
    """

    parameters: Mapping[str, Sequence[str]] = field(default_factory=dict)
    targets: Mapping[str, Sequence[str]] = field(default_factory=dict)
    observed: Mapping[str, str] = field(default_factory=dict)
    interval: str = "interval"
    best: str = ""


def _observed(study: "Study") -> dict[str, str]:
    return {target.name: target.wanted for target in study.targets if target.value is not None}


def standing_before_runs(workspace: Workspace) -> Standing:
    """Return the metrics' observed values, which are known before any run has finished."""
    if not workspace.settings.tuned or not any(metric.obs for metric in workspace.settings.metrics.values()):
        return Standing()
    from climtune.sessions.tuning.study import build_study

    return Standing(observed=_observed(build_study(workspace)[0]))


def standing_of(outcome: "Outcome", answered: bool) -> Standing:
    from climtune.engine.views.answer.standing import standing_cells

    parameters, targets = standing_cells(outcome, answered)
    interval = outcome.claim.interval if outcome.claim.intervals() else "interval"
    return Standing(parameters, targets, _observed(outcome.whole), interval, outcome.name(outcome.best))


def at_a_glance(workspace: Workspace) -> Findings:
    """Return the findings that need no analysis, to be shown while one is awaited."""
    from climtune.engine.trust.outcome import Outcome
    from climtune.engine.views.answer.summary import summary_panels
    from climtune.sessions.tuning.study import build_study

    study = build_study(workspace)[0]
    return Findings(summary_panels(replace(Outcome.of_runs(study), hasty=True)) if study.done else {}, [PENDING])


def findings_of(outcome: "Outcome", notes: Callable[[], Sequence[str]], answered: bool) -> Findings:
    """Return the findings of an outcome. `answered` is false if the best run stands in for a method's answer."""
    from climtune.engine.objective.aims import aims
    from climtune.engine.objective.regime import odd_runs
    from climtune.engine.views.answer.comparison import run_scores
    from climtune.engine.views.answer.result import parameter_gauges, trust_notes
    from climtune.engine.views.answer.summary import summary_panels

    whole = outcome.whole
    scores = run_scores(outcome)
    panels = summary_panels(outcome)
    shown = whole.derived(aims)[:MOST_COLUMNS]
    errors = [aim.error(whole.all_outputs).tolist() for aim in shown]
    titles = [f"{aim.marked_name} ({aim.units})" if aim.units else aim.marked_name for aim in shown]
    return Findings(
        panels | ({"parameters": parameter_gauges(outcome)} if answered else {}),
        trust_notes(outcome, notes()) if answered else [*notes(), *outcome.baseline_warnings],
        ["score", *titles],
        {
            name: [number(value, 3) for value in (scores[name], *(column[i] for column in errors))]
            for name, i in whole.position.items()
        },
        whole.derived(odd_runs),
        outcome.name(outcome.best),
    )
