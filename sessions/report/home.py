"""Home: what the tuning has achieved, how the runs are going, and what to doubt."""

from collections import Counter

from climtune.engine.base.words import count, duration, number
from climtune.engine.methods import entry
from climtune.engine.methods.advice import advise
from climtune.engine.views.figures import Board, Column, Figure, Meter, Meters, Page, Prose, Row, Table
from climtune.sessions.jobs.timing import seconds_left
from climtune.sessions.report.findings import Findings
from climtune.sessions.report.warnings import trust_panel
from climtune.sessions.store.ledger import ACTIVE, UNSUCCESSFUL
from climtune.sessions.store.workspace import Workspace

HELP = (
    "Each bar is the best run's error as a share of the baseline run's: a metric's distance from its target, or the "
    "RMSE of a map or a series. If any has grown, a line marks the baseline's. "
    "The score sums them all, squared and weighted, so that the baseline scores 1 and "
    "less is better. The baseline is the reference run, usually at the defaults, or without one the first run. Trust "
    "lists what to doubt, the most harmful first.\nTuning goes in steps. "
    "In each, d designs runs, l launches them, and a advances: it "
    "freezes the analysis and opens the next step. Until then the analysis is live, and follows every run that comes "
    "in and every setting you change. u undoes an advance, and never deletes a run. Everything is saved as it happens."
)
# From this width on, in characters, Home has three columns.
THREE_COLUMNS = 150


def steps_table(workspace: Workspace, headline: str) -> Table:
    ledger = workspace.ledger
    runs = Counter(run.step for run in ledger.runs.values())
    rows = [Row([str(s.number), s.method, str(runs[s.number]), "frozen", s.headline]) for s in ledger.steps]
    live = headline if runs[ledger.step] or not ledger.steps else ""
    rows.append(Row([str(ledger.step), workspace.method, str(runs[ledger.step]), "open", live], "good"))
    return Table("Steps", [Column(n) for n in ("step", "method", "runs", "state", "result")], rows)


def _progress(workspace: Workspace) -> list[Meter]:
    """Return meters of the progress of the batches that have active runs, or else of the open step."""
    ledger = workspace.ledger
    batches = {run.batch for run in ledger.having(*ACTIVE)}
    out = [run for run in ledger.runs.values() if run.state in ACTIVE or (run.batch and run.batch in batches)]
    runs = out or [run for run in ledger.runs.values() if run.step == ledger.step]
    if not runs:
        return [Meter(f"step {ledger.step}", ["no runs yet"], tone="dim")]
    done = sum(run.state == "done" for run in runs)
    failed = sum(run.state in UNSUCCESSFUL for run in runs)
    rows = [Meter("batch" if out else f"step {ledger.step}", [f"{done} of {len(runs)}"], done / len(runs), "good")]
    if out:
        left = seconds_left(workspace)
        unknown = "unknown as yet" if ledger.having("running") else "waiting to start"
        rows.append(Meter("left", [unknown if left is None else f"about {duration(left)}"], tone="warn"))
    if failed:
        rows.append(Meter("failed", [f"{failed}; 4 shows why"], tone="bad"))
    return rows


def _spending(workspace: Workspace) -> list[Meter]:
    """Return meters of the runs launched against the budget, and of the core-hours spent and expected in all."""
    budget = workspace.settings.budget
    runs = workspace.ledger.runs.values()
    launched = [run for run in runs if run.attempts]
    hours = sum(run.core_hours for run in runs)
    paid = sum(run.core_hours > 0 for run in runs)
    rows = []
    of_total = ""
    if budget:
        share = len(launched) / budget
        rows.append(Meter("budget", [f"{len(launched)} of {budget}"], min(share, 1), "bad" if share > 1 else ""))
        hours_per_run = workspace.settings.model.core_hours or hours / max(paid, 1)
        if hours_per_run:
            of_total = f" of ~{number(hours + hours_per_run * max(budget - paid, 0), 2)}"
    return [*rows, Meter("spent", [f"{number(hours, 2)}{of_total} core-h"])]


def _welcome(workspace: Workspace) -> Prose:
    settings = workspace.settings
    sizes = (settings.tuned, "parameter"), (settings.metrics, "metric"), (settings.fields, "map")
    counts = [count(len(names), noun) for names, noun in sizes]
    if settings.series:
        counts.append(f"{len(settings.series)} series")
    lines = [
        f"To tune: {', '.join(counts)}.",
        f"Method: {workspace.method}, to {entry(workspace.method).summary}. Press m for another.",
    ]
    if settings.tuned:
        method, why = advise(len(settings.tuned), bool(settings.vectors), settings.budget)
        hint = "" if settings.budget else " Press o to give your budget of runs."
        lines.append(f"Advice: {method}. {why}{hint}")
    picture = "a series" if settings.series and not settings.fields else "a map"
    lines.append(f"As runs finish, Home shows each target's error, the score by run, {picture}, and what to doubt.")
    return Prose("Getting started", lines)


def session_panels(workspace: Workspace, headline: str, findings: Findings) -> dict[str, Figure]:
    return {
        "runs": Meters("Runs", [*_progress(workspace), *_spending(workspace)]),
        "trust": trust_panel(workspace, findings),
        "steps": steps_table(workspace, headline),
    }


def home_page(workspace: Workspace, headline: str, findings: Findings) -> Page:
    session = session_panels(workspace, headline, findings)
    if not findings.panels:
        board = Board({"welcome": _welcome(workspace), **session})
        top = board.beside((3, "welcome"), (2, board.stack("runs", "trust")))
        return board.page({0: board.stack(top, spare=["steps"])})
    board = Board({**findings.panels, **session})
    pictures = ["picture 1", "picture 2", "picture 3"]
    left = board.stack("errors", "nroy", pictures[0], spare=["parameters", *pictures[1:]])
    narrow = board.beside((5, left), (4, board.stack("score", "runs", "trust")))
    wide = board.beside(
        (9, board.stack("errors", "nroy", "parameters")),
        (9, board.stack(pictures[0], spare=pictures[1:])),
        (8, board.stack("score", "runs", "trust")),
    )
    return board.page({0: board.stack(narrow, spare=["steps"]), THREE_COLUMNS: board.stack(wide, spare=["steps"])})
