"""The app: it draws what the worker sends, and turns keys into actions."""

import threading
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from textual import events
from textual.app import App, ComposeResult, SystemCommand
from textual.binding import Binding, BindingType
from textual.filter import LineFilter
from textual.message import Message
from textual.screen import Screen
from textual.timer import Timer

from climtune.engine.base.errors import ClimtuneError
from climtune.engine.views.figures import with_steering
from climtune.sessions.disk.files import explain
from climtune.tui.actions.table import ACTIONS, MOVES, PANE_ACTIONS
from climtune.tui.app import frame
from climtune.tui.app.ascii import AsciiFilter
from climtune.tui.app.keys import KeyQueue
from climtune.tui.draw.lines import Line
from climtune.tui.draw.look import TONES, Look
from climtune.tui.widgets.sheet import Lines, Sheet
from climtune.tui.widgets.state import State
from climtune.tui.worker import protocol
from climtune.tui.worker.link import Link

if TYPE_CHECKING:
    from climtune.sessions import Session

# A message of more characters opens a window.
LONGEST_MESSAGE = 150
# Left out of the first frame, and loaded just after it.
SOON_NEEDED = ("climtune.tui.actions.handlers", "plotext", "climtune.sessions.session")


class Heard(Message):
    """A message from the worker, posted to the app's event loop."""

    def __init__(self, content: protocol.Message) -> None:
        super().__init__()
        self.content = content


