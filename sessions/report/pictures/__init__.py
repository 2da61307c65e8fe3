"""Figures as pictures, through matplotlib, for the report and for saving."""

import math
import textwrap
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, BinaryIO

from climtune.engine.base.errors import InputError
from climtune.engine.views.figures import Bars, Figure, Gauges, Map, Matrix, Meters, Pairs, Plot, Prose, Table
from climtune.sessions.report.pictures.maps import draw_map
from climtune.sessions.report.pictures.matrices import draw_matrix, draw_pairs
from climtune.sessions.report.pictures.plots import draw_bars, draw_gauges, draw_plot
from climtune.sessions.report.pictures.texts import draw_meters, draw_prose, draw_table

_DRAWERS: Mapping[type, Callable[[Any, Any], None]] = {
    Plot: draw_plot,
    Bars: draw_bars,
    Map: draw_map,
    Matrix: draw_matrix,
    Pairs: draw_pairs,
    Table: draw_table,
    Meters: draw_meters,
    Gauges: draw_gauges,
    Prose: draw_prose,
}


@contextmanager
def drawing() -> Iterator[None]:
    """Set matplotlib up for our figures, and silence warnings.

    A dollar sign in a user's name is drawn as it is, and does not start mathematics.
    """
    try:
        import matplotlib
    except ImportError:
        raise InputError("Pictures need matplotlib. Install it with: pip install matplotlib") from None
    with (
        matplotlib.rc_context({"text.parse_math": False, "axes.formatter.use_mathtext": False, "font.size": 9}),
        warnings.catch_warnings(action="ignore"),
    ):
        yield


def _inches(figure: Figure, alone: bool) -> tuple[float, float]:
    """Return the width and the height of a figure's panel."""
    if isinstance(figure, Matrix) and figure.maps:
        return 2.4 * len(figure.columns) + 1, 1.5 * len(figure.rows) + 0.4
    width, height = (6.8, 3.4) if alone else (4.4, 2.8)
    if isinstance(figure, Bars) and len(figure.groups) > 3:
        return 6.8, 5.0
    return width, 5.4 if isinstance(figure, Pairs) else height


def save_picture(figures: Sequence[Figure], file: BinaryIO, format: str, dpi: int = 150) -> None:
    """Draw the figures as one picture, in a grid of up to three columns, and write it to the file."""
    with drawing():
        from matplotlib.figure import Figure as Canvas
        from matplotlib.ticker import LogFormatter

        if len(figures) == 1:
            across = 1
        elif len(figures) <= 4:
            across = 2
        else:
            across = 3
        down = math.ceil(len(figures) / across)
        width, height = max(_inches(figure, alone=across == 1) for figure in figures)
        canvas = Canvas(figsize=(width * across, height * down), layout="constrained")
        for panel, figure in zip(canvas.subfigures(down, across, squeeze=False).ravel(), figures, strict=False):
            _DRAWERS[type(figure)](panel, figure)
            panel.suptitle(textwrap.fill(figure.title, 76 if across == 1 else 46), fontweight="bold")
        for axes in canvas.axes:
            for axis in (axes.xaxis, axes.yaxis):
                if axis.get_scale() == "log":
                    axis.set(major_formatter="{x:g}", minor_formatter=LogFormatter(minor_thresholds=(1, 0.4)))
        canvas.savefig(file, format=format, dpi=dpi)
