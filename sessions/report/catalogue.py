"""Everything that a session can show at one moment, for the app and the report alike."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import TYPE_CHECKING

from climtune.engine.base.errors import ClimtuneError, TooFewRuns, WorkError
from climtune.engine.base.values import Value
from climtune.engine.views.figures import Page, View
from climtune.engine.views.waiting import runs_needed, waiting_views
from climtune.sessions.report.findings import Findings, Standing, findings_of, standing_before_runs, standing_of
from climtune.sessions.report.runs.going import going_views
from climtune.sessions.report.warnings import unacknowledged
from climtune.sessions.store.workspace import Workspace

if TYPE_CHECKING:
    from climtune.engine.study import Study
    from climtune.engine.trust.outcome import Outcome

# These lead their panes, in this order.
FIRST = (
    ("biases", "series"),
    ("biases", "predicted"),
    ("biases", "best run"),
    ("biases", "default"),
    ("biases", "first run"),
    ("nroy", "fraction"),
    ("sensitivity", "Sobol"),
    ("result", "recommended"),
)


@dataclass(frozen=True)
class Showing:
    """A method's views, answer and advice for the session as it is now.

    `problem` says why the method has no analysis, if it has none; `blocked` that more runs would not help.
    """

    views: Sequence[View] = ()
    headline: str = ""
    advice: str = ""
    wants_runs: bool = False
    notes: Sequence[str] = ()
    problem: str = ""
    blocked: bool = False
    recommended: Mapping[str, Value] = field(default_factory=dict)
    findings: Callable[[], Findings] = Findings
    outcome: "Outcome | None" = None
    standing: Callable[[], Standing] = Standing


def _ordered(views: Sequence[View]) -> list[View]:
    """Return the views with those of `FIRST` in front. Of several with one pane and name, only the first is kept."""
    named: dict[tuple[str, str], View] = {}
    for view in views:
        named.setdefault((view.pane, view.name), view)
    return [*(named.pop(key) for key in FIRST if key in named), *named.values()]


def _shared_views(workspace: Workspace, study: "Study", outcome: "Outcome") -> list[View]:
    """Return the views that every method has. `study` is the one that the method saw."""
    from climtune.engine.methods.history.options import Options
    from climtune.engine.methods.nroy_by_step import nroy_views
    from climtune.engine.views.general import general_views, outcome_views
    from climtune.sessions.report.runs.methods import methods_view
    from climtune.sessions.report.runs.one_run import run_views

    options = workspace.settings.options("history")
    assert isinstance(options, Options)
    return [
        *nroy_views(outcome.whole, options),
        *general_views(study),
        *outcome_views(outcome),
        *going_views(workspace),
        *run_views(workspace, outcome),
        methods_view(workspace, outcome),
    ]


def _before_any_run(workspace: Workspace) -> Showing:
    views = [*waiting_views(runs_needed(len(workspace.settings.tuned))), *going_views(workspace)]
    return Showing(views, problem="No run has finished yet.", standing=cache(partial(standing_before_runs, workspace)))


def _without_an_answer(workspace: Workspace, error: ClimtuneError, built: "tuple[Study, list[str]] | None") -> Showing:
    """Return what can be shown when the analysis fails.

    The runs can still be looked at, and the best of them stands in for an answer.
    """
    from climtune.engine.trust.outcome import Outcome

    needs_runs = isinstance(error, WorkError | TooFewRuns)
    advice = str(error).partition("\n")[0]
    showing = Showing(going_views(workspace), "", advice, needs_runs, problem=str(error), blocked=not needs_runs)
    if built and built[0].done:
        study, notes = built
        with suppress(ClimtuneError):
            so_far = Outcome.of_runs(study)
            return replace(
                showing,
                views=_ordered(_shared_views(workspace, study, so_far)),
                findings=cache(partial(findings_of, so_far, partial(list, notes), answered=False)),
                standing=cache(partial(standing_of, so_far, answered=False)),
            )
    return showing


def show(workspace: Workspace, method: str) -> Showing:
    """Analyse the session with a method, and return all that can be shown of it.

    The method's own views come before the general ones, and stand in for any of the same name.
    """
    if not workspace.ledger.having("done"):
        return _before_any_run(workspace)
    from climtune.engine.views.answer.result import result_view
    from climtune.sessions.tuning.analyse import analyse
    from climtune.sessions.tuning.study import build_study

    built = None
    try:
        built = build_study(workspace)
        study, analysis = analyse(workspace, method, built)
    except ClimtuneError as error:
        return _without_an_answer(workspace, error, built)
    outcome = analysis.outcome
    assert outcome is not None
    notes = cache(lambda: [*analysis.notes, *analysis.costly_notes()])
    answer = result_view(outcome, lambda: unacknowledged(workspace, notes()))
    return Showing(
        _ordered([answer, *analysis.views, *_shared_views(workspace, study, outcome)]),
        analysis.headline,
        analysis.advice,
        analysis.wants_runs,
        analysis.notes,
        recommended=analysis.recommended,
        findings=cache(partial(findings_of, outcome, notes, answered=True)),
        outcome=outcome,
        standing=cache(partial(standing_of, outcome, answered=True)),
    )


def page_of(view: View, subject: str) -> Page:
    """Draw a view. If it cannot be drawn, return a page that says why."""
    try:
        return view.draw(subject)
    except ClimtuneError as error:
        return Page([], [str(error)])
