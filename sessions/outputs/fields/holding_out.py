"""Splits a field or a series into the part that is tuned to and the part that is held out."""

from dataclasses import replace
from functools import cache

import numpy as np

from climtune.engine.base.arrays import Bools, Floats
from climtune.engine.base.errors import InputError
from climtune.engine.base.memo import digest
from climtune.engine.base.words import HELD_OUT
from climtune.engine.fields.field import Field, Native
from climtune.engine.fields.grid import Chart, Grid
from climtune.engine.fields.regions import Tiles
from climtune.sessions.netcdf.phrases import parse_date
from climtune.sessions.outputs.fields.weights import share_of_points
from climtune.sessions.sampling.intervals import Intervals
from climtune.sessions.settings.fields import HeldOutPart, VectorSettings
from climtune.sessions.store.workspace import Workspace


def _native_part(field: Field, kept: Bools) -> Native:
    """Return the field at its finest, with only what lies at these of its points."""
    native = field.native()
    if not native.on_points:
        assert isinstance(field.tiles, Tiles)
        inside = np.isin(field.tiles.grid.locate(native.grid.lat, native.grid.lon), field.index[kept])
        return replace(native, share=native.share * inside)
    grid = Grid(np.zeros(kept.sum()), np.zeros(kept.sum()), field.tile_area[kept] / field.tile_area[kept].sum())

    def run(position: int) -> Chart | None:
        whole = native.run(position)
        weather = None if whole is None or whole.weather is None else whole.weather[:, kept]
        return whole and Chart(grid, whole.values[kept], whole.units, weather=weather)

    def others() -> dict[str, dict[str, Floats]]:
        return {kind: {name: values[kept] for name, values in each.items()} for kind, each in native.others().items()}

    return Native(grid, np.ones(len(grid)), native.products[:, kept], run, others, on_points=True)


def _part(field: Field, kept: Bools) -> Field:
    """Return the field at some of its points, as if it had no data at the others."""
    area = field.area[kept] / field.tile_area[kept].sum()
    return replace(
        field,
        key=digest(field.key, kept),
        regions=[name for name, is_kept in zip(field.regions, kept, strict=True) if is_kept],
        index=field.index[kept],
        area=area,
        products=field.products[:, kept],
        observed_mean=float(field.observed[kept] @ (area * (field.index[kept] >= 0))),
        values=field.values[:, kept],
        native=cache(lambda: _native_part(field, kept)),
        factors=field.factors[kept],
        stated_factors=None if field.stated_factors is None else field.stated_factors[kept],
        weather={run: samples[:, kept] for run, samples in field.weather.items()},
        errors=None if field.errors is None else field.errors[kept],
        stations=None if field.stations is None else field.stations[kept[: len(field.stations)]],
    )


def _held_points(
    workspace: Workspace, field: Field, settings: VectorSettings, intervals: Intervals | None, name: str
) -> Bools:
    """Return which points touch the held-out period or region. A named region that overlaps them is held out too."""
    held = (share_of_points(workspace, field, settings, intervals, name) > 0) | (np.array(field.regions) == name)
    for k in np.flatnonzero(field.index < 0).tolist():
        held[k] |= (held & (share_of_points(workspace, field, settings, intervals, field.regions[k]) > 0)).any()
    held_in_layout = held[field.index >= 0]
    if not held_in_layout.any():
        raise InputError(f'hold_out names "{name}", but none of its data lie there.')
    if held_in_layout.all():
        raise InputError(f'hold_out names "{name}", which leaves nothing to tune to. For that, say hold_out: true.')
    return held


def _leak_warnings(field: Field, settings: VectorSettings, part: HeldOutPart) -> list[str]:
    """Warn if anomalies are taken from a mean that the held-out period has a part in."""
    if not (part.period and settings.anomaly):
        return []
    if settings.anomaly != ["cycle"]:
        ends_before = [*parse_date(settings.anomaly[-1]), 99] < parse_date(part.period[0])
        if ends_before or [*parse_date(part.period[-1]), 99] < parse_date(settings.anomaly[0]):
            return []
    return [
        f"Warning: the anomaly of {field.name} is taken from a mean that includes the held-out period, so the "
        "validation is not wholly independent. Give anomaly a period outside it."
    ]


def split(
    workspace: Workspace, field: Field, settings: VectorSettings, intervals: Intervals | None
) -> tuple[list[Field], list[str]]:
    """Return the tuned part and the held-out part, whichever there are, and any warnings."""
    if not settings.hold_out:
        return [field], []
    marked = replace(field, name=field.name + HELD_OUT, watched=True, held_out=field.name)
    if settings.hold_out is True:
        return [marked], []
    held = _held_points(workspace, field, settings, intervals, settings.hold_out.name)
    parts = [_part(field, ~held), replace(_part(marked, held), is_part=True)]
    return parts, _leak_warnings(field, settings, settings.hold_out)
