"""Commands that write files for other people and programs."""

from pathlib import Path
from typing import Annotated

import typer

from climtune.tui.cli.arguments import AsJson, Folder, Method, app, session
from climtune.tui.cli.output import Json, answer
from climtune.tui.draw.plain import wrote_line


def _wrote(result: Json) -> list[str]:
    return [wrote_line(result)]


@app.command()
def export(
    folder: Folder,
    file: Annotated[
        Path, typer.Argument(help=".csv or .nc for the runs; .yaml, .json, .nml or a folder for the result.")
    ],
    format: Annotated[
        str | None, typer.Option(help="csv, netcdf, htexplo, yaml, json, namelist, template or files.")
    ] = None,
    method: Method = None,
    as_json: AsJson = False,
) -> None:
    """Write the runs, or the recommended parameters, for other programs."""
    answer(as_json, lambda: session(folder).export(file, format, method), _wrote)


@app.command()
def report(
    folder: Folder, file: Annotated[Path, typer.Argument(help="An .html file.")], as_json: AsJson = False
) -> None:
    """Write the whole session as one HTML file."""
    answer(as_json, lambda: session(folder).report(file), _wrote)


@app.command()
def plot(
    folder: Folder,
    view: Annotated[str, typer.Argument(help="As the app names it, like biases/predicted.")],
    file: Annotated[Path, typer.Argument(help="A .png, .pdf or .svg file.")],
    subject: Annotated[str, typer.Option(help="The metric or field to show.")] = "",
    method: Method = None,
    as_json: AsJson = False,
) -> None:
    """Save one of the app's views as a picture."""
    answer(as_json, lambda: session(folder).plot(view, file, subject, method), _wrote)
