"""Output of CLM and ELM by patch, column or landunit: several values for each grid cell, each with its share."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from climtune.engine.base.arrays import Floats, Ints
from climtune.engine.base.errors import InputError
from climtune.engine.fields.grid import Grid
from climtune.sessions.netcdf.datasets import ABSURD, exact_numbers
from climtune.sessions.netcdf.grids.cells import corners_of

_PREFIXES = ("pfts1d_", "cols1d_", "land1d_", "grid1d_")


def _prefix(dataset: Any, variable: Any) -> str | None:
    """Return the prefix of the variables that describe this one's patches, or None if it has no patches."""
    for prefix in _PREFIXES:
        lat = dataset.variables.get(prefix + "lat")
        if lat is not None and lat.ndim == 1 and lat.dimensions[0] in variable.dimensions:
            return prefix
    return None


def _shares(dataset: Any, prefix: str) -> Floats:
    """Return each patch's share of the land in its cell."""
    if prefix == "grid1d_":
        return np.ones(dataset["grid1d_lat"].size)
    if prefix + "wtgcell" not in dataset.variables:
        raise InputError(f"there are several patches in each cell, but no {prefix}wtgcell to give their shares.")
    shares = np.nan_to_num(exact_numbers(dataset[prefix + "wtgcell"]))
    # Land use may change the shares from one record to the next.
    shares = np.where(np.abs(shares) < ABSURD, shares, 0).reshape(-1, shares.shape[-1]).mean(axis=0)
    active = dataset.variables.get(prefix + "active")
    if active is not None and active.ndim == 1:
        shares = shares * (exact_numbers(active) != 0)
    return shares


def _cells(dataset: Any) -> Any:
    """Return a stand-in for a variable with one value in each grid cell, or None if the file lacks lat and lon."""
    if not {"lat", "lon"} <= dataset.variables.keys():
        return None
    dimensions = tuple(dict.fromkeys(dataset["lat"].dimensions + dataset["lon"].dimensions))
    shape = tuple(len(dataset.dimensions[name]) for name in dimensions)
    attributes = {"coordinates": "lat lon"}
    return SimpleNamespace(
        name="lat", dimensions=dimensions, shape=shape, ncattrs=attributes.keys, getncattr=attributes.get
    )


def _places(grid: Grid, lat: Floats, lon: Floats) -> Ints:
    places = grid.locate(lat, lon) if len(grid) > 1 else np.zeros(len(lat), dtype=int)
    if places.min() < 0:
        raise InputError("some of its patches lie outside the grid that lat and lon describe.")
    return places


def patches_of(dataset: Any, variable: Any, land_grid: Callable[[Any], Grid]) -> tuple[Grid, str, list[str]] | None:
    """Return a grid with one cell for each patch, the dimension that they run along, and what was assumed.

    `land_grid` gives a variable's grid, with the area of the land in each cell.
    """
    if not (prefix := _prefix(dataset, variable)):
        return None
    dimension = dataset[prefix + "lat"].dimensions[0]
    lat = exact_numbers(dataset[prefix + "lat"])
    lon = exact_numbers(dataset[prefix + "lon"]) % 360
    shares = _shares(dataset, prefix)
    assumed = []
    if prefix != "grid1d_":
        assumed.append(f"Each {dimension} counts by its share of its grid cell, {prefix}wtgcell.")
    if (cells := _cells(dataset)) is None:
        if prefix == "grid1d_":
            return None
        assumed.append("The file has no lat and lon, so its cells were taken to be of equal size in degrees.")
        area = shares * np.cos(np.radians(lat))
        return Grid(lat, lon, area / area.sum()), dimension, assumed
    whole = land_grid(cells)
    places = _places(whole, lat, lon)
    corners = corners_of(whole)
    grid = Grid(lat, lon, whole.area[places] * shares, corners=None if corners is None else corners[places])
    return grid, dimension, assumed
