"""A figure of one value at each point of a field or a series: a map, a section, stations, or a plot against time."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from climtune.engine.base.arrays import Floats, Ints
from climtune.engine.base.words import number
from climtune.engine.fields.averaging import Averager, regridded
from climtune.engine.fields.field import Field
from climtune.engine.fields.grid import Chart, Grid
from climtune.engine.fields.regions import Levels, position_text
from climtune.engine.fields.timeline import Timeline
from climtune.engine.objective.scores import latitude_rows
from climtune.engine.study import Study
from climtune.engine.views.figures import Card, Cards, Map, Plot, Series, level_line

# Maps from the model's own grid are averaged onto this one to be drawn.
FINE = Grid.regular(2.5, 2.5)
# Up to so many stations, the cursor goes through them all from west to east.
STATIONS_IN_ONE_ROW = 12
# A step of more than so many usual ones between two intervals is a gap. Months differ by a tenth at most.
GAP = 1.5


def is_curve(field: Field) -> bool:
    """Return whether the field is a series without levels, which is drawn as a line."""
    return field.is_series and not field.tiles.levels


def point_noun(field: Field) -> str:
    """Return what the user calls one of the field's points."""
    if field.is_series:
        return "point"
    return "tile" if field.stations is None else "station"


def stated_weights(field: Field) -> Floats:
    """Return the weight that the user gave each point, without the part that the observations' errors give."""
    return field.factors if field.stated_factors is None else field.stated_factors


def level_axis(levels: Levels) -> str:
    """Return the label of the vertical axis, such as "pressure (hPa)", for these levels."""
    if levels.is_pressure:
        noun = "pressure"
    elif levels.level_units.lower() in ("m", "km", "cm"):
        noun = "depth" if levels.downward else "height"
    else:
        noun = "level"
    return f"{noun} ({levels.level_units})" if levels.level_units else noun


def colour_limit(values: Floats) -> float:
    """Return the end of a colour scale: a round number that all but the most extreme values stay within."""
    magnitudes = np.abs(values[np.isfinite(values)])
    if not magnitudes.any():
        return 1.0
    limit = np.quantile(magnitudes, 0.98) or magnitudes.max()
    return float(f"{limit:.2g}")


def _station_table(stations: Floats) -> Ints:
    """Return the stations' indices in rows from north to south, each from west to east.

    `stations` has a latitude and a longitude in each row. The last row of the result is filled out with its last
    station.
    """
    count = len(stations)
    across = count if count <= STATIONS_IN_ONE_ROW else math.ceil(math.sqrt(2 * count))
    lon = stations[:, 1] % 360
    ordered = np.sort(lon)
    # West is the end of the widest gap in longitude, unless the stations span more than half of the globe.
    west = ordered[np.diff(ordered, prepend=ordered[-1] - 360).argmax()]
    if ((lon - west) % 360).max() > 180:
        west = 0.0
    southward = np.argsort(-stations[:, 0], kind="stable")
    rows = []
    for start in range(0, count, across):
        row = southward[start : start + across]
        row = row[np.argsort((lon[row] - west) % 360, kind="stable")]
        rows.append(np.pad(row, (0, across - len(row)), mode="edge"))
    return np.array(rows)


def _point_table(field: Field) -> Ints:
    """Return the indices of the field's points in the rows and columns in which they are shown, with -1 for none.

    A field holds its levels as columns. They are shown as rows, with the highest first.
    """
    if field.stations is not None:
        return _station_table(field.stations)
    tiled = np.flatnonzero(field.index >= 0)
    table = np.full(field.tiles.size, -1)
    table[field.index[tiled]] = tiled
    table = table.reshape(field.tiles.shape)
    if not field.tiles.levels:
        return table.T if field.is_series else table
    if not field.is_series:
        rows = latitude_rows(field)
        if len(rows) == 1:
            table = table[rows]
    return table.T[field.tiles.top_first]


def _arranged(table: Ints, values: Floats) -> list[list[float]]:
    """Return the points' values in the layout of `_point_table`, with NaN where there is no point."""
    return np.where(table >= 0, values[table], np.nan).tolist()


def _cell_size(field: Field, table: Ints) -> tuple[float, float]:
    """Return the height and width of one cell of the table, in degrees.

    Whatever is not a map of tiles is laid out as if its table covered the globe.
    """
    if isinstance(field.tiles, Timeline) or field.tiles.levels or field.stations is not None:
        return 180 / table.shape[0], 360 / table.shape[1]
    return field.tiles.height, field.tiles.width


def point_cards(
    field: Field,
    bias: Floats,
    facts: Callable[[int], list[str]],
    labels: Sequence[str] = (),
    bars: Floats | None = None,
) -> Cards:
    """Return a card for each point, with its `facts`, its weight and its row of any `bars`.

    The cursor starts on the point with the largest absolute bias times area.
    """
    weights = stated_weights(field).tolist()

    def card(i: int) -> Card:
        index = int(field.index[i])
        weight = f"weight {number(weights[i], 3)}"
        bar_lengths = () if bars is None else bars[i].tolist()
        if field.stations is None:
            return Card(field.regions[i], field.tiles.place(index), [*facts(i), weight], bar_lengths, weights[i])
        # A station without a name is named by its position.
        position = position_text(*field.stations[i])
        place = "" if position == field.regions[i] else position
        return Card(field.regions[i], place, [*facts(i), weight], bar_lengths, weights[i])

    table = _point_table(field)
    points = table.ravel()
    costs = np.nan_to_num(np.abs(bias) * field.tile_area)
    home = int(np.where(points >= 0, costs[points], -1).argmax())
    path = ("series", field.name, "period_weights") if field.is_series else ("fields", field.name, "region_weights")
    cards = [card(i) if i >= 0 else None for i in points.tolist()]
    return Cards(_cell_size(field, table), cards, labels, () if field.held_out else path, home, point_noun(field))


