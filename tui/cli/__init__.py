"""The `climtune` command."""

import sys
from typing import TYPE_CHECKING

from climtune.engine.base.threads import cap_threads

if TYPE_CHECKING:
    from typer import Typer


def commands() -> "Typer":
    from climtune.tui.cli import analysing, inspecting, passing_on, running, starting  # noqa: F401  (they register commands)
    from climtune.tui.cli.arguments import app

    return app


def main() -> None:
    cap_threads()
    match sys.argv[1:]:
        case ["open", folder] if not folder.startswith("-"):
            # The commonest call goes straight to its first frame, without loading the argument parser.
            from pathlib import Path

            from climtune.tui.cli.output import reporting
            from climtune.tui.opening import open_app

            with reporting(as_json=False):
                open_app(Path(folder))
        case _:
            commands()(prog_name="climtune")
