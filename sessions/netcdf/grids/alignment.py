"""Brings the files of one variable, or of one formula, into the same order of rows, columns and levels.

Files from different downloads may run from north to south or from south to north, start at 0E or at 180W, and list
their levels either way up.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from climtune.engine.base.arrays import Floats, Ints
from climtune.engine.base.errors import InputError
from climtune.sessions.netcdf.datasets import exact_numbers
from climtune.sessions.netcdf.grids.coordinates import is_longitude

# Coordinates that differ by less than this share of their least spacing are the same.
SAME_POINT = 0.1


def _coordinate(dataset: Any, dimension: str) -> Floats | None:
    """Return the values of the dimension's own variable, if it has more than one number."""
    axis = dataset.variables.get(dimension)
    if axis is None or axis.dimensions != (dimension,) or axis.size < 2 or np.dtype(axis.dtype).kind not in "fiu":
        return None
    return exact_numbers(axis)


def _matching_order(wanted: Floats, found: Floats, is_periodic: bool) -> Ints | None:
    """Return the positions in `found` of the `wanted` values, or None if the two do not hold the same values."""
    if len(wanted) != len(found):
        return None
    tolerance = SAME_POINT * np.abs(np.diff(wanted)).min()
    if np.allclose(wanted, found, rtol=0, atol=tolerance, equal_nan=True):
        return np.arange(len(wanted))
    if is_periodic:
        # The shift keeps a meridian at -0.0001 beside one at 0.
        wanted = (wanted + tolerance) % 360
        found = (found + tolerance) % 360
    order = np.argsort(found)[np.argsort(np.argsort(wanted))]
    return order if np.allclose(wanted, found[order], rtol=0, atol=tolerance) else None


def _station_positions(dataset: Any, names: Sequence[str]) -> list[Floats]:
    return [exact_numbers(dataset[name]) for name in names if name in dataset.variables]


class Alignment:
    """Holds the first file's coordinates along some `dimensions`, and puts other files' values in that order.

    `fixed` names variables that must be equal in every file, as the positions of stations must. Along the dimension
    `free`, a file may also have coordinates of its own, as casts have depths.
    """

    def __init__(self, first: Any, dimensions: Sequence[str], fixed: Sequence[str], free: str | None) -> None:
        self._free = free
        self._name = Path(first.filepath()).name
        self._wanted = {name: values for name in dimensions if (values := _coordinate(first, name)) is not None}
        self._fixed = fixed
        self._positions = _station_positions(first, fixed)
        self._orders: dict[str, dict[str, Ints]] = {first.filepath(): {}}

    def _refuse(self, dataset: Any, what: str) -> InputError:
        return InputError(
            f"{Path(dataset.filepath()).name} has other {what} than {self._name}. "
            "Narrow the pattern under file, or put them on one grid."
        )

    def orders(self, dataset: Any) -> dict[str, Ints]:
        """Return, for each dimension that this file has in another order, the indices that undo that."""
        if dataset.filepath() in self._orders:
            return self._orders[dataset.filepath()]
        for ours, theirs in zip(self._positions, _station_positions(dataset, self._fixed), strict=False):
            if ours.shape != theirs.shape or not np.allclose(ours, theirs, atol=0.01, equal_nan=True):
                raise self._refuse(dataset, "stations")
        orders = {}
        for name, wanted in self._wanted.items():
            found = _coordinate(dataset, name)
            if found is None or np.array_equal(wanted, found):
                continue
            order = _matching_order(wanted, found, is_longitude(dataset[name]))
            if order is not None:
                orders[name] = order
            elif name != self._free:
                raise self._refuse(dataset, f"values of {name}")
        self._orders[dataset.filepath()] = orders
        return orders


def check_grid_file(dataset: Any, grid_file: Any, dimensions: Sequence[str]) -> None:
    """Refuses a grid file that has the data's rows or columns in another order, since each would get another's area."""
    for name in dimensions:
        wanted = _coordinate(dataset, name)
        found = _coordinate(grid_file, name)
        if wanted is None or found is None:
            continue
        order = _matching_order(wanted, found, is_longitude(dataset[name]))
        if order is not None and (np.diff(order) != 1).any():
            raise InputError(
                f"the grid file {Path(grid_file.filepath()).name} has {name} in another order than the data. "
                "Reorder it, as with cdo invertlat or sellonlatbox."
            )
