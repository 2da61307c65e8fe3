"""A prompt that completes paths."""

import os
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import ClassVar

from rich.text import Text
from textual.binding import Binding, BindingType

from climtune.engine.base.words import listing
from climtune.tui.draw.look import DIM
from climtune.tui.draw.plain import printable
from climtune.tui.widgets.dialogs import Check, Prompt

# At most this many entries of a folder are read.
MOST_READ = 20_000
# At most this many completions are listed.
MOST_LISTED = 12


def typed_path(typed: str) -> Path:
    """Return the path in a prompt's answer, with ~ expanded."""
    return Path(os.path.expanduser(typed.strip()))  # noqa: PTH111  (leaves an unknown ~user alone)


def completions(typed: str, bases: Sequence[Path]) -> list[str]:
    """Return the names that could end the path, with a slash after each folder. Hidden ones come only after a dot."""
    start = typed.rpartition("/")[2]
    names = set()
    for base in bases:
        with suppress(OSError, ValueError), os.scandir(base / typed_path(typed.removesuffix(start))) as entries:
            matches = (entry for entry in islice(entries, MOST_READ) if entry.name.startswith(start))
            names |= {f"{entry.name}/" if entry.is_dir() else entry.name for entry in matches}
    return sorted(name for name in names if start or not name.startswith("."))


class PathPrompt(Prompt):
    """A prompt in which tab completes a path. A relative path is looked for in each of the `bases`."""

    BINDINGS: ClassVar[list[BindingType]] = [Binding("tab", "complete")]
    KEYS = "tab complete    enter accept    esc close"

    def __init__(self, heading: str, bases: Sequence[Path], value: str = "", check: Check = lambda _: "") -> None:
        super().__init__(heading, value, check)
        self.bases = bases

    def as_typed(self, value: str) -> None:
        """List what could follow the text, since half a path is no mistake. Complain only if nothing could."""
        if not self._list(value):
            super().as_typed(value)

    def _list(self, typed: str) -> list[str]:
        names = completions(typed, self.bases)
        self.complaint.update(Text(printable(listing(names, MOST_LISTED)), DIM))
        return names

    def action_complete(self) -> None:
        typed = self.entry.value
        if names := self._list(typed):
            self.entry.value = typed.removesuffix(typed.rpartition("/")[2]) + os.path.commonprefix(names)  # noqa: RUF071  (by letters)
            self.entry.cursor_position = len(self.entry.value)
