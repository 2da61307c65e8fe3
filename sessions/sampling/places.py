"""Decides where each side is averaged: over the area that all have, or at the stations that one has."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.memo import Memo, digest
from climtune.engine.fields.grid import Grid
from climtune.engine.fields.overlay import Overlay
from climtune.engine.fields.regions import GLOBE
from climtune.sessions.sampling.question import Question, Side

# How many overlays of small regions are cached. Thousands of metrics may each have a region of their own.
MOST_OVERLAYS = 4000


@dataclass(frozen=True)
class Placing:
    """How one side is averaged in space. `sides` are its own position, and then those of the sides that mask it."""

    overlay: Overlay
    sides: Sequence[int]

    def average(self, maps: Sequence[Floats], thickness: Floats | None) -> tuple[Floats, Floats]:
        """Return the side's means and areas at each place. `maps` has an array for every side of the comparison."""
        return self.overlay.average([maps[k] for k in self.sides], thickness)


def stations_of(sides: Sequence[Side]) -> Grid | None:
    """Return the points at which all sides are sampled, if any side is given at points. Observations come first."""
    grids = [side.variable.grid for side in (*sides[1:], sides[0])]
    return next((grid for grid in grids if grid.is_points), None)


def each_station_is_a_place(question: Question, stations: Grid | None) -> bool:
    """Whether stations stay separate, as in a field. A section averages them in its bands of latitude."""
    return stations is not None and len(stations) > 1 and question.tiles is not None and not question.tiles.levels


def _overlay(question: Question, grids: Sequence[Grid], stations: Grid | None) -> Overlay:
    onto = question.tiles.bands if question.tiles else None
    if stations is None:
        parts = [Overlay.of_areas(grids, onto, [question.region])]
        parts += [Overlay.of_areas(grids, None, [question.region, region]) for region in question.named]
        return Overlay.joined(parts)
    together = np.zeros(len(stations), dtype=int)
    if each_station_is_a_place(question, stations):
        parts = [Overlay.of_stations(stations, grids, np.arange(len(stations)), len(stations), [question.region])]
    else:
        place = onto.locate(stations.lat, stations.lon) if onto else together
        parts = [Overlay.of_stations(stations, grids, place, len(onto) if onto else 1, [question.region])]
    parts += [Overlay.of_stations(stations, grids, together, 1, [question.region, r]) for r in question.named]
    return Overlay.joined(parts)


def placing_of(question: Question, sides: Sequence[Side], k: int, memo: Memo, alone: bool = False) -> Placing:
    """Return how side k is averaged in space. `alone` ignores the others' masks, to find its area by itself."""
    masking = [j for j, side in enumerate(sides) if j != k and not side.variable.is_complete and not alone]
    grids = [sides[j].variable.grid for j in (k, *masking)]
    stations = stations_of(sides)
    key = digest(question.placing, [grid.key for grid in grids], stations and stations.key)
    is_small = question.tiles is None and question.region is not GLOBE and question.region.mask is None
    kind, keep = ("small overlay", MOST_OVERLAYS) if is_small else ("overlay", 24)
    return Placing(memo.get(kind, key, lambda: _overlay(question, grids, stations), keep), (k, *masking))
