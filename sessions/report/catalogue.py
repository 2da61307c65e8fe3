"""Everything that a session can show at one moment, for the app and the report alike."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, partial
from typing import TYPE_CHECKING

from climtune.engine.base.errors import ClimtuneError, TooFewRuns, WorkError
from climtune.engine.base.values import Value
from climtune.engine.views.figures import Page, View
from climtune.sessions.report.findings import Findings, findings_of
from climtune.sessions.store.workspace import Workspace

if TYPE_CHECKING:
    from climtune.engine.trust.outcome import Outcome

# These lead their panes, in this order.
FIRST = (
    ("biases", "series"),
    ("biases", "predicted"),
    ("biases", "best run"),
    ("biases", "default"),
    ("biases", "first run"),
    ("result", "recommended"),
)


@dataclass(frozen=True)
class Showing:
    """`problem` says why the method has no analysis, if it has none; `blocked` that more runs would not help."""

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


def _ordered(views: Sequence[View]) -> list[View]:
    """Of those with one name, the first stands."""
    named: dict[tuple[str, str], View] = {}
    for view in views:
        named.setdefault((view.pane, view.name), view)
    return [*(named.pop(key) for key in FIRST if key in named), *named.values()]


def show(space: Workspace, method: str) -> Showing:
    """The method's own views come before the general ones, and stand in for any of the same name."""
    if not space.ledger.having("done"):
        return Showing(problem="No run has finished yet.")
    from climtune.engine.trust.outcome import Outcome
    from climtune.engine.views.answer.result import result_view
    from climtune.engine.views.general import general_views, outcome_views
    from climtune.sessions.report.methods import methods_view
    from climtune.sessions.report.one_run import run_views
    from climtune.sessions.tuning.analyse import analyse
    from climtune.sessions.tuning.study import build_study

    built = None
    try:
        study, analysis = analyse(space, method, built := build_study(space))
    except ClimtuneError as error:
        short, views, findings = isinstance(error, WorkError | TooFewRuns), [], Showing.findings
        if built and built[0].done:
            with suppress(ClimtuneError):
                views = general_views(built[0])
                so_far = Outcome.of_runs(built[0])
                views += [*outcome_views(so_far), *run_views(space, so_far), methods_view(space, so_far)]
                findings = cache(partial(findings_of, so_far, partial(list, built[1]), answered=False))
        advice = str(error).partition("\n")[0]
        return Showing(_ordered(views), "", advice, short, problem=str(error), blocked=not short, findings=findings)
    outcome = analysis.outcome
    assert outcome is not None
    notes = cache(lambda: [*analysis.notes, *analysis.doubts()])
    shared = [*general_views(study), *outcome_views(outcome), *run_views(space, outcome), methods_view(space, outcome)]
    return Showing(
        _ordered([result_view(outcome, notes), *analysis.views, *shared]),
        analysis.headline,
        analysis.advice,
        analysis.wants_runs,
        analysis.notes,
        recommended=analysis.result["recommended"],
        findings=cache(partial(findings_of, outcome, notes, answered=True)),
        outcome=outcome,
    )


def page_of(view: View, subject: str) -> Page:
    """A view that cannot be drawn says why."""
    try:
        return view.draw(subject)
    except ClimtuneError as error:
        return Page([], [str(error)])
