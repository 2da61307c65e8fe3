"""Maps of the runs' biases, and the pieces from which methods build their own."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.words import number
from climtune.engine.fields.averaging import Averager, regridded
from climtune.engine.fields.field import Field
from climtune.engine.fields.grid import Chart, Grid
from climtune.engine.objective.loss import baseline, ranked_runs
from climtune.engine.study import Study
from climtune.engine.views.figures import Card, Cards, Map, Page, Plot, Series, View
from climtune.engine.views.runs import by_step

FINE = Grid.regular(2.5, 2.5)
MAP_HELP = (
    "The model minus the observations: red is too high, blue too low, and grey has no data. RMSE is over the tiles, "
    "weighted by area.\nWithout colour, : + * # are ever higher and ~ - = ≡ ever lower. The arrow keys move over the "
    "tiles, and + and - change the weight of the one under the cursor."
)
PROFILE_HELP = (
    "The mean at each level, for the reference run, the best run and the observations. The dotted lines are one "
    "standard deviation between the observed products, such as large-eddy simulations; or else the stated error."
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


def upright(field: Field, figure: Map) -> Map:
    """A section is held with its levels as columns, and shown with them as rows."""
    if not field.tiles.levels:
        return figure
    order, (bands, levels), cards = field.tiles.top_first, field.tiles.shape, figure.cards
    size, places = (
        (180 / levels, 360 / bands),
        np.arange(bands * levels).reshape(bands, levels).T[order].ravel().tolist(),
    )
    cards = cards and replace(cards, size=size, tiles=[cards.tiles[k] for k in places], home=places.index(cards.home))
    values, names = np.transpose(figure.values)[order].tolist(), [field.tiles.level_names[k] for k in order]
    return replace(figure, values=values, size=size, cards=cards, levels=names)


def tile_map(
    field: Field,
    title: str,
    values: Floats,
    limit: float | None = None,
    cards: Cards | None = None,
    units: str | None = None,
) -> Map:
    size, units = (field.tiles.height, field.tiles.width), field.units if units is None else units
    return upright(
        field, Map(title, units, field.on_tiles(values).tolist(), size, limit or colour_limit(values), cards)
    )


def fine_map(
    study: Study, field: Field, title: str, values: Floats, limit: float | None = None, cards: Cards | None = None
) -> Map:
    """`values` are on the model's grid."""
    native = field.native()
    if field.tiles.levels:
        return tile_map(field, title, values[field.index.clip(0)], limit, cards)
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


def _profile_page(study: Study, name: str) -> Page:
    field = study.field(name)
    best = next(p for run, _ in ranked_runs(study) if field.has[p := study.position[run.id]])
    area, tiles = np.nan_to_num(field.on_tiles(field.area)), field.tiles
    known, sign = area.any(axis=0), 1 if tiles.levels[tiles.top_first[0]] == max(tiles.levels) else -1

    def series(label: str, values: Floats, style: Literal["line", "guide"] = "line") -> Series:
        means = np.nansum(field.on_tiles(values) * area, axis=0)[known] / area.sum(axis=0)[known]
        return Series(label, means.tolist(), (sign * np.array(tiles.levels)[known]).tolist(), style)

    spread = field.products.std(axis=0, ddof=1) if len(field.products) > 1 else np.full(len(field.regions), field.sd)
    label = "their spread" if len(field.products) > 1 else "their error"
    lines = [series(label * (side > 0), field.observed + side * spread, "guide") for side in (1, -1) if spread.any()]
    lines += [series("observed", field.observed), series("reference", field.values[baseline(study, field)])]
    lines.append(series(f"best run, {study.done[best].id}", field.values[best]))
    axis = f"level ({tiles.level_units})" if sign > 0 else f"minus the pressure ({tiles.level_units})"
    return Page([Plot(f"{name} by level", f"{name} ({field.units})" if field.units else name, axis, lines)])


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
    if sections := [field.name for field in study.fields if field.tiles.levels]:
        views.append(View("biases", "profile", PROFILE_HELP, lambda name: _profile_page(study, name), sections))
    return views if names else []
