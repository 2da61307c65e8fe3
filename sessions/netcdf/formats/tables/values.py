"""Lays a column's values out along the table's axes, a block at a time."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from climtune.engine.base.arrays import Floats, Ints
from climtune.engine.base.words import count, exact
from climtune.sessions.netcdf.formats.tables.columns import Column

# Numbers that tables use for a gap without saying so: -9.99, -99, -99.9, -999, 99.99, 9999 and the like.
_NINES = re.compile(r"-9\.99+|-99+(\.9+)?|99\.99+|999+(\.9+)?")
# Buoys write 99.0 for a missing wind or wave. Rain or cloud may truly be 99, so it must be repeated and far out.
_BUOY_MARK = 99.0


@dataclass(frozen=True)
class Axis:
    """A dimension, and each row's place along it. `levels` is its coordinate, if it is the vertical one."""

    name: str
    size: int
    places: Ints
    levels: Floats | None = None


def flat_places(axes: list[Axis], rows: int) -> Ints:
    """Return each row's place in the flattened array over these axes."""
    places = np.zeros(rows, dtype=np.int64)
    for axis in axes:
        places = places * axis.size + axis.places
    return places


def _undeclared_marks(values: Floats) -> list[float]:
    """Return numbers made of nines that lie far outside the column's other values."""
    distinct = np.unique(values[np.isfinite(values)])
    marks = [value for value in {*distinct[:3].tolist(), *distinct[-3:].tolist()} if _NINES.fullmatch(exact(value))]
    others = distinct[~np.isin(distinct, marks)]
    if (
        len(others) > 1
        and others[-1] == _BUOY_MARK > 3 * np.abs(others[:-1]).max()
        and (values == _BUOY_MARK).sum() > 1
    ):
        marks.append(_BUOY_MARK)
        others = others[:-1]
    if not len(others):
        return [mark for mark in marks if mark <= -99]
    largest = np.abs(others).max()
    return sorted(mark for mark in marks if abs(mark) > 2 * largest or mark <= -99 < 0 <= others.min())


class Values:
    """One column as an array over the axes. It is parsed when first read, and only the part asked for is laid out."""

    def __init__(self, column: Column, axes: list[Axis]) -> None:
        self.column = column
        self.axes = axes
        self.shape = tuple(axis.size for axis in axes)

    @cached_property
    def _declared_marks(self) -> list[float]:
        mark = self.column.table.missing_mark
        return [float(mark)] if mark else []

    @cached_property
    def _marks(self) -> list[float]:
        return self._declared_marks or _undeclared_marks(self.column.numbers)

    def assumptions(self) -> list[str]:
        if self._declared_marks:
            return []
        notes = []
        for mark in self._marks:
            times = count(int((self.column.numbers == mark).sum()), "value")
            notes.append(
                f"{self.column.table.name} has {times} of {exact(mark)} in {self.column.label}, taken as missing."
            )
        return notes

    @cached_property
    def _entries(self) -> tuple[Ints, Floats]:
        """The places that have a row, in rising order, and their values. Rows that share a place must agree."""
        values = np.where(np.isin(self.column.numbers, self._marks), np.nan, self.column.numbers)
        places = flat_places(self.axes, len(values))
        order = np.lexsort([np.isnan(values), places])
        distinct, first, inverse = np.unique(places[order], return_index=True, return_inverse=True)
        kept = order[first]
        conflicting = np.flatnonzero(np.isfinite(values[order]) & (values[order] != values[kept][inverse]))
        if len(conflicting):
            conflict = conflicting[order[conflicting].argmin()]
            earlier = kept[inverse[conflict]]
            shared = " and ".join(axis.name for axis in self.axes) or "place"
            raise self.column.refuse(
                order[conflict],
                f'but line {self.column.lines[earlier]} has "{self.column.cells[earlier]}" for the same {shared}. '
                "Remove one, or tell them apart with columns of lat and lon, of depth, or of the time of day.",
            )
        return distinct, values[kept]

    def _block(self, start: int, stop: int) -> Floats:
        """Return the values from `start` to `stop` along the first axis."""
        places, values = self._entries
        stride = int(np.prod(self.shape[1:]))
        low, high = np.searchsorted(places, [start * stride, stop * stride])
        shape = (stop - start, *self.shape[1:])
        block = np.full(shape, np.nan)
        block.flat[places[low:high] - start * stride] = values[low:high]
        for position, axis in enumerate(self.axes):
            if axis.levels is not None and len(self.axes) > 1:
                present = np.zeros(shape, dtype=bool)
                present.flat[places[low:high] - start * stride] = True
                _join_levels(np.moveaxis(block, position, -1), np.moveaxis(present, position, -1), axis.levels)
        return block

    def __getitem__(self, index: Any) -> Any:
        if not self.axes:
            return np.array(self._entries[1][0])
        first, *rest = index if isinstance(index, tuple) and index else (index,)
        if isinstance(first, slice) and first.step is None:
            start, stop, _ = first.indices(self.shape[0])
            return self._block(start, max(start, stop))[(slice(None), *rest)]
        return self._block(0, self.shape[0])[index]


def _join_levels(profiles: Floats, present: Any, levels: Floats) -> None:
    """Fill in, along the last axis and in place, the levels that lie between a profile's own.

    Casts seldom share their depths. Without this, one cast's depths would be gaps in every other.
    """
    for place in map(tuple, np.argwhere(present.any(axis=-1) & ~present.all(axis=-1))):
        measured = present[place]
        profiles[place][~measured] = np.interp(
            levels[~measured], levels[measured], profiles[place][measured], left=np.nan, right=np.nan
        )
