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
from climtune.engine.fields.regions import GLOBE, Region

MOST_PIECES = 1_000_000
PIECE_DEGREES = 0.5


@dataclass(frozen=True)
class Pieces:
    lat: Floats
    lon: Floats
    area: Floats
    cell: Ints


def _split(edges: Floats, cuts: Sequence[Floats]) -> tuple[Floats, Ints]:
    """Finer intervals, and the original that holds each."""
    nodes = np.unique(np.concatenate([edges.ravel(), *(cut.ravel() for cut in cuts)]).round(9))
    finer = np.column_stack([nodes[:-1], nodes[1:]])
    parent = interval_of(edges, finer.mean(axis=1))
    return finer[parent >= 0], parent[parent >= 0]


def _box_pieces(grid: Grid, others: Sequence[Grid]) -> Pieces:
    assert grid.lat_edges is not None and grid.lon_edges is not None
    if any(other.lat_edges is None for other in others):
        others = [*others, Grid.regular(1, 1)]
    west = grid.lon_edges.min()
    lats, rows = _split(grid.lat_edges, [g.lat_edges for g in others if g.lat_edges is not None])
    lons, columns = _split(
        grid.lon_edges, [(g.lon_edges - west) % 360 + west for g in others if g.lon_edges is not None]
    )
    finer = Grid.of_edges(lats, lons)
    return Pieces(finer.lat, finer.lon, finer.area, (rows[:, None] * len(grid.lon_edges) + columns).ravel())


def _triangle_pieces(corners: Floats) -> Pieces:
    areas = sphere.fan_areas(corners)
    size = np.degrees(np.sqrt(np.median(areas)))
    k = int(np.clip(min(size / PIECE_DEGREES, np.sqrt(MOST_PIECES / areas.size)), 1, 40))
    steps = [(i + t, j + t) for t in (1 / 3, 2 / 3) for i in range(k) for j in range(k) if i + j + 2 * t < k]
    u, v = np.array(steps).T[:, :, None, None, None] / k
    middle = sphere.normalised(corners.mean(axis=1, keepdims=True))
    lat, lon = sphere.to_angles((1 - u - v) * middle + u * corners + v * np.roll(corners, -1, axis=1))
    cell = np.broadcast_to(np.arange(len(corners))[:, None], lat.shape)
    return Pieces(lat.ravel(), lon.ravel(), np.broadcast_to(areas + 1e-300, lat.shape).ravel(), cell.ravel())


def cut(grid: Grid, others: Sequence[Grid]) -> Pieces:
    """Pieces of the grid's cells that straddle no edge of the others'. Each cell keeps its own area."""
    if grid.lat_edges is not None:
        pieces = _box_pieces(grid, others)
    elif grid.corners is not None and grid.corners[..., 0].size <= MOST_PIECES:
        pieces = _triangle_pieces(grid.corners.astype(float))
    else:
        return Pieces(grid.lat, grid.lon, grid.area, np.arange(len(grid)))
    whole = np.bincount(pieces.cell, pieces.area, len(grid))[pieces.cell]
    return Pieces(pieces.lat, pieces.lon, pieces.area / np.maximum(whole, 1e-300) * grid.area[pieces.cell], pieces.cell)


@dataclass(frozen=True)
class Averager:
    """The area that each source cell has in each of `size` targets."""

    target: Ints
    cell: Ints
    area: Floats
    size: int

    @classmethod
    def between(cls, grid: Grid, onto: Grid | None, within: Sequence[Region] = ()) -> "Averager":
        """To the cells of `onto`, or to one number, counting only what lies in all the regions."""
        pieces = cut(grid, [*([onto] if onto else []), *(g for region in within for g in region.outlines())])
        area = pieces.area * np.prod([region.weight(pieces.lat, pieces.lon) for region in within], axis=0)
        target = onto.locate(pieces.lat, pieces.lon) if onto else np.zeros(len(area), dtype=int)
        kept = (target >= 0) & (area > 0)
        pairs, pair = np.unique(target[kept] * len(grid) + pieces.cell[kept], return_inverse=True)
        return cls(
            pairs // len(grid), pairs % len(grid), np.bincount(pair, area[kept]).astype(float), len(onto) if onto else 1
        )

    def covered(self, values: Floats) -> Floats:
        """The area of each target for which there are values."""
        return np.bincount(self.target, self.area * np.isfinite(values)[self.cell], self.size).astype(float)

    def __call__(self, values: Floats) -> Floats:
        total = np.bincount(self.target, self.area * np.where(np.isfinite(values), values, 0)[self.cell], self.size)
        covered = self.covered(values)
        return total / np.where(covered > 0, covered, np.nan)


def where_known(chart: Chart) -> Region:
    """The region in which the chart has values."""
    known = np.isfinite(chart.values)
    whole = known.all() and chart.grid.area.sum() > 0.999 * 4 * np.pi
    return GLOBE if whole else Region(mask=Chart(chart.grid, known.astype(float)))


def regional_mean(chart: Chart, region: Region) -> float:
    return chart.mean if region is GLOBE else float(Averager.between(chart.grid, None, [region])(chart.values)[0])


def regridded(chart: Chart, onto: Grid, averager: Averager | None = None) -> Floats:
    """A cell too small to hold a piece takes the value at its centre."""
    if chart.grid.key == onto.key:
        return chart.values
    values = (averager or Averager.between(chart.grid, onto))(chart.values)
    if (empty := np.isnan(values)).any():
        values[empty] = chart.at(onto.lat[empty], onto.lon[empty])
    return values
