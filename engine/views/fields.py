"""Maps of the runs' biases, and the pieces from which methods build their own."""

from collections.abc import Callable, Sequence

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.words import number
from climtune.engine.fields.averaging import Averager, regridded
from climtune.engine.fields.field import Field
from climtune.engine.fields.grid import Chart, Grid
from climtune.engine.objective.loss import baseline, ranked_runs
from climtune.engine.study import Study
from climtune.engine.views.figures import Card, Cards, Map, Page, Plot, View
from climtune.engine.views.runs import by_step

FINE = Grid.regular(2.5, 2.5)
MAP_HELP = (
    "The model minus the observations: red is too high, blue too low, and grey has no data. RMSE is over the tiles, "
    "weighted by area.\nWithout colour, : + * # are ever higher and ~ - = ≡ ever lower. The arrow keys move over the "
    "tiles, and + and - change the weight of the one under the cursor."
)
RMSE_HELP = "Each dot is one run's error in this field, grouped by the step that made it. Tuning should bring it down."


def colour_limit(values: Floats) -> float:
    """A round number that all but the most extreme values stay within."""
    sizes = np.abs(values[np.isfinite(values)])
    return float(f"{np.quantile(sizes, 0.98) or sizes.max():.2g}") if sizes.any() else 1.0


def tile_cards(
    field: Field,
    bias: Floats,
    facts: Callable[[int], list[str]],
    labels: Sequence[str] = (),
    bars: Floats | None = None,
) -> Cards:
    """The cursor starts on the tile that costs most."""
    tiles: list[Card | None] = [None] * len(field.tiles.grid)
    for i, (index, weight) in enumerate(zip(field.index.tolist(), field.factors.tolist(), strict=True)):
        if index >= 0:
            lines, sizes = [*facts(i), f"weight {number(weight, 3)}"], () if bars is None else bars[i].tolist()
            tiles[index] = Card(field.regions[i], field.tiles.place(index), lines, sizes, weight)
    home = int(field.index[np.nan_to_num(np.abs(bias) * field.tile_area).argmax()])
    return Cards((field.tiles.height, field.tiles.width), tiles, labels, ("fields", field.name, "region_weights"), home)


def tile_map(
    field: Field,
    title: str,
    values: Floats,
    limit: float | None = None,
    cards: Cards | None = None,
    units: str | None = None,
) -> Map:
    size, units = (field.tiles.height, field.tiles.width), field.units if units is None else units
    return Map(title, units, field.on_tiles(values).tolist(), size, limit or colour_limit(values), cards)


def fine_map(
    study: Study, field: Field, title: str, values: Floats, limit: float | None = None, cards: Cards | None = None
) -> Map:
    """`values` are on the model's grid."""
    native = field.native()
    averager = study.memo.get("to screen", native.grid.key, lambda: Averager.between(native.grid, FINE), keep=4)
    fine = regridded(Chart(native.grid, np.where(native.share > 0, values, np.nan)), FINE, averager).reshape(72, 144)
    return Map(title, field.units, fine.tolist(), (2.5, 2.5), limit or colour_limit(fine), cards)


def _bias_page(study: Study, name: str, best: bool) -> Page:
    field = study.field(name)
    start = baseline(study, field)
    position = next(p for run, _ in ranked_runs(study) if field.has[p := study.position[run.id]]) if best else start
    native, values = field.native(), field.values[position]
    bias, first = values - field.observed, native.run(start)
    cards = tile_cards(field, bias, lambda i: [f"bias {number(bias[i], 3)}", f"observed {number(field.observed[i])}"])
    title = f"{name} bias of {study.done[position].id}: RMSE of the tiles {number(field.rmse(values))} {field.units}"
    chart = native.run(position)
    if chart is None or first is None:
        return Page([tile_map(field, title, bias, cards=cards)])
    limit = colour_limit(first.values - native.observed)
    return Page([fine_map(study, field, title, regridded(chart, native.grid) - native.observed, limit, cards)])


def _rmse_page(study: Study, name: str) -> Page:
    field = study.field(name)
    label = f"RMSE ({field.units})" if field.units else "RMSE"
    return Page(
        [Plot(f"{name} error by step", "step", label, by_step(study, None, field.rmse(field.values)), whole_x=True)]
    )


def field_views(study: Study) -> list[View]:
    names = [field.name for field in study.fields]
    views = [
        View("biases", "reference map", MAP_HELP, lambda name: _bias_page(study, name, best=False), names),
        View("biases", "best run's map", MAP_HELP, lambda name: _bias_page(study, name, best=True), names),
        View("biases", "RMSE by step", RMSE_HELP, lambda name: _rmse_page(study, name), names),
    ]
    return views if names else []
