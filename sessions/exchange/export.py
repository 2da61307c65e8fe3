"""The runs, or the recommended parameters, for other programs."""

import csv
import io
import json
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from climtune.engine.base.errors import InputError, WorkError
from climtune.engine.base.words import listing, suggestion
from climtune.sessions.disk import journal
from climtune.sessions.disk.files import replacing, write_bytes, write_text
from climtune.sessions.exchange.htexplo_files import write_htexplo
from climtune.sessions.inputs.entries import split_entry
from climtune.sessions.inputs.formats.namelist import fresh_namelist
from climtune.sessions.inputs.staging import POST_SCRIPT, START_SCRIPT, Staging
from climtune.sessions.outputs.values import metrics_of, parameters_of
from climtune.sessions.settings import session_yaml
from climtune.sessions.settings.schema import MAIN
from climtune.sessions.settings.yaml_edit import flow
from climtune.sessions.store.ledger import RunRecord
from climtune.sessions.store.workspace import Workspace
from climtune.sessions.tuning import analyse
from climtune.sessions.tuning.study import build_study

_ENDINGS = {
    "csv": "csv",
    "txt": "csv",
    "nc": "netcdf",
    "nc4": "netcdf",
    "yml": "yaml",
    "nml": "namelist",
    "nl": "namelist",
}


def _run_columns(space: Workspace) -> tuple[dict[str, list[Any]], dict[str, list[float | None]]]:
    """The runs' bookkeeping, and their parameters and metrics, column by column."""
    settings, runs = space.settings, list(space.ledger.runs.values())
    rows = [metrics_of(run, settings) | parameters_of(run, settings) for run in runs]
    names = dict.fromkeys([*settings.parameters, *settings.metrics, *(name for row in rows for name in row)])
    words = {key: [getattr(run, key) for run in runs] for key in ("state", "step", "method", "label")}
    if any(run.configuration for run in runs):
        words["configuration"] = [run.configuration or MAIN for run in runs]
    words = {"run": [run.id for run in runs], **{key: column for key, column in words.items() if key not in names}}
    return words, {name: [row.get(name) for row in rows] for name in names if name != "run"}


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula. The apostrophe is its own mark for text."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell


def _csv(space: Workspace, path: Path, _: str) -> None:
    words, numbers = _run_columns(space)
    columns, text = words | numbers, io.StringIO()
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    csv.writer(text, lineterminator="\n").writerows([_as_text(cell) for cell in row] for row in rows)
    write_text(path, text.getvalue())


def _netcdf(space: Workspace, path: Path, _: str) -> None:
    """Fields are on their tiles, each with a latitude and longitude of its own."""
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
        target = getattr(about, "span", None) or getattr(about, "target", None)
        add(name, ("run",), np.array(values, dtype=float), units=about and about.units, target=target)
    study = build_study(space)[0] if settings.fields and settings.tuned else None
    for field in study.fields if study else ():
        grid, (rows, columns) = field.tiles.grid, field.tiles.shape
        lat = add(f"{field.name}_lat", ("",), grid.lat[::columns], units="degrees_north", standard_name="latitude")
        if field.tiles.levels:
            lon = add(f"{field.name}_level", ("",), list(field.tiles.levels), units=field.tiles.level_units)
        else:
            lon = add(f"{field.name}_lon", ("",), grid.lon[:columns], units="degrees_east", standard_name="longitude")
        maps = {run.id: field.on_tiles(row) for run, row in zip(study.done if study else (), field.values, strict=True)}
        add(
            field.name,
            ("run", lat, lon),
            [maps.get(run, np.full((rows, columns), np.nan)) for run in words["run"]],
            units=field.units,
        )
        add(f"{field.name}_observed", (lat, lon), field.on_tiles(field.observed), units=field.units)
    with replacing(path) as temporary:
        dataset.to_netcdf(
            temporary,
            engine="netcdf4",
            encoding={name: {"_FillValue": None} for name in dataset.coords if name != "run"},
        )


def _recommended(space: Workspace, method: str) -> Mapping[str, float]:
    point = analyse.analyse(space, method)[1].result["recommended"]
    return {
        name: round(point[name]) if p.integer else float(point[name]) for name, p in space.settings.parameters.items()
    }


def _yaml(space: Workspace, path: Path, method: str) -> None:
    """Some YAML readers take 1e-05 for text, and 1.0e-05 for a number."""
    lines = (
        f"{flow(name)}: {re.sub(r'^(-?[0-9]+)e', _with_point, repr(value))}\n"
        for name, value in _recommended(space, method).items()
    )
    write_text(path, "".join(lines))


def _with_point(match: re.Match[str]) -> str:
    return f"{match[1]}.0e"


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


def export(space: Workspace, path: Path, format: str | None, method: str) -> None:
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
    FORMATS[format](space, path, method)
