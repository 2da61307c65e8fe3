"""The fields' biases. Every view of them has the same baseline, and every map of one field the same colours."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.words import number
from climtune.engine.fields.averaging import regridded
from climtune.engine.fields.field import Field
from climtune.engine.objective.loss import baseline, ranked_runs
from climtune.engine.study import Study
from climtune.engine.trust.outcome import Outcome
from climtune.engine.views.fields import colour_limit, fine_map, tile_cards, tile_map
from climtune.engine.views.figures import WIDE, Board, Cards, Map, Page, Plot, Series, View, level_line
from climtune.engine.views.runs import by_step, start_name

MAP_HELP = (
    "The model minus the observations: red is too high, blue too low, and grey has no data. RMSE is over the tiles, "
    "weighted by area.\nWithout colour, : + * # are ever higher and ~ - = ≡ ever lower. The arrow keys move over the "
    "tiles, and + and - change the weight of the one under the cursor. tab goes to the default's map, and back."
)
PROFILE_HELP = (
    "The mean at each level, for the default run, the best run and the observations. The dotted lines are one "
    "standard deviation between the observed products, such as large-eddy simulations; or else the stated error."
)
RMSE_HELP = "Each dot is one run's error in this field, grouped by the step that made it. Tuning should bring it down."
ZONAL_HELP = "The bias averaged around each latitude, for the default run and the best one."


def best_with(study: Study, field: Field) -> int:
    return next(p for run, _ in ranked_runs(study) if field.has[p := study.position[run.id]])


def bias_limit(study: Study, field: Field) -> float:
    return colour_limit(field.values[baseline(study, field)] - field.observed)


def _title(study: Study, field: Field, which: str, values: Floats) -> str:
    start = field.values[baseline(study, field)]
    before = "" if np.array_equal(values, start, equal_nan=True) else f"{number(field.rmse(start), 3)} → "
    return f"{field.name} bias, {which}: RMSE {before}{number(field.rmse(values), 3)} {field.units}".rstrip()


def _cards(field: Field, values: Floats) -> Cards:
    bias = values - field.observed
    return tile_cards(field, bias, lambda i: [f"bias {number(bias[i], 3)}", f"observed {number(field.observed[i])}"])


def bias_map(study: Study, field: Field, which: str, values: Floats, cards: Cards | None = None) -> Map:
    """On the tiles."""
    return tile_map(
        field, _title(study, field, which, values), values - field.observed, bias_limit(study, field), cards
    )


def run_map(study: Study, field: Field, position: int, which: str = "", cards: bool = False) -> Map:
    """On the model's own grid, if the run's map has been kept."""
    native, values = field.native(), field.values[position]
    figure = bias_map(study, field, which or study.done[position].id, values, _cards(field, values) if cards else None)
    if native.on_points or (chart := native.run(position)) is None:
        return figure
    bias = regridded(chart, native.grid) - native.observed
    return fine_map(study, field, figure.title, bias, figure.limit, figure.cards)


def _zonal_plot(study: Study, field: Field) -> Plot:
    area, lat = np.nan_to_num(field.on_tiles(field.area)), field.tiles.grid.lat[:: field.tiles.shape[1]]
    rows, series = area.sum(axis=1) > 0, [level_line("", lat.tolist(), 0.0)]
    for label, position in ((start_name(study), baseline(study, field)), ("best run", best_with(study, field))):
        sums = np.nansum(field.on_tiles(field.values[position] - field.observed) * area, axis=1)
        series.append(Series(label, lat[rows].tolist(), (sums[rows] / area.sum(axis=1)[rows]).tolist(), "line"))
    return Plot(f"{field.name}: zonal-mean bias", "latitude", field.units or "bias", series)


def beside_default(study: Study, field: Field, tuned: Map) -> Page:
    """The default's map is as coarse as the tuned one, so that the two can be compared."""
    start, name = baseline(study, field), start_name(study)
    coarse = bias_map(study, field, name, field.values[start])
    default = coarse if tuned.size == coarse.size else run_map(study, field, start, name)
    zonal = _zonal_plot(study, field) if field.tiles.shape[0] > 1 else None
    board = Board({"tuned": tuned, "default": default, "zonal": zonal})
    wide = board.beside((1, board.stack("default", spare=["zonal"])), (1, "tuned"))
    return board.page({0: board.stack("tuned"), WIDE: wide})


def _best_page(study: Study, field: Field) -> Page:
    best = best_with(study, field)
    return beside_default(study, field, run_map(study, field, best, f"best run {study.done[best].id}", cards=True))


def _default_page(study: Study, field: Field) -> Page:
    return Page([run_map(study, field, baseline(study, field), start_name(study), cards=True)])


def predicted_views(outcome: Outcome) -> list[View]:
    study, forecast = outcome.study, outcome.claim.forecast
    known = {name: forecast.outputs[at] for name, at in study.field_columns.items()} if forecast else {}
    known = {name: values for name, values in known.items() if np.isfinite(values).any()}

    def page(name: str) -> Page:
        field = study.field(name)
        return beside_default(
            study, field, bias_map(study, field, "predicted", known[name], _cards(field, known[name]))
        )

    return [View("biases", "predicted", MAP_HELP, page, list(known))] * bool(known)


def _profile_page(study: Study, field: Field) -> Page:
    name = field.name
    best = best_with(study, field)
    area, tiles = np.nan_to_num(field.on_tiles(field.area)), field.tiles
    known, sign = area.any(axis=0), 1 if tiles.levels[tiles.top_first[0]] == max(tiles.levels) else -1

    def series(label: str, values: Floats, style: Literal["line", "guide"] = "line") -> Series:
        means = np.nansum(field.on_tiles(values) * area, axis=0)[known] / area.sum(axis=0)[known]
        return Series(label, means.tolist(), (sign * np.array(tiles.levels)[known]).tolist(), style)

    spread = field.products.std(axis=0, ddof=1) if len(field.products) > 1 else np.full(len(field.regions), field.sd)
    label = "their spread" if len(field.products) > 1 else "their error"
    lines = [series(label * (side > 0), field.observed + side * spread, "guide") for side in (1, -1) if spread.any()]
    lines += [series("observed", field.observed), series(start_name(study), field.values[baseline(study, field)])]
    lines.append(series(f"best run, {study.done[best].id}", field.values[best]))
    axis = f"level ({tiles.level_units})" if sign > 0 else f"minus the pressure ({tiles.level_units})"
    return Page([Plot(f"{name} by level", f"{name} ({field.units})" if field.units else name, axis, lines)])


def _rmse_page(study: Study, field: Field) -> Page:
    label = f"RMSE ({field.units})" if field.units else "RMSE"
    return Page(
        [
            Plot(
                f"{field.name} error by step",
                "step",
                label,
                by_step(study, None, field.rmse(field.values)),
                whole_x=True,
            )
        ]
    )


def field_views(study: Study) -> list[View]:
    def view(name: str, about: str, page: Callable[[Study, Field], Page], names: list[str]) -> list[View]:
        return [View("biases", name, about, lambda field: page(study, study.field(field)), names)] * bool(names)

    names = [field.name for field in study.fields]
    return [
        *view("best run", MAP_HELP, _best_page, names),
        *view("default", MAP_HELP, _default_page, names),
        *view("by latitude", ZONAL_HELP, lambda study, field: Page([_zonal_plot(study, field)]), names),
        *view("by level", PROFILE_HELP, _profile_page, [field.name for field in study.fields if field.tiles.levels]),
        *view("map errors by step", RMSE_HELP, _rmse_page, names),
    ]
