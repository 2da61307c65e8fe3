"""Scatter and line plots. The only module that knows plotext."""

import math
import re

from climtune.engine.views.figures import Plot, Series
from climtune.tui.draw.axes import Axis
from climtune.tui.draw.lines import Cursor, Drawing, Line, fit, flowed, title_lines
from climtune.tui.draw.look import DIM, SERIES, Look

DOTS = "•o+×*#"
MARKS = "◆X%&"
LAYERS = ("cloud", "guide", "line", "dots", "mark")
_COLOURED = re.compile(r"\x1b\[38;5;(\d+)m(.*?)\x1b\[0m")


def _appearances(plot: Plot, look: Look) -> list[tuple[str, int]]:
    """Each series' glyph and colour. Glyphs differ too, so that a plot can be read without colour."""
    used, result = {"dots": 0, "mark": 0, "line": 0}, []
    for series in plot.series:
        turn = used.get(series.style, 0)
        used[series.style] = turn + 1
        flat = len(set(series.y)) == 1
        if series.style == "dots":
            result.append((DOTS[turn % len(DOTS)], SERIES[turn % len(SERIES)]))
        elif series.style == "mark":
            result.append((MARKS[turn % len(MARKS)], (203, 231, 201, 226)[turn % len(MARKS)]))
        elif series.style == "line":
            glyph = "─" if flat and not turn else "hd" if look.blocks else DOTS[-turn % len(DOTS)]
            result.append((glyph, 252 if glyph == "─" else SERIES[turn % len(SERIES)]))
        else:
            result.append(("·", 245 if series.style == "guide" else 241))
    return result


def _points(series: Series, x: Axis, y: Axis, width: int, height: int) -> list[tuple[float, float]]:
    """In the unit square and finite, since plotext fails on anything else; and no more than can be seen."""
    points = [(x.share(a), y.share(b)) for a, b in zip(series.x, series.y, strict=True)]
    points = [point for point in points if math.isfinite(sum(point))]
    if series.style in ("line", "guide"):
        return points
    return list({(int(a * width), int(b * height)): (a, b) for a, b in points}.values())


def _spans(text: str) -> Line:
    parts = _COLOURED.split(text)
    line: Line = []
    for k in range(0, len(parts), 3):
        line.append((re.sub(r"\x1b\[[0-9;]*m", "", parts[k]), DIM))
        if parts[k + 1 :]:
            line.append((parts[k + 2], f"color({parts[k + 1]})"))
    return line


def draw_plot(plot: Plot, width: int, height: int, look: Look, cursor: Cursor | None) -> Drawing:
    import plotext

    appearances = _appearances(plot, look)
    keys: list[Line] = [
        [
            ("▄" if glyph == "hd" else glyph, f"color({colour})"),
            (" " + fit(series.label, width - 2).rstrip(), DIM),
        ]
        for series, (glyph, colour) in zip(plot.series, appearances, strict=True)
        if series.label and len(series.x)
    ]
    top = [
        *title_lines(plot.title, width),
        *flowed([[("↑ " + fit(plot.y_label, width - 2).rstrip(), "")], *keys], width),
    ]
    rows = height - len(top) - 1
    if rows < 5 or width < 20:
        return Drawing([*top, [("(no room to draw this)", DIM)]])
    x = Axis.spanning([value for s in plot.series for value in s.x], plot.log_x, plot.whole_x)
    y = Axis.spanning([value for s in plot.series for value in s.y], plot.log_y)
    plotext.clear_figure()
    plotext.limit_size(False, False)
    plotext.plot_size(width, rows)
    plotext.theme("clear")
    plotext.xlim(0, 1)
    plotext.ylim(0, 1)
    plotext.xticks(*x.ticks(width // 10 + 1))
    plotext.yticks(*y.ticks(rows // 3 + 1))
    plotext.scatter([0], [0], marker=" ")
    for series, (glyph, colour) in sorted(
        zip(plot.series, appearances, strict=True), key=lambda s: LAYERS.index(s[0].style)
    ):
        if points := _points(series, x, y, width, rows):
            draw = plotext.plot if series.style in ("line", "guide") else plotext.scatter
            draw(*map(list, zip(*points, strict=True)), marker=glyph, color=colour)
    body = [_spans(text) for text in plotext.build().split("\n")[:rows]]
    return Drawing([*top, *body, [(fit(f"{plot.x_label} →".center(width), width), "")]])
