"""The command group, and the arguments that several commands share."""

import io
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from climtune.engine.methods import METHODS
from climtune.tui.cli.output import AFTERWARDS

if TYPE_CHECKING:
    from climtune.sessions import Session

app = typer.Typer(
    help="Tune a climate model to observations. With no command, offers your recent sessions.",
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _method_names() -> Iterable[tuple[str, str]]:
    return [(name, entry.summary) for name, entry in METHODS.items()]


Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The session's folder.", show_default=False)]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]
Method = Annotated[
    str | None,
    typer.Option(help=f"One of {', '.join(METHODS)}. The open step's, unless given.", autocompletion=_method_names),
]
Configuration = Annotated[
    str | None, typer.Option(metavar="NAME", help="One under configurations, not the model itself.")
]
RunIds = Annotated[list[str] | None, typer.Argument(metavar="[RUN]...", help="Run ids.", show_default=False)]
Wait = Annotated[bool, typer.Option("--wait", help="Return once the runs have ended.")]


def _prepare_app(opened: "Session", results: bool) -> None:
    """Save a first frame for the app, so that it opens at once on what the command has done."""
    from climtune.tui.worker.protocol import is_current, is_partial

    outdated = not is_current(opened.folder) or (results and is_partial(opened.folder))
    if outdated and not opened.workspace.lock.holder():
        from climtune.tui.widgets.state import Place
        from climtune.tui.worker.publisher import Publisher

        publisher = Publisher(opened.workspace, io.BytesIO())
        place = Place.load(opened.folder)
        publisher.looking = place.pane, place.views.get(place.pane, ""), ""
        publisher.prepare(results)


def session(folder: Path, results: bool = False) -> "Session":
    """Open the session for a command, and arrange to save the app's first frame once the command has answered.

    A command that reads the runs' `results` anyway can afford to put them in that frame.
    """
    from climtune.sessions import Session

    opened = Session.open(folder)
    AFTERWARDS.append(partial(_prepare_app, opened, results))
    return opened
