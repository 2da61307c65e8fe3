"""The user's weights on a field's regions and a series' periods, and those that the observations' errors give."""

from dataclasses import replace
from functools import partial

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.errors import InputError
from climtune.engine.fields.averaging import Averager
from climtune.engine.fields.field import Field
from climtune.engine.fields.grid import Grid
from climtune.engine.fields.regions import Region, Tiles
from climtune.sessions.netcdf.phrases import parse_period, parse_season
from climtune.sessions.netcdf.source import fingerprint
from climtune.sessions.netcdf.times import period_edges
from climtune.sessions.outputs.observations import region_of
from climtune.sessions.sampling.intervals import Intervals
from climtune.sessions.settings.fields import TILE_NAME, FieldSettings, SeriesSettings, VectorSettings
from climtune.sessions.store.workspace import Workspace


def _tile_shares(tiles: Grid, region: Region) -> Floats:
    return Averager.between(tiles, tiles, [region]).covered(tiles.area) / tiles.area


def _share_in_region(space: Workspace, field: Field, settings: FieldSettings, name: str) -> Floats:
    """The weight of a region that is not one of the field's own goes to the tiles that it covers."""
    tiles = field.tiles
    assert isinstance(tiles, Tiles)
    if TILE_NAME.fullmatch(name):
        return np.array([index >= 0 and tiles.name(index) == name for index in field.index.tolist()], dtype=float)
    region = region_of(space, space.settings.region(name, settings.tiles))
    if field.stations is not None:
        return np.pad(region.weight(*field.stations.T), (0, len(field.index) - len(field.stations)))
    key = fingerprint(region.key, tiles)
    covered = space.memo.get("tile shares", key, partial(_tile_shares, tiles.grid, region), keep=50)
    return np.where(field.index >= 0, covered[field.index], 0)


def _share_in_period(field: Field, intervals: Intervals, name: str) -> Floats:
    """How much of each point's interval lies in a period like "1850 to 1900", or in a season like DJF."""
    spans = intervals.spans
    if period := parse_period(name):
        start, end = period_edges(intervals.calendar, period)
        shares = (np.ptp(spans.clip(start, end), axis=1) / np.ptp(spans, axis=1)).round(3)
    else:
        months = [intervals.calendar.date(middle).month for middle in spans.mean(axis=1)]
        shares = np.isin(months, list(parse_season(name))) * (np.ptp(spans, axis=1) < 100)
    if not shares.any():
        raise InputError(f'the period "{name}" has a weight, but none of the series lies in it.')
    return shares[field.index // field.tiles.shape[1]]


def _factors(space: Workspace, field: Field, settings: VectorSettings, intervals: Intervals | None) -> Floats:
    factors = np.ones(len(field.regions))
    position = {name: k for k, name in enumerate(field.regions)}
    for name, factor in settings.point_weights.items():
        if name in position:
            factors[position[name]] *= factor
        elif (level := settings.level_position(name)) is not None:
            factors[(field.index >= 0) & (field.index % len(field.tiles.levels) == level)] *= factor
        elif isinstance(settings, FieldSettings):
            factors *= 1 + (factor - 1) * _share_in_region(space, field, settings, name)
        elif isinstance(settings, SeriesSettings) and intervals is not None:
            factors *= 1 + (factor - 1) * _share_in_period(field, intervals, name)
    return factors


def weighted(space: Workspace, field: Field, settings: VectorSettings, intervals: Intervals | None) -> Field:
    """The field with all that the settings say of how it counts.

    Where the observations state an error for each point, the point counts by 1 / √(error² + tolerance²). The field's
    `obs_error` is then the errors' RMS, and the points' factors hold the rest.
    """
    stated = _factors(space, field, settings, intervals)
    field = replace(
        field,
        stated_factors=stated,
        factors=stated,
        weight=settings.weight,
        obs_error=settings.obs_error,
        tolerance=settings.tolerance,
        watched=settings.role == "watch",
    )
    if field.errors is not None:
        variance = field.errors**2 + settings.obs_error**2
        field = replace(field, obs_error=float(field.rms(np.sqrt(variance))))
        sd = np.sqrt(variance + settings.tolerance**2)
        if sd.any():
            # An error of zero, as in a series' base year, would give its point all the weight.
            return replace(field, factors=stated * field.sd / np.maximum(sd, sd[sd > 0].min()))
    elif field.tiles.levels and len(field.products) > 1 and not settings.obs_error:
        return replace(field, obs_error=float(field.rms(field.products.std(axis=0, ddof=1))))
    return field
