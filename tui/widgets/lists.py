"""Dialogs that offer a list, which can be searched."""

from collections.abc import Sequence
from typing import ClassVar, TypeVar

from rich.text import Text
from textual import events
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Vertical
from textual.screen import ModalScreen
from textual.widgets import OptionList, Static

from climtune.tui.draw.look import DIM
from climtune.tui.draw.plain import printable

Result = TypeVar("Result")


class _Searchable(ModalScreen[Result | None]):
    """A dialog with a list. After /, what is typed narrows it to the lines that have all those words.

    `shown` has the positions of those lines among the `labels`.
    """

    KEYS = ""

    def __init__(self, heading: str, labels: Sequence[str], current: int = 0) -> None:
        super().__init__()
        self.heading = heading
        self.labels = labels
        self.shown = list(range(len(labels)))
        self.wanted = ""
        self.typing = False
        self.options = OptionList(*map(self.line, self.shown), compact=True)
        self.options.highlighted = current
        self.keys = Static(Text(self.KEYS), classes="keys")

    def line(self, k: int) -> Text:
        return Text(printable(self.labels[k]))

    def compose(self) -> ComposeResult:
        with Vertical(classes="dialog"):
            yield Static(Text(printable(self.heading)), classes="title")
            yield self.options
            yield self.keys

    @property
    def current(self) -> int | None:
        """The position among all the labels of the one under the cursor."""
        return None if self.options.highlighted is None else self.shown[self.options.highlighted]

    def _search(self, wanted: str, typing: bool) -> None:
        if wanted != self.wanted:
            words = wanted.casefold().split()
            self.shown = [k for k, label in enumerate(self.labels) if all(word in label.casefold() for word in words)]
            self.options.set_options(map(self.line, self.shown))
            self.options.highlighted = 0 if self.shown else None
        self.wanted = wanted
        self.typing = typing
        search_line = f"/{printable(wanted)}{'_' if typing else ''}    {len(self.shown)} of {len(self.labels)}"
        if typing:
            self.keys.update(Text(f"{search_line}    enter done    esc show all"))
        else:
            self.keys.update(Text(f"{search_line}\n{self.KEYS}" if wanted else self.KEYS))

    def on_key(self, event: events.Key) -> None:
        if event.key == "escape" and (self.typing or self.wanted):
            self._search("", typing=False)
        elif not self.typing and event.character == "/":
            self._search(self.wanted, typing=True)
        elif self.typing and event.key == "backspace":
            self._search(self.wanted[:-1], typing=True)
        elif self.typing and event.is_printable and event.character:
            self._search(self.wanted + event.character, typing=True)
        else:
            return
        event.stop()
        event.prevent_default()


class Choose(_Searchable[int]):
    """Asks for one of the labels, and answers with its position."""

    BINDINGS: ClassVar[list[BindingType]] = [Binding("escape,q", "dismiss(None)")]
    KEYS = "↑↓ move    enter choose    / search    esc close"

    def on_option_list_option_selected(self, event: OptionList.OptionSelected) -> None:
        self.dismiss(self.shown[event.option_index])


class Pick(_Searchable[list[int]]):
    """Asks for any number of the options, and answers with their positions.

    Each option comes with whether it starts ticked, or with None if it cannot be ticked.
    Textual's own list of ticks tells them apart by colour alone, so these are written out.
    """

    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("escape", "dismiss(None)"),
        Binding("enter", "take", priority=True),
        Binding("space", "tick"),
        Binding("a", "tick_all"),
    ]
    KEYS = "space tick    a all or none    / search    enter accept    esc close"

    def __init__(self, heading: str, options: Sequence[tuple[str, bool | None]]) -> None:
        self.ticked = [on for _, on in options]
        super().__init__(heading, [text for text, _ in options])

    def line(self, k: int) -> Text:
        if self.ticked[k] is None:
            return Text(f" -  {printable(self.labels[k])}", DIM)
        return Text(f"[{'x' if self.ticked[k] else ' '}] {printable(self.labels[k])}")

    def _set(self, row: int, on: bool) -> None:
        k = self.shown[row]
        if self.ticked[k] is not None:
            self.ticked[k] = on
            self.options.replace_option_prompt_at_index(row, self.line(k))

    def action_tick(self) -> None:
        if (row := self.options.highlighted) is not None:
            self._set(row, not self.ticked[self.shown[row]])

    def action_tick_all(self) -> None:
        """Tick all the options that are shown, or untick them if all are ticked already."""
        on = any(self.ticked[k] is False for k in self.shown)
        for row in range(len(self.shown)):
            self._set(row, on)

    def on_option_list_option_selected(self) -> None:
        self.action_tick()

    def action_take(self) -> None:
        if self.typing:
            self._search(self.wanted, typing=False)
        else:
            self.dismiss([k for k, on in enumerate(self.ticked) if on])
