"""Maps, sections and stations, alone or in a grid."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from climtune.engine.base.numerals import parse_number
from climtune.engine.fields.regions import land_chart
from climtune.engine.views.fields.stations import stations_box
from climtune.engine.views.figures import Map, Matrix
from climtune.sessions.report.pictures.plots import STYLES, set_dates

# The colours of the categories on a map with a legend.
KINDS = ("#7fbf7b", "#ef8a62", "#af8dc3", "#999999", "#ffd92f")


def _coastline(axes: Any, turns: Sequence[int] = (0,)) -> None:
    """Draw the coastline. `turns` are the copies of the globe to draw, counted eastward."""
    land = land_chart().values.reshape(180, 360)
    lons = np.concatenate([np.arange(0.5, 360) + 360 * turn for turn in turns])
    axes.contour(lons, np.arange(89.5, -90, -1), np.tile(land, len(turns)), [0.5], colors="0.15", linewidths=0.5)
    axes.set(xlabel="degrees east", ylabel="degrees north")


def _stations(axes: Any, figure: Map, colouring: Mapping[str, Any]) -> Any:
    """Draw stations as coloured markers, and return what the colour bar is made from.

    Triangles point up for values above the centre and down for the rest, so that the sign needs no colour.
    """
    north, west, height, width = stations_box(figure.stations)
    if width > 300:
        north = 90.0
        west = 0.0
        height = 180.0
        width = 360.0
    elif west + width > 360:
        west -= 360
    lat, lon = np.transpose(figure.stations)
    lon = west + (lon - west) % 360
    values = np.ravel(figure.values)
    _coastline(axes, (-1, 0))
    shapes = {"o": values >= 0} if figure.legend else {"^": values >= figure.centre, "v": values < figure.centre}
    for marker, selected in shapes.items():
        marks = axes.scatter(
            lon[selected],
            lat[selected],
            55 if len(values) < 200 else 16,
            values[selected],
            marker=marker,
            edgecolors="black",
            linewidths=0.5,
            zorder=3,
            **colouring,
        )
    axes.set(xlim=(west, west + width), ylim=(north - height, north))
    return marks


def _cells(panel: Any, axes: Any, figure: Map, colouring: Mapping[str, Any]) -> Any:
    """Draw a map or a section as coloured cells, and return the mesh."""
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
        set_dates(panel, axes, figure.dates, ((lons[:-1] + lons[1:]) / 2).tolist())
    elif values.shape[1] > 1:
        axes.set_xticks([0, 180, 360], ["90N", "0", "90S"])
    else:
        axes.set_xticks([], [])
    return mesh


def _profile(axes: Any, figure: Map) -> None:
    """Draw a single column as a line against its levels, from the top down."""
    heights = [parse_number(name.split()[0]) for name in figure.levels]
    axes.axvline(0, **STYLES["guide"])
    axes.plot([row[0] for row in figure.values], heights, marker=".", **STYLES["line"])
    reach = max(figure.limit, np.nanmax(np.abs(figure.values), initial=0)) * 1.1
    axes.set(xlabel=figure.units, ylabel=figure.level_axis, xlim=(-reach, reach))
    if heights[0] < heights[-1]:
        axes.invert_yaxis()


def _draw_on(panel: Any, axes: Any, figure: Map) -> Any:
    """Draw a map on these axes, and return what its colour bar is made from. A profile has none."""
    from matplotlib import colormaps, colors

    if figure.levels and len(figure.values[0]) == 1 and not figure.legend:
        _profile(axes, figure)
        return None
    scale = colors.ListedColormap(KINDS[: len(figure.legend)]) if figure.legend else colormaps["RdBu_r"]
    if figure.legend:
        low = -0.5
        high = len(figure.legend) - 0.5
    else:
        low = figure.centre - figure.limit
        high = figure.centre + figure.limit
    colouring = {"cmap": scale.with_extremes(bad="0.75"), "vmin": low, "vmax": high}
    return _stations(axes, figure, colouring) if figure.stations else _cells(panel, axes, figure, colouring)


def draw_map(panel: Any, figure: Map) -> None:
    mesh = _draw_on(panel, panel.subplots(), figure)
    if mesh is None:
        return
    if figure.legend:
        panel.colorbar(mesh).set_ticks(range(len(figure.legend)), labels=figure.legend)
    else:
        panel.colorbar(mesh, label=figure.units, extend="both")


def draw_map_grid(panel: Any, matrix: Matrix) -> None:
    """Draw a matrix of maps, with one colour bar for each row."""
    grid = panel.subplots(len(matrix.rows), len(matrix.columns), squeeze=False)
    for name, maps, row in zip(matrix.rows, matrix.maps, grid, strict=True):
        for column, figure, axes in zip(matrix.columns, maps, row, strict=True):
            mesh = _draw_on(panel, axes, figure)
            axes.set_title(f"{column}: {figure.title}", fontsize="medium")
            axes.set(xlabel="", ylabel="")
            if not figure.levels:
                axes.set(xticks=[], yticks=[])
        row[0].set_ylabel(name, fontweight="bold")
        if mesh is not None:
            panel.colorbar(mesh, ax=row, label=maps[0].units, extend="both", pad=0.01, aspect=12)
