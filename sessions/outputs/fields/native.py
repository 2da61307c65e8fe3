"""A field on the model's own grid, for fine maps and for EOFs."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from climtune.engine.base.arrays import Bools, Floats
from climtune.engine.base.errors import InputError
from climtune.engine.fields.averaging import Averager, regridded
from climtune.engine.fields.field import Field, Native
from climtune.engine.fields.grid import Chart, Grid
from climtune.sessions.netcdf.formats.library import Library
from climtune.sessions.netcdf.variable import OutputGone
from climtune.sessions.outputs.comparing import Pairing, RunOutput
from climtune.sessions.outputs.fields.points import Points
from climtune.sessions.outputs.observations import Product, products
from climtune.sessions.sampling.averages import TimeAverages
from climtune.sessions.sampling.comparison import common_units, compare, conversion_of, matched_times
from climtune.sessions.sampling.places import stations_of
from climtune.sessions.sampling.question import Side
from climtune.sessions.store.ledger import RunRecord
from climtune.sessions.store.workspace import Workspace


def _matched_chart(pairing: Pairing, sides: list[Side], k: int, like: list[Side]) -> Chart:
    """Return side k's mean over the matched times, in the units and the sign convention of the sides `like`."""
    [schedule] = matched_times(pairing.question, sides, pairing.workspace.memo).schedules
    variable = sides[k].variable
    values = variable.chart.values
    with suppress(OutputGone):
        slots = TimeAverages(variable, schedule.members[k], pairing.output.library).of_slots(slice(None))
        values = slots[0, 0] if len(slots) == 1 else values
    units, positive = common_units(pairing.question, like)
    factor, shift = conversion_of(variable.chart, units, positive)
    weather = None if variable.chart.weather is None else factor * variable.chart.weather
    values = factor * values.astype(float) + shift + sides[k].offset
    return replace(variable.chart, values=values, units=units, weather=weather)


def _others(pairing: Pairing, values_of: Callable[[Product], Floats]) -> dict[str, dict[str, Floats]]:
    """Return the values of the ensemble members and of the other models, by kind and then by name."""
    by_kind = {}
    with pairing.output.library:
        for kind in ("members", "models"):
            of_kind = products(pairing.workspace, pairing.measured, getattr(pairing.measured, kind), pairing.model)
            by_kind[kind] = {product.name: values_of(product) for product in of_kind}
    return by_kind


def _on_the_models_grid(workspace: Workspace, key: str, runs: Sequence[RunRecord | None], first: Pairing) -> Native:
    grid = first.model.variable.grid

    def run(position: int) -> Chart | None:
        with suppress(InputError), Library() as library:
            if record := runs[position]:
                pairing = Pairing(RunOutput(workspace, library, record), key)
                return _matched_chart(pairing, pairing.sides, 0, pairing.sides)
        return None

    def values_of(product: Product) -> Floats:
        return regridded(_matched_chart(first, first.sides_with([product]), 1, first.sides), grid)

    inside = Averager.between(grid, None, [first.question.region])
    share = np.bincount(inside.cell, inside.area, len(grid)) / np.maximum(grid.area, 1e-300)
    observed = [_matched_chart(first, first.sides, k, first.sides) for k in range(1, len(first.sides))]
    return Native(
        grid, share, np.array([regridded(chart, grid) for chart in observed]), run, partial(_others, first, values_of)
    )


def _on_its_points(field: Field, ids: Sequence[str], first: Pairing, points: Points, kept: Bools) -> Native:
    grid = Grid(np.zeros(len(field.area)), np.zeros(len(field.area)), field.tile_area)

    def run(position: int) -> Chart | None:
        return Chart(grid, field.values[position], field.units, weather=field.weather.get(ids[position]))

    def values_of(product: Product) -> Floats:
        units, positive = common_units(first.question, first.sides)
        question = replace(first.question, units=units, positive=positive)
        sides = first.sides_with([product, *first.products])[1:]
        return points.of_run(compare(question, sides, first.output.library, first.workspace.memo))[kept]

    return Native(grid, np.ones(len(grid)), field.products, run, partial(_others, first, values_of), on_points=True)


def native_of(
    workspace: Workspace,
    key: str,
    field: Field,
    runs: Sequence[RunRecord],
    first: RunRecord,
    points: Points,
    kept: Bools,
) -> Native:
    """Return a field at its finest resolution.

    For a plain time mean of a map, that is the model's grid. For anything else it is the field's own points.
    """
    with Library() as library:
        pairing = Pairing(RunOutput(workspace, library, first), key)
        if pairing.is_plain_mean and not pairing.measured.levels and stations_of(pairing.sides) is None:
            having = [run if has else None for run, has in zip(runs, field.has, strict=True)]
            return _on_the_models_grid(workspace, key, having, pairing)
    return _on_its_points(field, [run.id for run in runs], pairing, points, kept)
