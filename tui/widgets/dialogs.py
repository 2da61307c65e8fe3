"""Small screens that ask one thing, or show one text."""

from collections.abc import Callable
from typing import Any, ClassVar

from rich.text import Text
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Vertical, VerticalScroll
from textual.screen import ModalScreen
from textual.widgets import Input, Static

from climtune.tui.draw.plain import printable

Check = Callable[[str], str]


def _text(text: str, classes: str = "") -> Static:
    return Static(Text(printable(text)), classes=classes)


class Confirm(ModalScreen[bool]):
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("y,enter", "dismiss(True)"),
        Binding("n,escape,q", "dismiss(False)"),
    ]

    def __init__(self, question: str, detail: str) -> None:
        super().__init__()
        self.question = question
        self.detail = detail

    def compose(self) -> ComposeResult:
        with Vertical(classes="dialog"):
            yield _text(self.question, "title")
            yield _text(self.detail)
            yield _text("y or enter: yes    n or esc: no", "keys")


class Reader(ModalScreen[None]):
    BINDINGS: ClassVar[list[BindingType]] = [Binding("escape,enter,q,question_mark", "dismiss")]

    def __init__(self, heading: str, text: str, from_end: bool = False) -> None:
        super().__init__()
        self.heading = heading
        self.text = text
        self.from_end = from_end

    def compose(self) -> ComposeResult:
        with Vertical(classes="dialog reader"):
            yield _text(self.heading, "title")
            with VerticalScroll():
                yield _text(self.text)
            yield _text("↑↓ scroll    esc close", "keys")

    def on_mount(self) -> None:
        if self.from_end:
            self.query_one(VerticalScroll).scroll_end(animate=False)


class Waiting(ModalScreen[Any]):
    """Stands while the worker answers a question, and ends with the answer. Keys that are typed meanwhile wait."""

    BINDINGS: ClassVar[list[BindingType]] = [Binding("escape", "dismiss(None)")]
    HOLDS_KEYS = True

    def compose(self) -> ComposeResult:
        with Vertical(classes="dialog"):
            yield _text("Reading the files…", "title")
            yield _text("esc stop", "keys")


class Prompt(ModalScreen[str | None]):
    """Asks for a line. `check` says what is wrong with it as it is typed, and a wrong line is not taken."""

    BINDINGS: ClassVar[list[BindingType]] = [Binding("escape", "dismiss(None)")]
    KEYS = "enter accept    esc close"

    def __init__(self, heading: str, value: str = "", check: Check = lambda _: "") -> None:
        super().__init__()
        self.heading = heading
        self.check = check
        self.entry = Input(value, compact=True)
        self.entry.cursor_blink = False
        self.complaint = _text("", "complaint")

    def compose(self) -> ComposeResult:
        with Vertical(classes="dialog"):
            yield _text(self.heading, "title")
            yield self.entry
            yield self.complaint
            yield _text(self.KEYS, "keys")

    def _complain(self, value: str) -> str:
        problem = self.check(value)
        self.complaint.update(Text(printable(problem)))
        return problem

    def as_typed(self, value: str) -> None:
        self._complain(value)

    def on_input_changed(self, event: Input.Changed) -> None:
        if event.value:
            self.as_typed(event.value)

    def on_input_submitted(self, event: Input.Submitted) -> None:
        if not self._complain(event.value):
            self.dismiss(event.value)


class CellEditor(Prompt):
    """A prompt that sits on the table's own cell."""

    def __init__(self, cell: tuple[int, int, int], value: str, check: Check) -> None:
        super().__init__("", value, check)
        self.cell = cell

    def compose(self) -> ComposeResult:
        x, y, width = self.cell
        width = min(max(width + 2, 14), self.app.size.width)
        self.entry.styles.offset = (min(x, self.app.size.width - width), y)
        self.entry.styles.width = width
        yield self.entry
        yield self.complaint
