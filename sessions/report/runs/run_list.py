"""The Runs pane's tables."""

from collections.abc import Callable, Mapping, Sequence

from climtune.engine.base.values import Value
from climtune.engine.base.words import number
from climtune.engine.views.figures import Column, Page, Row, Table, Tone, View
from climtune.sessions.outputs.pool import left_out
from climtune.sessions.outputs.values import metrics_of, parameters_of
from climtune.sessions.report.findings import MOST_COLUMNS, Findings
from climtune.sessions.store.ledger import ACTIVE, UNSUCCESSFUL, RunRecord
from climtune.sessions.store.workspace import Workspace

_KEYS = (
    " A run marked odd is unlike the others, and the emulators go without it. One marked * is left out of every "
    "analysis.\nEnter shows a run's maps and log, and space on two runs compares them. S sorts by the cursor's "
    "column, and / filters. x leaves a run out, or puts it back. A run that failed is no disaster: r launches it "
    "again, and a step can advance without it."
)
ERRORS_HELP = (
    "Every run with its score, and its errors in their own units: the RMSE of a map or a series, "
    "or how far a metric lies above its "
    "target. Its parameters follow." + _KEYS
)
VALUES_HELP = "Every run, with its parameters and then its metrics." + _KEYS


def _tone(run: RunRecord, excluded: bool, findings: Findings) -> Tone:
    if run.state in UNSUCCESSFUL:
        return "bad"
    if excluded or run.state == "planned":
        return "dim"
    if run.state in ACTIVE or run.id in findings.odd:
        return "warn"
    return "good" if run.id == findings.best else ""


def _mark(run: RunRecord, excluded: bool, findings: Findings) -> str:
    """Return the mark that follows a run's state, if it is left out, odd or the best."""
    if excluded:
        return "*"
    if run.id in findings.odd:
        return " odd"
    return " best" if run.id == findings.best else ""


def _page(
    workspace: Workspace,
    findings: Findings,
    title: str,
    columns: Sequence[Column],
    cells: Callable[[RunRecord], Sequence[str]],
) -> Page:
    """Return a table of all runs: each one's name, step and state, and then the `columns`, which `cells` fills."""
    excluded = left_out(workspace)
    runs = workspace.ledger.runs.values()
    rows = []
    has_configurations = any(run.configuration for run in runs)
    for run in runs:
        mark = _mark(run, run.id in excluded, findings)
        if run.id == workspace.ledger.adopted:
            mark += " adopted"
        remarks = "; ".join(filter(None, [run.label, run.reason, excluded.get(run.id), findings.odd.get(run.id)]))
        start = [run.id, str(run.step), run.state + mark]
        if has_configurations:
            start.append(run.configuration)
        tone = _tone(run, run.id in excluded, findings)
        note = remarks and f"{run.id}: {remarks}"
        analysed = run.id in findings.errors
        rows.append(Row([*start, *cells(run)], tone, note=note, key=run.id, analysed=analysed))
    notes = [] if rows else ["There are no runs yet. Press d to design some, or i to import a table of them."]
    titles = ["run", "step", "state"]
    if has_configurations:
        titles.append("of")
    return Page([Table(title, [*map(Column, titles), *columns], rows)], notes)


def _texts(values: Mapping[str, Value], names: Sequence[str]) -> list[str]:
    return [number(values.get(name)) for name in names]


def run_list_views(workspace: Workspace, findings: Findings) -> list[View]:
    settings = workspace.settings
    blank = ["-"] * len(findings.columns)
    parameters = list(settings.parameters)
    metrics = list(settings.metrics)[:MOST_COLUMNS]

    def errors(run: RunRecord) -> list[str]:
        error_cells = findings.errors.get(run.id, blank) if run.state == "done" else blank
        return [*error_cells, *_texts(parameters_of(run, settings), parameters)]

    def values(run: RunRecord) -> list[str]:
        return [*_texts(parameters_of(run, settings), parameters), *_texts(metrics_of(run, settings), metrics)]

    error_columns = [*(Column(title, unsigned=True) for title in findings.columns), *map(Column, parameters)]
    value_columns = [Column(name) for name in (*parameters, *metrics)]
    return [
        View(
            "runs",
            "all",
            ERRORS_HELP,
            lambda _: _page(workspace, findings, "Runs and their errors", error_columns, errors),
        ),
        View(
            "runs",
            "values",
            VALUES_HELP,
            lambda _: _page(workspace, findings, "Runs and their values", value_columns, values),
        ),
    ]
