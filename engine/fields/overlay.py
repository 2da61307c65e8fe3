"""Averages one side of a comparison over places, counting only the area where every other side has values too."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from climtune.engine.base.arrays import Floats, Ints
from climtune.engine.fields import sphere
from climtune.engine.fields.averaging import cut
from climtune.engine.fields.grid import Grid
from climtune.engine.fields.regions import Region

# Two stations are the same one if they lie within so many degrees of each other.
SAME_STATION = 0.1


@dataclass(frozen=True, eq=False)
class Overlay:
    """Pieces of a grid's cells, each of which lies in one place and in one cell of every other grid.

    A place is what is averaged over, such as a tile, and there are `size` of them. The pieces are in order of their
    `place`. `cells` has shape (grids, pieces), and its first row is for the grid whose values are averaged.
    """

    place: Ints
    cells: Ints
    area: Floats
    size: int

    @classmethod
    def _merged(cls, place: Ints, cells: Sequence[Ints], area: Floats, size: int) -> "Overlay":
        """Build an overlay without the pieces that lie outside any grid, and join those of the same place and cells."""
        rows = np.array([place, *cells])
        inside = (rows >= 0).all(axis=0) & (area > 0)
        rows = rows[:, inside]
        order = np.lexsort(rows[::-1])
        rows = rows[:, order]
        starts = np.flatnonzero(np.diff(rows, axis=1, prepend=-1).any(axis=0))
        areas = np.add.reduceat(area[inside][order], starts) if len(starts) else np.zeros(0)
        return cls(rows[0, starts], rows[1:, starts], areas, size)

    @classmethod
    def of_areas(cls, grids: Sequence[Grid], onto: Grid | None, within: Sequence[Region]) -> "Overlay":
        """Return the overlay that averages the first grid to the cells of `onto`, or to one place if that is None.

        Only the area that lies in all the regions `within` is counted.
        """
        source = grids[0]
        outlines = [grid for grid in grids if grid.key != source.key]
        outlines += [grid for region in within for grid in region.outlines()]
        pieces = cut(source, [*outlines, onto] if onto else outlines)
        area = pieces.area * np.prod([region.weight(pieces.lat, pieces.lon) for region in within], axis=0)
        inside = area > 0
        lat = pieces.lat[inside]
        lon = pieces.lon[inside]
        place = onto.locate(lat, lon) if onto else np.zeros(len(lat), dtype=int)
        cells = [pieces.cell[inside] if grid.key == source.key else grid.locate(lat, lon) for grid in grids]
        return cls._merged(place, cells, area[inside], len(onto) if onto else 1)

    @classmethod
    def of_stations(
        cls, stations: Grid, grids: Sequence[Grid], place: Ints, size: int, within: Sequence[Region]
    ) -> "Overlay":
        """Return the overlay that takes each grid's cell at each station. Stations count equally in their `place`."""
        weights = np.prod([region.weight(stations.lat, stations.lon) for region in within], axis=0)
        return cls._merged(place, [_cells_at(stations, grid) for grid in grids], weights.astype(float), size)

    @classmethod
    def joined(cls, parts: Sequence["Overlay"]) -> "Overlay":
        """Concatenate overlays, with the places of each numbered after those of the one before."""
        firsts = np.cumsum([0, *(part.size for part in parts)])
        return cls(
            np.concatenate([part.place + first for part, first in zip(parts, firsts, strict=False)]),
            np.hstack([part.cells for part in parts]),
            np.concatenate([part.area for part in parts]),
            int(firsts[-1]),
        )

    @cached_property
    def _starts(self) -> Ints:
        """Return the index of the first piece of each place that has any."""
        return np.flatnonzero(np.diff(self.place, prepend=-1))

    def _sums(self, values: Floats) -> Floats:
        """Add up values of shape (..., pieces) in each place, to give shape (..., places)."""
        sums = np.zeros((*values.shape[:-1], self.size))
        if len(self.place):
            sums[..., self.place[self._starts]] = np.add.reduceat(values, self._starts, axis=-1)
        return sums

    def average(self, maps: Sequence[Floats], thickness: Floats | None = None) -> tuple[Floats, Floats]:
        """Return the first map's mean in each place, and the area that went into it.

        `maps` has one array for each grid, of shape (..., cells), and only pieces with a value in all of them count.
        With a `thickness` for each cell of the first grid, the mean is over volume.
        """
        values = np.take(maps[0], self.cells[0], axis=-1)
        known = np.isfinite(values)
        for other, cells in zip(maps[1:], self.cells[1:], strict=True):
            known = known & np.isfinite(np.take(other, cells, axis=-1))
        weights = known * self.area
        area = total = self._sums(weights)
        if thickness is not None:
            weights = weights * thickness[self.cells[0]]
            total = self._sums(weights)
        weighted_sums = self._sums(weights * np.where(known, values, 0))
        return weighted_sums / np.where(total > 0, total, np.nan), area


def _cells_at(stations: Grid, grid: Grid) -> Ints:
    """Return the grid's cell at each station, or -1. Two single sites are taken to be the same."""
    if grid.key == stations.key or (len(stations) == 1 and grid.is_site):
        return np.arange(len(stations))
    if not grid.is_points:
        return grid.locate(stations.lat, stations.lon)
    distance, nearest = grid.tree.query(sphere.to_vectors(stations.lat, stations.lon))
    return np.where(np.degrees(distance) <= SAME_STATION, nearest, -1)
