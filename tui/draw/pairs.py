"""A matrix of small images, one for each pair of parameters, of which a window around the cursor is shown."""

import math

from climtune.engine.base.words import share
from climtune.engine.views.figures import Pairs
from climtune.tui.draw.lines import Cursor, Drawing, Line, fit, flowed, window
from climtune.tui.draw.look import DIM, Look
from climtune.tui.draw.scales import Scale

# The columns of one image.
WIDE = 12
# The columns for the names at the left.
LABEL = 10


def _panel(pairs: Pairs, row: int, column: int, tall: int, look: Look) -> list[Line]:
    """Draw one pair's image, or on the diagonal the parameter's name and range.

    Of the pair's two parameters the later runs to the right, in both triangles (Couvreux et al. 2021, Fig. 5).
    """
    if row == column:
        texts = [pairs.names[row], f"from {pairs.ranges[row][0]}", f"to {pairs.ranges[row][1]}", *[""] * tall]
        return [[(fit(text, WIDE), DIM)] for text in texts[:tall]]
    upper = row < column
    earlier, later = sorted((row, column))
    image = (pairs.upper if upper else pairs.lower)[f"{earlier} {later}"]
    scale = Scale(1.0, signed=False) if upper else Scale(pairs.lower_limit / 2)
    bins = len(image)

    def level(y: float, x: float) -> int | None:
        up = min(int((1 - y / tall) * bins), bins - 1)
        across = int(x / WIDE * bins)
        if upper:
            return math.ceil(8 * min(image[across][up], 1))
        return scale.level(image[across][up] - pairs.lower_limit / 2)

    default = (1 - pairs.default[earlier]) * tall, pairs.default[later] * WIDE
    marked = None if math.isnan(sum(default)) else (min(int(default[0]), tall - 1), min(int(default[1]), WIDE - 1))
    lines: list[Line] = []
    for y in range(tall):
        lines.append([])
        for x in range(WIDE):
            if (y, x) == marked:
                lines[-1].append(("X", scale.fill(level(y + 0.5, x + 0.5)) if look.colour else "bold reverse"))
            elif look.blocks:
                top, bottom = (scale.colour(level(y + part, x + 0.5)) for part in (0.25, 0.75))
                lines[-1].append(("▀", f"color({top}) on color({bottom})"))
            else:
                lines[-1].append(scale.cell(level(y + 0.5, x + 0.5), look))
    return lines


def draw_pairs(pairs: Pairs, width: int, height: int, look: Look, cursor: Cursor | None) -> Drawing:
    at = cursor or Cursor()
    count = len(pairs.names)
    density = Scale(1.0, signed=False)
    least = Scale(1.0)
    keys: list[Line] = [
        [
            (f"above (row ↑, column →): {pairs.upper_label} 0 ", ""),
            *(density.cell(k, look) for k in range(9)),
            (f" {share(pairs.upper_limit)}", ""),
        ],
        [("X default", "")],
        [
            (f"below (column ↑, row →): {pairs.lower_label} 0 ", ""),
            *(least.cell(k, look) for k in range(9)),
            (f" {pairs.lower_limit:g}", ""),
        ],
    ]
    key = flowed(keys, width)
    room = height - len(key)
    tall = min(max(room // count - 1, 3), 6)
    rows = window(at.row, count, room // (tall + 1))
    columns = window(at.column, count, (width - LABEL) // (WIDE + 1))
    more = ""
    if len(rows) < count or len(columns) < count:
        more = f"{len(rows)} by {len(columns)} of {count}; the arrows show more"
    header: Line = [
        (" " * LABEL, ""),
        *((" " + fit(pairs.names[k], WIDE), "bold reverse" if k == at.column else "") for k in columns),
    ]
    lines = [header]
    for row in rows:
        panels = [_panel(pairs, row, column, tall, look) for column in columns]
        for y in range(tall):
            style = "bold reverse" if row == at.row and y == 0 else ""
            label = fit(pairs.names[row] if y == 0 else "", LABEL), style
            lines.append([label, *(span for panel in panels for span in [(" ", ""), *panel[y]])])
        lines.append([])
    return Drawing([*lines[:-1], *key], (count, count), remark=more)
