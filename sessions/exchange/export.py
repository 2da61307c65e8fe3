"""Writes the runs, or the recommended parameters, for other programs."""

import csv
import io
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.errors import ClimtuneError, InputError, WorkError
from climtune.engine.base.values import Value, value_text
from climtune.engine.base.words import HELD_OUT, count, listing, suggestion
from climtune.engine.fields.field import Field
from climtune.engine.fields.timeline import Timeline
from climtune.engine.objective.aims import aims
from climtune.engine.objective.scores import scores
from climtune.sessions.disk.files import replacing, write_bytes, write_text
from climtune.sessions.exchange import tuned_files
from climtune.sessions.exchange.adoption import adopted_run, provenance
from climtune.sessions.exchange.htexplo_files import HTEXPLO_FILES, write_htexplo
from climtune.sessions.exchange.protected import check_not_ours
from climtune.sessions.inputs.places import flat_name
from climtune.sessions.inputs.staging import Staging
from climtune.sessions.outputs.values import metrics_of, parameters_of
from climtune.sessions.readers.names import fold
from climtune.sessions.readers.run_table import BOOKKEEPING, CONFIGURATION, EARLIER, INCLUDED, OUR_MARK, OUTPUTS, SCORE
from climtune.sessions.settings.schema import MAIN
from climtune.sessions.store.workspace import Workspace
from climtune.sessions.tuning import analyse
from climtune.sessions.tuning.study import build_study

# The file that says where an adopted run's values came from.
RECORD = "provenance.txt"
# The format that a file's ending implies. Any other ending is taken as a format's name.
_ENDINGS = {
    "csv": "csv",
    "txt": "csv",
    "nc": "netcdf",
    "nc4": "netcdf",
    "yml": "yaml",
    "nml": "namelist",
    "nl": "namelist",
}


@dataclass
class RunColumns:
    """The table of runs, column by column.

    `words` has the bookkeeping, `values` the parameters and metrics, and `results` the score and the errors.
    """

    words: dict[str, list[Any]]
    values: dict[str, list[Value | None]]
    results: dict[str, list[float | None]]
    warnings: list[str]


def _results(workspace: Workspace) -> dict[str, list[float | None]]:
    """Return each run's score and its error in each target. Only the main configuration's runs that count have them."""
    by_title: dict[str, list[float]] = {SCORE: []}
    position: Mapping[str, int] = {}
    if workspace.ledger.having("done") and (study := build_study(workspace)[0]).done:
        position = study.position
        by_title[SCORE] = scores(study).tolist()
        for aim in study.derived(aims):
            title = aim.key if aim.has_points else f"{aim.name} error"
            by_title[title + HELD_OUT if aim.held_out else title] = aim.error(study.all_outputs).tolist()
    rows = [position.get(name) for name in workspace.ledger.runs]
    columns = {}
    for title, column in by_title.items():
        columns[title] = [None if k is None or np.isnan(column[k]) else column[k] for k in rows]
    return columns


def _run_columns(workspace: Workspace) -> RunColumns:
    warnings = []
    try:
        results = _results(workspace)
    except ClimtuneError as error:
        results = {SCORE: [None] * len(workspace.ledger.runs)}
        warnings.append(f"Warning: the runs have no scores. {error}")
    settings = workspace.settings
    runs = list(workspace.ledger.runs.values())
    rows = [{**metrics_of(run, settings), **parameters_of(run, settings)} for run in runs]
    names = dict.fromkeys([*settings.parameters, *settings.metrics, *(name for row in rows for name in row)])
    words = {key: [getattr(run, key) for run in runs] for key in BOOKKEEPING}
    if any(run.configuration for run in runs):
        words[CONFIGURATION] = [run.configuration or MAIN for run in runs]
    if any(workspace.ledger.is_earlier(run.configuration) for run in runs):
        words[EARLIER] = [value_text(workspace.ledger.is_earlier(run.configuration)) for run in runs]
    if any(run.included is not None for run in runs):
        words[INCLUDED] = ["" if run.included is None else value_text(run.included) for run in runs]
    if settings.vectors:
        words[OUTPUTS] = [str(workspace.run_folder(run)) if run.state == "done" else "" for run in runs]
    taken = set(map(fold, names))

    def marked(columns: dict[str, list[Any]]) -> dict[str, list[Any]]:
        """Prefix the title of each of climtune's own columns that a parameter or a metric also has."""
        return {OUR_MARK + title if fold(title) in taken else title: column for title, column in columns.items()}

    values = {name: [row.get(name) for row in rows] for name in names if name != "run"}
    return RunColumns({"run": [run.id for run in runs], **marked(words)}, values, marked(results), warnings)


def _as_text(cell: Any) -> Any:
    """Return a cell for CSV. Text that a spreadsheet would run as a formula gets an apostrophe, which marks text."""
    if isinstance(cell, bool):
        return value_text(cell)
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell


