"""Commands that analyse the runs and drive the tuning loop."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from climtune.engine.base.words import HELD_OUT, count, listing, number
from climtune.tui.cli.arguments import AsJson, Configuration, Folder, Method, app, session
from climtune.tui.cli.output import Json, answer, columns, say
from climtune.tui.draw.plain import retuned_line, undone_line

# An analysis prints at most this many targets, besides those held out.
MOST_TARGETS = 30


def _outcome_lines(outcome: Json, held: Json) -> list[str]:
    """Return a table of the score and each target: at the start, as predicted, and as achieved."""
    tuned = {name: target for name, target in outcome["targets"].items() if target["role"] != "held out"}
    start = "default" if outcome["runs"]["default"] else "baseline"
    keys = [start, "predicted", "achieved" if outcome["runs"]["achieved"] else "best_run"]
    keys = [key for key in keys if key != "predicted" or outcome["score"][key] is not None]
    rows = [["  score", *(number(outcome["score"][key], 3) for key in keys), "", ""]]
    held_out = [(name + HELD_OUT, target) for name, target in held.items()]
    for name, target in [*tuned.items()][:MOST_TARGETS] + held_out:
        rows.append([f"  {name}", *(number(target[key]) for key in keys), target["units"], target["target"]])
    titles = [f"{key.replace('_', ' ')} {outcome['runs'].get(key, '')}".rstrip() for key in keys]
    if start == "baseline":
        titles[0] = f"first run {outcome['runs'][start]}"
    more = len(tuned) - MOST_TARGETS
    lines = columns([["", *titles, "units", "target"], *rows])
    if more > 0:
        lines.append(f"  --json has {more} more.")
    return lines


def _analysis_lines(result: Json) -> Iterator[str]:
    if "headline" in result:
        yield f"Step {result['step']}, {result['method']}: {result['headline']}"
    yield from columns([[f"  {name}", number(value, 6)] for name, value in (result.get("recommended") or {}).items()])
    for name, chances in result.get("chances", {}).items():
        yield f"The chances for {name}: {listing((f'{choice} {p:.0%}' for choice, p in chances.items()), 12)}."
    if "outcome" in result:
        yield from _outcome_lines(result["outcome"], result["validation"])
    for name, constraint in result.get("constraints", {}).items():
        if constraint["chance"] is not None:
            line = (
                f"{name} is {number(constraint['predicted'])} ± {number(constraint['sd'], 2)}, "
                f"and meets its constraint with a chance of {constraint['chance']:.0%}."
            )
            if constraint["cost"] is not None:
                line += f" That costs {number(constraint['cost'], 2)} in score."
            yield line
    if check := result.get("checked"):
        achieved, predicted = (number(check["score"][key], 3) for key in ("achieved", "predicted"))
        yield f"Last checked: {check['run']} scored {achieved}, for {predicted} predicted."
    if result.get("advice"):
        yield result["advice"]
    if "detached" in result:
        yield f"auto goes on by itself, and writes to {result['log']}. `climtune stop` stops it."
    if "runs_used" in result:
        yield f"Used {count(result['runs_used'], 'run')}."


@app.command()
def analyse(folder: Folder, method: Method = None, as_json: AsJson = False) -> None:
    """Show the live analysis. Changes nothing."""
    answer(as_json, lambda: session(folder, results=True).analyse(method), _analysis_lines)


@app.command()
def advance(folder: Folder, method: Method = None, as_json: AsJson = False) -> None:
    """Freeze the analysis, and open the next step."""
    answer(as_json, lambda: session(folder, results=True).advance(method), _analysis_lines)


@app.command()
def undo(folder: Folder, as_json: AsJson = False) -> None:
    """Reopen the last frozen step. No run is deleted."""
    answer(as_json, lambda: session(folder).undo(), lambda r: [undone_line(r)])


@app.command()
def retune(
    folder: Folder,
    name: Annotated[str | None, typer.Option("--as", metavar="NAME", help="What to call the earlier model.")] = None,
    as_json: AsJson = False,
) -> None:
    """Say that the model has changed. The runs so far are kept apart, and still teach the emulators."""
    answer(as_json, lambda: session(folder).retune(name), lambda r: [retuned_line(r)])


@app.command()
def auto(
    folder: Folder,
    method: Method = None,
    steps: Annotated[int | None, typer.Option(help="How many steps to take.")] = None,
    runs: Annotated[int | None, typer.Option(help="Runs in each step.")] = None,
    budget: Annotated[int | None, typer.Option(help="Runs in all, shared out over the steps.")] = None,
    detach: Annotated[bool, typer.Option("--detach", help="Go on in the background, even after logout.")] = False,
    as_job: Annotated[bool, typer.Option("--as-job", help="Go on as a batch job.")] = False,
    configuration: Configuration = None,
    core_hours: Annotated[float | None, typer.Option(help="Spend so many, on the mix that teaches most.")] = None,
    as_json: AsJson = False,
) -> None:
    """Design, launch and advance, unattended."""
    answer(
        as_json,
        lambda: session(folder, results=not (detach or as_job)).auto(
            method,
            steps,
            runs,
            budget,
            say,
            detach=detach,
            as_job=as_job,
            configuration=configuration,
            core_hours=core_hours,
        ),
        _analysis_lines,
    )


@app.command()
def stop(folder: Folder, as_json: AsJson = False) -> None:
    """Stop a detached auto. Runs that have started go on."""
    waiting = "auto is not running. If it is queued as a job, it will stop as soon as it starts."
    answer(as_json, lambda: session(folder).stop(), lambda r: ["auto will stop." if r["running"] else waiting])


def _prediction_lines(result: Json) -> list[str]:
    cells = [
        [
            name,
            *(f"{number(mean, 5)} ± {number(sd, 2)}" for mean, sd in zip(means, result["sd"][name], strict=True)),
        ]
        for name, means in result["mean"].items()
    ]
    cells.append(["viable", *(f"{chance:.0%}" for chance in result["viable"])])
    cells.append(["plausible", *({True: "yes", False: "no", None: "-"}[verdict] for verdict in result["plausible"])])
    return columns(list(zip(*cells, strict=True)))


@app.command()
def predict(
    folder: Folder,
    table: Annotated[Path, typer.Argument(help="Parameter values, a row for each point.")],
    as_json: AsJson = False,
) -> None:
    """Emulate the table's rows, from all finished runs."""
    answer(as_json, lambda: session(folder).predict(table), _prediction_lines)


