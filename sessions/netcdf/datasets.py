"""Reads a NetCDF variable's attributes as text, and its values as plain numbers."""

import re
import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.sessions.netcdf.conventions.valid_range import has_doubtful_range, within_valid_range

# Fill values that files use without declaring them start here.
ABSURD = 1e19
STATION_DIMENSIONS = (
    r"(n|num)?_?(station|site|stn|sta|location|buoy|mooring|tower|gauge|profile)s?(_?(id|name|index))?|n?obs"
)
_MISSING = r"f?missing(_?value)?|_?fill_?value|nodata(_value)?"


def attribute(variable: Any, name: str) -> str:
    return str(variable.getncattr(name)).strip() if name in variable.ncattrs() else ""


def _flags_among_data(variable: Any) -> list[float]:
    """Return codes for land or cloud that lie beyond a quantity's 0 to 100, like the 251 to 255 of NSIDC's sea ice.

    A variable with neither units nor packing holds nothing but categories, which are its data.
    """
    if "flag_values" not in variable.ncattrs():
        return []
    codes = np.ravel(variable.getncattr("flag_values"))
    is_quantity = attribute(variable, "scale_factor") or attribute(variable, "units").lower() in ("%", "percent")
    if not is_quantity or codes.dtype.kind not in "fiu":
        return []
    if attribute(variable, "_Unsigned").lower() == "true" and codes.dtype.kind == "i":
        codes = codes.view(codes.dtype.str.replace("i", "u"))
    return [float(code) for code in codes if not 0 <= code <= 100]


def _unheeded_marks(variable: Any) -> list[float]:
    """Return marks for missing values that the library passes over: of another type, as text, or under another name."""
    marks = _flags_among_data(variable)
    for name in (name for name in variable.ncattrs() if re.fullmatch(_MISSING, name, re.I)):
        given = np.asarray(variable.getncattr(name))
        if given.dtype != variable.dtype or name not in ("missing_value", "_FillValue"):
            with suppress(ValueError):
                marks += [float(str(mark).rstrip("fFdD")) for mark in given.ravel()]
    if not marks:
        return []
    scale = float(attribute(variable, "scale_factor") or 1)
    offset = float(attribute(variable, "add_offset") or 0)
    # That of a packed variable may be meant as it is stored, or as it is unpacked.
    return [*marks, *(mark * scale + offset for mark in marks)]


def numbers(variable: Any, index: Any = ..., assumed: list[str] | None = None) -> Floats:
    """Read a variable's values, unpacked and with NaN for what is missing. Single precision stays single."""
    with warnings.catch_warnings(action="ignore"):
        if has_doubtful_range(variable):
            values = within_valid_range(variable, index, [] if assumed is None else assumed)
        else:
            values = np.asanyarray(variable[index])
    values = np.ma.filled(values if values.dtype.kind == "f" else values.astype(float), np.nan)
    for mark in _unheeded_marks(variable):
        values = np.where(np.abs(values.astype(float) - mark) <= 2e-7 * abs(mark), np.nan, values)
    return values


def exact_numbers(variable: Any) -> Floats:
    """Read all of a variable's values in double precision."""
    return numbers(variable).astype(float)


def about(variable: Any) -> str:
    """Return the variable's name and descriptive attributes as one lower-case text, for matching patterns."""
    names = (attribute(variable, key) for key in ("standard_name", "long_name", "description"))
    return " ".join([variable.name, *names]).lower().replace("_", " ")


def from_ecmwf(dataset: Any, variable: Any) -> bool:
    """Whether the attributes show that the data come from ECMWF, as those of an ERA5 download do."""
    marks = attribute(dataset, "history") + attribute(dataset, "GRIB_centre") + attribute(dataset, "institution")
    return bool(re.search("grib_to_netcdf|ecmf|European Centre", marks) or attribute(variable, "GRIB_stepType"))


def bounds_of(dataset: Any, variable: Any) -> Any:
    """Return the variable that holds a coordinate's cell bounds, or None if there is none of the right shape."""
    names = [attribute(variable, "bounds"), *(variable.name + suffix for suffix in ("_bnds", "_bounds", "_vertices"))]
    candidates = (dataset.variables[name] for name in names if name in dataset.variables)
    return next((bounds for bounds in candidates if bounds.shape[-1 - variable.ndim : -1] == variable.shape), None)
