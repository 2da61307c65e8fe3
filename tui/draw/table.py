"""Tables. Only the visible rows are measured and drawn, so their length costs nothing."""

from bisect import bisect
from itertools import accumulate

from rich.cells import cell_len

from climtune.engine.base.words import count
from climtune.engine.views.figures import Table
from climtune.tui.draw.lines import Cursor, Drawing, Line, fit, part_shown, window
from climtune.tui.draw.look import DIM, TONES, Look

WIDEST_NAME = 30
GAP = 2


def _widths(table: Table, rows: range) -> list[int]:
    return [
        max([cell_len(column.title), *(cell_len(table.rows[i].cells[k]) for i in rows)])
        for k, column in enumerate(table.columns)
    ]


def natural_width(table: Table) -> int:
    widths = _widths(table, range(min(len(table.rows), 60)))
    return max(sum(widths) + GAP * (len(widths) - 1), len(table.title) + 4)


def _visible(widths: list[int], column: int, width: int) -> list[int]:
    """Return the columns to show: the first, and as many others as fit with the cursor's among them."""
    start = 1
    while start < column and widths[0] + sum(w + GAP for w in widths[start : column + 1]) > width:
        start += 1
    shown = [0]
    used = widths[0]
    for k in range(start, len(widths)):
        # A long text may be cut; a number may not.
        if used + GAP + min(widths[k], 16) > width:
            break
        shown.append(k)
        used += GAP + widths[k]
    return shown


def draw_table(table: Table, width: int, height: int, look: Look, cursor: Cursor | None) -> Drawing:
    at = cursor or Cursor()
    rows = window(at.row, len(table.rows), height - 1)
    widths = _widths(table, rows)
    widths = [min(widths[0], WIDEST_NAME), *(min(w, max(width - widths[0] - GAP, 16)) for w in widths[1:])]
    shown = _visible(widths, at.column, width)
    hidden = len(widths) - len(shown)
    widths[shown[-1]] = min(widths[shown[-1]], width - sum(widths[k] + GAP for k in shown[:-1]))
    remark = f"{part_shown(rows, len(table.rows))}  "
    if hidden:
        remark += f"←→ {count(hidden, 'more column')}"
    header: Line = [((" " * GAP).join(fit(table.columns[k].title, widths[k]) for k in shown), DIM)]
    lines = [header]
    cell = (0, 0, 0)
    for i in rows:
        row = table.rows[i]
        line = []
        x = 0
        for k in shown:
            style = TONES[row.tone]
            if cursor is not None and i == at.row:
                style += " bold"
            if cursor == Cursor(i, k):
                style = style + " reverse"
                cell = (x, len(lines), widths[k])
            line += [(fit(row.cells[k], widths[k]), style), (" " * GAP, "")]
            x += widths[k] + GAP
        lines.append(line[:-1])
    editable = next((k for k, column in enumerate(table.columns) if column.setting is not None), 0)
    interactive = editable or hidden or len(rows) < len(table.rows) or any(r.key or r.note for r in table.rows[:50])
    starts = list(accumulate((widths[k] + GAP for k in shown[:-1]), initial=0))

    def hit(x: int, y: int) -> Cursor | None:
        return Cursor(rows[y - 1], shown[max(bisect(starts, x) - 1, 0)]) if 0 < y <= len(rows) else None

    reach = (max(len(table.rows), 1), len(widths)) if interactive else (1, 1)
    return Drawing(lines, reach, cell, (0, editable), remark.strip(), hit)