def _sobol_lines(result: Json) -> list[str]:
    total = result["total"]
    first = result["first"]
    rows = [[p, *(f"{total[m][p]:.2f} ({first[m][p]:.2f})" for m in total)] for p in next(iter(total.values()))]
    titles = ["", "signal", "noise", "ratio", "run length needed", "from"]
    keys = ("signal", "noise", "ratio", "length")
    noise = [
        [name, *(number(target[key], 3) for key in keys), target["source"]] for name, target in result["noise"].items()
    ]
    return ["Sobol indices: total (first-order)", *columns([["", *total], *rows]), "", *columns([titles, *noise])]


@app.command()
def sensitivity(folder: Folder, as_json: AsJson = False) -> None:
    """Show the Sobol indices of every metric."""
    answer(as_json, lambda: session(folder).sensitivity(), _sobol_lines)


def _twin_lines(result: Json) -> list[str]:
    rows = [
        [name, f"{p['error']:.2f}", f"{p['guess_error']:.2f}", f"{p['held']:.0%}", f"{p['width']:.2f}", p["verdict"]]
        for name, p in [*result["parameters"].items(), ("all", result)]
    ]
    return [
        f"{count(len(result['twins']), 'run')} played the observations. Errors and widths are shares of a range.",
        *columns([["", "error", "of a guess", "interval held", "its width", ""], *rows]),
    ]


@app.command()
def verify(folder: Folder, as_json: AsJson = False) -> None:
    """Show how well your targets recover the known parameters of runs. Costs no model run."""
    answer(as_json, lambda: session(folder).verify(), _twin_lines)


def _phase_lines(result: Json) -> list[str]:
    rows = [
        [name, f"{index:.2f}", f"fixed at {number(result['fixed'][name], 6)}" if name in result["fixed"] else "tuned"]
        for name, index in result["total_index"].items()
    ]
    closing = "Nothing was changed." if result["dry_run"] else f"Now tuning {listing(result['kept'], 30)}."
    return [*columns([["parameter", "largest Sobol index", ""], *rows]), closing]


@app.command()
def phase(
    folder: Folder,
    keep: Annotated[
        list[str] | None, typer.Argument(metavar="[PARAMETER]...", help="Those to tune from now on.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only show what would be done.")] = False,
    as_json: AsJson = False,
) -> None:
    """Start a new phase: keep the parameters that matter, and fix the rest at the best run."""
    answer(as_json, lambda: session(folder).phase(*keep or [], dry_run=dry_run), _phase_lines)


@app.command()
def inherit(
    folder: Folder, other: Annotated[Path, typer.Argument(help="The other session.")], as_json: AsJson = False
) -> None:
    """Start history matching from another session's NROY."""
    answer(as_json, lambda: session(folder).inherit(other), lambda r: [f"Took over {count(r['waves'], 'wave')}."])
