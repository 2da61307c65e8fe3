"""Takes in runs made elsewhere. All the tables are checked before anything is recorded."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from climtune.engine.base import progress
from climtune.engine.base.errors import InputError
from climtune.engine.base.values import Value, logical
from climtune.engine.base.words import count, listing, nearest, number, suggestion
from climtune.engine.study import ROUNDED
from climtune.sessions.exchange.tuned_files import read_tuning
from climtune.sessions.outputs.collect import collect
from climtune.sessions.outputs.values import metrics_of, parameters_of, with_ties
from climtune.sessions.readers.run_table import CONFIGURATION, EARLIER, INCLUDED, OUTPUTS, RunRow, RunTable, read_runs
from climtune.sessions.settings.schema import MAIN, Settings
from climtune.sessions.store.ledger import ACTIVE, UNSUCCESSFUL, RunRecord
from climtune.sessions.store.workspace import Workspace


@dataclass
class Arrival:
    """One run, as all the tables together describe it."""

    source: RunTable
    row: RunRow
    values: dict[str, Value] = field(default_factory=dict)
    configuration: str = ""

    def refuse(self, problem: str) -> InputError:
        return self.source.table.refuse(self.row.line, problem)


@dataclass(frozen=True)
class Imported:
    """The ids of the runs that an import added and updated, and notes for the user."""

    added: list[str]
    updated: list[str]
    notes: list[str]


def _same(a: Value, b: Value) -> bool:
    """Whether two values differ by no more than rounding. Texts, logicals and numbered choices must be equal."""
    if isinstance(a, str) or isinstance(b, str) or not (isinstance(a, float) or isinstance(b, float)):
        return a == b
    return math.isclose(a, b, rel_tol=ROUNDED)


def _unnamed_id(
    workspace: Workspace, path: Path, row: RunRow, position: int, taken: set[str], configuration: str
) -> str:
    """Return an id for a row that has none.

    It is that of a run with the same parameters and no conflicting metric, if there is one. Otherwise it is made from
    the file's name and the row's position.
    """
    names = [name for name in workspace.settings.parameters if name in row.values]
    for run in (run for run in workspace.ledger.runs.values() if run.configuration == configuration):
        is_same_point = run.id not in taken and all(
            _same(run.parameters.get(n, math.nan), row.values[n]) for n in names
        )
        if is_same_point and all(row.values.get(name, value) == value for name, value in run.metrics.items()):
            return run.id
    name = f"{path.stem}_{position:02d}"
    while name in taken or name in workspace.ledger.runs:
        name += "b"
    return name


def _configuration(workspace: Workspace, source: RunTable, row: RunRow, asked: str) -> str:
    """Return a row's configuration, as runs record it. `asked` is the one that the command names, if any."""
    name = row.words.get(CONFIGURATION, "")
    if name in ("", MAIN):
        return asked
    if asked not in ("", name):
        raise source.table.refuse(row.line, f'this run is of "{name}", not of "{asked}". Leave out --configuration.')
    known = workspace.settings.configurations
    if name in known or workspace.ledger.is_earlier(name):
        return name
    if not logical(row.words.get(EARLIER, "")) or not re.fullmatch(r"\w[\w.+-]*(/\w[\w.+-]*)?", name):
        hint = suggestion(name, [MAIN, *known])
        raise source.table.refuse(row.line, f'session.yaml has no configuration "{name}". Add it there. {hint}')
    if workspace.ledger.steps:
        raise source.table.refuse(
            row.line,
            f'this run is of an earlier model, "{name}", which a session with frozen steps cannot gain. Add it under '
            "configurations, or import into a new session.",
        )
    return name


