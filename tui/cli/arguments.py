"""The command group, and the arguments that several commands share."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from climtune.engine.methods import METHODS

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


def session(folder: Path) -> "Session":
    from climtune.sessions import Session

    return Session.open(folder)