def _csv(workspace: Workspace, path: Path) -> list[str]:
    table = _run_columns(workspace)
    columns: dict[str, list[Any]] = {**table.words, **table.values, **table.results}
    text = io.StringIO()
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    csv.writer(text, lineterminator="\n").writerows([_as_text(cell) for cell in row] for row in rows)
    write_text(path, text.getvalue())
    return table.warnings


def _add_axes(field: Field, add: Callable[..., str]) -> tuple[list[str], list[str]]:
    """Adds the coordinates of a field or a series. Returns its dimensions, and the labels that lie along them."""
    name = field.name
    tiles = field.tiles
    north = {"units": "degrees_north", "standard_name": "latitude"}
    east = {"units": "degrees_east", "standard_name": "longitude"}
    if field.stations is not None:
        station = add(f"{name}_station", ("",), np.array(field.regions[: len(field.stations)], dtype=str))
        lat = add(f"{name}_lat", (station,), field.stations[:, 0], **north)
        lon = add(f"{name}_lon", (station,), field.stations[:, 1], **east)
        return [station], [lat, lon]
    labels = []
    if isinstance(tiles, Timeline):
        if tiles.cyclic:
            dimensions = [add(f"{name}_month", ("",), np.array(tiles.names, dtype=str))]
        else:
            about = "The middle of each interval, as a decimal year of the model's calendar"
            dimensions = [add(f"{name}_time", ("",), list(tiles.years), units="year", comment=about)]
            labels = [add(f"{name}_date", (dimensions[0],), np.array(tiles.names, dtype=str))]
    else:
        columns = tiles.shape[1]
        dimensions = [add(f"{name}_lat", ("",), tiles.grid.lat[::columns], **north)]
        if not tiles.levels:
            dimensions.append(add(f"{name}_lon", ("",), tiles.grid.lon[:columns], **east))
    if tiles.levels:
        positive = "down" if tiles.downward else None
        dimensions.append(add(f"{name}_level", ("",), list(tiles.levels), units=tiles.level_units, positive=positive))
    return dimensions, labels


def _on_axes(field: Field, values: Floats) -> Floats:
    """Reshape one value for each region of a field to the dimensions that `_add_axes` gives it."""
    if field.stations is not None:
        return values[: len(field.stations)]
    table = field.on_tiles(values)
    return table[:, 0] if field.is_series and not field.tiles.levels else table


def _netcdf(workspace: Workspace, path: Path) -> list[str]:
    """Write the runs as NetCDF, and return any warnings.

    Each field and series has coordinates of its own: its tiles, its stations or its times.
    """
    import xarray

    table = _run_columns(workspace)
    words = table.words
    settings = workspace.settings
    dataset = xarray.Dataset(attrs={"Conventions": "CF-1.8", "title": settings.name, "source": "climtune"})

    def add(name: str, dimensions: tuple[str, ...], values: Any, **attributes: Any) -> str:
        """Add a variable under a legal, unused name, and return that. The dimension "" stands for that name."""
        legal = re.sub(r"^(?![A-Za-z])", "v", re.sub(r"\W", "_", name, flags=re.A))
        while legal in dataset.variables:
            legal += "_"
        given = {"long_name": name, "climtune_name": name} | {
            key: value for key, value in attributes.items() if value not in ("", None)
        }
        dataset[legal] = tuple(d or legal for d in dimensions), values, given
        return legal

    for name, column in words.items():
        add(name, ("run",), np.array(column, dtype=np.int32 if name == "step" else str))
    for name, values in table.values.items():
        about = settings.parameters.get(name) or settings.metrics.get(name)
        if any(isinstance(value, bool | str) for value in values):
            add(name, ("run",), np.array(["" if value is None else value_text(value) for value in values], dtype=str))
            continue
        target = getattr(about, "span", None) or getattr(about, "target", None)
        add(name, ("run",), np.array(values, dtype=float), units=about and about.units, target=target)
    for name, results in table.results.items():
        add(name, ("run",), np.array(results, dtype=float))
    study = build_study(workspace)[0] if settings.vectors and settings.tuned else None
    for field in study.fields if study else ():
        dimensions, labels = _add_axes(field, add)
        dataset = dataset.set_coords(labels)
        rows = dict(zip(study.position if study else (), field.values, strict=True))
        missing = np.full(len(field.regions), np.nan)
        by_run = [_on_axes(field, rows.get(run, missing)) for run in words["run"]]
        add(field.name, ("run", *dimensions), by_run, units=field.units)
        add(f"{field.name}_observed", tuple(dimensions), _on_axes(field, field.observed), units=field.units)
        if field.errors is not None:
            add(f"{field.name}_observed_error", tuple(dimensions), _on_axes(field, field.errors), units=field.units)
    with replacing(path) as temporary:
        dataset.to_netcdf(
            temporary,
            engine="netcdf4",
            encoding={name: {"_FillValue": None} for name in dataset.coords if name != "run"},
        )
    return table.warnings


