"""Commands that lead from an answer to a decision."""

from collections.abc import Iterator
from typing import Annotated

import typer

from climtune.engine.base.errors import InputError
from climtune.engine.base.words import listing, number
from climtune.tui.cli.arguments import AsJson, Folder, app, session
from climtune.tui.cli.output import Json, answer, columns
from climtune.tui.draw.plain import adopted_line

PLAN_IT = "--json has each point's parameters, and `climtune design --at` plans a run at one."


def _with_sd(value: float | None, sd: float | None) -> str:
    return f"{number(value)} ± {number(sd, 2)}"


def _front_lines(result: Json) -> Iterator[str]:
    keys = result["targets"]
    rows = [
        ["", *(f"error of {key}" for key in keys), "score", *(f"weight of {n}" for n in result["points"][0]["weights"])]
    ]
    for k, point in enumerate(result["points"]):
        errors = [_with_sd(point["errors"][key], point["sd"][key]) for key in keys]
        mark = "answer" if k == result["answer"] else ""
        rows.append([mark, *errors, number(point["score"], 3), *map(number, point["weights"].values())])
    yield from columns(rows)
    yield "Setting a point's two weights makes it the answer."
    yield PLAN_IT


@app.command()
def front(
    folder: Folder,
    a: Annotated[str, typer.Argument(metavar="A", help="A tuned metric, field or series.")],
    b: Annotated[str, typer.Argument(metavar="B", help="Another.")],
    as_json: AsJson = False,
) -> None:
    """Show how much of target B must be given up to improve A."""
    answer(as_json, lambda: session(folder).front(a, b), _front_lines)


def _fewest_lines(result: Json) -> list[str]:
    rows = [["changes", "score", ""]]
    for step in result["steps"]:
        values = ", ".join(f"{name} = {number(step['parameters'][name])}" for name in step["changed"])
        rows.append([str(len(step["changed"])), _with_sd(step["score"], step["score_sd"]), values])
    return columns(rows) if result["steps"] else ["No change is worth making."]


@app.command()
def fewest(folder: Folder, as_json: AsJson = False) -> None:
    """Show the best score for one changed parameter, for two, and so on."""
    answer(as_json, lambda: session(folder).fewest(), _fewest_lines)


def _extremes_lines(result: Json) -> Iterator[str]:
    ends = result["low"], result["high"]
    rows = [["", "low", "high"], [result["metric"], *(_with_sd(end["value"], end["value_sd"]) for end in ends)]]
    rows.append(["score", *(number(end["score"], 3) for end in ends)])
    rows += [[f"  {name}", *(number(end["parameters"][name], 6) for end in ends)] for name in ends[0]["parameters"]]
    widest_first = sorted(result["worth"].items(), key=lambda item: item[1][0] - item[1][1])
    rows += [[f"without {name}", *map(number, span)] for name, span in widest_first]
    yield from columns(rows)
    if widest_first:
        yield f"Of {listing(result['worth'])}, {widest_first[0][0]} narrows the range most."


@app.command()
def extremes(
    folder: Folder,
    metric: Annotated[str, typer.Argument(help="Usually a watched one, such as climate sensitivity.")],
    as_json: AsJson = False,
) -> None:
    """Show how low and how high a metric can be, among tunings that fit about as well."""
    answer(as_json, lambda: session(folder).extremes(metric), _extremes_lines)


@app.command()
def adopt(
    folder: Folder,
    run: Annotated[str | None, typer.Argument(metavar="[RUN]", help="A finished run's id.")] = None,
    none: Annotated[bool, typer.Option("--none", help="Go back to exporting the answer.")] = False,
    as_json: AsJson = False,
) -> None:
    """Make a run your tuning, which export then writes."""

    def work() -> Json:
        if run is None and not none:
            raise InputError("Name the run to adopt, or give --none.")
        return session(folder).adopt(run, none=none)

    answer(as_json, work, lambda result: [adopted_line(result)])
