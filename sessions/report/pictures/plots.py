"""Line plots, scatter plots, bars and gauges."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np

from climtune.engine.views.fields.dates import date_ticks
from climtune.engine.views.figures import Bars, Gauges, Plot, Series

# A panel shows at most this many rows of bars or gauges.
MOST_BARS = 30
# How many characters of tick labels fit in an inch of a panel, of which the axis has about three quarters.
LETTERS_PER_INCH = 9
STYLES: Mapping[str, dict[str, Any]] = {
    "line": {"linewidth": 1.8},
    "observed": {"linewidth": 1.4, "color": "black", "zorder": 4},
    "guide": {"linestyle": ":", "color": "0.4", "linewidth": 1},
    "dots": {"linestyle": "", "markersize": 4, "alpha": 0.8},
    "cloud": {"linestyle": "", "marker": ".", "markersize": 2, "color": "0.7", "zorder": 1},
    "mark": {"linestyle": "", "markersize": 8, "markeredgecolor": "black", "zorder": 5},
}


def set_dates(panel: Any, axes: Any, dates: Sequence[str], x: Sequence[float]) -> None:
    """Label the x axis with as many of the dates as fit. `x` has the position of each date."""
    shares = (np.array(x) - x[0]) / (np.ptp(x) or 1.0)
    ticks = date_ticks(dates, shares.tolist(), round(LETTERS_PER_INCH * panel.bbox.width / panel.dpi))
    axes.set_xticks([x[k] for k in ticks], list(ticks.values()))


def _lone_points(series: Series) -> list[int]:
    """Return the indices of the points with a gap on both sides, which a line would leave out."""
    known = np.pad(np.isfinite(series.y), 1)
    return np.flatnonzero(known[1:-1] & ~known[:-2] & ~known[2:]).tolist()


def draw_plot(panel: Any, plot: Plot) -> None:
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
        [line] = axes.plot(series.x, series.y, label=label, **STYLES[series.style], **marker)
        for name, *point in zip(series.names, series.x, series.y, strict=False):
            axes.annotate(name, point, (3, 2), textcoords="offset points", color=line.get_color(), fontsize="small")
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
    if not plot.log_x:
        # The default leaves too little room for labels like 0.000375.
        axes.locator_params(axis="x", nbins=5)
    if plot.dates:
        set_dates(panel, axes, plot.dates, plot.times)
    if plot.y_names:
        axes.set_yticks(range(len(plot.y_names)), plot.y_names)
    if plot.y_span:
        ends = [*axes.get_ylim(), *plot.y_span]
        axes.set_ylim(min(ends), max(ends))
    if plot.downward:
        axes.invert_yaxis()
    if plot.whole_x:
        axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize="small")


def draw_bars(panel: Any, bars: Bars) -> None:
    axes = panel.subplots()
    count = min(len(bars.labels), MOST_BARS)
    height = 0.8 / max(len(bars.groups), 1)
    for k, (name, values) in enumerate(bars.groups.items()):
        errors = bars.errors[name][:count] if name in bars.errors else None
        axes.barh(np.arange(count) - 0.4 + (k + 0.5) * height, values[:count], height, xerr=errors, label=name)
    axes.set_yticks(range(count), bars.labels[:count], fontsize="medium" if count < 15 else "x-small")
    truncation = f" (the first {count} of {len(bars.labels)})" if count < len(bars.labels) else ""
    axes.set(xlabel=bars.units + truncation)
    axes.invert_yaxis()
    if len(bars.groups) > 3:
        panel.legend(fontsize="small", loc="outside lower center", ncols=3)
    elif len(bars.groups) > 1:
        axes.legend(fontsize="small")


def draw_gauges(panel: Any, gauges: Gauges) -> None:
    axes = panel.subplots()
    rows = [gauge for gauge in gauges.rows if gauge.at][:MOST_BARS]
    for y, gauge in enumerate(rows):
        axes.plot([0, 1], [y, y], color="0.8")
        axes.plot(
            gauge.at[2:], [y] * len(gauge.at[2:]), color="C0", linewidth=5, label=gauges.interval if y == 0 else ""
        )
        axes.plot(gauge.at[0], y, "k|", markersize=12, label="default" if y == 0 else "")
        axes.plot(gauge.at[1], y, "D", color="C2", markeredgecolor="black", label=gauges.mark if y == 0 else "")
    axes.set_yticks(range(len(rows)), [f"{g.name}: {g.texts[2]} → {g.texts[3]}" for g in rows])
    axes.set(xticks=[0, 1], xticklabels=["min", "max"], ylim=(len(rows) - 0.5, -1.5))
    axes.legend(fontsize="x-small", ncols=3, loc="upper center", frameon=False)
