"""What the guide's questions share."""

import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from climtune.engine.base.errors import ClimtuneError
from climtune.sessions.guide.offers import Changes, Offer
from climtune.tui.actions.host import Host
from climtune.tui.widgets.lists import Pick
from climtune.tui.widgets.paths import PathPrompt, typed_path

if TYPE_CHECKING:
    from climtune.sessions.readers.run_table import RunTable

Next = Callable[[], None]
Item = TypeVar("Item")


def problem_with(app: Host, changes: Callable[[], Changes]) -> str:
    """Say what would be wrong with the settings after these changes, if anything."""
    try:
        app.session.workspace.file.edited(changes())
    except ClimtuneError as error:
        return re.sub(r"(?m)^session.yaml line \d+: ", "", str(error))
    return ""


def in_turn(items: Sequence[Item], ask: Callable[[Item, Next], None], then: Next) -> None:
    """Ask about each item, where `ask` goes on by calling its second argument."""
    if items:
        ask(items[0], lambda: in_turn(items[1:], ask, then))
    else:
        then()


class Guide:
    """The state of one pass through the guide, and the two kinds of question that it asks.

    `runs` is a table of runs that the user has named, from the file `runs_file`. `outputs` is the pattern of those
    runs' folders.
    """

    def __init__(self, app: Host) -> None:
        self.app = app
        self.workspace = app.session.workspace
        self.runs: RunTable | None = None
        self.runs_file = Path()
        self.outputs: str | None = None

    def path(self, typed: str) -> Path:
        """Return the path that was typed. A relative one is sought in the working folder, and then in the session's."""
        path = typed_path(typed)
        return path.absolute() if os.path.exists(path) else self.app.folder / path  # noqa: PTH110  (never raises)

    def exists(self, typed: str) -> bool:
        return os.path.exists(self.path(typed))  # noqa: PTH110  (never raises)

    def ask_path(
        self,
        question: str,
        then: Callable[[str], None],
        otherwise: Next,
        complaint: str = "",
        check_other: Callable[[str], str] = lambda _: "There is no such file.",
    ) -> None:
        """Ask until `then` takes the answer. `check_other` judges an answer that is no path."""

        def check(typed: str) -> str:
            return check_other(typed) if typed.strip() and not self.exists(typed) else ""

        def answered(typed: str) -> None:
            if not typed.strip():
                otherwise()
                return
            try:
                then(typed)
            except (ClimtuneError, OSError) as error:
                self.ask_path(question, then, otherwise, str(error), check_other)

        heading = f"{complaint}\n\n{question} Or leave it empty.".lstrip()
        self.app.ask(PathPrompt(heading, [Path(), self.app.folder], check=check), answered)

    def pick(self, heading: str, offers: Sequence[Offer], then: Callable[[list[Offer]], None]) -> None:
        options = [(offer.label, offer.likely if offer.is_open else None) for offer in offers]
        self.app.ask(Pick(heading, options), lambda ticked: then([offers[k] for k in ticked]))
