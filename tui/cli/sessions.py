"""Commands that make, open, check and edit a session."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from climtune.engine.base.errors import InputError
from climtune.engine.base.words import count
from climtune.tui.cli.arguments import AsJson, Configuration, Folder, app, session
from climtune.tui.cli.output import Json, answer, reporting, say
from climtune.tui.draw.plain import change_lines


@app.callback(invoke_without_command=True)
def recent(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version and stop.")] = False,
) -> None:
    if version:
        from importlib import metadata

        print(f"climtune {metadata.version('climtune')}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        from climtune.tui.app.opening import offer_recent

        with reporting(as_json=False):
            offer_recent()


@app.command()
def demo(
    folder: Folder = Path("climtune-demo"),
    model: Annotated[
        str | None, typer.Option(help="ocean, globe or column. The default is ocean, or globe with --no-open.")
    ] = None,
    no_open: Annotated[
        bool, typer.Option("--no-open", help="Make the session, with no runs, and do not open it.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Make a demo session with its first runs done, or resume it, and open it."""
    from climtune.examples import GREETING, SHOWN, first_runs, make_demo
    from climtune.tui.app.opening import open_app

    if no_open or as_json:
        answer(as_json, lambda: make_demo(folder, model), lambda r: [f"The demo session is in {r['session']}."])
        return
    with reporting(as_json):
        is_new = not (folder / "session.yaml").exists()
        make_demo(folder, model or (SHOWN if is_new else None))
        if is_new and sys.stdin.isatty():
            first_runs(folder, say)
        open_app(folder, GREETING if is_new else "")


@app.command()
def init(
    folder: Folder,
    parameters: Annotated[Path | None, typer.Option(help="A table of parameters and their ranges.")] = None,
    targets: Annotated[Path | None, typer.Option(help="A table of metrics and their targets.")] = None,
    quadtune: Annotated[str | None, typer.Option(metavar="GLOB", help="QuadTune's regional files, in quotes.")] = None,
    obs: Annotated[Path | None, typer.Option(help="QuadTune's file of observations.")] = None,
    as_json: AsJson = False,
) -> None:
    """Make a session with a commented session.yaml, from files you already have."""
    from climtune.sessions import Session

    def work() -> Json:
        notes: list[str] = []
        made = Session.init(folder, parameters, targets, quadtune=quadtune, obs=obs, say=notes.append)
        return {"session": str(made.folder), "warnings": notes}

    answer(as_json, work, lambda _: [f"Made {folder / 'session.yaml'}. Edit it, or run: climtune open {folder}"])


@app.command(name="open")
def open_(folder: Folder) -> None:
    """Open a session in the app."""
    from climtune.tui.app.opening import open_app

    with reporting(as_json=False):
        open_app(folder)


@app.command()
def check(folder: Folder, as_json: AsJson = False) -> None:
    """Find every fault that can be found before core-hours are spent."""
    answer(as_json, lambda: session(folder).check(), lambda r: [*r["facts"], *change_lines(r), "No faults found."])


@app.command(name="import")
def import_(
    folder: Folder,
    tables: Annotated[list[Path], typer.Argument(metavar="TABLE...", help="Tables of runs, joined by id.")],
    outputs: Annotated[str | None, typer.Option(help="Each run's folder, like runs/{run}.")] = None,
    configuration: Configuration = None,
    as_json: AsJson = False,
) -> None:
    """Take in runs made elsewhere."""
    answer(
        as_json,
        lambda: session(folder).import_runs(*tables, outputs=outputs, configuration=configuration),
        lambda r: [f"Added {count(len(r['added']), 'run')} and updated {len(r['updated'])}."],
    )


@app.command(name="set")
def set_(
    folder: Folder,
    changes: Annotated[list[str], typer.Argument(metavar="KEY=VALUE...", help="Like metrics.clt.tolerance=2.")],
    as_json: AsJson = False,
) -> None:
    """Change settings in session.yaml, keeping its comments. An empty value removes one."""
    from climtune.sessions.settings.yaml_edit import typed_value

    def work() -> Json:
        if wrong := [change for change in changes if "=" not in change]:
            raise InputError(f'"{wrong[0]}" needs a value, like {wrong[0]}=2.')
        pairs = [change.split("=", 1) for change in changes]
        session(folder).set({key: typed_value(text) for key, text in pairs})
        return {"changed": [key for key, _ in pairs]}

    answer(as_json, work, lambda r: [f"Changed {count(len(r['changed']), 'setting')}."])


@app.command()
def edits(
    folder: Folder,
    undo: Annotated[bool, typer.Option("--undo", help="Take back the latest edit first.")] = False,
    as_json: AsJson = False,
) -> None:
    """List the edits of the settings since the last step was frozen."""

    def lines(result: Json) -> list[str]:
        undone = [f"Took back: {result['undone']}"] if result["undone"] else []
        return [*undone, *(result["edits"] or ["No setting has been edited in this step."])]

    answer(as_json, lambda: session(folder).edits(undo), lines)


@app.command()
def unlock(folder: Folder, as_json: AsJson = False) -> None:
    """Take the session from a process that holds it, which can then write no more."""
    answer(
        as_json,
        lambda: session(folder).unlock(),
        lambda r: [f"Took the session from the {r['holder']}." if r["holder"] else "The session was not locked."],
    )
