"""What each action in the table does."""

from collections.abc import Callable

from climtune.tui.actions import guide, session, settings
from climtune.tui.actions.host import Host
from climtune.tui.actions.table import ACTIONS
from climtune.tui.widgets import dialogs
from climtune.tui.worker.protocol import PANES


def _go(app: Host, pane: str, view: str = "") -> None:
    app.state.place.pane = pane
    if view:
        app.state.place.views[pane] = view


def _view(app: Host, step: int) -> None:
    if views := app.state.views:
        _go(app, app.state.place.pane, views[(views.index(app.state.view) + step) % len(views)].name)


def _pick_view(app: Host) -> None:
    if views := app.state.views:
        chooser = dialogs.Choose("Views", [view.name for view in views], views.index(app.state.view))
        app.ask(chooser, lambda index: _go(app, views[index].pane, views[index].name))


def _subject(app: Host, step: int) -> None:
    if subjects := app.state.view.subjects:
        app.state.choose_subject(subjects[(subjects.index(app.state.subject) + step) % len(subjects)])


def _pick_subject(app: Host) -> None:
    if subjects := app.state.view.subjects:
        chooser = dialogs.Choose("Show", subjects, subjects.index(app.state.subject))
        app.ask(chooser, lambda index: app.state.choose_subject(subjects[index]))


def _figure(app: Host) -> None:
    app.state.place.figures[app.state.spot] = app.sheet.next_figure


def _enter(app: Host) -> None:
    row = settings.row_under_cursor(app)
    if row and row.key:
        session.show_log(app, row.key)
    else:
        settings.edit(app)


def _help(app: Host) -> None:
    state = app.state
    keys = [f"{action.shown:>6}  {action.title}" for action in ACTIONS]
    parts = [
        state.view.help,
        *state.page.notes,
        "\n".join(["Keys", "   1-9  Go to a pane", "  ←↑↓→  Move the cursor", *keys]),
    ]
    heading = PANES[state.place.pane] + f": {state.view.name}" * bool(state.view.name)
    app.ask(dialogs.Reader(heading, "\n\n".join(filter(None, parts))))


def _leave(app: Host) -> None:
    if app.pending:
        question = dialogs.Confirm("Quit now?", "An action is still under way. If it is cut short, ask for it again.")
        app.ask(question, lambda _: app.exit())
    else:
        app.exit()


HANDLERS: dict[str, Callable[..., object]] = {
    "design": lambda app: app.do("design"),
    "advance": lambda app: app.do("advance"),
    "undo": lambda app: app.do("undo"),
    "check": lambda app: app.do("check"),
    "launch": session.launch,
    "auto": session.auto,
    "save_picture": session.save_picture,
    "report": session.report,
    "guide": guide.guide,
    "phase": lambda app: app.do("phase", dry_run=True),
    "inherit": session.inherit,
    "design_some": session.design_some,
    "method": session.method,
    "repeat": session.repeat,
    "retune": session.retune,
    "retry": session.retry,
    "cancel": session.cancel,
    "include": session.include,
    "import": session.import_,
    "export": session.export,
    "take_over": session.take_over,
    "nudge": settings.nudge,
    "add": settings.add,
    "remove": settings.remove,
    "options": lambda app: _go(app, "home", "options"),
    "pane": _go,
    "view": _view,
    "pick_view": _pick_view,
    "subject": _subject,
    "pick_subject": _pick_subject,
    "figure": _figure,
    "move": lambda app, rows, columns: app.sheet.move(rows, columns),
    "enter": _enter,
    "stop": lambda app: app.stop_work(),
    "command_palette": lambda app: app.action_command_palette(),
    "help": _help,
    "leave": _leave,
}
