"""Runs as a table for other programs."""

import csv
import io
from pathlib import Path
from typing import Any

from climtune.sessions.files import write_text
from climtune.sessions.htexplo_files import write_htexplo
from climtune.sessions.pool import parameters_of
from climtune.sessions.studies import build_study
from climtune.sessions.workspace import Workspace


def run_columns(space: Workspace) -> tuple[dict[str, list[Any]], dict[str, list[float | None]]]:
    """The runs' bookkeeping, and their parameters and metrics, column by column."""
    settings, runs = space.settings, list(space.ledger.runs.values())
    rows = [run.metrics | parameters_of(run, settings) for run in runs]
    names = dict.fromkeys([*settings.parameters, *settings.metrics, *(name for row in rows for name in row)])
    words = {key: [getattr(run, key) for run in runs] for key in ("state", "step", "method", "label")}
    words = {
        "run": [run.id for run in runs],
        **{key: column for key, column in words.items() if key not in names},
    }
    return words, {name: [row.get(name) for row in rows] for name in names if name != "run"}


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula. The apostrophe is its own mark for text."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell


def write_csv(space: Workspace, path: Path) -> None:
    words, numbers = run_columns(space)
    columns = words | numbers
    text = io.StringIO()
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    csv.writer(text, lineterminator="\n").writerows([_as_text(cell) for cell in row] for row in rows)
    write_text(path, text.getvalue())


def export(space: Workspace, path: Path, format: str | None, method: str) -> None:
    if format == "htexplo":
        write_htexplo(build_study(space)[0], path)
    else:
        write_csv(space, path)
