"""Variables that were read once and are kept under reduced/, so that analyses outlive the model's output.

Each knows the files that it came from, and serves only for as long as those are unchanged, or gone.
"""

import hashlib
import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from climtune.engine.base.arrays import Arrays, Floats
from climtune.engine.base.errors import InputError
from climtune.engine.fields.grid import Chart, Grid
from climtune.sessions.disk.array_files import UNREADABLE, checksum, load_arrays, load_large, save_arrays, save_large
from climtune.sessions.disk.files import stamp
from climtune.sessions.netcdf.dates import Calendar
from climtune.sessions.netcdf.formats.library import Library
from climtune.sessions.netcdf.reading import Read, Request, open_records, read_variable
from climtune.sessions.netcdf.source import READER
from climtune.sessions.netcdf.times import Records
from climtune.sessions.netcdf.variable import OutputGone, RecordReader, Variable, no_records
from climtune.sessions.outputs.sources import stamps
from climtune.sessions.store.workspace import Workspace

FOLDER = "reduced"
# Larger maps are kept in single precision, as the models write them.
MOST_DOUBLES = 20_000
# A variable has at most one of these arrays. It is large, so it has a file of its own, which is loaded on demand.
_DETAIL = ("records", "months")
# The attributes of a `Variable` that are kept as they are, in the JSON under "about".
_PLAIN = ("key", "mask_key", "steady", "reduction", "weighs_volume", "downward")
# Observations that an earlier release kept are set aside under this suffix, so that corrections can be found later.
_EARLIER = "-earlier"
About = dict[str, Any]


@dataclass(frozen=True)
class Kept:
    """A variable as it was read or kept.

    `stale` says why it may no longer be what its files would give. `legacy` says that it comes from an earlier release,
    which kept only the mean.
    """

    variable: Variable
    stale: str = ""
    legacy: bool = False


def _narrowed(values: Floats) -> Floats:
    """Return the values in single precision if each map has more than `MOST_DOUBLES` of them."""
    map_size = values.shape[-1] * (values.shape[-2] if values.ndim > 1 else 1)
    return values.astype(np.float32, copy=False) if map_size > MOST_DOUBLES else values


def _content_checksum(workspace: Workspace, path: Path) -> str:
    def compute() -> str:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]

    return workspace.memo.get("file content", repr((path, stamp(path))), compute, keep=24)


def _as_arrays(workspace: Workspace, read: Read, request: Request, origin: str) -> Arrays:
    """Return all that is kept of a variable, as named arrays. The one called "about" holds JSON."""
    variable = read.variable
    chart = variable.chart
    times = variable.times
    about = {key: getattr(variable, key) for key in _PLAIN} | {
        "reader": READER,
        "origin": origin,
        "files": stamps(request.paths),
        "grid_files": stamps(request.grid_files),
        "grid_contents": [_content_checksum(workspace, path) for path in request.grid_files if path.is_file()],
        "calendar": times and times.calendar and times.calendar.name,
        "climatology": times and times.years,
    }
    words = {"about": json.dumps(about), "grid": chart.grid.key, "units": chart.units, "assumed": chart.assumed}
    arrays: Arrays = {key: np.array(value, dtype=str) for key, value in words.items()}
    arrays |= {key: np.array(getattr(chart, key)) for key in ("years", "extent", "difference", "positive")}
    optional = {
        "values": _narrowed(chart.values),
        "weather": None if chart.weather is None else chart.weather.astype(np.float32),
        "year_count": np.array(chart.year_count),
        "span": None if times is None else times.span,
        "cells": read.cells,
        "positions": read.positions,
        "layer": variable.layer,
        "records": None if read.records is None else _narrowed(read.records),
        "months": None if variable.months is None else _narrowed(variable.months()),
    }
    return arrays | {key: value for key, value in optional.items() if value is not None}


def _chart(arrays: Arrays, grid: Grid) -> Chart:
    chart = Chart(grid, arrays["values"], str(arrays["units"]), arrays["assumed"].tolist(), arrays["years"].tolist())
    if "weather" in arrays:
        chart = replace(chart, weather=arrays["weather"], year_count=int(arrays["year_count"]))
    if "extent" in arrays:
        extent, difference, positive = (arrays[key].tolist() for key in ("extent", "difference", "positive"))
        chart = replace(chart, extent=tuple(extent), difference=difference, positive=positive)
    return chart


