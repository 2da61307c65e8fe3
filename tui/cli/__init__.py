"""The `climtune` command."""

import sys
from typing import TYPE_CHECKING

from climtune.engine.base.threads import cap_threads

if TYPE_CHECKING:
    from typer import Typer


def commands() -> "Typer":
    from climtune.tui.cli import decisions, export, inspect, runs, sessions, tuning  # noqa: F401  (for commands)
    from climtune.tui.cli.arguments import app

    return app


def main() -> None:
    cap_threads()
    match sys.argv[1:]:
        case ["open", folder] if not folder.startswith("-"):
            # The commonest call goes straight to its first frame, without loading the argument parser.
            from pathlib import Path

            from climtune.tui.app.opening import open_app
            from climtune.tui.cli.output import reporting

            with reporting(as_json=False):
                open_app(Path(folder))
        case _:
            commands()(prog_name="climtune")
