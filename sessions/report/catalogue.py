"""Everything that a session can show at one moment, for the app and the report alike."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from climtune.engine.base.errors import ClimtuneError, TooFewRuns, WorkError
from climtune.engine.views.figures import Page, View
from climtune.sessions.store.workspace import Workspace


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
    recommended: Mapping[str, float] = field(default_factory=dict)


def show(space: Workspace, method: str) -> Showing:
    """The method's own views come first in each pane, and stand in for general ones of the same name."""
    if not space.ledger.having("done"):
        return Showing(problem="No run has finished yet.")
    from climtune.engine.views.general import general_views
    from climtune.sessions.tuning.analyse import analyse
    from climtune.sessions.tuning.study import build_study

    try:
        study, analysis = analyse(space, method)
    except ClimtuneError as error:
        try:
            views = general_views(build_study(space)[0])
        except ClimtuneError:
            views = []
        short = isinstance(error, WorkError | TooFewRuns)
        return Showing(
            views, advice=str(error).partition("\n")[0], wants_runs=short, problem=str(error), blocked=not short
        )
    own = {(view.pane, view.name) for view in analysis.views}
    views = [*analysis.views, *(view for view in general_views(study) if (view.pane, view.name) not in own)]
    return Showing(
        views,
        analysis.headline,
        analysis.advice,
        analysis.wants_runs,
        analysis.notes,
        recommended=analysis.result["recommended"],
    )


def page_of(view: View, subject: str) -> Page:
    """A view that cannot be drawn says why."""
    try:
        return view.draw(subject)
    except ClimtuneError as error:
        return Page([], [str(error)])
