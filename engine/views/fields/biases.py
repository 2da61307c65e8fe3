"""The biases of fields and series. Every view has the same baseline, and every map of one field the same colours."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.words import number
from climtune.engine.fields.averaging import regridded
from climtune.engine.fields.field import Field
from climtune.engine.fields.regions import Tiles
from climtune.engine.objective.loss import baseline
from climtune.engine.objective.scores import latitude_rows
from climtune.engine.study import Study
from climtune.engine.trust.outcome import Outcome
from climtune.engine.views.fields.points import (
    colour_limit,
    fine_figure,
    is_curve,
    level_means,
    level_plot,
    point_cards,
    point_figure,
    profile,
    with_units,
)
from climtune.engine.views.fields.series import best_with, bias_plot
from climtune.engine.views.figures import WIDE, Board, Cards, Map, Page, Plot, Series, View, level_line
from climtune.engine.views.runs import baseline_name, by_step, start_name

MAP_HELP = (
    "The model minus the observations: red is too high, blue too low, and grey has no data. RMSE is over the tiles, "
    "weighted by area.\nWithout colour, : + * # are ever higher and ~ - = ≡ ever lower. The arrow keys move over the "
    "tiles, and + and - change the weight of the one under the cursor. tab goes to the baseline's map, and back."
)
STATIONS_HELP = "Each station is a mark of its own. In the terminal, o is one with little bias."
CURVE_HELP = "A series is drawn against time, as the model minus the observations, so that zero is a perfect match."
DEPTH_HELP = "A series with levels has them down the side and its dates below. Red is too high, and blue too low."
SERIES_KEYS = (
    "Without colour, : + * # are ever higher and ~ - = ≡ ever lower. The arrow keys move over the points, and + and - "
    "change the weight of the one under the cursor."
)
PROFILE_HELP = (
    "The mean at each level, for the baseline run, the best run and the observations. The dotted lines are one "
    "standard deviation between the observed products, such as large-eddy simulations; or else the stated error."
)
RMSE_HELP = "Each dot is one run's RMSE, grouped by the step that made it. Tuning should bring it down."
ZONAL_HELP = "The bias averaged around each latitude, for the baseline run and the best one."


def bias_help(fields: Sequence[Field]) -> str:
    """Return the help text for the kinds of figure that these fields and series make."""
    about, keys = MAP_HELP.split("\n")
    parts = [about]
    if all(field.is_series for field in fields):
        parts = []
        keys = SERIES_KEYS
    if any(field.stations is not None for field in fields):
        parts.append(STATIONS_HELP)
    if any(map(is_curve, fields)):
        parts.append(CURVE_HELP)
    if any(field.is_series and field.tiles.levels for field in fields):
        parts.append(DEPTH_HELP)
    return f"{' '.join(parts)}\n{keys}"


def bias_limit(study: Study, field: Field) -> float:
    """Return the end of the colour scale of all a field's bias maps, which comes from the baseline run's bias."""
    return colour_limit(field.values[baseline(study, field)] - field.observed)


def _title(study: Study, field: Field, which: str, values: Floats) -> str:
    start = field.values[baseline(study, field)]
    before = "" if np.array_equal(values, start, equal_nan=True) else f"{number(field.rmse(start), 3)} → "
    return f"{field.name} bias, {which}: RMSE {before}{number(field.rmse(values), 3)} {field.units}".rstrip()


def _cards(field: Field, values: Floats) -> Cards:
    bias = values - field.observed
    return point_cards(field, bias, lambda i: [f"bias {number(bias[i], 3)}", f"observed {number(field.observed[i])}"])


def bias_figure(study: Study, field: Field, which: str, values: Floats, cards: Cards | None = None) -> Map | Plot:
    """Return a figure of `values` minus the observations, at the field's points. `which` says whose they are.

    A plot against time has the baseline's bias too.
    """
    title = _title(study, field, which, values)
    if not is_curve(field):
        return point_figure(field, title, values - field.observed, bias_limit(study, field), cards)
    start = field.values[baseline(study, field)]
    before = {} if np.array_equal(values, start, equal_nan=True) else {baseline_name(study, field): start}
    return bias_plot(field, title, {**before, which: values}, cards)


def run_figure(study: Study, field: Field, position: int, which: str = "", cards: bool = False) -> Map | Plot:
    """Return a figure of a finished run's bias: from the model's own grid if its map is kept, or else at the points."""
    native = field.native()
    values = field.values[position]
    label = which or study.done[position].id
    figure = bias_figure(study, field, label, values, _cards(field, values) if cards else None)
    chart = None if native.on_points else native.run(position)
    if chart is None:
        return figure
    bias = regridded(chart, native.grid) - native.observed
    return fine_figure(study, field, figure.title, bias, bias_limit(study, field), figure.cards)


def _zonal_plot(study: Study, field: Field) -> Plot:
    """Plot the zonal-mean bias of the baseline run and of the best run."""
    assert isinstance(field.tiles, Tiles)
    area = np.nan_to_num(field.on_tiles(field.area))
    lat = field.tiles.grid.lat[:: field.tiles.shape[1]]
    rows = area.sum(axis=1) > 0
    series = [level_line("", lat.tolist(), 0.0)]
    runs = {baseline_name(study, field): baseline(study, field), "best run": best_with(study, field)}
    for label, position in runs.items():
        bias = field.on_tiles(field.values[position] - field.observed)
        sums = np.nansum(bias * area, axis=1)
        means = sums[rows] / area.sum(axis=1)[rows]
        series.append(Series(label, lat[rows].tolist(), means.tolist(), "line"))
    return Plot(f"{field.name}: zonal-mean bias", "latitude", field.units or "bias", series)


def beside_default(study: Study, field: Field, tuned: Map | Plot) -> Page:
    """Return a page with a tuned bias map beside the baseline's. A plot against time stands alone.

    The baseline's map is as coarse as the tuned one, so that the two can be compared.
    """
    if isinstance(tuned, Plot):
        return Page([tuned])
    start = baseline(study, field)
    name = baseline_name(study, field)
    coarse = bias_figure(study, field, name, field.values[start])
    default = coarse if isinstance(coarse, Map) and tuned.size == coarse.size else run_figure(study, field, start, name)
    zonal = _zonal_plot(study, field) if len(latitude_rows(field)) > 1 else None
    board = Board({"tuned": tuned, "default": default, "zonal": zonal})
    wide = board.beside((1, board.stack("default", spare=["zonal"])), (1, "tuned"))
    return board.page({0: board.stack("tuned"), WIDE: wide})


def _best_page(study: Study, field: Field) -> Page:
    best = best_with(study, field)
    return beside_default(study, field, run_figure(study, field, best, f"best run {study.done[best].id}", cards=True))


def _default_page(study: Study, field: Field) -> Page:
    return Page([run_figure(study, field, baseline(study, field), baseline_name(study, field), cards=True)])


def predicted_views(outcome: Outcome) -> list[View]:
    """Return the view of the answer's predicted biases, if the method predicts any field."""
    study = outcome.study
    forecast = outcome.claim.forecast
    known = {name: forecast.outputs[at] for name, at in study.field_columns.items()} if forecast else {}
    known = {name: values for name, values in known.items() if np.isfinite(values).any()}

    def page(name: str) -> Page:
        field = study.field(name)
        return beside_default(
            study, field, bias_figure(study, field, "predicted", known[name], _cards(field, known[name]))
        )

    return [View("biases", "predicted", bias_help(study.fields), page, list(known))] if known else []


