"""The pieces from which maps are made."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.words import number
from climtune.engine.fields.averaging import Averager, regridded
from climtune.engine.fields.field import Field
from climtune.engine.fields.grid import Chart, Grid
from climtune.engine.study import Study
from climtune.engine.views.figures import Card, Cards, Map

FINE = Grid.regular(2.5, 2.5)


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
    if native.on_points:
        return tile_map(field, title, values, limit, cards)
    averager = study.memo.get("to screen", native.grid.key, lambda: Averager.between(native.grid, FINE), keep=4)
    fine = regridded(Chart(native.grid, np.where(native.share > 0, values, np.nan)), FINE, averager).reshape(72, 144)
    return Map(title, field.units, fine.tolist(), (2.5, 2.5), limit or colour_limit(fine), cards)
