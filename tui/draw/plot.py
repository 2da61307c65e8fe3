"""Scatter and line plots. The only module that knows plotext."""

import math
import re
from dataclasses import replace
from itertools import groupby, pairwise

from climtune.engine.views.fields.dates import date_ticks
from climtune.engine.views.figures import Plot, Series
from climtune.tui.draw.axes import Axis, label_row
from climtune.tui.draw.lines import Cursor, Drawing, Line, fit, flowed, pad
from climtune.tui.draw.look import DIM, SERIES, Look

DOTS = "•o+×*#"
MARKS = "◆X%&"
# With fewer rows than this, a frame and its ticks would leave none for the data.
FRAMED = 7
# The styles of series, from the back to the front.
LAYERS = ("band", "cloud", "guide", "observed", "line", "dots", "mark")
# The styles whose points are joined by lines.
JOINED = ("guide", "line", "observed")
# Curves against time lie close together, so they get the finest dots; or else glyphs that are easily told apart.
CURVES = "-+x~"
BAND_GLYPH = "░"
ERROR_GLYPH = ":"
# White would outshine the curves.
OBSERVED_ERROR = 243
KEY_GLYPHS = {"hd": "▄", "braille": "⠒"}
# What the frame and the labels of y take from the width, at most.
BESIDE_AXIS = 9
Point = tuple[float, float]
_COLOURED = re.compile(r"\x1b\[38;5;(\d+)m(.*?)\x1b\[0m")


def _appearances(plot: Plot, fine: bool) -> list[tuple[str, int]]:
    """Return each series' glyph and colour. Glyphs differ too, so that a plot can be read without colour.

    `fine` allows plotext's markers that are smaller than a character cell.
    """
    used = {"dots": 0, "mark": 0, "line": 0}
    result = []
    for series in plot.series:
        turn = used.get(series.style, 0)
        used[series.style] = turn + 1
        flat = len(set(series.y)) == 1
        if series.style == "dots":
            result.append((DOTS[turn % len(DOTS)], SERIES[turn % len(SERIES)]))
        elif series.style == "mark":
            result.append((MARKS[turn % len(MARKS)], (203, 231, 201, 226)[turn % len(MARKS)]))
        elif series.style == "band":
            result.append((BAND_GLYPH, 239))
        elif series.style == "observed":
            result.append(("braille" if fine else "•", 255))
        elif series.style == "line" and plot.dates:
            result.append(("braille" if fine else CURVES[turn % len(CURVES)], SERIES[turn % len(SERIES)]))
        elif series.style == "line":
            if flat and not turn:
                glyph = "─"
            elif fine:
                glyph = "hd"
            else:
                glyph = DOTS[-turn % len(DOTS)]
            result.append((glyph, 252 if glyph == "─" else SERIES[turn % len(SERIES)]))
        else:
            result.append(("·", 245 if series.style == "guide" else 241))
    return result


def _strokes(series: Series, x: Axis, y: Axis, width: int, height: int) -> list[list[Point]]:
    """Return a line's unbroken parts, or one list with no more dots than can be seen.

    Points are positions from 0 to 1 along the axes. All are finite, since plotext fails on the rest.
    """
    points = [(x.share(a), y.share(b)) for a, b in zip(series.x, series.y, strict=True)]
    parts = [list(part) for finite, part in groupby(points, lambda point: math.isfinite(sum(point))) if finite]
    if series.style in (*JOINED, "band"):
        return parts
    dots = {(int(a * width), int(b * height)): (a, b) for part in parts for a, b in part}
    return [list(dots.values())] if dots else []


def _traced(stroke: list[Point], columns: int, rows: int) -> list[Point]:
    """Return the stroke with enough points interpolated to leave no cell out."""
    points = stroke[:1]
    for (a, b), (c, d) in pairwise(stroke):
        steps = math.ceil(max(abs(c - a) * columns, abs(d - b) * rows)) or 1
        points += [(a + (c - a) * k / steps, b + (d - b) * k / steps) for k in range(1, steps + 1)]
    return points


def _shading(series: Series, x: Axis, y: Axis, columns: int, rows: int) -> list[Point]:
    """Return the middle of every cell that lies between a series' lower and upper edges."""
    if not series.spread:
        return []
    heights: dict[int, list[float]] = {}
    for edge in series.edges:
        for stroke in _strokes(replace(series, y=edge), x, y, columns, rows):
            for across, up in _traced(stroke, 2 * columns, 1):
                heights.setdefault(round(across * (columns - 1)), []).append(up * (rows - 1))
    return [
        (column / (columns - 1), row / (rows - 1))
        for column, ups in heights.items()
        for row in range(math.ceil(min(ups)), math.floor(max(ups)) + 1)
    ]