def _about(arrays: Arrays) -> About:
    """Return the metadata of a kept variable. It is empty if an earlier release kept it."""
    return json.loads(str(arrays["about"])) if "about" in arrays else {}


def _variable(arrays: Arrays, grid: Grid, detail: Callable[[str], Floats], request: Request | None) -> Variable:
    """Rebuild a variable from its kept arrays.

    `detail` loads one of the large arrays. `request` leads back to the files, if they are still as they were.
    """
    about = _about(arrays)
    chart = _chart(arrays, grid)
    if "span" not in arrays:
        return Variable.undated(chart)
    calendar = Calendar(about["calendar"]) if about["calendar"] else None
    positions = arrays["positions"]
    years = tuple(about["climatology"]) if about["climatology"] else None
    records: Callable[[Library], RecordReader] = no_records
    if request is not None:
        records = partial(open_records, request=request, cells=arrays.get("cells"), positions=positions)
    if "records" in arrays:
        records = partial(_kept_records, cache(partial(detail, "records")), records)
    return Variable(
        chart,
        times=Records(np.zeros_like(positions), positions, arrays["span"], calendar, years),
        records=records,
        months=cache(partial(detail, "months")) if "months" in arrays else None,
        layer=arrays.get("layer"),
        **{key: about[key] for key in _PLAIN},
    )


def _kept_records(
    load: Callable[[], Floats], from_files: Callable[[Library], RecordReader], library: Library
) -> RecordReader:
    """Return a reader of the kept records, or of the original files if the kept ones are lost."""
    try:
        return load().__getitem__
    except OutputGone:
        return from_files(library)


def _path(workspace: Workspace, name: str) -> Path:
    return workspace.folder / FOLDER / f"{name}.npz"


def _load(workspace: Workspace, name: str) -> tuple[Arrays, Grid] | None:
    with suppress(*UNREADABLE, KeyError):
        arrays = load_arrays(_path(workspace, name))
        key = str(arrays["grid"])
        return arrays, workspace.memo.get(
            "grid", key, lambda: Grid(**load_arrays(_path(workspace, f"grids/{key}"))), keep=8
        )
    return None


def _load_detail(path: Path, arrays: Arrays, key: str) -> Floats:
    values = load_large(path.with_suffix(".npy"), int(arrays[key]))
    if values is None:
        raise OutputGone(f"{path.stem}.npy under {FOLDER}/ is missing or damaged.")
    return values


def _loaded(workspace: Workspace, name: str, stored: tuple[Arrays, Grid], request: Request | None) -> Variable:
    arrays, grid = stored
    return _variable(arrays, grid, partial(_load_detail, _path(workspace, name), arrays), request)


def _save(workspace: Workspace, name: str, arrays: Arrays, grid: Grid) -> None:
    """Write a variable and its grid. A large array gets its own file, and the main file holds its checksum."""
    if not _path(workspace, f"grids/{grid.key}").exists():
        save_arrays(_path(workspace, f"grids/{grid.key}"), grid.to_arrays())
    for key in arrays.keys() & set(_DETAIL):
        save_large(_path(workspace, name).with_suffix(".npy"), arrays[key])
        arrays = arrays | {key: np.array(checksum(arrays[key]))}
    save_arrays(_path(workspace, name), arrays)


def legacy_chart(workspace: Workspace, name: str) -> Chart | None:
    """Return the map under this name, if it is still as an earlier release left it."""
    found = _load(workspace, name)
    return _chart(*found) if found and not _about(found[0]) else None


def earlier_chart(workspace: Workspace, name: str) -> Chart | None:
    """Return the map that an earlier release kept under this name, also if it has been read again since."""
    return legacy_chart(workspace, name) or legacy_chart(workspace, name + _EARLIER)


def _same_stamps(then: Sequence[Any], paths: Sequence[Path]) -> bool:
    return json.dumps(then) == json.dumps(stamps(paths))


