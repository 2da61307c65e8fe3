"""Parts of the globe: boxes, bands, masks, polygons and tiles."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from climtune.engine.base.arrays import Bools, Floats
from climtune.engine.base.memo import digest
from climtune.engine.base.words import number
from climtune.engine.fields.grid import Chart, Grid
from climtune.engine.fields.land import land_ninths

# The size, in degrees, of the cells on which a polygon's outline is resolved.
POLYGON_STEP = 0.5


@cache
def land_chart() -> Chart:
    """Return the land fraction on a one-degree grid."""
    digits = np.frombuffer("".join(land_ninths()).encode(), dtype=np.uint8)
    return Chart(Grid.regular(1, 1), (digits - ord("0")) / 9)


@dataclass(frozen=True, eq=False)
class Region:
    """The intersection of a box of latitude and longitude with a polygon and a mask, if those are given.

    `lon` runs eastward, and `polygon` lists (lon, lat) corners.
    """

    lat: Sequence[float] = (-90.0, 90.0)
    lon: Sequence[float] = (0.0, 360.0)
    polygon: Sequence[Sequence[float]] = ()
    mask: Chart | None = None

    @cached_property
    def key(self) -> str:
        mask = (self.mask.grid.key, self.mask.values) if self.mask else ()
        return digest(list(self.lat), list(self.lon), list(self.polygon), *mask)

    @property
    def _width(self) -> float:
        """Return the degrees from the western edge eastward to the eastern. Edges a whole turn apart give 360."""
        west, east = self.lon
        if east == west:
            return 0.0
        return (east - west) % 360 or 360.0

    def outlines(self) -> list[Grid]:
        """Return grids within whose cells the region's weight can be taken as constant."""
        lat_edges = np.array([sorted(self.lat)], dtype=float)
        lon_edges = np.array([[0, self._width]]) + self.lon[0]
        grids = [Grid.of_edges(lat_edges, lon_edges)]
        if self.polygon:
            grids.append(Grid.regular(POLYGON_STEP, POLYGON_STEP))
        if self.mask:
            grids.append(self.mask.grid)
        return grids

    def weight(self, lat: Floats, lon: Floats) -> Floats:
        """Return the share of the area at each point that belongs to the region."""
        inside = (lat >= min(self.lat)) & (lat <= max(self.lat)) & ((lon - self.lon[0]) % 360 <= self._width)
        if self.polygon:
            inside &= self._in_polygon(lat, lon)
        return inside * (np.nan_to_num(self.mask.at(lat, lon)) if self.mask else 1.0)

    def _in_polygon(self, lat: Floats, lon: Floats) -> Bools:
        """Return whether each point lies in the polygon, by counting the sides that a ray to the east crosses.

        Sides are straight in longitude and latitude, and take the shorter way round.
        """
        xs, ys = np.array(self.polygon, dtype=float).T
        xs = np.unwrap(xs, period=360)
        lon = (lon - xs.min()) % 360 + xs.min()
        inside = np.zeros(len(lat), dtype=bool)
        for x0, y0, x1, y1 in zip(xs, ys, np.roll(xs, 1), np.roll(ys, 1), strict=True):
            if y0 != y1:
                spans_latitude = (y0 > lat) != (y1 > lat)
                crossing_lon = x0 + (lat - y0) * (x1 - x0) / (y1 - y0)
                inside ^= spans_latitude & (lon < crossing_lon)
        return inside


GLOBE = Region()


def _latitude_text(lat: float) -> str:
    if lat == 0:
        return "0"
    return number(abs(lat)) + ("N" if lat > 0 else "S")


def position_text(lat: float, lon: float) -> str:
    """Format a position like "12.5S 80.0W"."""
    lon = (lon + 180) % 360 - 180
    return f"{abs(lat):.1f}{'S' if lat < 0 else 'N'} {abs(lon):.1f}{'W' if lon < 0 else 'E'}"


@dataclass(frozen=True, kw_only=True)
class Levels:
    """The levels of a section or of a depth-by-time series. `downward` says that their numbers grow downwards."""

    levels: tuple[float, ...] = ()
    level_units: str = ""
    downward: bool = False

    @property
    def level_names(self) -> list[str]:
        return [f"{number(level, 6)} {self.level_units}".strip() for level in self.levels]

    @property
    def top_first(self) -> list[int]:
        """Return the levels' indices, from the highest level to the lowest."""
        sign = 1 if self.is_pressure or self.downward else -1
        return np.argsort(np.multiply(self.levels, sign)).tolist()

    @property
    def is_pressure(self) -> bool:
        return self.level_units.lower().endswith(("pa", "bar", "mb"))

    @property
    def depths(self) -> Floats:
        """Return the thickness of the layer for which each level stands, which reaches halfway to its neighbours."""
        if not self.levels:
            return np.ones(1)
        nodes = np.pad(self.levels, 1, mode="edge")
        return np.abs(nodes[2:] - nodes[:-2]) / 2


@dataclass(frozen=True)
class Tiles(Levels):
    """A division of the globe into boxes of `height` by `width` degrees.

    Tile i_j is in row i from the north and column j from 0E, counted from 1. In a section the columns are the levels
    instead.
    """

    height: float
    width: float

    @cached_property
    def bands(self) -> Grid:
        """Return the grid to which each level is averaged: a map's tiles, or a section's bands of latitude."""
        return Grid.regular(self.height, 360) if self.levels else self.grid

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @cached_property
    def grid(self) -> Grid:
        return Grid.regular(self.height, self.width)

    @property
    def shape(self) -> tuple[int, int]:
        return int(np.ceil(180 / self.height - 1e-9)), int(np.ceil(360 / self.width - 1e-9))

    def name(self, index: int) -> str:
        row, column = divmod(index, self.shape[1])
        return f"{row + 1}_{column + 1}"

    def place(self, index: int) -> str:
        """Describe where a tile lies, like "10S-10N 20E-40E"."""
        row, column = divmod(index, self.shape[1])
        edges = (max(90 - (row + 1) * self.height, -90), 90 - row * self.height)
        lats = "-".join(_latitude_text(lat) for lat in edges)
        if self.levels:
            level = self.level_names[column]
            return f"{lats} {level}" if self.height < 180 else level
        west = column * self.width
        east = min((column + 1) * self.width, 360)
        return lats if self.width >= 360 else f"{lats} {number(west)}E-{number(east)}E"