def _layers(plot: Plot, fine: bool) -> list[tuple[Series, str, int]]:
    """Return each series with its glyph and colour, from the back to the front."""
    layers = [(series, *look) for series, look in zip(plot.series, _appearances(plot, fine), strict=True)]
    return sorted(layers, key=lambda layer: LAYERS.index(layer[0].style))


def _x_ticks(plot: Plot, x: Axis, columns: int) -> tuple[list[float], list[str]]:
    if not plot.dates:
        return x.ticks(columns // 10 + 1)
    shares = [x.share(time) for time in plot.times]
    ticks = date_ticks(plot.dates, shares, columns - BESIDE_AXIS)
    return [shares[k] for k in ticks], list(ticks.values())


def _y_ticks(plot: Plot, y: Axis, most: int) -> tuple[list[float], list[str]]:
    if plot.y_names:
        return [y.share(row) for row in range(len(plot.y_names))], list(plot.y_names)
    return y.ticks(most)


def _spans(text: str) -> Line:
    """Turn a line of plotext's output, with its colour codes, into styled spans."""
    parts = _COLOURED.split(text)
    line: Line = []
    for k in range(0, len(parts), 3):
        line.append((re.sub(r"\x1b\[[0-9;]*m", "", parts[k]), DIM))
        if parts[k + 1 :]:
            line.append((parts[k + 2], f"color({parts[k + 1]})"))
    return line


def _small(plot: Plot, x: Axis, y: Axis, width: int, height: int) -> Drawing:
    """Draw a plot without a frame, for a panel of a few rows. Its legend goes in the border."""
    shares, labels = _y_ticks(plot, y, height // 2 + 1)
    ticks = {round(share * (height - 2)): label for share, label in zip(shares, labels, strict=True)}
    margin = max(map(len, ticks.values()), default=0) + 1
    columns = width - margin
    appearances = _appearances(plot, fine=False)
    grid: list[Line] = [[(" ", "")] * columns for _ in range(height - 1)]
    for series, glyph, colour in _layers(plot, fine=False):
        points = []
        if series.style == "band":
            points = _shading(series, x, y, columns, height - 1)
        else:
            for stroke in _strokes(series, x, y, columns, 4 * height):
                points += _traced(stroke, 2 * columns, height) if series.style in JOINED else stroke
        for across, up in points:
            grid[round(up * (height - 2))][round(across * (columns - 1))] = glyph, f"color({colour})"
    below = ""
    if plot.dates:
        below = label_row(*_x_ticks(plot, x, columns + BESIDE_AXIS), columns)
    else:
        for share, label in zip(*x.ticks(columns // 10 + 1), strict=True):
            below += label.rjust(max(min(round(share * (columns - 1)) + 1, columns) - len(below), len(label) + 1))
    lines = [[(ticks.get(k, "").rjust(margin - 1) + " ", DIM), *row] for k, row in reversed(list(enumerate(grid)))]
    named = zip(plot.series, appearances, strict=True)
    keys = [
        f"{glyph}{s.label.removesuffix(' ±')}" for s, (glyph, _) in named if s.label and s.style != "dots" and len(s.x)
    ]
    return Drawing([*lines, [(" " * margin + below, DIM)]], remark=" ".join(keys))


def _card_line(plot: Plot, column: int, width: int) -> Line:
    """Return the line of facts about one date. The weight comes first, since the end may be cut."""
    assert plot.cards
    if not (card := plot.cards.tiles[column]):
        return pad([(plot.dates[column], "bold"), ("  no data", DIM)], width)
    return pad([(card.name, "bold"), ("  " + ", ".join([card.facts[-1], *card.facts[:-1]]), "")], width)


def _draw_series(plot: Plot, x: Axis, y: Axis, width: int, rows: int, look: Look) -> None:
    import plotext

    layers = _layers(plot, fine=look.blocks)
    # The frame and the ticks take three rows.
    for series, _, colour in layers:
        if points := _shading(series, x, y, width, rows - 3):
            glyph = BAND_GLYPH if series.style == "band" else ERROR_GLYPH
            shade = OBSERVED_ERROR if series.style == "observed" else colour
            plotext.scatter(*map(list, zip(*points, strict=True)), marker=glyph, color=shade)
    for series, glyph, colour in layers:
        draw = plotext.plot if series.style in JOINED else plotext.scatter
        for stroke in [] if series.style == "band" else _strokes(series, x, y, width, rows):
            draw(*map(list, zip(*stroke, strict=True)), marker=glyph, color=colour)


def _draw_names(plot: Plot, x: Axis, y: Axis, columns: int, rows: int) -> None:
    """Write each point's name to its right or left. Leave out a name that would hide a named point or another name."""
    import plotext

    named = []
    for series, (_, colour) in zip(plot.series, _appearances(plot, fine=False), strict=True):
        for name, across, up in zip(series.names, map(x.share, series.x), map(y.share, series.y), strict=False):
            if math.isfinite(across + up):
                # This is how plotext rounds.
                named.append((name, int(across * (columns - 1) + 0.5), int(up * (rows - 1) + 0.5), colour))
    taken = {(column, row) for _, column, row, _ in named}
    for name, column, row, colour in named:
        for start, beyond in ((column + 1, column + len(name) + 1), (column - len(name), column - len(name) - 1)):
            cells = [(start + k, row) for k in range(len(name))]
            # The cell beyond the name stays empty, or the name could be read as that of another point.
            if start < 0 or start + len(name) > columns or taken.intersection([*cells, (beyond, row)]):
                continue
            taken.update([*cells, (beyond, row)])
            for character, (cell_column, _) in zip(name, cells, strict=True):
                plotext.scatter([cell_column / (columns - 1)], [row / (rows - 1)], marker=character, color=colour)
            break


def _draw_cursor(plot: Plot, x: Axis, column: int) -> None:
    """Draw a line at the cursor's date, and an arrow at the top for each date that has a weight of its own."""
    import plotext

    assert plot.cards
    plotext.plot([x.share(plot.times[column])] * 2, [0, 1], marker="│", color=226)
    for time, card in zip(plot.times, plot.cards.tiles, strict=True):
        if card and card.weight != 1:
            plotext.scatter([x.share(time)], [1], marker="↑" if card.weight > 1 else "↓", color=226)


def draw_plot(plot: Plot, width: int, height: int, look: Look, cursor: Cursor | None) -> Drawing:
    if height < 3 or width < 20:
        return Drawing([[("(no room to draw this)", DIM)]])
    appearances = _appearances(plot, fine=look.blocks)
    keys: list[Line] = [
        [
            (KEY_GLYPHS.get(glyph, glyph), f"color({colour})"),
            (" " + fit(series.label, width - 2).rstrip(), DIM),
        ]
        for series, (glyph, colour) in zip(plot.series, appearances, strict=True)
        if series.label and len(series.x)
    ]
    arrow = "↓ " if plot.downward else "↑ "
    if not plot.y_names:
        keys.insert(0, [(arrow + fit(plot.y_label, width - 2).rstrip(), "")])
    top = flowed(keys, width)
    x = Axis.spanning([value for s in plot.series for value in s.x], plot.log_x, plot.whole_x)
    heights = [value for s in plot.series for values in (s.y, *s.edges) for value in values]
    y = replace(Axis.spanning([*heights, *plot.y_span], plot.log_y), flipped=plot.downward)
    if (rows := height - len(top) - 1) < FRAMED:
        return _small(plot, x, y, width, height)
    import plotext

    plotext.clear_figure()
    plotext.limit_size(False, False)
    plotext.plot_size(width, rows)
    plotext.theme("clear")
    plotext.xlim(0, 1)
    plotext.ylim(0, 1)
    plotext.xticks(*_x_ticks(plot, x, width))
    y_shares, y_labels = _y_ticks(plot, y, rows // 3 + 1)
    plotext.yticks(y_shares, y_labels)
    plotext.scatter([0], [0], marker=" ")
    home = plot.cards.home if plot.cards else 0
    column = cursor.column if cursor else home
    if plot.cards:
        _draw_cursor(plot, x, column)
    _draw_series(plot, x, y, width, rows, look)
    _draw_names(plot, x, y, width - max(map(len, y_labels), default=0) - 2, rows - 3)
    body = [_spans(text) for text in plotext.build().split("\n")[:rows]]
    if not plot.cards:
        return Drawing([*top, *body, [(fit(f"{plot.x_label} →".center(width), width), "")]])
    frame = "".join(text for text, _ in body[0])
    left = len(frame) - len(frame.lstrip()) + 1

    def hit(across: int, _: int) -> Cursor:
        share = (across - left) / (width - left - 2)
        return Cursor(0, min(range(len(plot.times)), key=lambda k: abs(x.share(plot.times[k]) - share)))

    lines = [*top, *body, _card_line(plot, column, width)]
    return Drawing(lines, (1, len(plot.dates)), home=(0, plot.cards.home), hit=hit)
