"""Builds the fields that methods read, from the kept maps of the runs and of the observations."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from climtune.engine.base import progress
from climtune.engine.base.arrays import Floats
from climtune.engine.base.errors import InputError
from climtune.engine.base.words import count
from climtune.engine.fields.averaging import Averager, regridded, where_known
from climtune.engine.fields.field import Field, Native
from climtune.engine.fields.grid import Chart, Grid
from climtune.engine.fields.regions import Region, Tiles
from climtune.engine.fields.units import SIGN_CURE, magnitude_warning, sign_warning
from climtune.sessions.netcdf.phrases import parse_levels
from climtune.sessions.netcdf.source import fingerprint
from climtune.sessions.outputs import kept_maps
from climtune.sessions.settings.fields import TILE_NAME, FieldSettings, RegionSettings
from climtune.sessions.store.ledger import RunRecord
from climtune.sessions.store.workspace import Workspace

_WEIGHTS = {"region_weights", "weight", "obs_error", "tolerance", "role", "description"}
CLEAR_OF_ZERO, ANTICORRELATED, FEWEST_TILES = 0.7, -0.3, 6


class Tiler:
    """Averages maps to a field's tiles and named regions, over the area that `within` leaves."""

    def __init__(self, tiles: Tiles, named: Sequence[Region], within: Sequence[Region]) -> None:
        self.tiles, self.named, self.within = tiles, named, within
        self._by_grid: dict[str, list[Averager]] = {}

    def _averagers(self, grid: Grid) -> list[Averager]:
        if grid.key not in self._by_grid:
            named = (Averager.between(grid, None, [*self.within, region]) for region in self.named)
            self._by_grid[grid.key] = [Averager.between(grid, self.tiles.grid, self.within), *named]
        return self._by_grid[grid.key]

    def __call__(self, chart: Chart) -> Floats:
        return np.concatenate([averager(chart.values) for averager in self._averagers(chart.grid)])

    def area(self, chart: Chart) -> Floats:
        return np.concatenate([averager.covered(chart.values) for averager in self._averagers(chart.grid)])


def _stamps(run: RunRecord, name: str) -> str:
    return run.readings.get(f"field {name}", {}).get("stamps", "")


def _own_region(space: Workspace, settings: FieldSettings) -> Region:
    """A section has had its region applied in the making."""
    return kept_maps.region_of(
        space, None if settings.levels else space.settings.region(settings.region, settings.tiles)
    )


def _tiles(settings: FieldSettings, first: Chart) -> Tiles:
    if not settings.levels:
        return Tiles(settings.tiles[0], 360 if first.grid.is_zonal else settings.tiles[-1])
    levels = parse_levels(settings.levels)
    height = 180 if len(first.grid) == len(levels) else settings.tiles[0]
    return Tiles(height, 360 / len(levels), tuple(level.value for level in levels), levels[0].units)


def _likeness_warnings(field: Field, model: Floats) -> list[str]:
    area, both = field.tile_area, np.array([model, field.observed])
    means, sizes = both @ area, np.abs(both) @ area
    notes = magnitude_warning(field.name, float(means[0]), field.observed_mean, (float(sizes[0]), float(sizes[1])))
    if not notes and (np.abs(means) > CLEAR_OF_ZERO * sizes).all():
        notes = sign_warning(field.name, *means.tolist())
    (ours, shared), (_, theirs) = ((both - means[:, None]) * area) @ (both - means[:, None]).T
    varied = min(ours, theirs) > (1e-3 * sizes.max()) ** 2 and (area > 0).sum() >= FEWEST_TILES
    if not notes and varied and (correlation := shared / np.sqrt(ours * theirs)) < ANTICORRELATED:
        cure = f"{SIGN_CURE} Or is one upside down, or shifted in longitude?"
        notes = [
            f"Warning: {field.name} has a correlation of {correlation:.2f} with the observed. Check its sign. {cure}"
        ]
    return notes


