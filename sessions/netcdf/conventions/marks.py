"""Finds numbers like -999 that stand for a missing value, although the file does not declare them.

A number is taken for a mark only if it is one of the usual ones, is the least or the greatest in its block, and stands
clearly apart from the other values. Real data therefore costs one minimum and one maximum for each block.
"""

import re
from contextlib import suppress
from typing import Any

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.words import number
from climtune.engine.fields.units import is_temperature
from climtune.sessions.netcdf.conventions.notes import note_once
from climtune.sessions.netcdf.conventions.valid_range import packing
from climtune.sessions.netcdf.datasets import ABSURD, about, attribute

_NINES = (99.9, 99.99, 999, 999.9, 999.99, 999.999, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999, 9999999, 99999999)
_LARGE = (32766, 32767, 9.99e8, 999999999, 2**31, 1e15, 1e20, 9e33, 9.99e33, 9.96921e36, *10.0 ** np.arange(30, 39))
_ONLY_NEGATIVE = (99, 888, 1000, 5555, 6666, 6999, 7777, 8888, 32768, 9e9, 1e10, 2**30)
_USUAL = (*_NINES, *_LARGE, *(-mark for mark in (*_NINES, *_LARGE, *_ONLY_NEGATIVE)), 65535)
# As they are stored in a packed variable. Tools that pack put the greatest real value at 32767, so it is not here.
_STORED = (-32768, -32767, -9999, -999)
_LENGTHS = r"[ck]?m|met(er|re)s?"
# A mark differs from the nearest real value by at least this share of its own size.
LEAST_GAP = 0.25
# The spacing of the data near a mark is measured on this many values.
NEIGHBOURS = 10
# A mark must lie this many such spacings from the data.
SPACINGS = 10
# Fewer will do if nothing else is negative, as with rain.
SPACINGS_BELOW_ZERO = 3


def _candidates(variable: Any) -> Floats:
    """Return the numbers that may be marks for missing values in this variable."""
    marks = set(_USUAL)
    units = attribute(variable, "units").lower()
    if re.fullmatch(_LENGTHS, units) or re.search("bathy|topo|depth|elevation", about(variable)):
        marks.remove(-1000)
    if units in ("%", "percent"):
        marks -= {99.9, 99.99}
    # Some files declare one mark for all their variables, where no library looks for it.
    with suppress(ValueError):
        marks.add(float(attribute(variable.group(), "missing_value") or attribute(variable.group(), "_FillValue")))
    scale, offset = packing(variable)
    if (scale, offset) != (1, 0) and not {"_FillValue", "missing_value"} & set(variable.ncattrs()):
        unpacked = (float(np.int16(mark) * scale + offset) for mark in _STORED)
        # Where the least stored number unpacks to zero, it is a true zero.
        marks |= {mark for mark in unpacked if mark < -2 * abs(scale)}
    return np.array(sorted(mark for mark in marks if mark and np.isfinite(mark)))


def _extremes(values: Floats) -> tuple[float, float]:
    """Return the least and the greatest value, which are NaN if there are no values."""
    return float(np.fmin.reduce(values, axis=None)), float(np.fmax.reduce(values, axis=None))


def _is_apart(mark: float, repeats: int, data: Floats) -> bool:
    """Whether a number that occurs `repeats` times lies too far beyond `data` to be one of them."""
    low, high = _extremes(data)
    gap = max(low - mark, mark - high)
    if gap < LEAST_GAP * abs(mark):
        return False
    # One value alone may be a true extreme, so it must lie further out than one that is repeated.
    if gap > (high - low) * (1 if repeats > 1 else 3):
        return True
    only_negative = mark < 0 <= low
    if repeats < 3 and not only_negative:
        return False
    # Data with a wide range still thin out gradually, and do not jump to one value.
    distances = np.unique(np.abs(data - mark))[: NEIGHBOURS + 1]
    spacings = SPACINGS_BELOW_ZERO if only_negative else SPACINGS
    return len(distances) > NEIGHBOURS and bool(gap > spacings * np.median(np.diff(distances)))


class Marks:
    """Turns one variable's undeclared marks into NaN, block by block, and says so in `assumed`."""

    def __init__(self, variable: Any, assumed: list[str]) -> None:
        self._name = variable.name
        self._assumed = assumed
        self._is_temperature = is_temperature(attribute(variable, "units"))
        self._candidates = _candidates(variable)
        self._confirmed: set[float] = set()
        # The range of the real values in earlier blocks.
        self._seen = np.full(2, np.nan)

    def __call__(self, values: Floats) -> Floats:
        rest = values
        suspects: list[float] = []
        extremes = _extremes(rest)
        while found := [value for value in set(extremes) if self._is_usual(value)]:
            suspects += found
            for value in found:
                rest = np.where(rest == value, np.nan, rest)
            extremes = _extremes(rest)
        self._seen = np.array([np.fmin(self._seen[0], extremes[0]), np.fmax(self._seen[1], extremes[1])])
        marks = [value for value in suspects if self._is_mark(value, values, rest)]
        if len(marks) == len(suspects):
            return rest
        return np.where(np.isin(values, marks), np.nan, values)

    def _is_usual(self, value: float) -> bool:
        # The tolerance is that of single precision.
        return bool((np.abs(self._candidates - value) <= 2e-7 * np.abs(self._candidates)).any())

    def _may_be_real(self, value: float) -> bool:
        """Whether a usual mark is plausible as data, when there are no other values to compare it with."""
        if self._is_temperature:
            return 0 < value < 999
        return 0 < value < 1000 or value in (-99, -888, -1000)

    def _is_mark(self, value: float, values: Floats, rest: Floats) -> bool:
        if value in self._confirmed:
            return True
        repeats = int((values == value).sum())
        data = np.append(rest, self._seen)
        data = data[np.isfinite(data)]
        is_mark = _is_apart(value, repeats, data) if data.size else not self._may_be_real(value)
        shown = number(value, 7)
        if is_mark:
            self._confirmed.add(value)
            if abs(value) < ABSURD:
                note_once(
                    self._assumed, f"{self._name} holds {shown}, which is not declared as missing, but was taken to be."
                )
        elif repeats > 2 and value < 0 and data.size and value < data.min() - 0.05 * abs(value):
            note_once(
                self._assumed, f"{self._name} often holds {shown}, which is not declared as missing, and so counted."
            )
        return is_mark
