"""Figures as pictures, through matplotlib, for the report and for saving."""

import math
import textwrap
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import cycle
from typing import Any, BinaryIO

import numpy as np

from climtune.engine.base.errors import InputError
from climtune.engine.base.numerals import parse_number
from climtune.engine.fields.regions import land_chart
from climtune.engine.views.fields.dates import date_ticks
from climtune.engine.views.fields.stations import stations_box
from climtune.engine.views.figures import Bars, Figure, Gauges, Map, Matrix, Meters, Pairs, Plot, Prose, Series, Table

MOST_BARS, MOST_ROWS, MOST_PAIRED, MOST_LINES = 30, 40, 8, 16
# How many characters of tick labels fit in an inch of a panel, of which the axis has about three quarters.
LETTERS_PER_INCH = 9
KINDS = ("#7fbf7b", "#ef8a62", "#af8dc3", "#999999", "#ffd92f")
_STYLES: Mapping[str, dict[str, Any]] = {
    "line": {"linewidth": 1.8},
    "observed": {"linewidth": 1.4, "color": "black", "zorder": 4},
    "guide": {"linestyle": ":", "color": "0.4", "linewidth": 1},
    "dots": {"linestyle": "", "markersize": 4, "alpha": 0.8},
    "cloud": {"linestyle": "", "marker": ".", "markersize": 2, "color": "0.7", "zorder": 1},
    "mark": {"linestyle": "", "markersize": 8, "markeredgecolor": "black", "zorder": 5},
}


def _set_dates(panel: Any, axes: Any, dates: Sequence[str], x: Sequence[float]) -> None:
    shares = (np.array(x) - x[0]) / (np.ptp(x) or 1.0)
    ticks = date_ticks(dates, shares.tolist(), round(LETTERS_PER_INCH * panel.bbox.width / panel.dpi))
    axes.set_xticks([x[k] for k in ticks], list(ticks.values()))


def _lone_points(series: Series) -> list[int]:
    """Those with a gap on both sides, which a line would leave out."""
    known = np.pad(np.isfinite(series.y), 1)
    return np.flatnonzero(known[1:-1] & ~known[:-2] & ~known[2:]).tolist()


def _plot(panel: Any, plot: Plot) -> None:
    axes = panel.subplots()
    markers = {"dots": cycle("os^vP<"), "mark": cycle("D*X")}
    for series in (series for series in plot.series if len(series.x)):
        label = series.label and f" {series.label}"
        if series.style == "band":
            if series.spread:
                axes.fill_between(series.x, *series.edges, color="0.85", linewidth=0, label=label, zorder=0)
            continue
        marker: dict[str, Any] = {}
        if series.style in markers:
            marker = {"marker": next(markers[series.style])}
        elif series.style != "cloud" and (lone := _lone_points(series)):
            marker = {"marker": ".", "markevery": lone}
        [line] = axes.plot(series.x, series.y, label=label, **_STYLES[series.style], **marker)
        if series.spread and series.style == "observed":
            # Shading in black could not be told from the grey of a band.
            axes.plot(series.x, np.transpose(series.edges), color="black", linestyle=":", linewidth=0.7)
        elif series.spread:
            axes.fill_between(series.x, *series.edges, color=line.get_color(), alpha=0.22, linewidth=0)
    axes.set(
        xlabel=plot.x_label,
        ylabel=plot.y_label,
        xscale="log" if plot.log_x else "linear",
        yscale="log" if plot.log_y else "linear",
    )
    if plot.dates:
        _set_dates(panel, axes, plot.dates, plot.times)
    if plot.y_span:
        ends = [*axes.get_ylim(), *plot.y_span]
        axes.set_ylim(min(ends), max(ends))
    if plot.downward:
        axes.invert_yaxis()
    if plot.whole_x:
        axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize="small")


def _bars(panel: Any, bars: Bars) -> None:
    axes, count, height = panel.subplots(), min(len(bars.labels), MOST_BARS), 0.8 / max(len(bars.groups), 1)
    for k, (name, values) in enumerate(bars.groups.items()):
        errors = bars.errors[name][:count] if name in bars.errors else None
        axes.barh(np.arange(count) - 0.4 + (k + 0.5) * height, values[:count], height, xerr=errors, label=name)
    axes.set_yticks(range(count), bars.labels[:count], fontsize="medium" if count < 15 else "x-small")
    axes.set(xlabel=bars.units + f" (the first {count} of {len(bars.labels)})" * (count < len(bars.labels)))
    axes.invert_yaxis()
    if len(bars.groups) > 1:
        axes.legend(fontsize="small")


def _coastline(axes: Any, turns: Sequence[int] = (0,)) -> None:
    """`turns` are the copies of the globe to draw, counted eastward."""
    land = land_chart().values.reshape(180, 360)
    lons = np.concatenate([np.arange(0.5, 360) + 360 * turn for turn in turns])
    axes.contour(lons, np.arange(89.5, -90, -1), np.tile(land, len(turns)), [0.5], colors="0.15", linewidths=0.5)
    axes.set(xlabel="degrees east", ylabel="degrees north")


