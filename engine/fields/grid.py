"""A horizontal grid as a flat list of cells, and a map on one."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from climtune.engine.base.arrays import Arrays, Floats, Ints
from climtune.engine.base.memo import digest
from climtune.engine.fields import sphere

# A lone cell of fewer steradians than this, which is about 5 degrees square, stands for its position.
LARGEST_SITE = 0.01


@dataclass(frozen=True, eq=False)
class Grid:
    """A horizontal grid, with the latitude, longitude and area of each cell in flat arrays.

    A latitude-longitude grid has edges, of shape (rows, 2) and (columns, 2), low before high. Any other may have
    `corners`, as unit vectors of shape (cells, corners, 3). If the cells are stations, which stand for no area,
    `stations` has their names.
    """

    lat: Floats
    lon: Floats
    area: Floats
    lat_edges: Floats | None = None
    lon_edges: Floats | None = None
    corners: Floats | None = None
    stations: NDArray[np.str_] | None = None

    @classmethod
    def of_edges(cls, lat_edges: Floats, lon_edges: Floats) -> "Grid":
        lat, lon = np.meshgrid(lat_edges.mean(axis=1), lon_edges.mean(axis=1) % 360, indexing="ij")
        return cls(lat.ravel(), lon.ravel(), sphere.box_areas(lat_edges, lon_edges), lat_edges, lon_edges)

    @classmethod
    def regular(cls, height: float, width: float) -> "Grid":
        """Return a global grid of cells of `height` by `width` degrees, from 90N southward and from 0E eastward.

        The last row and column are cut short if need be.
        """
        north = 90 - np.arange(0, 180 - 1e-9, height)
        west = np.arange(0, 360 - 1e-9, width)
        lat_edges = np.column_stack([np.maximum(north - height, -90), north])
        return cls.of_edges(lat_edges, np.column_stack([west, np.minimum(west + width, 360)]))

    def __len__(self) -> int:
        return len(self.area)

    @cached_property
    def key(self) -> str:
        return digest(*self.to_arrays().values())

    @property
    def is_zonal(self) -> bool:
        return self.lon_edges is not None and len(self.lon_edges) == 1 and float(np.ptp(self.lon_edges)) >= 360

    @property
    def is_site(self) -> bool:
        """Whether it is one position on the globe, such as a mooring or a single column."""
        return len(self) == 1 and (self.stations is not None or self.area[0] < LARGEST_SITE)

    @property
    def is_unplaced(self) -> bool:
        """Whether it is the one cell over the whole globe that is given to values without any position."""
        return len(self) == 1 and self.stations is None and self.area[0] > 0.999 * 4 * np.pi

    @property
    def is_points(self) -> bool:
        return self.stations is not None or self.is_site

    @cached_property
    def tree(self) -> Any:
        """Return a k-d tree of the cells' centres, as unit vectors."""
        from scipy.spatial import KDTree

        return KDTree(sphere.to_vectors(self.lat, self.lon))

    def locate(self, lat: Floats, lon: Floats) -> Ints:
        """Return the index of the cell in which each point lies, or -1.

        On a grid without edges it is the cell with the nearest centre, unless that is further off than the grid's
        spacing there.
        """
        if self.lat_edges is not None and self.lon_edges is not None:
            west = self.lon_edges.min()
            row = interval_of(self.lat_edges, lat)
            column = interval_of(self.lon_edges, (lon - west) % 360 + west)
            return np.where((row < 0) | (column < 0), -1, row * len(self.lon_edges) + column)
        distance, cell = self.tree.query(sphere.to_vectors(lat, lon))
        spacing = self.tree.query(self.tree.data, k=[min(4, len(self))])[0][:, 0]
        return np.where(distance <= spacing[cell], cell, -1)

    def to_arrays(self) -> Arrays:
        return {f.name: value for f in fields(self) if (value := getattr(self, f.name)) is not None}


def interval_of(edges: Floats, values: Floats) -> Ints:
    """Return the row of `edges`, of shape (intervals, 2), that holds each value, or -1."""
    order = np.lexsort((edges[:, 1], edges[:, 0]))
    last_below = np.searchsorted(edges[order, 0], values, side="right") - 1
    rows = order[np.maximum(last_below, 0)]
    inside = (values >= edges[rows, 0]) & (values <= edges[rows, 1] + 1e-4)
    return np.where(inside, rows, -1)


@dataclass(frozen=True, eq=False)
class Chart:
    """A map: one value for each cell of a grid, with NaN where there is none.

    values:     shape (cells,), or (levels, cells) if there are several levels.
    assumed:    what had to be guessed in reading it.
    years:      the mean over the whole grid in each year, if there were several.
    weather:    if there were several years, a few independent samples of how far their mean strays from the model's
                climate, with shape (samples, cells).
    extent:     the time covered, the number of records, and the first moment in the files.
    difference: whether temperatures are differences.
    positive:   the direction in which a flux counts as positive.
    """

    grid: Grid
    values: Floats
    units: str = ""
    assumed: Sequence[str] = ()
    years: Sequence[float] = ()
    weather: Floats | None = None
    year_count: int = 1
    extent: tuple[float, ...] = ()
    difference: bool = False
    positive: str = ""

    @property
    def mean(self) -> float:
        """Return the area-weighted mean of the cells that have values."""
        known = np.isfinite(self.values)
        area = self.grid.area[known]
        return float(area @ self.values[known] / area.sum()) if area.sum() > 0 else np.nan

    def at(self, lat: Floats, lon: Floats) -> Floats:
        """Return the value of the cell in which each point lies, or NaN outside the grid."""
        cell = self.grid.locate(lat, lon)
        return np.where(cell < 0, np.nan, self.values[cell])