def _profile_page(study: Study, field: Field) -> Page:
    """Plot the mean at each level, for the observations, the baseline run and the best run."""
    name = field.name
    best = best_with(study, field)

    def series(label: str, values: Floats, style: Literal["line", "guide"] = "line") -> Series:
        return replace(profile(field, label, level_means(field, values)), style=style)

    if len(field.products) > 1:
        sd = field.products.std(axis=0, ddof=1)
        label = "their spread"
    else:
        sd = np.full(len(field.regions), field.sd)
        label = "their error"
    lines = []
    if sd.any():
        lines += [series(label, field.observed + sd, "guide"), series("", field.observed - sd, "guide")]
    lines += [
        series("observed", field.observed),
        series(baseline_name(study, field), field.values[baseline(study, field)]),
        series(f"best run, {study.done[best].id}", field.values[best]),
    ]
    title = f"{name} by level, averaged over time" if field.is_series else f"{name} by level"
    return Page([level_plot(field, title, with_units(name, field), lines)])


def _rmse_page(study: Study, field: Field) -> Page:
    label = f"RMSE ({field.units})" if field.units else "RMSE"
    series = by_step(study, None, field.rmse(field.values))
    return Page([Plot(f"{field.name} error by step", "step", label, series, whole_x=True)])


def field_views(study: Study) -> list[View]:
    """Return the views of the runs' biases, leaving out any that suits none of the fields."""

    def view(name: str, about: str, page: Callable[[Study, Field], Page], fields: Sequence[Field]) -> View:
        return View("biases", name, about, lambda field: page(study, study.field(field)), [f.name for f in fields])

    fields = study.fields
    zonal = [field for field in fields if len(latitude_rows(field)) > 1]
    views = [
        view("best run", bias_help(fields), _best_page, fields),
        view(start_name(study), bias_help(fields), _default_page, fields),
        view("by latitude", ZONAL_HELP, lambda study, field: Page([_zonal_plot(study, field)]), zonal),
        view("by level", PROFILE_HELP, _profile_page, [field for field in fields if field.tiles.levels]),
        view("map errors by step", RMSE_HELP, _rmse_page, [field for field in fields if not field.is_series]),
        view("series errors by step", RMSE_HELP, _rmse_page, [field for field in fields if field.is_series]),
    ]
    return [offered for offered in views if offered.subjects]