def _chart(space: Workspace, run: RunRecord, name: str) -> Chart | None:
    own = space.settings.of(run.configuration).fields.get(name)
    return kept_maps.kept_for_run(space, run, own) if own else None


def _native(
    space: Workspace, name: str, runs: Sequence[RunRecord | None], first: Chart, observed: Sequence[Chart]
) -> Native:
    settings = space.settings.fields[name]
    grid, units, positive = first.grid, observed[0].units, observed[0].positive
    inside = Averager.between(grid, None, [_own_region(space, settings)])

    def run(position: int) -> Chart | None:
        record = runs[position]
        chart = _chart(space, record, name) if record else None
        return chart and kept_maps.converted(chart, units, 0, positive)

    def others() -> dict[str, dict[str, Floats]]:
        found = {kind: kept_maps.products(space, settings, getattr(settings, kind)) for kind in ("members", "models")}
        return {
            kind: {
                name: regridded(kept_maps.converted(chart, units, offset, positive), grid)
                for name, chart, offset, _ in products
            }
            for kind, products in found.items()
        }

    share = np.bincount(inside.cell, inside.area, len(grid)) / np.maximum(grid.area, 1e-300)
    return Native(grid, share, np.array([regridded(chart, grid) for chart in observed]), run, others)


def _build(
    space: Workspace, name: str, runs: Sequence[RunRecord], recipe: str, key: str
) -> tuple[Field | None, list[str]]:
    settings = space.settings.fields[name]
    having = [run if _stamps(run, name) else None for run in runs]
    main_first = sorted(filter(None, having), key=lambda run: bool(run.configuration))
    first = next((chart for run in main_first if (chart := _chart(space, run, name))), None)
    if first is None:
        return None, [f"The maps of {name} are gone from reduced/, and so is the runs' output."] * any(having)
    products = kept_maps.products(space, settings, settings.obs)
    units, positive = settings.units or products[0][1].units or first.units, products[0][1].positive
    observed = [kept_maps.converted(chart, units, offset, positive) for _, chart, offset, _ in products]
    tiles = _tiles(settings, first)

    def make_tiler() -> tuple[Tiler, dict[str, Floats]]:
        named = [kept_maps.region_of(space, space.settings.region(r, settings.tiles)) for r in settings.regions]
        return Tiler(tiles, named, [_own_region(space, settings), *map(where_known, [first, *observed])]), {}

    shape = fingerprint(recipe, first.grid.key, np.isfinite(first.values).sum())
    tiler, rows = space.memo.get(f"tiler {name}", shape, make_tiler, keep=1)
    area, seen, obs_area = tiler.area(first), np.array([tiler(chart) for chart in observed]), tiler.area(observed[0])
    values, weather = np.full((len(runs), len(area)), np.nan), {}
    for i, run in enumerate(progress.each(f"Averaging {name} to tiles", having)):
        row = run and f"{run.id} {_stamps(run, name)}"
        if run and row not in rows and (chart := _chart(space, run, name)):
            factor, offset = kept_maps.conversion_of(chart, units, positive)
            strays = [
                factor * tiler(Chart(chart.grid, sample)) for sample in ([] if chart.weather is None else chart.weather)
            ]
            rows[str(row)] = np.array([factor * tiler(chart) + offset, *strays])
        if run and row in rows:
            values[i], weather[run.id] = rows[row][0], rows[row][1:]
    # A run with holes that the others lack would cost every run those tiles, so it goes without the field.
    holes = np.isnan(values).sum(axis=1)
    values[holes > 1.2 * np.median(holes[holes < len(area)]) + 0.1 * len(area)] = np.nan
    present = np.isfinite(values).any(axis=1)
    kept = np.isfinite(values[present]).all(axis=0) & np.isfinite(seen).all(axis=0) & (area > 0)
    index = np.concatenate([np.arange(len(tiles.grid)), np.full(len(settings.regions), -1)])
    tiled = kept & (index >= 0)
    if not tiled.any():
        raise InputError("the model and the observations have data in no common place.")
    names = [*map(tiles.name, range(len(tiles.grid))), *settings.regions]
    field = Field(
        name,
        units,
        key,
        tiles,
        [names[k] for k in np.flatnonzero(kept).tolist()],
        index[kept],
        area[kept] / area[tiled].sum(),
        seen[:, kept],
        float(np.average(seen.mean(axis=0)[tiled], weights=obs_area[tiled])),
        values[:, kept],
        cache(lambda: _native(space, name, having, first, observed)),
        np.ones(kept.sum()),
        weather={run: samples[:, kept] for run, samples in weather.items() if len(samples)},
        outlines=dict(zip(settings.regions, tiler.named, strict=True)),
    )
    notes = _likeness_warnings(field, np.median(field.values[present], axis=0))
    notes += [f"{name}: {kept_maps.reversal(observed[0])}"] * (kept_maps.conversion_of(first, units, positive)[0] < 0)
    if (lost := len(tiles.grid) - int(tiled.sum())) and not settings.region:
        notes.append(f"{name}: {lost} of {len(tiles.grid)} tiles lack data, and are left out.")
    if lacking := [run.id for run, has in zip(runs, present, strict=True) if not has and _stamps(run, name)]:
        notes.append(
            f"{name} is unusable in {count(len(lacking), 'run')}, such as {lacking[0]}: too much of it is missing."
        )
    return field, notes


