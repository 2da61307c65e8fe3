"""The runs, or the recommended parameters, for other programs."""

import csv
import io
import json
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.errors import InputError, WorkError
from climtune.engine.base.values import Value, value_text
from climtune.engine.base.words import listing, suggestion
from climtune.engine.fields.field import Field
from climtune.engine.fields.timeline import Timeline
from climtune.sessions.disk import journal
from climtune.sessions.disk.files import replacing, write_bytes, write_text
from climtune.sessions.exchange.adoption import adopted_run, provenance
from climtune.sessions.exchange.htexplo_files import write_htexplo
from climtune.sessions.inputs.entries import split_entry
from climtune.sessions.inputs.formats.namelist import fresh_namelist
from climtune.sessions.inputs.formats.trees import yaml_text
from climtune.sessions.inputs.staging import POST_SCRIPT, START_SCRIPT, Staging
from climtune.sessions.outputs.values import metrics_of, parameters_of
from climtune.sessions.settings import session_yaml
from climtune.sessions.settings.schema import MAIN
from climtune.sessions.settings.yaml_edit import flow
from climtune.sessions.store.ledger import RunRecord
from climtune.sessions.store.workspace import Workspace
from climtune.sessions.tuning import analyse
from climtune.sessions.tuning.study import build_study

RECORD = "provenance.txt"
_OF_ALL_RUNS = ("csv", "netcdf", "htexplo")
_ENDINGS = {
    "csv": "csv",
    "txt": "csv",
    "nc": "netcdf",
    "nc4": "netcdf",
    "yml": "yaml",
    "nml": "namelist",
    "nl": "namelist",
}


def _run_columns(space: Workspace) -> tuple[dict[str, list[Any]], dict[str, list[Value | None]]]:
    """The runs' bookkeeping, and their parameters and metrics, column by column."""
    settings, runs = space.settings, list(space.ledger.runs.values())
    rows = [{**metrics_of(run, settings), **parameters_of(run, settings)} for run in runs]
    names = dict.fromkeys([*settings.parameters, *settings.metrics, *(name for row in rows for name in row)])
    words = {key: [getattr(run, key) for run in runs] for key in ("state", "step", "method", "label")}
    if any(run.configuration for run in runs):
        words["configuration"] = [run.configuration or MAIN for run in runs]
    words = {"run": [run.id for run in runs], **{key: column for key, column in words.items() if key not in names}}
    return words, {name: [row.get(name) for row in rows] for name in names if name != "run"}


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula. The apostrophe is its own mark for text."""
    if isinstance(cell, bool):
        return value_text(cell)
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell


def _csv(space: Workspace, path: Path, _: str) -> None:
    words, numbers = _run_columns(space)
    columns, text = words | numbers, io.StringIO()
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    csv.writer(text, lineterminator="\n").writerows([_as_text(cell) for cell in row] for row in rows)
    write_text(path, text.getvalue())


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
    if field.stations is not None:
        return values[: len(field.stations)]
    table = field.on_tiles(values)
    return table[:, 0] if field.is_series and not field.tiles.levels else table


def _netcdf(space: Workspace, path: Path, _: str) -> None:
    """Each field and series has coordinates of its own: its tiles, its stations or its times."""
    import xarray

    (words, numbers), settings = _run_columns(space), space.settings
    dataset = xarray.Dataset(attrs={"Conventions": "CF-1.8", "title": settings.name, "source": "climtune"})

    def add(name: str, dimensions: tuple[str, ...], values: Any, **attributes: Any) -> str:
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
    for name, values in numbers.items():
        about = settings.parameters.get(name) or settings.metrics.get(name)
        if any(isinstance(value, bool | str) for value in values):
            add(name, ("run",), np.array(["" if value is None else value_text(value) for value in values], dtype=str))
            continue
        target = getattr(about, "span", None) or getattr(about, "target", None)
        add(name, ("run",), np.array(values, dtype=float), units=about and about.units, target=target)
    study = build_study(space)[0] if settings.vectors and settings.tuned else None
    for field in study.fields if study else ():
        dimensions, labels = _add_axes(field, add)
        dataset = dataset.set_coords(labels)
        rows = dict(zip(study.position if study else (), field.values, strict=True))
        missing = np.full(len(field.regions), np.nan)
        each = [_on_axes(field, rows.get(run, missing)) for run in words["run"]]
        add(field.name, ("run", *dimensions), each, units=field.units)
        add(f"{field.name}_observed", tuple(dimensions), _on_axes(field, field.observed), units=field.units)
        if field.errors is not None:
            add(f"{field.name}_observed_error", tuple(dimensions), _on_axes(field, field.errors), units=field.units)
    with replacing(path) as temporary:
        dataset.to_netcdf(
            temporary,
            engine="netcdf4",
            encoding={name: {"_FillValue": None} for name in dataset.coords if name != "run"},
        )


def _recommended(space: Workspace, method: str) -> Mapping[str, Value]:
    """The adopted run's values, or else the method's answer."""
    if adopted := adopted_run(space):
        point = parameters_of(adopted, space.settings)
    else:
        point = analyse.analyse(space, method)[1].result["recommended"]
    return {name: p.given(point[name]) for name, p in space.settings.parameters.items()}


def _yaml(space: Workspace, path: Path, method: str) -> None:
    lines = (f"{flow(name)}: {yaml_text(value)}\n" for name, value in _recommended(space, method).items())
    write_text(path, "".join(lines))


def _json(space: Workspace, path: Path, method: str) -> None:
    write_text(path, json.dumps(_recommended(space, method), indent=1, ensure_ascii=False) + "\n")


def _filled_in(space: Workspace, method: str) -> dict[str, bytes]:
    if not space.settings.model.files:
        raise InputError("session.yaml has no templates or namelists under model. Export as yaml or namelist instead.")
    (staging := Staging(space)).check()
    files = staging.files(RunRecord("recommended", dict(_recommended(space, method))))
    return {
        name: data for name, data in files.items() if Path(name).name not in ("params.json", START_SCRIPT, POST_SCRIPT)
    }


def _namelist(space: Workspace, path: Path, method: str) -> None:
    """The model's own namelist, if it has just one. Otherwise the parameters alone, each in its group."""
    model, parameters = space.settings.model, space.settings.parameters
    if len(model.namelists) == 1 and not model.cases:
        write_bytes(path, _filled_in(space, method)[Path(model.namelists[0]).name.removesuffix(".in")])
    elif factors := [name for name, p in parameters.items() if p.factor]:
        raise InputError(f"{factors[0]} is a factor, which a new namelist cannot hold. Export to a folder instead.")
    else:
        point, files = _recommended(space, method), space.settings.model.files
        write_text(path, fresh_namelist({split_entry(n, parameters[n], files)[1]: v for n, v in point.items()}))


