"""Matrices, as coloured cells with their values where there is room."""

import math

from rich.cells import cell_len

from climtune.engine.base.words import number
from climtune.engine.views.figures import Matrix
from climtune.tui.draw.lines import Cursor, Drawing, Line, fit, part_shown, plain_line, window
from climtune.tui.draw.look import DIM, Look
from climtune.tui.draw.map_grid import draw_map_grid
from climtune.tui.draw.scales import Scale


def _text(value: float, limit: float) -> str:
    if math.isnan(value):
        return "-"
    return f"{round(value, 2) + 0.0:.2f}" if 0.1 <= limit < 10 else number(value, 2)


def draw_matrix(matrix: Matrix, width: int, height: int, look: Look, cursor: Cursor | None) -> Drawing:
    if not matrix.rows or not matrix.columns:
        return Drawing([])
    if matrix.maps:
        return draw_map_grid(matrix, width, height, look, cursor)
    at = cursor or Cursor()
    rows = window(at.row, len(matrix.rows), height - 3)
    scale = Scale(matrix.limit, signed=matrix.signed or any(value < 0 for row in matrix.values for value in row))
    label_width = min(max(cell_len(matrix.rows[i]) for i in rows), width // 4) + 1
    least = max(len(_text(value, matrix.limit)) for i in rows for value in matrix.values[i]) + 1
    widest = max(least, *(cell_len(name) + 1 for name in matrix.columns))
    size = max(min((width - label_width) // len(matrix.columns), widest), least, min(widest, 7))
    columns = window(at.column, len(matrix.columns), (width - label_width) // size)
    remark = part_shown(rows, len(matrix.rows))
    if len(columns) < len(matrix.columns):
        remark += "  ←→ more"
    header: Line = [
        (" " * label_width, ""),
        *((fit(matrix.columns[k], size - 1) + " ", DIM) for k in columns),
    ]
    lines = [header]
    for i in rows:
        line: Line = [(fit(matrix.rows[i], label_width - 1) + " ", "")]
        for k in columns:
            value = matrix.values[i][k]
            style = scale.fill(scale.level(value)) if look.colour else ""
            line.append((fit(_text(value, matrix.limit), size), "bold reverse" if cursor == Cursor(i, k) else style))
        lines.append(line)
    here = f"{matrix.rows[at.row]} × {matrix.columns[at.column]}: {number(matrix.values[at.row][at.column], 3)}"
    key = scale.key(matrix.units, look) if look.colour else [(matrix.units, DIM)]

    def hit(x: int, y: int) -> Cursor | None:
        k = (x - label_width) // size
        return Cursor(rows[y - 1], columns[k]) if 0 < y <= len(rows) and 0 <= k < len(columns) else None

    reach = len(matrix.rows), len(matrix.columns)
    return Drawing([*lines, key, plain_line(here, width)], reach, remark=remark.strip(), hit=hit)