def _stations(axes: Any, figure: Map, colouring: Mapping[str, Any]) -> Any:
    """Triangles point up for values above zero and down for those below, so that the sign needs no colour."""
    north, west, height, width = stations_box(figure.stations)
    if width > 300:
        north, west, height, width = 90.0, 0.0, 180.0, 360.0
    elif west + width > 360:
        west -= 360
    lat, lon = np.transpose(figure.stations)
    lon = west + (lon - west) % 360
    values = np.ravel(figure.values)
    _coastline(axes, (-1, 0))
    shapes = {"o": values >= 0} if figure.legend else {"^": values >= 0, "v": values < 0}
    for marker, own in shapes.items():
        marks = axes.scatter(
            lon[own],
            lat[own],
            55 if len(values) < 200 else 16,
            values[own],
            marker=marker,
            edgecolors="black",
            linewidths=0.5,
            zorder=3,
            **colouring,
        )
    axes.set(xlim=(west, west + width), ylim=(north - height, north))
    return marks


def _cells(panel: Any, axes: Any, figure: Map, colouring: Mapping[str, Any]) -> Any:
    values = np.array(figure.values, dtype=float)
    lats = np.maximum(90 - figure.size[0] * np.arange(len(values) + 1), -90)
    lons = np.minimum(figure.size[1] * np.arange(values.shape[1] + 1), 360)
    mesh = axes.pcolormesh(lons, lats, values, rasterized=True, **colouring)
    if not figure.levels:
        _coastline(axes)
        axes.set(xticks=range(0, 361, 60), yticks=range(-90, 91, 30))
        return mesh
    rows = range(0, len(figure.levels), len(figure.levels) // 12 + 1)
    axes.set_yticks([90 - (k + 0.5) * figure.size[0] for k in rows], [figure.levels[k] for k in rows])
    axes.set_ylabel(figure.level_axis)
    if figure.dates:
        _set_dates(panel, axes, figure.dates, ((lons[:-1] + lons[1:]) / 2).tolist())
    else:
        axes.set_xticks(*([0, 180, 360], ["90N", "0", "90S"]) if values.shape[1] > 1 else ([], []))
    return mesh


def _profile(axes: Any, figure: Map) -> None:
    """Draw a single column as a line against its levels, from the top down."""
    heights = [parse_number(name.split()[0]) for name in figure.levels]
    axes.axvline(0, **_STYLES["guide"])
    axes.plot([row[0] for row in figure.values], heights, marker=".", **_STYLES["line"])
    reach = max(figure.limit, np.nanmax(np.abs(figure.values), initial=0)) * 1.1
    axes.set(xlabel=figure.units, ylabel=figure.level_axis, xlim=(-reach, reach))
    if heights[0] < heights[-1]:
        axes.invert_yaxis()


def _map(panel: Any, figure: Map) -> None:
    from matplotlib import colormaps, colors

    axes = panel.subplots()
    if figure.levels and len(figure.values[0]) == 1 and not figure.legend:
        _profile(axes, figure)
        return
    scale = colors.ListedColormap(KINDS[: len(figure.legend)]) if figure.legend else colormaps["RdBu_r"]
    low, high = (-0.5, len(figure.legend) - 0.5) if figure.legend else (-figure.limit, figure.limit)
    colouring = {"cmap": scale.with_extremes(bad="0.75"), "vmin": low, "vmax": high}
    mesh = _stations(axes, figure, colouring) if figure.stations else _cells(panel, axes, figure, colouring)
    key = panel.colorbar(
        mesh, label="" if figure.legend else figure.units, extend="neither" if figure.legend else "both"
    )
    if figure.legend:
        key.set_ticks(range(len(figure.legend)), labels=figure.legend)


def _label_size(count: int) -> str:
    return "medium" if count < 14 else "small" if count < 25 else "xx-small"


def _matrix(panel: Any, matrix: Matrix) -> None:
    axes, values = panel.subplots(), np.array(matrix.values, dtype=float)[:MOST_ROWS]
    signed, size = matrix.signed or (values < 0).any(), _label_size(max(values.shape))
    image = axes.imshow(
        values, cmap="RdBu_r" if signed else "viridis", vmin=-matrix.limit * signed, vmax=matrix.limit, aspect="auto"
    )
    axes.set_xticks(range(values.shape[1]), matrix.columns, rotation=45, ha="right", fontsize=size)
    axes.set_yticks(range(len(values)), matrix.rows[:MOST_ROWS], fontsize=size)
    panel.colorbar(image, label=matrix.units)


def _pairs(panel: Any, pairs: Pairs) -> None:
    count, images = min(len(pairs.names), MOST_PAIRED), {}
    grid = panel.subplots(count, count)
    for (row, column), axes in np.ndenumerate(grid):
        axes.set(xticks=[], yticks=[], xlim=(0, 1), ylim=(0, 1))
        if row == column:
            axes.text(
                0.5,
                0.5,
                "\n".join([pairs.names[row], *pairs.ranges[row]]),
                ha="center",
                va="center",
                fontsize="x-small",
            )
            continue
        key, shared = (
            f"{min(row, column)} {max(row, column)}",
            {"origin": "lower", "extent": (0, 1, 0, 1), "aspect": "auto", "vmin": 0},
        )
        if row < column:
            images[pairs.upper_label] = axes.imshow(
                np.transpose(pairs.upper[key]) * pairs.upper_limit, vmax=pairs.upper_limit, **shared
            )
        else:
            images[pairs.lower_label] = axes.imshow(pairs.lower[key], cmap="RdBu_r", vmax=pairs.lower_limit, **shared)
        axes.plot(pairs.default[column], pairs.default[row], "X", color="white", markeredgecolor="black")
    for label, image in images.items():
        panel.colorbar(image, ax=grid, label=label, shrink=0.6)


def _table(panel: Any, table: Table) -> None:
    axes, titles = panel.subplots(), [column.title for column in table.columns[:10]]
    axes.axis("off")
    rows = [list(row.cells[:10]) for row in table.rows[:MOST_ROWS]] or [[""] * len(titles)]
    axes.table(
        rows,
        colLabels=titles,
        cellLoc="left",
        edges="horizontal",
        bbox=(0, 1 - (tall := min((len(rows) + 1) / 14, 1)), 1, tall),
    )


def _meters(panel: Any, meters: Meters) -> None:
    rows = [[row.label, " ".join(row.cells)] for row in meters.rows]
    _table(panel, Table.of(meters.title, ["", ""], rows))


def _gauges(panel: Any, gauges: Gauges) -> None:
    axes, rows = panel.subplots(), [gauge for gauge in gauges.rows if gauge.at][:MOST_BARS]
    for y, gauge in enumerate(rows):
        axes.plot([0, 1], [y, y], color="0.8")
        axes.plot(gauge.at[2:], [y] * len(gauge.at[2:]), color="C0", linewidth=5, label=gauges.interval * (not y))
        axes.plot(gauge.at[0], y, "k|", markersize=12, label="default" * (not y))
        axes.plot(gauge.at[1], y, "D", color="C2", markeredgecolor="black", label=gauges.mark * (not y))
    axes.set_yticks(range(len(rows)), [f"{g.name}: {g.texts[2]} → {g.texts[3]}" for g in rows])
    axes.set(xticks=[0, 1], xticklabels=["min", "max"], ylim=(len(rows) - 0.5, -1.5))
    axes.legend(fontsize="x-small", ncols=3, loc="upper center", frameon=False)


def _prose(panel: Any, prose: Prose) -> None:
    lines = [line for text in prose.paragraphs for line in textwrap.wrap(text, 64)]
    panel.text(
        0.03, 0.88, "\n".join(lines[-MOST_LINES:] if prose.log else lines[:MOST_LINES]), va="top", fontsize="small"
    )


_DRAWERS: Mapping[type, Callable[[Any, Any], None]] = {
    Plot: _plot,
    Bars: _bars,
    Map: _map,
    Matrix: _matrix,
    Pairs: _pairs,
    Table: _table,
    Meters: _meters,
    Gauges: _gauges,
    Prose: _prose,
}


@contextmanager
def drawing() -> Iterator[None]:
    """A dollar sign in a user's name is a dollar sign, and not mathematics."""
    try:
        import matplotlib
    except ImportError:
        raise InputError("Pictures need matplotlib. Install it with: pip install matplotlib") from None
    with (
        matplotlib.rc_context({"text.parse_math": False, "axes.formatter.use_mathtext": False, "font.size": 9}),
        warnings.catch_warnings(action="ignore"),
    ):
        yield


def save_picture(figures: Sequence[Figure], file: BinaryIO, format: str, dpi: int = 150) -> None:
    with drawing():
        from matplotlib.figure import Figure as Canvas
        from matplotlib.ticker import LogFormatter

        across = 1 if len(figures) == 1 else 2 if len(figures) <= 4 else 3
        down, tall = (
            math.ceil(len(figures) / across),
            5.4 if isinstance(figures[0], Pairs) else 3.4 if across == 1 else 2.8,
        )
        canvas = Canvas(figsize=(6.8 if across == 1 else 4.4 * across, tall * down), layout="constrained")
        for panel, figure in zip(canvas.subfigures(down, across, squeeze=False).ravel(), figures, strict=False):
            _DRAWERS[type(figure)](panel, figure)
            panel.suptitle(textwrap.fill(figure.title, 80 if across == 1 else 52), fontweight="bold")
        for axis in (axis for axes in canvas.axes for axis in (axes.xaxis, axes.yaxis) if axis.get_scale() == "log"):
            axis.set(major_formatter="{x:g}", minor_formatter=LogFormatter(minor_thresholds=(1, 0.4)))
        canvas.savefig(file, format=format, dpi=dpi)