class Climtune(App[None]):
    """The terminal app for one session. It implements `Host` for the actions."""

    CSS_PATH = "../app.tcss"
    BINDINGS: ClassVar[list[BindingType]] = [
        *(Binding(a.keys, f"act({a.call!r})", priority=a.keys == "tab") for a in [*ACTIONS, *PANE_ACTIONS]),
        *(Binding(keys, f"act('move{step}')") for keys, step in MOVES.items()),
    ]

    def __init__(
        self, folder: Path, look: Look | None = None, once_shown: Callable[[], None] = lambda: None, greeting: str = ""
    ) -> None:
        self.look = look or Look.of_terminal()
        self._once_shown = once_shown
        super().__init__()
        self.animation_level = "none"
        self.folder = folder
        self.state = State(folder)
        self.top = Lines("top")
        self.sheet = Sheet(self.look)
        self.bottom = Lines("bottom")
        self.keys = KeyQueue(self)
        self.link: Link | None = None
        self.message: Line = [(greeting, TONES["good"])] if greeting else []
        self.pending: list[str] = []
        self._looking: object = None
        self._saver: Timer | None = None

    @cached_property
    def session(self) -> "Session":
        """The app's own `Session`, for quick calls that must not wait behind a fit: edits, logs and estimates."""
        from climtune.sessions import Session

        return Session(self.folder)

    def compose(self) -> ComposeResult:
        yield from (self.top, self.sheet, self.bottom)

    def get_line_filters(self) -> Sequence[LineFilter]:
        return [*super().get_line_filters(), *([] if self.look.unicode else [AsciiFilter()])]

    def get_system_commands(self, screen: Screen[Any]) -> Iterable[SystemCommand]:
        for action in [*ACTIONS, *PANE_ACTIONS]:
            yield SystemCommand(action.title, f"key: {action.shown}", partial(self.action_act, action.call))

    def on_mount(self) -> None:
        self.redraw()
        self.call_after_refresh(self._once_shown)
        self.call_after_refresh(self._start_worker)

    def _start_worker(self) -> None:
        self.link = Link(self.folder, lambda content: self.post_message(Heard(content)))
        self._looking = None
        loader = threading.Thread(target=lambda: [import_module(name) for name in SOON_NEEDED], daemon=True)
        # Not at once, since it would hold up the thread that is still writing the frame.
        self.set_timer(0.05, loader.start)
        self.redraw()

    def on_unmount(self) -> None:
        self._save_place()
        if self.link:
            self.link.close()

    def on_resize(self) -> None:
        self.call_after_refresh(self.redraw)

    def redraw(self) -> None:
        state = self.state
        width = self.size.width - 2
        sheet = self.sheet
        cursors = state.place.cursors.setdefault(state.spot, {})
        room = (width + 2, self.size.height - frame.ROWS)
        sheet.put(state.page, state.place.figures.get(state.where, 0), cursors, room, state.alone)
        self.top.show(frame.top(state, sheet.figure, sheet.next_figure != sheet.chosen, width))
        note = sheet.row.note if sheet.row else ""
        message = self.message
        if note and not message:
            message = [(note, "")]
        self.bottom.show(frame.bottom(state, message, width))
        subject = with_steering(state.subject, state.steering)
        wanted = (state.place.pane, state.place.views.get(state.place.pane, ""), subject)
        if self.link and wanted != self._looking:
            self._looking = wanted
            self.link.send("look", at=wanted)

    async def on_event(self, event: events.Event) -> None:
        if not self.keys.holds(event):
            await super().on_event(event)

    def on_sheet_pointed(self, pointed: Sheet.Pointed) -> None:
        self.state.place.figures[self.state.where] = self.sheet.chosen
        self.action_act("move(0, 0)")
        if pointed.twice:
            self.action_act("enter")

    def on_click(self, event: events.Click) -> None:
        call = frame.clicked(self.top.lines, int(event.screen_x) - 1, int(event.screen_y))
        if call and len(self.screen_stack) == 1:
            self.action_act(call)

    def _save_place(self) -> None:
        self._saver = None
        if self.state.standing["token"]:
            self.state.place.save(self.folder)

    def on_heard(self, heard: Heard) -> None:
        from climtune.tui.actions.session import report_back

        content = heard.content
        self.state.take(content)
        if content["kind"] in ("done", "failed"):
            self.pending.remove(content["call"])
        if content.get("call", "").endswith("?"):
            self._answer_inquiry(content)
        elif content["kind"] == "done":
            report_back(self, content["call"], content["result"])
        elif content["kind"] == "failed":
            self.say(content["message"], "bad")
        elif content["kind"] == "ended":
            self.link = None
            self.pending = []
            self.state.progress = ""
            self._answer_inquiry(content | {"message": "The worker process ended while it read the files."})
            self.say(
                f"The worker process ended. Nothing is lost; any key starts it again. {content['message']}",
                "bad",
            )
        self.redraw()

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        return action != "act" or len(self.screen_stack) == 1

    def action_act(self, call: str) -> None:
        """Run an action. Every key and palette entry comes through here, so an error is a message and not a crash."""
        from textual.actions import parse

        from climtune.tui.actions.handlers import HANDLERS

        _, name, arguments = parse(call)
        self.message = []
        if self.link is None:
            self._start_worker()
        self.guarded(partial(HANDLERS[name], self, *arguments))
        self._saver = self._saver or self.set_timer(0.3, self._save_place)

    def guarded(self, work: Callable[[], object]) -> None:
        """Call `work`, show any expected error as a message, and redraw."""
        try:
            work()
        except ClimtuneError as error:
            self.say(str(error), "bad")
        except OSError as error:
            self.say(explain(error), "bad")
        self.redraw()

    def say(self, text: str, tone: str = "warn") -> None:
        """Show text on the message line, and also in a window if it is too long for that line."""
        from climtune.tui.widgets.dialogs import Reader

        text = text.strip()
        self.message = [(text.partition("\n")[0], TONES[tone])] if text else []
        if (len(text) > LONGEST_MESSAGE or "\n" in text) and len(self.screen_stack) == 1:
            self.push_screen(Reader("That did not work" if tone == "bad" else "Done", text))

    def ask(
        self,
        dialog: Screen[Any],
        then: Callable[[Any], object] = lambda _: None,
        otherwise: Callable[[], object] = lambda: None,
    ) -> None:
        """Calls `then` with the answer, or `otherwise` if the user declines."""
        self.push_screen(
            dialog,
            lambda answer: self.guarded(otherwise if answer is None or answer is False else partial(then, answer)),
        )

    def inquire(
        self, question: str, arguments: Sequence[Any], then: Callable[[Any], object], failed: Callable[[str], object]
    ) -> None:
        """Has the worker answer one of its `QUESTIONS`, while a dialog waits for that."""
        from climtune.tui.widgets.dialogs import Waiting

        def heard(content: protocol.Message) -> object:
            return then(content["result"]) if content["kind"] == "done" else failed(content["message"])

        if self.link is None:
            self._start_worker()
        assert self.link is not None
        self.pending.append(question)
        self.link.send("do", call=question, arguments=arguments, options={})
        self.ask(Waiting(), heard, self.stop_work)

    def _answer_inquiry(self, content: protocol.Message) -> None:
        """Hand the worker's answer to the waiting dialog. An answer that the user no longer waits for is dropped."""
        if getattr(self.screen, "HOLDS_KEYS", False) and not any(call.endswith("?") for call in self.pending):
            self.screen.dismiss(content)

    def may_write(self) -> bool:
        """Return whether the worker holds the session's lock. If not, tell the user."""
        standing = self.state.standing
        if not standing["token"]:
            self.say(
                "Still opening; try again in a moment."
                if standing["token"] is None
                else "The session is read-only here."
            )
        return bool(standing["token"])

    def may_edit(self) -> bool:
        """Return whether settings may be edited. That is as `may_write`, but also while the session is opening."""
        return self.state.standing["token"] is None or self.may_write()

    def do(self, call: str, *arguments: Any, **options: Any) -> None:
        """Has the worker make this call on the session."""
        if self.link and call not in self.pending[-1:]:
            self.pending.append(call)
            self.link.send("do", call=call, arguments=arguments, options=options)
            self.say("Working…")

    def stop_work(self) -> None:
        if self.link and self.state.progress:
            self.link.send("stop")

    def setting(self, path: Sequence[str], otherwise: str) -> str:
        """Return a setting's text as the file has it now, which may be newer than the page, or else `otherwise`."""
        return self.session.workspace.file.text_at(path) or otherwise

    def change(self, changes: dict[tuple[str, ...], Any]) -> None:
        if changes and self.may_edit():
            self.session.set(dict(changes.items()))
            self.refresh_work()

    def refresh_work(self) -> None:
        """Tells the worker that session.yaml has changed, so that it need not find that out by itself."""
        if self.link:
            self.link.send("refresh")
