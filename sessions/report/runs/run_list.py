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
    return "warn" if run.state in ACTIVE or run.id in findings.odd else "good" if run.id == findings.best else ""


def _page(
    workspace: Workspace,
    findings: Findings,
    title: str,
    columns: Sequence[Column],
    cells: Callable[[RunRecord], Sequence[str]],
) -> Page:
    excluded = left_out(workspace)
    runs = workspace.ledger.runs.values()
    rows = []
    several = any(run.configuration for run in runs)
    for run in runs:
        mark = "*" if run.id in excluded else " odd" if run.id in findings.odd else " best" * (run.id == findings.best)
        mark += " adopted" * (run.id == workspace.ledger.adopted)
        said = "; ".join(filter(None, [run.label, run.reason, excluded.get(run.id), findings.odd.get(run.id)]))
        start = [run.id, str(run.step), run.state + mark, *[run.configuration] * several]
        tone = _tone(run, run.id in excluded, findings)
        note = said and f"{run.id}: {said}"
        analysed = run.id in findings.errors
        rows.append(Row([*start, *cells(run)], tone, note=note, key=run.id, analysed=analysed))
    notes = [] if rows else ["There are no runs yet. Press d to design some, or i to import a table of them."]
    return Page([Table(title, [*map(Column, ["run", "step", "state", *["of"] * several]), *columns], rows)], notes)


def _texts(values: Mapping[str, Value], names: Sequence[str]) -> list[str]:
    return [number(values.get(name)) for name in names]


def run_list_views(workspace: Workspace, findings: Findings) -> list[View]:
    settings = workspace.settings
    blank = ["-"] * len(findings.columns)
    parameters = list(settings.parameters)
    metrics = list(settings.metrics)[:MOST_COLUMNS]

    def errors(run: RunRecord) -> list[str]:
        own = findings.errors.get(run.id, blank) if run.state == "done" else blank
        return [*own, *_texts(parameters_of(run, settings), parameters)]

    def values(run: RunRecord) -> list[str]:
        return [*_texts(parameters_of(run, settings), parameters), *_texts(metrics_of(run, settings), metrics)]

    first = [*(Column(title, unsigned=True) for title in findings.columns), *map(Column, parameters)]
    second = [Column(name) for name in (*parameters, *metrics)]
    return [
        View("runs", "all", ERRORS_HELP, lambda _: _page(workspace, findings, "Runs and their errors", first, errors)),
        View(
            "runs", "values", VALUES_HELP, lambda _: _page(workspace, findings, "Runs and their values", second, values)
        ),
    ]