def _join(
    workspace: Workspace, paths: Sequence[Path], sources: Sequence[RunTable], configuration: str
) -> dict[str, Arrival]:
    """Merge the rows of all the tables by run id. Raise `InputError` if two rows disagree about a run."""
    arrivals: dict[str, Arrival] = {}
    for path, source in zip(paths, sources, strict=True):
        for position, row in enumerate(source.rows):
            if row.id is None and not any(name in source.columns for name in workspace.settings.parameters):
                problem = 'has no column of ids, such as "run", to join it by, and none of the parameters.'
                raise source.table.refuse(source.table.header_line, problem)
            row_configuration = _configuration(workspace, source, row, configuration)
            name = row.id or _unnamed_id(workspace, path, row, position, set(arrivals), row_configuration)
            arrival = arrivals.setdefault(name, Arrival(source, row))
            if row_configuration and arrival.configuration not in ("", row_configuration):
                raise source.table.refuse(row.line, f'run "{name}" is of "{arrival.configuration}" in another table.')
            arrival.configuration = row_configuration or arrival.configuration
            for key, value in row.values.items():
                if not _same(arrival.values.setdefault(key, value), value):
                    other = f"{arrival.source.table.name} line {arrival.row.line}"
                    raise source.table.refuse(
                        row.line, f'run "{name}" has another {key} in {other}. Give each run its own id.'
                    )
    return arrivals


def _parameters(
    name: str, arrival: Arrival, settings: Settings, assumed: set[str], configuration: str
) -> dict[str, Value]:
    """Return a new run's parameter values. Add to `assumed` each tuned one whose default stood in for a column."""
    known = [*settings.parameters, *settings.reported]
    source = arrival.source
    if not any(key in arrival.values for key in settings.parameters):
        raise arrival.refuse(f'run "{name}" has no parameter values, here or in the session. Import them with it.')
    values = {}
    for key, parameter in settings.parameters.items():
        value = arrival.values.get(key)
        if value is None and parameter.formula:
            continue
        if value is None and key in source.columns:
            raise arrival.refuse(f'run "{name}" has no value for the parameter "{key}". Fill it in, or remove the row.')
        if value is None and configuration and parameter.tuned and parameter.resting is None:
            value = parameter.middle
        if value is None:
            if parameter.resting is None or nearest(key, [c for c in source.columns if c not in known], cutoff=0.8):
                raise source.missing_column(key, known)
            value = parameter.resting
            if parameter.tuned:
                assumed.add(key)
        if parameter.tuned and parameter.scale == "log" and float(value) <= 0:
            raise arrival.refuse(f'"{key}" has scale log, so it must be above 0 (it is {number(value)}).')
        values[key] = value
    return with_ties(values, settings)


def _output_folders(workspace: Workspace, pattern: str, names: Sequence[str], tables: Sequence[Path]) -> dict[str, str]:
    """Return each run's output folder, from a pattern with {run} in it.

    A relative pattern is tried from the working directory, from beside the tables, and from the session. Folders inside
    the session are returned as relative paths.
    """
    if "{run}" not in pattern:
        raise InputError(f'--outputs must hold {{run}}, where each run\'s id goes (it is "{pattern}").')
    for base in (Path.cwd(), *(table.absolute().parent for table in tables), workspace.folder):
        folders = {name: (base / Path(pattern.replace("{run}", name)).expanduser()).resolve() for name in names}
        if any(folder.is_dir() for folder in folders.values()):
            home = workspace.folder.resolve()
            return {
                name: str(folder.relative_to(home) if folder.is_relative_to(home) else folder)
                for name, folder in folders.items()
            }
    raise InputError(
        f'--outputs names no folder that exists: "{pattern.replace("{run}", names[0])}" was the first tried.'
    )


def _with_exported_output(workspace: Workspace, run: RunRecord, row: RunRow) -> RunRecord:
    """Read a new run's fields and series from the folder that an export names, if they are still there."""
    folder = row.words.get(OUTPUTS, "")
    if run.id in workspace.ledger.runs or not workspace.settings.vectors or not folder or not Path(folder).is_dir():
        return run
    located = replace(run, outputs=folder)
    read = replace(located, **collect(workspace, located))
    return read if read.state == "done" else run


