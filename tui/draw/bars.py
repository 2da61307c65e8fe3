"""Horizontal bars, with their values written beside them."""

import math

from rich.cells import cell_len

from climtune.engine.base.words import number
from climtune.engine.views.figures import Bars
from climtune.tui.draw.lines import Cursor, Drawing, Line, fit, flowed, part_shown, window
from climtune.tui.draw.look import DIM, SERIES, Look

FILLS = "█▒░▓"


def _fill(group: int) -> tuple[str, str]:
    return FILLS[group % len(FILLS)], f"color({SERIES[group % len(SERIES)]})"


def _value_text(bars: Bars, group: str, i: int, largest: float) -> str:
    """Return a bar's value and error, rounded to what the largest bar resolves, so that noise is not read as signal."""

    def rounded(value: float) -> str:
        return number(round(value, 2 - math.floor(math.log10(largest))), 3) if math.isfinite(value) else "-"

    return rounded(bars.groups[group][i]) + (f" ±{rounded(bars.errors[group][i])}" if group in bars.errors else "")


def draw_bars(bars: Bars, width: int, height: int, look: Look, cursor: Cursor | None) -> Drawing:
    groups = list(bars.groups)
    legend = flowed(([_fill(g), (f" {name}", DIM)] for g, name in enumerate(groups) if name), width)
    room = max((height - len(legend)) // max(len(groups), 1), 1)
    shown = window((cursor.row if cursor else 0) * room, len(bars.labels), room)
    values = [value for group in bars.groups.values() for value in group if math.isfinite(value)]
    low = min([0.0, *values])
    high = max([bars.limit or 0.0, *values])
    texts = {(g, i): _value_text(bars, g, i, max(high, -low) or 1.0) for g in groups for i in shown}
    label_width = min(max((cell_len(bars.labels[i]) for i in shown), default=0), max(width // 3, 8))
    text_width = max(map(len, texts.values()), default=0)
    length = max(width - label_width - text_width - 3, 1)
    scale = length / ((high - low) or 1.0)
    left = round(-low * scale)
    lines: list[Line] = [*legend]
    for i in shown:
        for g, group in enumerate(groups):
            value = bars.groups[group][i]
            glyph, style = _fill(g)
            size = round(abs(value) * scale) if math.isfinite(value) else 0
            before, after = (min(size, left), 0) if value < 0 else (0, min(size, length - left))
            label = fit("" if g else bars.labels[i], label_width) + " " * (1 + left - before)
            bar: Line = [(glyph * before, style), ("│", DIM), (glyph * after, style)]
            lines.append([(label, ""), *bar, (f" {texts[group, i]}", DIM)])
    return Drawing(lines, (max(-(-len(bars.labels) // room), 1), 1), remark=part_shown(shown, len(bars.labels)))
