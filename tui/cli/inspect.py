"""The command that shows how files are understood."""

from collections.abc import Iterator
from typing import Annotated

import typer

from climtune.engine.base.words import number, share
from climtune.tui.cli.arguments import AsJson, app
from climtune.tui.cli.output import Json, answer, columns

Pair = tuple[str, str] | None


def _lines(result: Json) -> Iterator[str]:
    rows = [[key, result[key]] for key in ("variable", "files", "grid", "level", "time") if result.get(key)]
    rows.append(
        [
            "values",
            f"{number(result['min'])} to {number(result['max'])}; {share(result['missing'])} of the area missing",
        ]
    )
    rows.append([result["statistic"], f"{number(result['mean'], 8)} {result['units'] or '(units unknown)'}"])
    series = zip(result.get("times", ()), result.get("values", ()), strict=True)
    rows += [[time, number(value, 8)] for time, value in series]
    yield from columns([*rows, *(["assumed", note] for note in result["assumed"])])


@app.command()
def inspect(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="NetCDF, GRIB, Zarr or tables; or a pattern.")],
    variable: Annotated[str, typer.Option(help='A name, or a formula like "rsdt - rsut".')] = "",
    level: Annotated[str, typer.Option(help='Like 850, "850 hPa" or "index 0".')] = "",
    layer: Annotated[Pair, typer.Option(metavar="FROM TO", help="Take the mean between two levels.")] = None,
    period: Annotated[Pair, typer.Option(metavar="FIRST LAST", help="Like 1980 1989.")] = None,
    skip: Annotated[str, typer.Option(help='The spin-up, like "2 years".')] = "",
    season: Annotated[str, typer.Option(help="Like DJF.")] = "",
    lat: Annotated[Pair, typer.Option(metavar="SOUTH NORTH", help="Take the mean over a band or box.")] = None,
    lon: Annotated[Pair, typer.Option(metavar="WEST EAST", help="The box's longitudes.")] = None,
    grid: Annotated[str, typer.Option(help="A file with the cells' positions or areas.")] = "",
    units: Annotated[str, typer.Option(help="Convert to these units.")] = "",
    every: Annotated[str, typer.Option(help='Give a series, like "1 year", or cycle for the twelve months.')] = "",
    anomaly: Annotated[str, typer.Option(help='Subtract a mean, like "1850 to 1900", or the cycle.')] = "",
    time: Annotated[str, typer.Option(help="The statistic: mean, max, min, last, std, trend, or like p95.")] = "",
    as_json: AsJson = False,
) -> None:
    """Show how a variable is understood, what was assumed, and its mean."""
    from climtune.sessions import Session

    pairs = {
        key: pair and list(pair) for key, pair in {"layer": layer, "period": period, "lat": lat, "lon": lon}.items()
    }
    words = {"variable": variable, "level": level, "skip": skip, "season": season, "grid": grid, "units": units}
    words |= {"every": every, "anomaly": anomaly, "time": time}
    answer(as_json, lambda: Session.inspect(*files, **words, **pairs), _lines)
