"""Commands that plan, start, watch and stop runs."""

from collections.abc import Iterator
from typing import Annotated

import typer

from climtune.engine.base.errors import InputError
from climtune.engine.base.words import count, number
from climtune.tui.cli.arguments import AsJson, Configuration, Folder, Method, RunIds, Wait, app, session
from climtune.tui.cli.output import Json, answer, columns, say

# The status lists at most this many runs with the reason for their state.
MOST_LISTED = 20
# The command for each next action that has another name.
_COMMANDS = {"set up": "open"}


def _status_lines(result: Json) -> Iterator[str]:
    from climtune.sessions.tuning.status import tally

    yield f"{result['name'] or 'Session'}: step {result['step']}, {result['method']}"
    yield f"Runs: {tally(result['counts'])}. Core-hours spent: {number(result['core_hours'], 3)}."
    yield from columns([[f"step {s['step']}", s["method"], s["headline"]] for s in result["steps"]])
    notable = [run for run in result["runs"] if run["reason"]][:MOST_LISTED]
    yield from columns([[run["id"], run["state"], run["reason"]] for run in notable])
    action = result["next"]["action"]
    advice = f"Next: {result['next']['reason']}"
    if action:
        advice += f" Use `climtune {_COMMANDS.get(action, action)}`."
    yield advice


@app.command()
def design(
    folder: Folder,
    values: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME=VALUE]...", help="For --at.", show_default=False)
    ] = None,
    at: Annotated[bool, typer.Option("--at", help="Plan one run, at the answer but for the values named.")] = False,
    method: Method = None,
    runs: Annotated[int | None, typer.Option(help="How many runs. The method chooses, unless given.")] = None,
    repeat: Annotated[str | None, typer.Option(metavar="RUN", help="Plan replicates of this run instead.")] = None,
    configuration: Configuration = None,
    as_json: AsJson = False,
) -> None:
    """Propose runs. A design that was never launched is replaced."""

    def work() -> Json:
        if values and not at:
            raise InputError(f'"{values[0]}" is not understood. To run a point of your own, put --at before it.')
        return session(folder).design(
            method, runs, repeat=repeat, configuration=configuration, at=(values or []) if at else None
        )

    answer(as_json, work, lambda r: [f"Planned {count(len(r['runs']), 'run')}."])


@app.command()
def launch(folder: Folder, wait: Wait = False, as_json: AsJson = False) -> None:
    """Start the planned runs."""
    answer(as_json, lambda: session(folder).launch(wait, say), _status_lines)


@app.command()
def status(folder: Folder, as_json: AsJson = False) -> None:
    """Poll, read the finished runs, and say where the session stands."""
    answer(as_json, lambda: session(folder).status(), _status_lines)


@app.command()
def retry(folder: Folder, runs: RunIds = None, wait: Wait = False, as_json: AsJson = False) -> None:
    """Launch again the named runs, or all that did not succeed."""
    answer(as_json, lambda: session(folder).retry(*runs or [], wait=wait, say=say), _status_lines)


@app.command()
def cancel(folder: Folder, runs: RunIds = None, as_json: AsJson = False) -> None:
    """Cancel the named runs, or all that are planned, queued or running."""
    answer(
        as_json,
        lambda: session(folder).cancel(*runs or []),
        lambda r: [f"Cancelled {count(len(r['cancelled']), 'run')}."],
    )


@app.command()
def include(
    folder: Folder,
    runs: Annotated[list[str], typer.Argument(metavar="RUN...", help="Run ids.")],
    leave_out: Annotated[bool, typer.Option("--leave-out", help="Leave them out instead.")] = False,
    as_json: AsJson = False,
) -> None:
    """Put runs back into the analyses, or leave them out."""

    def work() -> Json:
        session(folder).include(*runs, included=not leave_out)
        return {"runs": runs, "included": not leave_out}

    answer(as_json, work, lambda _: [f"{'Left out' if leave_out else 'Put back'} {count(len(runs), 'run')}."])


@app.command()
def log(folder: Folder, run: Annotated[str, typer.Argument(help="A run's id.")], as_json: AsJson = False) -> None:
    """Show the end of a run's log."""
    answer(as_json, lambda: {"log": session(folder).log(run)}, lambda r: [r["log"] or "That run has no log."])