def _varying_columns(settings: Settings, sources: Sequence[RunTable]) -> list[str]:
    """Return the columns that differ between runs and are no parameter or metric, with those of text first."""
    entries: dict[str, set[Value]] = defaultdict(set)
    for source in sources:
        for name, texts in source.texts.items():
            entries[name].update(texts)
    # Until the session has targets, any column of numbers may be meant as a metric.
    if settings.metrics or settings.vectors:
        for row in (row for source in sources for row in source.rows):
            for name, value in row.values.items():
                entries[name].add(value)
    known = {*settings.parameters, *settings.reported, *(f"{name}_sd" for name in settings.reported)}
    return [name for name, distinct in entries.items() if len(distinct) > 1 and name not in known]


def _is_outside(value: Value | None, low: float, high: float) -> bool:
    return isinstance(value, int | float) and not low <= value <= high


def _notes(settings: Settings, runs: Sequence[RunRecord], sources: Sequence[RunTable], assumed: set[str]) -> list[str]:
    """Return what the user should know about the imported runs."""
    notes = [note for source in sources for note in source.table.notes]
    if varying := _varying_columns(settings, sources):
        notes.append(
            f"Warning: the runs differ in {listing(varying, 5)}, which session.yaml has as no parameter or metric. "
            "Runs that differ in a setting of the model are pooled as if they did not. If one is a switch, give it "
            "choices under parameters, and import again."
        )
    if assumed:
        notes.append(f"There is no column for {listing(sorted(assumed))}, so the default was assumed.")
    outside = [
        name
        for name, p in settings.parameters.items()
        if p.tuned and not p.choices and any(_is_outside(run.parameters.get(name), *p.bounds) for run in runs)
    ]
    if outside:
        notes.append(f"Some runs lie outside the range of {listing(outside)}. They still inform the emulators.")
    present = {name for run in runs for name in run.metrics}
    lacking = [name for name in settings.reported if name not in present and name not in settings.formulas]
    for name in lacking[:5] if present or settings.vectors else []:
        match = nearest(name, present - settings.metrics.keys())
        notes.append(f'No run has the metric "{name}".' + (f' Is "{match}" a misspelling of it?' if match else ""))
    if failed := [run for run in runs if run.state == "failed"]:
        notes.append(f"{count(len(failed), 'run')} failed. The first is {failed[0].id}: {failed[0].reason}.")
    return notes