def _times(field: Field) -> list[float]:
    """Return the x of each interval of a series: its time in years, or its index if the series is a cycle."""
    assert isinstance(field.tiles, Timeline)
    return list(range(len(field.tiles.names)) if field.tiles.cyclic else field.tiles.years)


def over_time(field: Field, values: Floats) -> list[float]:
    """Return a value for each interval of a series without levels, with NaN in its gaps."""
    return field.on_tiles(values)[:, 0].tolist()


def curve(field: Field, label: str, values: Floats, spread: Floats | None = None) -> Series:
    """Return a line against time, which breaks where intervals are missing. It is shaded by ± any `spread`."""
    times = _times(field)
    steps = np.diff(times)
    gaps = np.flatnonzero(steps > GAP * np.median(steps)) + 1 if len(steps) else np.zeros(0, dtype=int)

    def broken(numbers: list[float]) -> list[float]:
        return np.insert(np.array(numbers, dtype=float), gaps, np.nan).tolist()

    widths = () if spread is None or not np.any(spread > 0) else broken(over_time(field, spread))
    return Series(label, broken(times), broken(over_time(field, values)), "line", widths)


def time_plot(field: Field, title: str, y_label: str, series: Sequence[Series], cards: Cards | None = None) -> Plot:
    assert isinstance(field.tiles, Timeline)
    x_label = "month" if field.tiles.cyclic else "date"
    return Plot(title, x_label, y_label, series, dates=field.tiles.names, times=_times(field), cards=cards)


def _level_areas(field: Field) -> Floats:
    return np.nansum(field.on_tiles(field.area), axis=0)


def level_shares(field: Field) -> Floats:
    """Return the weight of each level that has data. The weights add up to 1."""
    areas = _level_areas(field)
    return areas[areas > 0] / areas.sum()


def level_means(field: Field, values: Floats) -> Floats:
    """Average values over latitude or time, at each level that has data."""
    areas = _level_areas(field)
    return np.nansum(field.on_tiles(values * field.area), axis=0)[areas > 0] / areas[areas > 0]


def profile(field: Field, label: str, means: Floats) -> Series:
    """Return a line through `level_means`, with the levels along y."""
    return Series(label, means.tolist(), np.array(field.tiles.levels)[_level_areas(field) > 0].tolist(), "line")


def level_plot(field: Field, title: str, x_label: str, series: Sequence[Series]) -> Plot:
    """Return a plot of profiles, with the highest level at the top."""
    tiles = field.tiles
    downward = tiles.levels[tiles.top_first[0]] < max(tiles.levels)
    return Plot(title, x_label, level_axis(tiles), series, downward=downward)


def point_figure(
    field: Field,
    title: str,
    values: Floats,
    limit: float | None = None,
    cards: Cards | None = None,
    units: str | None = None,
) -> Map | Plot:
    """Return a figure of signed values, such as a bias, at the field's points."""
    units = field.units if units is None else units
    if is_curve(field):
        lines = [level_line("", _times(field), 0.0), curve(field, "", values)]
        plot = time_plot(field, title, units or field.name, lines, cards)
        return replace(plot, y_span=(-limit, limit)) if limit else plot
    table = _point_table(field)
    tiles = field.tiles
    return Map(
        title,
        units,
        _arranged(table, values),
        _cell_size(field, table),
        limit or colour_limit(values),
        cards,
        levels=[tiles.level_names[k] for k in tiles.top_first],
        level_axis=level_axis(tiles) if tiles.levels else "",
        dates=tiles.names if isinstance(tiles, Timeline) else (),
        stations=() if field.stations is None else field.stations[table.ravel()].tolist(),
    )


def kinds_figure(field: Field, title: str, kinds: Ints, names: Sequence[str], bias: Floats, cards: Cards) -> Map | Plot:
    """Return a figure that shows each point as one of a few kinds, which index the `names`.

    A plot against time puts each point at its `bias`.
    """
    legend = [f"{name} {(kinds == k).sum()}" for k, name in enumerate(names)]
    figure = point_figure(field, title, kinds.astype(float), 1, cards)
    if isinstance(figure, Map):
        return replace(figure, legend=legend)
    dots = [
        Series(label, figure.times, over_time(field, np.where(kinds == k, bias, np.nan)))
        for k, label in enumerate(legend)
    ]
    return time_plot(field, title, with_units("bias", field), [level_line("", figure.times, 0.0), *dots], cards)


def with_units(label: str, field: Field) -> str:
    return f"{label} ({field.units})" if field.units else label


def fine_figure(
    study: Study, field: Field, title: str, values: Floats, limit: float | None = None, cards: Cards | None = None
) -> Map | Plot:
    """Return a figure of values on the model's own grid, averaged onto the grid `FINE`.

    If the field has no map on the model's grid, the values are at its points, and are drawn there.
    """
    native = field.native()
    if native.on_points:
        return point_figure(field, title, values, limit, cards)
    averager = study.memo.get("to screen", native.grid.key, lambda: Averager.between(native.grid, FINE), keep=4)
    in_region = Chart(native.grid, np.where(native.share > 0, values, np.nan))
    fine = regridded(in_region, FINE, averager).reshape(72, 144)
    return Map(title, field.units, fine.tolist(), (2.5, 2.5), limit or colour_limit(fine), cards)
