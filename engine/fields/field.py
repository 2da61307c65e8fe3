"""A field or a series as the methods see it: the runs and the observations, at the same points."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from climtune.engine.base.arrays import Bools, Floats, Ints
from climtune.engine.base.memo import digest
from climtune.engine.fields.grid import Chart, Grid
from climtune.engine.fields.regions import Region, Tiles
from climtune.engine.fields.timeline import Timeline


@dataclass(frozen=True, eq=False)
class Native:
    """A field on the model's own grid, in the field's units.

    `share` is how much of each cell is in the field's region. `run` takes a position among the finished runs, and
    `products` has shape (products, cells). `others` are maps to compare with, by kind and then by name.

    Sections, series, stations and statistics have no map on the model's grid. They are `on_points`: the cells are
    then the field's own points.
    """

    grid: Grid
    share: Floats
    products: Floats
    run: Callable[[int], Chart | None]
    others: Callable[[], dict[str, dict[str, Floats]]] = dict
    on_points: bool = False

    @cached_property
    def observed(self) -> Floats:
        return self.products.mean(axis=0)


@dataclass(frozen=True, eq=False)
class Field:
    """A target of many points: a map's tiles or stations, or the intervals of a series.

    regions:  the names of the points that have data, and then of any named regions.
    index:    where each region lies in `tiles`, or -1 for a named region. Several stations may lie in one tile.
    area:     each region's weight in a mean, as a share of the total without the named regions.
    products: the observational data sets, shape (products, regions). Their mean is `observed`.
    values:   shape (finished runs, regions), with a row of NaN for a run that lacks the field.
    key:      identifies the data, and not the weights.
    factors:  multiply each point's bias. They are the user's `stated_factors`, over the points' relative errors.
    errors:   the observations' own error at each point, if they state one.
    weather:  for each run of several years, samples of how far its values stray from the model's climate.
    outlines: the `Region` of each named region.
    stations: the latitude and longitude of each station, shape (stations, 2).
    held_out: if it is kept out of the tuning, the user's name for it. It `is_part` if the rest of that is tuned to.
    """

    name: str
    units: str
    key: str
    tiles: Tiles | Timeline
    regions: Sequence[str]
    index: Ints
    area: Floats
    products: Floats
    observed_mean: float
    values: Floats
    native: Callable[[], Native]
    factors: Floats
    weight: float = 1.0
    obs_error: float = 0.0
    tolerance: float = 0.0
    watched: bool = False
    weather: Mapping[str, Floats] = field(default_factory=dict)
    outlines: Mapping[str, Region] = field(default_factory=dict)
    stated_factors: Floats | None = None
    errors: Floats | None = None
    stations: Floats | None = None
    held_out: str = ""
    is_part: bool = False

    @property
    def is_series(self) -> bool:
        return isinstance(self.tiles, Timeline)

    @property
    def tuned(self) -> bool:
        return not self.watched and self.weight > 0

    @cached_property
    def observed(self) -> Floats:
        return self.products.mean(axis=0)

    @property
    def sd(self) -> float:
        """Return the observations' error and the tolerance, added in quadrature."""
        return float(np.hypot(self.obs_error, self.tolerance))

    @cached_property
    def has(self) -> Bools:
        """Return whether each finished run has this field."""
        return np.isfinite(self.values[:, 0])

    @cached_property
    def tile_area(self) -> Floats:
        """Return `area` with 0 for the named regions, which overlap the tiles."""
        return self.area * (self.index >= 0)

    def of_runs(self, rows: Sequence[int]) -> "Field":
        """Return the field with only the runs at these positions."""
        native = cache(lambda: replace(self.native(), run=lambda position: self.native().run(rows[position])))
        return replace(self, key=digest(self.key, rows), values=self.values[rows], native=native)

    def patches(self, values: Floats) -> float:
        """Return the effective number of independent values in a map, given one value for each region.

        The number of regions is divided by (1 + ρ) / (1 - ρ) for each axis, as for a first-order autoregression. ρ is
        the correlation about zero between neighbouring tiles, kept between 0 and 0.9.
        """
        table = self.on_tiles(values)
        tiles_per_patch = 1.0
        for tiles, neighbours in ((table[1:], table[:-1]), (table[:, 1:], table[:, :-1])):
            squares = np.nansum((tiles**2 + neighbours**2) / 2)
            correlation = float(np.clip(np.nansum(tiles * neighbours) / (squares or 1.0), 0, 0.9))
            tiles_per_patch *= (1 + correlation) / (1 - correlation)
        return max(len(self.regions) / tiles_per_patch, 1.0)

    def rms(self, values: Floats) -> Any:
        """Return the area-weighted root mean square of values of shape (..., regions), over the last axis."""
        return np.sqrt(values**2 @ self.tile_area)

    def rmse(self, values: Floats) -> Any:
        return self.rms(values - self.observed)

    def on_tiles(self, values: Floats) -> Floats:
        """Lay out a value for each region on the tiles, with shape (rows, columns).

        A tile without data has NaN, and stations in one tile are averaged.
        """
        index = self.index[self.index >= 0]
        counts = np.bincount(index, minlength=self.tiles.size)
        sums = np.bincount(index, values[self.index >= 0], self.tiles.size)
        return (sums / np.where(counts > 0, counts, np.nan)).reshape(self.tiles.shape)