def import_runs(workspace: Workspace, tables: Sequence[Path], outputs: str | None, configuration: str = "") -> Imported:
    """Add the tables' runs to the session, or update the runs that it has.

    Rows are joined by id, between the tables and with the session's runs. Those with no result are planned.
    """
    settings = workspace.settings.of(configuration)
    ledger = workspace.ledger
    if not tables or not settings.parameters:
        raise InputError("Importing needs a table, and parameters in session.yaml to find in it.")
    known = [*settings.parameters, *settings.reported]
    configurations = [*settings.configurations, *(name for name, _ in ledger.retunes)]
    sources = [
        read_runs(read_tuning(path, settings) or path, known, settings.switches, configurations) for path in tables
    ]
    arrivals = _join(workspace, tables, sources, configuration)
    folders = _output_folders(workspace, outputs, list(arrivals), tables) if outputs else {}
    has_results = any(name not in settings.parameters for source in sources for name in source.columns)
    assumed: set[str] = set()
    runs = []
    for name, arrival in arrivals.items():
        run = ledger.runs.get(name)
        run = run or RunRecord(
            name,
            _parameters(name, arrival, settings, assumed, arrival.configuration),
            imported=True,
            configuration=arrival.configuration,
            included=logical(arrival.row.words.get(INCLUDED, "")),
        )
        # Since the table was exported, the model may have been retuned, which turns short into v1/short.
        if arrival.configuration not in ("", run.configuration, run.configuration.partition("/")[2]):
            raise arrival.refuse(f'the session has a run "{name}" of another configuration. Give this one a new id.')
        recorded = {key: value for key, value in parameters_of(run, settings).items() if key in run.parameters}
        if clash := [key for key, value in recorded.items() if not _same(arrival.values.get(key, value), value)]:
            raise arrival.refuse(
                f'the session already has a run "{name}", with another {clash[0]}. Give this one a new id.'
            )
        metrics = {key: float(value) for key, value in arrival.values.items() if key not in settings.parameters}
        is_run_by_launcher = run.state in ACTIVE and (not run.batch or ledger.batches[run.batch].kind != "manual")
        if is_run_by_launcher and (metrics or folders):
            raise arrival.refuse(f'run "{name}" is {run.state} here. Wait for it, or cancel it first.')
        # A parameter that was added to the settings after the run was imported takes its value from the table.
        newer = {key: value for key, value in arrival.values.items() if key in settings.parameters and run.imported}
        run = replace(run, parameters=newer | run.parameters)
        has_news = name in ledger.runs and any(metrics_of(run, settings).get(key) != metrics[key] for key in metrics)
        run = replace(run, metrics=run.metrics | metrics, outputs=folders.get(name, run.outputs))
        if arrival.row.state in UNSUCCESSFUL and run.state in ("planned", *UNSUCCESSFUL) and not has_news:
            # A run that failed may have given some of its metrics first.
            if run.state == "planned":
                run = replace(run, state=arrival.row.state, reason="so marked in the table")
        elif any(key in metrics for key in settings.reported) or (
            metrics and not settings.metrics and not settings.vectors
        ):
            run = replace(run, state="done", reason="")
        elif run.state == "planned" and arrival.row.state in UNSUCCESSFUL:
            run = replace(run, state=arrival.row.state, reason="so marked in the table")
        elif name not in ledger.runs and has_results and not arrival.row.state:
            run = replace(run, state="failed", reason="the table has none of its metrics")
        runs.append(run)
    if has_results and not folders and not any(run.state == "done" for run in runs) and not sources[0].rows[0].state:
        columns = [name for source in sources for name in source.columns if name not in settings.parameters]
        raise sources[-1].table.refuse(
            sources[-1].table.header_line,
            f"no run has a value for {listing(settings.metrics)}. The other columns are {listing(columns)}."
            if settings.metrics
            else "these runs need their fields. Name their folders with --outputs.",
        )
    if folders:
        runs = [replace(run, **collect(workspace, run)) for run in progress.each("Reading runs", runs)]
    elif any(arrival.row.words.get(OUTPUTS) for arrival in arrivals.values()):
        runs = [
            _with_exported_output(workspace, run, arrivals[run.id].row) for run in progress.each("Reading runs", runs)
        ]

    def fields(run: RunRecord, *keys: str) -> dict[str, Any]:
        always = ("id", "state", "reason", "metrics", "readings", "sources", "outputs")
        return {key: getattr(run, key) for key in (*always, *keys)}

    added = []
    for run in runs:
        if run.id not in ledger.runs:
            record = fields(run, "parameters", "imported")
            if run.configuration:
                record["configuration"] = run.configuration
            if run.included is not None:
                record["included"] = run.included
            added.append(record)
    updated = [fields(run, "parameters") for run in runs if run != ledger.runs.get(run.id, run)]
    if added or updated:
        models = dict.fromkeys(run.configuration.partition("/")[0] for run in runs)
        earlier = [
            {"event": "retuned", "name": name, "runs": []} for name in models if name not in ("", *configurations)
        ]
        workspace.record(*earlier, {"event": "added", "runs": added, "updated": updated})
    notes = _notes(settings, runs, sources, assumed)
    if empty := [run.id for run in runs if run.state == "planned" and arrivals[run.id].row.state == "done"]:
        notes.append(
            f"Warning: the table marks {listing(empty)} as done, but has no metric for them, so they are planned here. "
            "Import again with --outputs to read their files."
        )
    return Imported([str(run["id"]) for run in added], [run["id"] for run in updated], notes)