def _tile_shares(space: Workspace, tiles: Grid, region: RegionSettings | None) -> Floats:
    return Averager.between(tiles, tiles, [kept_maps.region_of(space, region)]).covered(tiles.area) / tiles.area


def _factors(space: Workspace, field: Field, settings: FieldSettings) -> Floats:
    """The weight of a region that is not one of the field's own goes to the tiles that it covers."""
    factors, position = np.ones(len(field.regions)), {name: k for k, name in enumerate(field.regions)}
    for name, factor in settings.region_weights.items():
        if name in position:
            factors[position[name]] *= factor
        elif field.tiles.levels and (level := settings.level_position(name)) is not None:
            factors[(field.index >= 0) & (field.index % len(field.tiles.levels) == level)] *= factor
        elif not TILE_NAME.fullmatch(name):
            region = space.settings.region(name, settings.tiles)
            shares = partial(_tile_shares, space, field.tiles.grid, region)
            covered = space.memo.get("tile shares", fingerprint(region, field.tiles), shares, keep=50)
            factors *= np.where(field.index >= 0, 1 + (factor - 1) * covered[field.index], 1)
    return factors


def build_field(space: Workspace, name: str, runs: Sequence[RunRecord]) -> tuple[Field | None, list[str]]:
    """None until some run has it. Only a change in the data, never one of weight, does any averaging."""
    settings = space.settings.fields[name]
    try:
        stamps = [product[3] for product in kept_maps.products(space, settings, settings.obs)]
        regions = [space.settings.region(region, settings.tiles) for region in (settings.region, *settings.regions)]
        recipe = fingerprint(settings.model_dump(exclude=_WEIGHTS), stamps, regions)
        key = fingerprint(recipe, [(run.id, run.configuration, _stamps(run, name)) for run in runs])
        field, notes = space.memo.get(f"field {name}", key, lambda: _build(space, name, runs, recipe, key))
    except InputError as error:
        raise InputError(f'{space.file.locate("fields", name)}: field "{name}": {error}') from None
    if field is None:
        return None, notes
    weights = {key: getattr(settings, key) for key in ("weight", "obs_error", "tolerance")}
    if field.tiles.levels and len(field.products) > 1 and not settings.obs_error:
        weights["obs_error"] = float(field.rms(field.products.std(axis=0, ddof=1)))
    return replace(field, factors=_factors(space, field, settings), watched=settings.role == "watch", **weights), notes