def _htexplo(workspace: Workspace, path: Path) -> list[str]:
    check_not_ours(workspace, *(path / name for name in HTEXPLO_FILES))
    study = build_study(workspace)[0]
    write_htexplo(study, path)
    omitted = [field.name for field in study.fields]
    if others := [run for run in workspace.ledger.runs.values() if run.configuration]:
        omitted.append(f"{count(len(others), 'run')} of other configurations")
    return [f"Warning: htexplo's files have no place for {listing(omitted)}. NetCDF has."] if omitted else []


def _recommended(workspace: Workspace, method: str) -> Mapping[str, Value]:
    """Return the values to export: the adopted run's, or else the method's answer."""
    if adopted := adopted_run(workspace):
        point = parameters_of(adopted, workspace.settings)
    else:
        point = dict(analyse.analyse(workspace, method)[1].recommended)
    return {name: p.given(point[name]) for name, p in workspace.settings.parameters.items()}


_OF_ALL_RUNS: dict[str, Callable[[Workspace, Path], list[str]]] = {"csv": _csv, "netcdf": _netcdf, "htexplo": _htexplo}
_OF_THE_TUNING: dict[str, Callable[[Workspace, Path, Mapping[str, Value]], tuned_files.Tuned]] = {
    "yaml": tuned_files.as_yaml,
    "json": tuned_files.as_json,
    "namelist": tuned_files.as_namelist,
    "template": tuned_files.as_template,
    "files": tuned_files.as_files,
}
FORMATS = (*_OF_ALL_RUNS, *_OF_THE_TUNING)


def _format_of(workspace: Workspace, path: Path, format: str | None) -> str:
    """Return the format that was asked for, or else the one that the path implies."""
    ending = path.suffix[1:].lower()
    model = workspace.settings.model
    model_file_names = {name for file in model.files for name in (Path(file).name, flat_name(file))}
    is_model_file = path.name in model_file_names or (model_file_names and (not ending or path.is_dir()))
    format = (format or "").lower() or ("files" if is_model_file else _ENDINGS.get(ending, ending))
    if format not in FORMATS:
        is_slip = format and format != ending
        hint = suggestion(format, FORMATS) if is_slip else f"Name a --format: {listing(FORMATS, 9)}."
        raise InputError(
            f"{path.name} must end in .csv, .nc, .yaml, .json or .nml, or have a format that exists. {hint}"
        )
    return format


def _export_tuning(workspace: Workspace, path: Path, format: str, method: str) -> dict[str, Any]:
    """Write the tuning, with a record of its provenance if it is an adopted run's. Return as `export` does."""
    point = _recommended(workspace, method)
    tuned = _OF_THE_TUNING[format](workspace, path, point)
    files = dict(tuned.files)
    result: dict[str, Any] = {}
    if adopted := adopted_run(workspace):
        # It is a file of its own, since the model's files must differ from the user's only in the tuned values.
        record = path.with_name(f"{path.name}.{RECORD}") if path in files else path / RECORD
        lines = provenance(workspace, adopted)
        files[record] = "".join(f"{line}\n" for line in lines).encode()
        if format == "yaml":
            files[path] = "".join(f"# {line}\n" for line in lines).encode() + files[path]
        result = {"adopted": adopted.id, "record": str(record)}
    check_not_ours(workspace, *files)
    for destination, data in files.items():
        write_bytes(destination, data)
        if data.startswith(b"#!"):
            destination.chmod(destination.stat().st_mode | 0o110)
    warnings = Staging(workspace).warnings() if format in ("files", "template") else []
    varied = [*workspace.settings.tuned, *workspace.settings.ties]
    if elsewhere := {name: point[name] for name in varied if name not in tuned.holds}:
        values = ", ".join(f"{name} = {value_text(value)}" for name, value in elsewhere.items())
        warnings.append(f"These tuned values are not in the model's files that were written: {values}.")
        result["elsewhere"] = elsewhere
    return result | ({"warnings": warnings} if warnings else {})


def export(workspace: Workspace, path: Path, format: str | None, method: str) -> dict[str, Any]:
    """Write the runs or the tuning. Return what the user should know besides, under the keys of the command's JSON."""
    format = _format_of(workspace, path, format)
    check_not_ours(workspace, path)
    if path.is_dir() and format not in ("htexplo", "template", "files"):
        raise InputError(f"{path} is a folder. Name a file.")
    if not workspace.ledger.runs:
        raise WorkError("There are no runs to export yet.")
    if format in _OF_THE_TUNING:
        return _export_tuning(workspace, path, format, method)
    warnings = _OF_ALL_RUNS[format](workspace, path)
    return {"warnings": warnings} if warnings else {}
