"""What each action in the table does."""

from collections.abc import Callable

from climtune.tui.actions import guide, looking, session, settings, steering
from climtune.tui.actions.host import Host
from climtune.tui.widgets import dialogs


def _leave(app: Host) -> None:
    if app.pending:
        question = dialogs.Confirm("Quit now?", "An action is still under way. If it is cut short, ask for it again.")
        app.ask(question, lambda _: app.exit())
    else:
        app.exit()


HANDLERS: dict[str, Callable[..., object]] = {
    "design": lambda app: app.do("design"),
    "advance": session.advance,
    "undo": lambda app: app.do("undo"),
    "check": lambda app: app.do("check"),
    "launch": session.launch,
    "auto": session.auto,
    "save_picture": session.save_picture,
    "report": session.report,
    "guide": guide.start,
    "undo_edit": settings.undo_edit,
    "acknowledge": settings.acknowledge,
    "phase": lambda app: app.do("phase", dry_run=True),
    "inherit": session.inherit,
    "design_some": session.design_some,
    "method": session.method,
    "repeat": lambda app: steering.plan(app) if steering.sliders(app) else session.repeat(app),
    "adopt": session.adopt,
    "retune": session.retune,
    "retry": session.retry,
    "cancel": session.cancel,
    "include": session.include,
    "import": session.import_,
    "export": session.export,
    "take_over": session.take_over,
    "watch": lambda app: app.do("analyse"),
    "nudge": settings.nudge,
    "add": settings.add,
    "remove": settings.remove,
    "pane": looking.go,
    "view": looking.step_view,
    "pick_view": looking.pick_view,
    "subject": looking.step_subject,
    "pick_subject": looking.pick_subject,
    "figure": looking.next_figure,
    "zoom": looking.zoom,
    "move": steering.move,
    "enter": looking.enter,
    "compare": looking.compare,
    "sort": looking.sort,
    "filter": looking.filter_rows,
    "back": looking.back,
    "command_palette": lambda app: app.action_command_palette(),
    "help": looking.explain,
    "leave": _leave,
}
