"""The worker's outgoing half: works out what the app should show, and sends what has changed."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, BinaryIO

from climtune.engine.base.errors import ClimtuneError
from climtune.engine.views.figures import Page, View, steering_of, with_steering
from climtune.sessions.disk.files import write_text
from climtune.sessions.outputs.pool import untold_corrections
from climtune.sessions.report.catalogue import Showing, page_of, show
from climtune.sessions.report.findings import PENDING, Findings, Standing, at_a_glance
from climtune.sessions.report.overview import overview_views
from climtune.sessions.store.workspace import Workspace
from climtune.sessions.tuning import background, status
from climtune.tui.worker import protocol

# The findings cost a fit, and so are brought up to date only for the panes that show them.
INFORMED = ("home", "runs")
# The results that stand beside the settings also cost a fit, and only these panes show them.
WITH_RESULTS = ("params", "targets")


class Publisher:
    """Sends the app its status line, its list of views and its pages.

    `looking` is the pane, the view and the subject that the app has on screen.
    """

    def __init__(self, workspace: Workspace, pipe: BinaryIO) -> None:
        self.workspace = workspace
        self.pipe = pipe
        self.looking: Sequence[str] = ("home", "", "")
        self.warning = ""
        # What the user is told once stays on Home for as long as the app is open.
        self.news: list[str] = []
        self.showing: Showing | None = None
        self.findings: Findings | None = None
        self.results = Standing()
        self._sent: dict[object, bytes] = {}
        self._on_screen: object = None

    def send(self, kind: str, **content: Any) -> None:
        self.pipe.write(protocol.encode(kind, content))
        self.pipe.flush()

    def _update(self, key: object, kind: str, **content: Any) -> None:
        """Send a message, unless it is the same as the last one under this key."""
        line = protocol.encode(kind, content)
        if line != self._sent.get(key):
            self._sent[key] = line
            self.pipe.write(line)
            self.pipe.flush()

    def _page(self, view: View, subject: str, page: Page) -> None:
        """Send a page. Its key leaves out the sliders' positions, so a steered page replaces the one before it."""
        subject, steering = steering_of(subject)
        key = (view.pane, view.name, subject)
        partial = view.pane in INFORMED and self.findings is None
        self._update(key, "page", at=key, page=page, partial=partial, steering=steering)

    def _own_views(self) -> list[View]:
        findings = self.findings or Findings(notes=[PENDING] if self.workspace.ledger.having("done") else [])
        findings = replace(findings, notes=[*self.news, *findings.notes])
        return overview_views(self.workspace, self.showing.headline if self.showing else "", findings, self.results)

    def _pick(self, views: Sequence[View]) -> tuple[View, str] | None:
        """Return the view and the subject that the app is looking at, or None if its pane has none of these views."""
        pane, name, subject = self.looking
        here = [view for view in views if view.pane == pane]
        if not (view := next((view for view in here if view.name == name), here[0] if here else None)):
            return None
        subject, steering = steering_of(subject)
        if subject not in view.subjects and not view.takes_runs:
            subject = next(iter(view.subjects), "")
        return view, with_steering(subject, steering if view.steered else {})

    def standing(self) -> None:
        """Send where the session stands: its step, its runs, who holds it, and what to do next."""
        workspace = self.workspace
        showing = self.showing or Showing()
        lock = self.workspace.lock
        holder = None if lock.held else lock.holder()
        content: dict[str, Any] = {
            "name": workspace.folder.name,
            "token": lock.token if lock.held else "",
            "holder": holder and [holder.purpose, str(holder)],
            "warning": background.log_tail(workspace, 1) if holder and holder.purpose == "auto" else self.warning,
        }
        try:
            ledger = workspace.ledger
            content |= {"step": ledger.step, "counts": ledger.counts(), "method": workspace.method}
            content["files"] = bool(workspace.settings.model.files)
            content["name"] = workspace.settings.name or workspace.folder.name
            if showing.blocked:
                content["next"] = ("", showing.advice)
            else:
                action, reason = status.next_action(workspace, showing.advice, showing.wants_runs)
                if not action and ledger.having("running") and workspace.settings.recipes:
                    action = "watch"
                content["next"] = (action, reason)
        except ClimtuneError as error:
            content["next"] = ("", str(error))
        self._update("standing", "standing", **content)

    def overview(self) -> None:
        """Send the standing and the pages that need no analysis, and so are never kept waiting by one."""
        self.standing()
        with suppress(ClimtuneError):
            views = self._own_views()
            if self.showing is None and not self._sent.get("catalogue"):
                self._catalogue(views, partial=True)
            for view in sorted(views, key=lambda view: view.pane != self.looking[0]):
                self._page(view, "", view.draw(""))

    def time_left(self) -> None:
        """Send Home again while runs are going, since their time left changes even when nothing happens."""
        with suppress(ClimtuneError):
            if self.workspace.ledger.having("running"):
                home = self._own_views()[0]
                self._page(home, "", home.draw(""))

    def _catalogue(self, views: Sequence[View], partial: bool = False) -> None:
        listed = [[view.pane, view.name, view.help, list(view.subjects), view.takes_runs] for view in views]
        problem = self.showing.problem if self.showing else ""
        self._update("catalogue", "catalogue", views=listed, partial=partial, problem=problem)

    def analyse(self) -> None:
        """Make the open step's analysis afresh.

        The results beside the settings are dropped, unless they are on screen and so about to be renewed.
        """
        if self.looking[0] not in WITH_RESULTS:
            self.results = Standing()
        try:
            self.news += untold_corrections(self.workspace)
            self.showing = show(self.workspace, self.workspace.method)
        except ClimtuneError as error:
            self.showing = Showing(problem=str(error))

    def visible(self) -> None:
        """Send the page that is on screen, and the list of all views."""
        assert self.showing is not None
        self._catalogue([*self._own_views(), *self.showing.views])
        if self.looking[0] in INFORMED:
            self.standing()
            try:
                self.findings = self.showing.findings()
            except ClimtuneError as error:
                self.findings = Findings(notes=[str(error)])
        if self.looking[0] in WITH_RESULTS:
            self.standing()
            try:
                self.results = self.showing.standing()
            except ClimtuneError:
                self.results = Standing()
        if picked := self._pick([*self._own_views(), *self.showing.views]):
            view, subject = picked
            self._page(view, subject, page_of(view, subject))
            self._on_screen = (view.pane, view.name, steering_of(subject)[0])

    def failed(self, problem: str) -> None:
        """Puts the problem where the page would have been."""
        self.showing = replace(self.showing or Showing(), problem=problem)
        self.findings = Findings(notes=[problem])
        self._catalogue([*self._own_views(), *self.showing.views])
        self.overview()
        if picked := self._pick(self.showing.views):
            self._page(*picked, Page([], [problem]))

    def remember(self) -> None:
        """Save the last standing, catalogue and page, from which the app draws its next first frame."""
        lines = (self._sent.get(key, b"") for key in ("standing", "catalogue", self._on_screen))
        with suppress(OSError):
            write_text(self.workspace.folder / protocol.LAST_SEEN, b"".join(lines).decode(), durable=False)

    def prepare(self, results: bool) -> None:
        """Leaves the app a first frame of the session as it is now, as far as that needs no analysis."""
        with suppress(ClimtuneError):
            self.standing()
            if results and self.looking[0] == "home":
                self.findings = at_a_glance(self.workspace)
            views = self._own_views()
            self._catalogue(views, partial=True)
            if picked := self._pick(views):
                self._page(picked[0], "", picked[0].draw(""))
                self._on_screen = (picked[0].pane, picked[0].name, "")
            self.remember()
