"""A matrix whose cells are small maps, of which a window around the cursor is shown."""

from dataclasses import replace

from climtune.engine.views.figures import Map, Matrix
from climtune.tui.draw.lines import Cursor, Drawing, Line, beside, plain_line, window
from climtune.tui.draw.look import Look
from climtune.tui.draw.maps import draw_map, natural_height
from climtune.tui.draw.scales import Scale

# The fewest columns for one map, with the gap beside it.
NARROWEST = 24
# The fewest rows for one map, with its title and its row's key.
LOWEST = 7


def _cell(figure: Map, heading: str, width: int, height: int, look: Look, chosen: bool) -> list[Line]:
    """Return a map under its heading, without the key that `draw_map` puts last."""
    lines = draw_map(replace(figure, cards=None), width, height, look, None).lines
    return [plain_line(f"{heading}: {figure.title}", width, "bold reverse" if chosen else ""), *lines[:-1]]


def draw_map_grid(matrix: Matrix, width: int, height: int, look: Look, cursor: Cursor | None) -> Drawing:
    at = cursor or Cursor()
    rows = window(at.row, len(matrix.rows), height // LOWEST)
    columns = window(at.column, len(matrix.columns), (width + 1) // NARROWEST)
    wide = (width + 1) // len(columns) - 1
    lines: list[Line] = []
    for i in rows:
        maps = matrix.maps[i]
        tall = min(height // len(rows) - 1, natural_height(maps[0], wide))
        lines.append([(f"{matrix.rows[i]}  ", "bold"), *Scale(maps[0].limit).key(maps[0].units, look)])
        cells = [_cell(maps[k], matrix.columns[k], wide, tall, look, cursor == Cursor(i, k)) for k in columns]
        lines += beside(cells, [wide] * len(cells), gap=1)
    reach = len(matrix.rows), len(matrix.columns)
    if (len(rows), len(columns)) == reach:
        return Drawing(lines)
    remark = f"{len(rows)} by {len(columns)} of {reach[0]} by {reach[1]}; the arrows show more"
    return Drawing(lines, reach, remark=remark)
