"""A field as the methods see it: the runs and the observations, averaged to the same regions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from climtune.engine.base.arrays import Bools, Floats, Ints
from climtune.engine.fields.grid import Chart, Grid
from climtune.engine.fields.regions import Tiles


@dataclass(frozen=True, eq=False)
class Native:
    """A field on the model's own grid, in the field's units.

    `share` is how much of each cell is in the field's region. `run` takes a position among the finished runs, and
    `products` has shape (products, cells). `others` are maps to compare with, by kind and then by name.
    """

    grid: Grid
    share: Floats
    products: Floats
    run: Callable[[int], Chart | None]
    others: Callable[[], dict[str, dict[str, Floats]]] = dict

    @cached_property
    def observed(self) -> Floats:
        return self.products.mean(axis=0)


@dataclass(frozen=True, eq=False)
class Field:
    """The regions are the tiles that have data, and then any named ones, for which `index` is -1.

    `area` is each region's share of the tiles' area, and `factors` the user's weights. `values` has shape (finished
    runs, regions), with a row of NaN for a run that lacks the field. `key` identifies the data, not the weights.
    """

    name: str
    units: str
    key: str
    tiles: Tiles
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

    @property
    def tuned(self) -> bool:
        return not self.watched and self.weight > 0

    @cached_property
    def observed(self) -> Floats:
        return self.products.mean(axis=0)

    @cached_property
    def has(self) -> Bools:
        return np.isfinite(self.values[:, 0])

    @cached_property
    def tile_area(self) -> Floats:
        """With nothing for named regions, which overlap the tiles."""
        return self.area * (self.index >= 0)

    def rms(self, values: Floats) -> Any:
        """Over the last axis."""
        return np.sqrt(values**2 @ self.tile_area)

    def rmse(self, values: Floats) -> Any:
        return self.rms(values - self.observed)

    def on_tiles(self, values: Floats) -> Floats:
        """Shape (rows, columns), with NaN for a tile without data."""
        table = np.full(len(self.tiles.grid), np.nan)
        table[self.index[self.index >= 0]] = values[self.index >= 0]
        return table.reshape(self.tiles.shape)