def _grid_changed(workspace: Workspace, about: About, request: Request) -> bool:
    """Return whether the grid files' contents have changed. A file that was only copied, or is gone, has not."""
    if not request.grid_files or _same_stamps(about["grid_files"], request.grid_files):
        return False
    return about["grid_contents"] != [
        _content_checksum(workspace, path) for path in request.grid_files if path.is_file()
    ]


def _partly_purged(about: About, request: Request) -> bool:
    """Return whether the files are only some of those that were read, as when scratch space is purged by age."""
    then = {(name, when[1]) for name, when in about["files"] if when}
    now = {(name, when[1]) for name, when in stamps(request.paths) if when}
    return request.role == "run" and now < then


def _still_serves(workspace: Workspace, name: str, stored: tuple[Arrays, Grid], request: Request) -> Kept | None:
    """Return the kept variable if it is current or its files are gone, or None if they must be read again."""
    about = _about(stored[0])
    if not about:
        return None if request.paths else Kept(_loaded(workspace, name, stored, None), legacy=True)
    grid_changed = _grid_changed(workspace, about, request)
    if not request.paths and about.get("superseded"):
        return Kept(_loaded(workspace, name, stored, None), "its output was replaced after it was read")
    if not request.paths:
        return Kept(_loaded(workspace, name, stored, None), "its grid file has changed" if grid_changed else "")
    if _partly_purged(about, request):
        return Kept(_loaded(workspace, name, stored, None), "some of the files that it was read from are gone")
    if about["reader"] == READER and _same_stamps(about["files"], request.paths) and not grid_changed:
        return Kept(
            _loaded(workspace, name, stored, request if request.grid_files or not request.source.grid else None)
        )
    return None


def _read(workspace: Workspace, library: Library, request: Request, origin: str) -> tuple[Arrays, Grid]:
    if request.source.grid and not request.grid_files:
        raise InputError(f"there is no grid file {request.source.grid}, beside the output or in the session's folder.")
    read = read_variable(library, request)
    return _as_arrays(workspace, read, request, origin), read.variable.grid


def _mark_superseded(workspace: Workspace, name: str, then: About, now: About) -> None:
    """Mark all that was kept of a run's old files under other settings, now that those files have been replaced.

    Those are not read again until such settings return, and by then the output may be gone.
    """
    replaced = [file for file in then["files"] if file not in now["files"]]
    if not replaced or then["key"] == now["key"]:
        return
    for path in _path(workspace, name).parent.glob("*.npz"):
        with suppress(*UNREADABLE):
            arrays = load_arrays(path)
            about = _about(arrays)
            if any(file in replaced for file in about.get("files", ())):
                save_arrays(path, arrays | {"about": np.array(json.dumps(about | {"superseded": True}))})


def fetch(
    workspace: Workspace, library: Library, name: str, request: Request, origin: str = "", retried: bool = False
) -> Kept | None:
    """Return the variable kept under this name if it still serves, or else read and keep it. None if neither exists.

    `origin` tells a run's attempts and folders apart, since what was kept of one says nothing of another. Earlier
    releases noted no origin, so what they kept is not used for a run that is being `retried`.
    """
    stored = _load(workspace, name)
    if stored and _about(stored[0]).get("origin", None if retried else origin) != origin:
        stored = None
    if stored and (kept := _still_serves(workspace, name, stored, request)):
        return kept
    if not request.paths:
        return None
    # A release that kept no list of files cannot say that some are gone, but the remainder then covers less time.
    legacy = stored if stored and not _about(stored[0]) and request.role == "run" else None
    try:
        arrays, grid = _read(workspace, library, request, origin)
    except InputError:
        if not legacy:
            raise
        return Kept(_loaded(workspace, name, legacy, None), "its output can no longer be read", legacy=True)
    if legacy and arrays["extent"].size and arrays["extent"][1] + 1 < legacy[0].get("extent", (0, 0))[1]:
        return Kept(_loaded(workspace, name, legacy, None), "some of the files that it was read from are gone", True)
    if workspace.writable:
        if stored and not _about(stored[0]) and request.role != "run":
            save_arrays(_path(workspace, name + _EARLIER), stored[0])
        _save(workspace, name, arrays, grid)
        if stored and _about(stored[0]) and request.role == "run":
            _mark_superseded(workspace, name, _about(stored[0]), _about(arrays))
    return Kept(_variable(arrays, grid, arrays.__getitem__, request))
