"""Applies a valid range in the units in which it was meant.

CF says that a packed variable's range is in the stored numbers, and the netCDF library always takes it so. Many files
give it in unpacked units. Others were unpacked by a tool that left the range as it was.
"""

from contextlib import suppress
from typing import Any

import netCDF4
import numpy as np

from climtune.engine.base.arrays import Bools, Floats
from climtune.sessions.netcdf.conventions.notes import note_once

# Flags for land, ice or bad retrievals take a few values. More than this many outside a range are data.
MOST_FLAGS = 16


def _numeric(variable: Any, name: str) -> Any:
    """Return an attribute as a flat array, which is empty if it is absent or text."""
    given = np.ravel(variable.getncattr(name) if name in variable.ncattrs() else [])
    return given if given.dtype.kind in "fiu" else np.array([])


def _limits(variable: Any) -> list[Any]:
    """Return the lower and the upper limit, each as an array of one number or none."""
    both = _numeric(variable, "valid_range")
    if len(both) == 2:
        return [both[:1], both[1:]]
    return [_numeric(variable, "valid_min")[:1], _numeric(variable, "valid_max")[:1]]


def packing(variable: Any) -> tuple[Any, Any]:
    """Return the scale factor and the offset."""
    return next(iter(_numeric(variable, "scale_factor")), 1), next(iter(_numeric(variable, "add_offset")), 0)


def has_doubtful_range(variable: Any) -> bool:
    """Whether it has a valid range and is packed, or holds floats but has a range of integers."""
    kinds = {limit.dtype.kind for limit in _limits(variable) if limit.size}
    if not kinds or not hasattr(variable, "set_auto_maskandscale"):
        return False
    return packing(variable) != (1, 0) or (np.dtype(variable.dtype).kind == "f" and "f" not in kinds)


def _stored(variable: Any, index: Any) -> Any:
    variable.set_auto_maskandscale(False)
    try:
        return np.asarray(variable[index])
    finally:
        variable.set_auto_maskandscale(True)


def _is_fill(variable: Any, stored: Any) -> Bools:
    marks = [*_numeric(variable, "_FillValue")]
    if not marks and stored.dtype.itemsize > 1:
        with suppress(KeyError):
            marks.append(stored.dtype.type(netCDF4.default_fillvals[stored.dtype.str[1:]]))
    missing = np.isnan(stored)
    for mark in [*marks, *_numeric(variable, "missing_value")]:
        missing = missing | (stored == mark)
    return missing


def _unsigned(numbers: Any) -> Any:
    return numbers.view(numbers.dtype.str.replace("i", "u")) if numbers.dtype.kind == "i" else numbers


def _rejects_data(values: Any, outside: Bools, known: Bools, low: float, high: float) -> bool:
    """Whether what lies outside a range looks like data: many different values, or some on either side of it."""
    rejected = values[outside]
    if not rejected.size:
        return False
    distinct = np.unique(rejected)
    if distinct[0] < low and distinct[-1] > high:
        return True
    # Flags may fill a whole block too, but not with values between 0 and the start of the range.
    return len(distinct) > MOST_FLAGS or (rejected.size == known.sum() and 0 < distinct[-1] < low)


def _can_be_stored(limit: float, dtype: Any) -> bool:
    """Whether a limit, once packed, is anywhere near the numbers that the type can hold."""
    return dtype.kind == "f" or not np.isfinite(limit) or abs(limit) <= 5 * np.iinfo(dtype).max


def within_valid_range(variable: Any, index: Any, assumed: list[str]) -> Floats:
    """Read and unpack the values, with NaN for fill values and for those outside the valid range.

    A range of floats is taken to be in unpacked units, and one of integers in stored units. The other reading is used
    if the first would throw data away, and the other keeps all of it.
    """
    stored = _stored(variable, index)
    known = ~_is_fill(variable, stored)
    limits = _limits(variable)
    if "_Unsigned" in variable.ncattrs() and str(variable.getncattr("_Unsigned")).lower() == "true":
        stored = _unsigned(stored)
        limits = [_unsigned(limit) for limit in limits]
    low = float(next(iter(limits[0]), -np.inf))
    high = float(next(iter(limits[1]), np.inf))
    scale, offset = packing(variable)
    values = np.asarray(stored * scale + offset)
    values = values if values.dtype.kind == "f" else values.astype(float)

    outside_stored = known & ((stored < low) | (stored > high))
    if (scale, offset) == (1, 0):
        if not _rejects_data(stored, outside_stored, known, low, high):
            return np.where(known & ~outside_stored, values, np.nan)
        note_once(assumed, f"The valid range of {variable.name} seems left over from packing, and was passed over.")
        return np.where(known, values, np.nan)
    # Packing moves a value by up to half a step.
    slack = abs(scale) / 2 if stored.dtype.kind != "f" else 0
    outside_unpacked = known & ((values < low - slack) | (values > high + slack))
    if any(limit.size and limit.dtype.kind == "f" for limit in limits):
        unpacked = outside_stored.any() or not _rejects_data(values, outside_unpacked, known, low, high)
        if not _can_be_stored((high - offset) / scale, stored.dtype):
            unpacked = _rejects_data(stored, outside_stored, known, low, high) or (outside_stored == known).all()
    else:
        unpacked = not outside_unpacked.any() and _rejects_data(stored, outside_stored, known, low, high)
    if unpacked and (outside_stored != outside_unpacked).any():
        note_once(assumed, f"The valid range of {variable.name} was taken to be in unpacked units.")
    return np.where(known & ~(outside_unpacked if unpacked else outside_stored), values, np.nan)
