"""Lays a comparison out as the points of a field or a series."""

from dataclasses import dataclass

import numpy as np

from climtune.engine.base.arrays import Floats, Ints
from climtune.engine.fields.grid import Grid
from climtune.engine.fields.regions import Tiles
from climtune.engine.fields.timeline import Timeline
from climtune.sessions.outputs.comparing import Pairing, levels_of
from climtune.sessions.sampling.comparison import Comparison
from climtune.sessions.sampling.intervals import at_intervals
from climtune.sessions.sampling.places import each_station_is_a_place, stations_of
from climtune.sessions.settings.fields import FieldSettings


@dataclass(frozen=True, eq=False)
class Points:
    """Every point that a field or a series could have. `like` is the comparison that sets them.

    `index` is each one's place in the `layout`, or -1 for a named region. Those come last.
    """

    layout: Tiles | Timeline
    names: list[str]
    index: Ints
    like: Comparison
    stations: Grid | None = None

    @classmethod
    def of(cls, pairing: Pairing, like: Comparison) -> "Points":
        measured = pairing.measured
        if like.intervals is not None:
            intervals = like.intervals
            levels = levels_of(measured, pairing.model.variable.downward)
            line = Timeline(tuple(intervals.names), tuple(intervals.years.tolist()), intervals.cyclic, **vars(levels))
            return cls(line, [line.name(k) for k in range(line.size)], np.arange(line.size), like)
        tiles = pairing.question.tiles
        assert tiles is not None and isinstance(measured, FieldSettings)
        named = np.full(len(measured.regions), -1)
        stations = stations_of(pairing.sides)
        if each_station_is_a_place(pairing.question, stations):
            assert stations is not None and stations.stations is not None
            index = np.concatenate([tiles.grid.locate(stations.lat, stations.lon), named])
            return cls(tiles, [*stations.stations.tolist(), *measured.regions], index, like, stations)
        names = [*map(tiles.name, range(tiles.size)), *measured.regions]
        return cls(tiles, names, np.concatenate([np.arange(tiles.size), named]), like)

    @property
    def _places(self) -> int:
        """How many of the comparison's places are not named regions."""
        return self.like.values.shape[-1] - int((self.index < 0).sum())

    def _sizes(self, side: int) -> Floats:
        """What each level and place counts by: its area, times the depth that the level stands for."""
        return self.like.areas[side] * self.layout.depths[:, None]

    def flat(self, values: Floats) -> Floats:
        """From shape (..., intervals, levels, places) to (..., points). A named region is a mean over the levels."""
        own = np.swapaxes(values[..., : self._places], -1, -2).reshape(*values.shape[:-3], -1)
        sizes = self._sizes(0)[:, self._places :]
        named = values[..., 0, :, self._places :]
        means = (np.where(sizes > 0, named, 0) * sizes).sum(axis=-2) / np.where(sizes.any(axis=0), sizes.sum(0), np.nan)
        return np.concatenate([own, means], axis=-1)

    def area(self, side: int) -> Floats:
        """What each point counts by. A series' intervals count equally, however much of the region each covers."""
        if isinstance(self.layout, Timeline):
            return np.tile(self.layout.depths, len(self.layout.names))
        sizes = self._sizes(side)
        return np.concatenate([sizes[:, : self._places].T.ravel(), sizes[:, self._places :].sum(axis=0)])

    def of_run(self, comparison: Comparison) -> Floats:
        """A run's values at the points.

        Where its own gaps or dates made it meet other observed values than those of `like`, it is moved by that
        difference. Its bias is then the one that was found where and when both sides had values.
        """
        if comparison.values.shape[2:] != self.like.values.shape[2:]:
            return np.full(len(self.names), np.nan)
        values = np.array([at_intervals(side, comparison.intervals, self.like.intervals) for side in comparison.values])
        return self.flat(values[0] + (self.like.values[1:].mean(axis=0) - values[1:].mean(axis=0)))
