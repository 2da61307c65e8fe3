"""The user's weights on a field's regions and a series' periods, and those that the observations' errors give."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.errors import InputError
from climtune.engine.base.words import suggestion
from climtune.engine.fields.averaging import Averager
from climtune.engine.fields.field import Field
from climtune.engine.fields.grid import Grid
from climtune.engine.fields.regions import Region, Tiles
from climtune.engine.fields.timeline import Timeline
from climtune.sessions.netcdf.phrases import parse_period, parse_season
from climtune.sessions.netcdf.source import fingerprint
from climtune.sessions.netcdf.times import period_edges
from climtune.sessions.outputs.observations import products, region_of
from climtune.sessions.sampling.intervals import Intervals
from climtune.sessions.settings.fields import NINO_BOXES, TILE_NAME, FieldSettings, VectorSettings
from climtune.sessions.store.workspace import Workspace

# An interval of more days than this lies in no one season.
LONGEST_SEASON = 100
# How many of a target's unused weights are warned of.
MOST_WARNINGS = 3


def _tile_shares(tiles: Grid, region: Region) -> Floats:
    return Averager.between(tiles, tiles, [region]).covered(tiles.area) / tiles.area


def _share_in_region(workspace: Workspace, field: Field, settings: FieldSettings, name: str) -> Floats:
    """Return the share of each of the field's tiles or stations that lies in the named tile or region."""
    tiles = field.tiles
    assert isinstance(tiles, Tiles)
    if TILE_NAME.fullmatch(name):
        return np.array([index >= 0 and tiles.name(index) == name for index in field.index.tolist()], dtype=float)
    stated = workspace.settings.region(name, settings.tiles)
    if stated is None:
        return np.zeros(len(field.index))
    region = region_of(workspace, stated)
    if field.stations is not None:
        return np.pad(region.weight(*field.stations.T), (0, len(field.index) - len(field.stations)))
    key = fingerprint(region.key, tiles)
    covered = workspace.memo.get("tile shares", key, partial(_tile_shares, tiles.grid, region), keep=50)
    return np.where(field.index >= 0, covered[field.index], 0)


def _share_in_period(field: Field, intervals: Intervals, name: str) -> Floats:
    """Return how much of each point's interval lies in a period like "1850 to 1900", or in a season like DJF."""
    spans = intervals.spans
    try:
        period = parse_period(name)
        season = [] if period else list(parse_season(name))
    except InputError:
        # It names one point, like "1976-04-07 5 m", which the series does not have.
        return np.zeros(len(field.index))
    if period:
        start, end = period_edges(intervals.calendar, period)
        shares = (np.ptp(spans.clip(start, end), axis=1) / np.ptp(spans, axis=1)).round(3)
    else:
        months = [intervals.calendar.date(middle).month for middle in spans.mean(axis=1)]
        shares = np.isin(months, season) * (np.ptp(spans, axis=1) < LONGEST_SEASON)
    return shares[field.index // field.tiles.shape[1]]


def share_of_points(
    workspace: Workspace, field: Field, settings: VectorSettings, intervals: Intervals | None, name: str
) -> Floats:
    """Return how much of each point lies in the level, region or period that has this name."""
    if (level := settings.level_position(name)) is not None:
        return ((field.index >= 0) & (field.index % len(field.tiles.levels) == level)).astype(float)
    if isinstance(settings, FieldSettings):
        return _share_in_region(workspace, field, settings, name)
    assert intervals is not None
    return _share_in_period(field, intervals, name)


def _factors(
    workspace: Workspace, field: Field, settings: VectorSettings, intervals: Intervals | None
) -> tuple[Floats, list[str]]:
    """Return the factor on each point, and the names of the weights that reach no point."""
    factors = np.ones(len(field.regions))
    position = {name: k for k, name in enumerate(field.regions)}
    unused = []
    for name, factor in settings.point_weights.items():
        if name in position:
            factors[position[name]] *= factor
            continue
        shares = share_of_points(workspace, field, settings, intervals, name)
        factors *= 1 + (factor - 1) * shares
        if not shares.any():
            unused.append(name)
    return factors, unused


def _unused_warning(workspace: Workspace, settings: VectorSettings, target: str, name: str, cause: str) -> str:
    key = "region_weights" if isinstance(settings, FieldSettings) else "period_weights"
    where = workspace.file.locate(settings.block, target, key, name)
    return f'Warning: the weight of "{name}" in {target} ({where}) does nothing, since {cause}'


def _unknown_place(workspace: Workspace, name: str, stations: Sequence[str]) -> str:
    hint = suggestion(name, [*stations, *workspace.settings.regions, "land", "sea", *NINO_BOXES])
    return f"no region, tile or station that is compared has that name. {hint}"


def _why_unused(workspace: Workspace, field: Field, settings: VectorSettings, name: str) -> str:
    if isinstance(field.tiles, Timeline):
        dates = field.tiles.names
        return (
            f"none of the series lies in it. Its intervals are {dates[0]} to {dates[-1]}. "
            "Remove it from period_weights, or with delete in the view period weights of Targets."
        )
    if field.tiles.levels or workspace.settings.region(name, settings.tiles):
        return "the field has no data there."
    stations = [] if field.stations is None else field.regions[: len(field.stations)]
    return _unknown_place(workspace, name, stations)


def unknown_places(workspace: Workspace, target: str) -> list[str]:
    """Return warnings of a field's weights that name no region, tile or observed station. This needs no run."""
    settings = workspace.settings.fields[target]
    grids = [product.side.variable.grid for product in products(workspace, settings, settings.obs)]
    stations = [name for grid in grids if grid.stations is not None for name in grid.stations.tolist()]
    return [
        _unused_warning(workspace, settings, target, name, _unknown_place(workspace, name, stations))
        for name in settings.region_weights
        if not settings.levels and name not in stations and workspace.settings.region(name, settings.tiles) is None
    ]


def weighted(
    workspace: Workspace, field: Field, settings: VectorSettings, intervals: Intervals | None
) -> tuple[Field, list[str]]:
    """Return the field with the weights that its settings give, and warnings of weights that reach no point."""
    stated, unused = _factors(workspace, field, settings, intervals)
    warnings = [
        _unused_warning(workspace, settings, field.name, name, _why_unused(workspace, field, settings, name))
        for name in unused[:MOST_WARNINGS]
    ]
    return _with_factors(field, settings, stated), warnings


def _with_factors(field: Field, settings: VectorSettings, stated: Floats) -> Field:
    """Return the field with the user's factors, and with those that the observations' errors give.

    Where the observations state an error for each point, the point counts by 1 / √(error² + tolerance²). The field's
    `obs_error` is then the errors' RMS, and the points' factors hold the rest.
    """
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
