"""Conservative averages, from one grid to the cells of another or to a region.

The grid's cells are cut into pieces so small that each lies in one place, and the pieces are added up. That is exact
between latitude-longitude grids. Other cells are cut into triangles; one without edges counts where its centre lies.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from climtune.engine.base.arrays import Floats, Ints
from climtune.engine.fields import sphere
from climtune.engine.fields.grid import Chart, Grid, interval_of
from climtune.engine.fields.regions import Region

# The most triangles into which a grid is cut. One that would need more counts each cell at its centre.
MOST_PIECES = 1_000_000
# The size, in degrees, that is aimed at for those triangles.
PIECE_DEGREES = 0.5


@dataclass(frozen=True)
class Pieces:
    """Small parts of a grid's cells: the centre and area of each, and the index of the cell that it belongs to."""

    lat: Floats
    lon: Floats
    area: Floats
    cell: Ints


def _split(edges: Floats, cuts: Sequence[Floats]) -> tuple[Floats, Ints]:
    """Split intervals at every edge in `cuts`. Return the finer intervals, and the row of `edges` that holds each."""
    nodes = np.unique(np.concatenate([edges.ravel(), *(cut.ravel() for cut in cuts)]).round(9))
    finer = np.column_stack([nodes[:-1], nodes[1:]])
    parent = interval_of(edges, finer.mean(axis=1))
    return finer[parent >= 0], parent[parent >= 0]


def _box_pieces(grid: Grid, others: Sequence[Grid]) -> Pieces:
    """Cut a latitude-longitude grid along the other grids' edges, and also at every degree if one of them has none."""
    assert grid.lat_edges is not None and grid.lon_edges is not None
    if any(other.lat_edges is None for other in others):
        others = [*others, Grid.regular(1, 1)]
    west = grid.lon_edges.min()
    lat_cuts = [other.lat_edges for other in others if other.lat_edges is not None]
    lon_cuts = [(other.lon_edges - west) % 360 + west for other in others if other.lon_edges is not None]
    lats, rows = _split(grid.lat_edges, lat_cuts)
    lons, columns = _split(grid.lon_edges, lon_cuts)
    finer = Grid.of_edges(lats, lons)
    cell = (rows[:, None] * len(grid.lon_edges) + columns).ravel()
    return Pieces(finer.lat, finer.lon, finer.area, cell)


def _triangle_pieces(corners: Floats) -> Pieces:
    """Cut each cell into a fan of triangles about its middle, and each of those into k² smaller ones.

    `corners` has shape (cells, corners, 3). The pieces' areas are only in proportion, and `cut` scales them.
    """
    areas = sphere.fan_areas(corners)
    size = np.degrees(np.sqrt(np.median(areas)))
    k = int(np.clip(min(size / PIECE_DEGREES, np.sqrt(MOST_PIECES / areas.size)), 1, 40))
    # (u, v) are the barycentric coordinates of the small triangles' centroids. Those that point the same way as the
    # large triangle lie at an offset of 1/3, and those that are upside down at 2/3.
    centroids = []
    for offset in (1 / 3, 2 / 3):
        centroids += [(i + offset, j + offset) for i in range(k) for j in range(k) if i + j + 2 * offset < k]
    u, v = np.array(centroids).T[:, :, None, None, None] / k
    middle = sphere.normalised(corners.mean(axis=1, keepdims=True))
    lat, lon = sphere.to_angles((1 - u - v) * middle + u * corners + v * np.roll(corners, -1, axis=1))
    cell = np.broadcast_to(np.arange(len(corners))[:, None], lat.shape)
    return Pieces(lat.ravel(), lon.ravel(), np.broadcast_to(areas + 1e-300, lat.shape).ravel(), cell.ravel())


def cut(grid: Grid, others: Sequence[Grid]) -> Pieces:
    """Cut the grid's cells into pieces that each lie in one cell of every other grid, as nearly as can be done.

    The areas of a cell's pieces add up to the cell's own.
    """
    if grid.lat_edges is not None:
        pieces = _box_pieces(grid, others)
    elif grid.corners is not None and grid.corners[..., 0].size <= MOST_PIECES:
        pieces = _triangle_pieces(grid.corners.astype(float))
    else:
        return Pieces(grid.lat, grid.lon, grid.area, np.arange(len(grid)))
    cell_totals = np.bincount(pieces.cell, pieces.area, len(grid))[pieces.cell]
    area = pieces.area / np.maximum(cell_totals, 1e-300) * grid.area[pieces.cell]
    return Pieces(pieces.lat, pieces.lon, area, pieces.cell)


@dataclass(frozen=True)
class Averager:
    """A sparse matrix of areas that averages a grid's cells onto `size` targets.

    Entry k says that the source cell `cell[k]` has the area `area[k]` in the target `target[k]`.
    """

    target: Ints
    cell: Ints
    area: Floats
    size: int

    @classmethod
    def between(cls, grid: Grid, onto: Grid | None, within: Sequence[Region] = ()) -> "Averager":
        """Return the averager from `grid` to the cells of `onto`, or to one number if that is None.

        Only the area that lies in all the regions `within` is counted.
        """
        outlines = [outline for region in within for outline in region.outlines()]
        pieces = cut(grid, [onto, *outlines] if onto else outlines)
        area = pieces.area * np.prod([region.weight(pieces.lat, pieces.lon) for region in within], axis=0)
        target = onto.locate(pieces.lat, pieces.lon) if onto else np.zeros(len(area), dtype=int)
        kept = (target >= 0) & (area > 0)
        # Add up the pieces of each pair of a target and a cell, which is coded as one integer.
        pairs, pair_of_piece = np.unique(target[kept] * len(grid) + pieces.cell[kept], return_inverse=True)
        pair_areas = np.bincount(pair_of_piece, area[kept]).astype(float)
        return cls(pairs // len(grid), pairs % len(grid), pair_areas, len(onto) if onto else 1)

    def covered(self, values: Floats) -> Floats:
        """Return the area of each target in which the source has finite values."""
        return np.bincount(self.target, self.area * np.isfinite(values)[self.cell], self.size).astype(float)

    def __call__(self, values: Floats) -> Floats:
        """Return each target's area-weighted mean of the finite values, or NaN if it has none."""
        total = np.bincount(self.target, self.area * np.where(np.isfinite(values), values, 0)[self.cell], self.size)
        covered = self.covered(values)
        return total / np.where(covered > 0, covered, np.nan)


def regridded(chart: Chart, onto: Grid, averager: Averager | None = None) -> Floats:
    """Return the chart's values averaged onto another grid.

    A cell too small to hold a piece takes the value at its centre.
    """
    if chart.grid.key == onto.key:
        return chart.values
    values = (averager or Averager.between(chart.grid, onto))(chart.values)
    empty = np.isnan(values)
    if empty.any():
        values[empty] = chart.at(onto.lat[empty], onto.lon[empty])
    return values
