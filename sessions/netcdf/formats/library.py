"""Opens files of any format, and keeps a few of them open."""

import os
from collections import OrderedDict
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import netCDF4

from climtune.engine.base.errors import InputError
from climtune.engine.fields.grid import Grid
from climtune.sessions.netcdf.formats.adapter import Dataset
from climtune.sessions.netcdf.formats.groups import flatten, groups_of
from climtune.sessions.netcdf.formats.recognition import format_of
from climtune.sessions.netcdf.formats.samples import as_stations

# The most files that a library keeps open. The least recently used is closed first.
MOST_OPEN = 24


def _check_length(path: Path, dataset: Any) -> None:
    """Refuse a classic file that was cut short, since netCDF4 would read zeros past its end."""
    if dataset.data_model.startswith("NETCDF3"):
        least = sum(variable.size * variable.dtype.itemsize for variable in dataset.variables.values())
        names = [*dataset.variables, *dataset.dimensions]
        owners = [dataset, *dataset.variables.values()]
        least += sum(len(name) + 8 for name in names) + sum(len(name) + 12 for o in owners for name in o.ncattrs())
        if path.stat().st_size < least:
            raise OSError("it is shorter than its header says")


def _open_netcdf(path: Path) -> Any:
    dataset = netCDF4.Dataset(path)
    try:
        _check_length(path, dataset)
    except OSError:
        dataset.close()
        raise
    if dataset.groups:
        return flatten(groups_of(dataset), Dataset(path, dataset.data_model, dataset.close))
    return as_stations(dataset, path)


def _open(path: Path) -> Any:
    """Open a file of any format. The modules for the other formats load only when they are needed."""
    kind = format_of(path)
    if kind == "table":
        from climtune.sessions.netcdf.formats.tables.dataset import TableDataset

        return TableDataset(path)
    if kind == "GRIB":
        from climtune.sessions.netcdf.formats.grib import GribDataset

        return GribDataset(path)
    if kind == "Zarr":
        from climtune.sessions.netcdf.formats.zarr_stores import open_zarr

        return open_zarr(path)
    if kind == "unknown":
        # An HDF5 file may start with a block of anything.
        with suppress(OSError):
            return _open_netcdf(path)
        raise InputError(f"{path.name} is not NetCDF, GRIB, Zarr or a table. Is it the right file, or half written?")
    return _open_netcdf(path)


class Library:
    """Keeps a few files open, since several variables are usually read from each; and the grids last seen."""

    grids: "OrderedDict[str, tuple[Grid, list[str], str]]" = OrderedDict()  # noqa: RUF012  (shared on purpose)

    def __init__(self) -> None:
        self._open: OrderedDict[Path, Any] = OrderedDict()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        while self._open:
            self._open.popitem()[1].close()

    def __getitem__(self, path: Path) -> Any:
        if path not in self._open:
            try:
                self._open[path] = _open(path)
            except (OSError, RuntimeError, ValueError) as error:
                raise unreadable(path, error) from None
            if len(self._open) > MOST_OPEN:
                self._open.popitem(last=False)[1].close()
        self._open.move_to_end(path)
        return self._open[path]


def unreadable(path: Path, error: Exception) -> InputError:
    """Return the error to raise for a file that could not be read."""
    cause = getattr(error, "strerror", None) or error
    message = f"{path.name} is not a readable NetCDF file ({cause}). Is it only half written?"
    if "HDF error" in str(cause) and os.environ.get("HDF5_USE_FILE_LOCKING") not in ("FALSE", "0"):
        message += " If its file system has no locks, set HDF5_USE_FILE_LOCKING=FALSE."
    return InputError(message)
