"""Opens NetCDF files, and reads their variables as plain numbers."""

import glob
import re
import warnings
from collections import OrderedDict
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import netCDF4
import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.errors import InputError
from climtune.engine.fields.grid import Grid

MOST_OPEN = 24
# Fill values that files use without declaring them start here.
ABSURD = 1e19
_MISSING = r"f?missing(_?value)?|_?fill_?value|nodata(_value)?"


def matching(folder: Path, patterns: Sequence[str]) -> list[Path]:
    """In natural order, so that file 10 follows file 9."""
    found: dict[Path, None] = {}
    for pattern in patterns:
        path = Path(pattern).expanduser()
        names = [str(path)] if (folder / path).is_file() else glob.glob(str(path), root_dir=folder, recursive=True)
        ordered = sorted(names, key=lambda name: re.sub(r"\d+", lambda match: match[0].zfill(12), name))
        found |= dict.fromkeys(folder / name for name in ordered if (folder / name).is_file())
    return list(found)


def attribute(variable: Any, name: str) -> str:
    return str(variable.getncattr(name)).strip() if name in variable.ncattrs() else ""


def _unheeded_marks(variable: Any) -> list[float]:
    """Marks for missing values that the library passes over: of another type, as text, or under another name."""
    marks = []
    for name in (name for name in variable.ncattrs() if re.fullmatch(_MISSING, name, re.I)):
        given = np.asarray(variable.getncattr(name))
        if given.dtype != variable.dtype or name not in ("missing_value", "_FillValue"):
            with suppress(ValueError):
                marks += [float(str(mark).rstrip("fFdD")) for mark in given.ravel()]
    if not marks:
        return []
    scale, offset = float(attribute(variable, "scale_factor") or 1), float(attribute(variable, "add_offset") or 0)
    # That of a packed variable may be meant as it is stored, or as it is unpacked.
    return [*marks, *(mark * scale + offset for mark in marks)]


def numbers(variable: Any, index: Any = ...) -> Floats:
    """Unpacked, with NaN for what is missing. Single precision stays single."""
    with warnings.catch_warnings(action="ignore"):
        values = np.asanyarray(variable[index])
    values = np.ma.filled(values if values.dtype.kind == "f" else values.astype(float), np.nan)
    for mark in _unheeded_marks(variable):
        values = np.where(np.abs(values.astype(float) - mark) <= 2e-7 * abs(mark), np.nan, values)
    return values


def exact_numbers(variable: Any) -> Floats:
    return numbers(variable).astype(float)


def about(variable: Any) -> str:
    """Whatever says in words what it is, in lower case."""
    names = (attribute(variable, key) for key in ("standard_name", "long_name", "description"))
    return " ".join([variable.name, *names]).lower().replace("_", " ")


def from_ecmwf(dataset: Any, variable: Any) -> bool:
    """As ERA5 is, when it is downloaded."""
    marks = attribute(dataset, "history") + attribute(dataset, "GRIB_centre") + attribute(dataset, "institution")
    return bool(re.search("grib_to_netcdf|ecmf|European Centre", marks) or attribute(variable, "GRIB_stepType"))


def bounds_of(dataset: Any, variable: Any) -> Any:
    names = [attribute(variable, "bounds"), *(variable.name + suffix for suffix in ("_bnds", "_bounds", "_vertices"))]
    found = (dataset.variables[name] for name in names if name in dataset.variables)
    return next((bounds for bounds in found if bounds.shape[-1 - variable.ndim : -1] == variable.shape), None)


def _check_length(path: Path, dataset: Any) -> None:
    """The library reads zeros past the end of a classic file that was cut short."""
    if dataset.data_model.startswith("NETCDF3"):
        least = sum(variable.size * variable.dtype.itemsize for variable in dataset.variables.values())
        names = [*dataset.variables, *dataset.dimensions]
        owners = [dataset, *dataset.variables.values()]
        least += sum(len(name) + 8 for name in names) + sum(len(name) + 12 for o in owners for name in o.ncattrs())
        if path.stat().st_size < least:
            raise OSError("it is shorter than its header says")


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
                self._open[path] = netCDF4.Dataset(path)
                _check_length(path, self._open[path])
            except (OSError, RuntimeError, ValueError) as error:
                if path in self._open:
                    self._open.pop(path).close()
                raise unreadable(path, error) from None
            if len(self._open) > MOST_OPEN:
                self._open.popitem(last=False)[1].close()
        self._open.move_to_end(path)
        return self._open[path]


def unreadable(path: Path, error: Exception) -> InputError:
    cause = getattr(error, "strerror", None) or error
    return InputError(f"{path.name} is not a readable NetCDF file ({cause}). Is it only half written?")
