"""The session's own pages. They can be drawn without an analysis, and show more with one."""

from climtune.engine.views.figures import Page, Prose, View
from climtune.sessions.report import home, warnings
from climtune.sessions.report.findings import Findings, Standing
from climtune.sessions.report.options import option_views
from climtune.sessions.report.parameters import parameter_views
from climtune.sessions.report.runs.run_list import run_list_views
from climtune.sessions.report.targets import target_views
from climtune.sessions.store import edits
from climtune.sessions.store.workspace import Workspace

STEPS_HELP = "Each step's result, as it was when the step was frozen."
EDITS_HELP = (
    "What has been changed in session.yaml in this step, in the app or with `climtune set`. Edits that were made in "
    "the file by hand are not listed.\nU takes back the latest edit, and then the one before it."
)


def _edits_page(workspace: Workspace) -> Page:
    described = [edit.description for edit in reversed(edits.since_last_step(workspace))]
    step = workspace.ledger.step
    title = f"Edits since step {step - 1} was frozen, the latest first" if step > 1 else "Edits, the latest first"
    return Page([Prose(title, described or ["There are none."])])


def overview_views(
    workspace: Workspace, headline: str, findings: Findings, standing: Standing | None = None
) -> list[View]:
    """Return the views of Home, Params and Targets, and the lists of runs.

    `headline` is the live analysis's, if there is one.
    """
    return [
        View("home", "summary", home.HELP, lambda _: home.home_page(workspace, headline, findings)),
        View("home", "steps", STEPS_HELP, lambda _: Page([home.steps_table(workspace, headline)])),
        *option_views(workspace),
        View("home", "warnings", warnings.HELP, lambda _: warnings.warnings_page(workspace, findings)),
        View("home", "edits", EDITS_HELP, lambda _: _edits_page(workspace)),
        *parameter_views(workspace, standing or Standing()),
        *target_views(workspace, headline, standing or Standing()),
        *run_list_views(workspace, findings),
    ]
