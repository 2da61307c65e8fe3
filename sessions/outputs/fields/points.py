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
        """Return the points of a series if the comparison has intervals, and otherwise those of stations or tiles."""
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

    def _cell_weights(self, side: int) -> Floats:
        """Return the weight of each level and place, shape (levels, places): its area times the level's depth."""
        return self.like.areas[side] * self.layout.depths[:, None]

    def flat(self, values: Floats) -> Floats:
        """Reshape values from (..., intervals, levels, places) to (..., points).

        A named region has one point, which is its weighted mean over the levels.
        """
        in_layout = np.swapaxes(values[..., : self._places], -1, -2).reshape(*values.shape[:-3], -1)
        weights = self._cell_weights(0)[:, self._places :]
        named = values[..., 0, :, self._places :]
        weighted_sums = (np.where(weights > 0, named, 0) * weights).sum(axis=-2)
        total_weights = np.where(weights.any(axis=0), weights.sum(0), np.nan)
        means = weighted_sums / total_weights
        return np.concatenate([in_layout, means], axis=-1)

    def area(self, side: int) -> Floats:
        """Return each point's weight. A series' intervals count equally, however much of the region each covers."""
        if isinstance(self.layout, Timeline):
            return np.tile(self.layout.depths, len(self.layout.names))
        weights = self._cell_weights(side)
        return np.concatenate([weights[:, : self._places].T.ravel(), weights[:, self._places :].sum(axis=0)])

    def of_run(self, comparison: Comparison) -> Floats:
        """Return a run's values at the points, shape (points,).

        A run's own gaps or dates may have matched it with other observed values than those of `like`. Its values are
        then shifted by that difference, so that its bias is the one found where and when both sides had values.
        """
        if comparison.values.shape[2:] != self.like.values.shape[2:]:
            return np.full(len(self.names), np.nan)
        values = np.array([at_intervals(side, comparison.intervals, self.like.intervals) for side in comparison.values])
        return self.flat(values[0] + (self.like.values[1:].mean(axis=0) - values[1:].mean(axis=0)))
