"""A dialog that shows a page, and is answered with one of a few keys."""

from collections.abc import Mapping

from textual import events
from textual.app import ComposeResult
from textual.screen import ModalScreen

from climtune.engine.views.figures import Page
from climtune.tui.draw.lines import Line, flowed, plain_line
from climtune.tui.draw.look import DIM, KEY, Look
from climtune.tui.widgets.sheet import Lines, Sheet


class Preview(ModalScreen[str | None]):
    """Shows a page, and is dismissed with the key pressed, or with None for esc. `answers` says what each key means."""

    def __init__(self, heading: str, page: Page, answers: Mapping[str, str], look: Look) -> None:
        super().__init__()
        self.heading = heading
        self.page = page
        self.answers = answers
        self.top = Lines("heading")
        self.sheet = Sheet(look)
        self.bottom = Lines("answers")

    def compose(self) -> ComposeResult:
        yield from (self.top, self.sheet, self.bottom)

    def on_mount(self) -> None:
        self._draw()

    def on_resize(self) -> None:
        self._draw()

    def _draw(self) -> None:
        width, height = self.app.size
        hints: list[Line] = [[(key, KEY), (f" {what}", DIM)] for key, what in {**self.answers, "esc": "close"}.items()]
        self.top.show([plain_line(self.heading, width - 2, "bold")])
        self.bottom.show(flowed(hints, width - 2))
        self.sheet.put(self.page, 0, {}, (width, height - 3), alone=False)

    def on_sheet_pointed(self, pointed: Sheet.Pointed) -> None:
        pointed.stop()

    def on_key(self, event: events.Key) -> None:
        if event.key in self.answers or event.key == "escape":
            event.stop()
            self.dismiss(event.key if event.key in self.answers else None)