def _into_folder(space: Workspace, path: Path, files: Mapping[str, bytes]) -> None:
    for name in files:
        check_not_ours(space, path / name)
    for name, data in files.items():
        write_bytes(path / name, data)


def _template(space: Workspace, path: Path, method: str) -> None:
    """One template goes into the file, and several into a folder of that name."""
    if len(files := _filled_in(space, method)) == 1 and not path.is_dir():
        write_bytes(path, next(iter(files.values())))
    else:
        _into_folder(space, path, files)


def _files(space: Workspace, path: Path, method: str) -> None:
    """The user's file of that name, or else a folder of them all."""
    files = _filled_in(space, method)
    if path.name in files and not path.is_dir():
        write_bytes(path, files[path.name])
    else:
        _into_folder(space, path, files)


FORMATS: dict[str, Callable[[Workspace, Path, str], None]] = {
    "csv": _csv,
    "netcdf": _netcdf,
    "htexplo": lambda space, path, _: write_htexplo(build_study(space)[0], path),
    "yaml": _yaml,
    "json": _json,
    "namelist": _namelist,
    "template": _template,
    "files": _files,
}


def check_not_ours(space: Workspace, path: Path) -> None:
    ours = (session_yaml.FILE, journal.FILE, *space.settings.model.files)
    if path.resolve() in {(space.folder / Path(name).expanduser()).resolve() for name in ours}:
        raise InputError(f"{path} is one of the session's own files. Choose another name.")


def export(space: Workspace, path: Path, format: str | None, method: str) -> dict[str, Any]:
    """Write the file. For an adopted run's values, return that run's id and the file that says where they came from."""
    ending = path.suffix[1:].lower()
    templates = {Path(name).name.removesuffix(".in") for name in space.settings.model.templates}
    own = {Path(name).name.removesuffix(".in") for name in space.settings.model.files}
    implied = "files" if path.name in own or (own and (not ending or path.is_dir())) else _ENDINGS.get(ending, ending)
    format = (format or "").lower() or ("template" if path.name in templates else implied)
    if format not in FORMATS:
        hint = (
            suggestion(format, FORMATS) if format and format != ending else f"Name a --format: {listing(FORMATS, 9)}."
        )
        raise InputError(
            f"{path.name} must end in .csv, .nc, .yaml, .json or .nml, or have a format that exists. {hint}"
        )
    check_not_ours(space, path)
    if path.is_dir() and format not in ("htexplo", "template", "files"):
        raise InputError(f"{path} is a folder. Name a file.")
    if not space.ledger.runs:
        raise WorkError("There are no runs to export yet.")
    adopted = None if format in _OF_ALL_RUNS else adopted_run(space)
    FORMATS[format](space, path, method)
    if not adopted:
        return {}
    # It is a file of its own, since the model's files must differ from the user's only in the tuned values.
    record = path / RECORD if path.is_dir() else path.with_name(f"{path.name}.{RECORD}")
    lines = provenance(space, adopted)
    write_text(record, "".join(f"{line}\n" for line in lines))
    if format == "yaml":
        write_text(path, "".join(f"# {line}\n" for line in lines) + path.read_text("utf-8"))
    return {"adopted": adopted.id, "record": str(record)}
