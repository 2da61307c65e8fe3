"""One figure within a border, and how much room it can use."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from rich.cells import cell_len

from climtune.engine.views.figures import Bars, Figure, Gauges, Map, Matrix, Meters, Pairs, Plot, Prose, Table
from climtune.tui.draw.bars import draw_bars
from climtune.tui.draw.lines import Cursor, Drawing, Line, plain_line, wrapped
from climtune.tui.draw.look import Look
from climtune.tui.draw.maps import CARD_HEIGHT, draw_map, natural_height
from climtune.tui.draw.matrix import draw_matrix
from climtune.tui.draw.pairs import draw_pairs
from climtune.tui.draw.plain import printable
from climtune.tui.draw.plot import draw_plot
from climtune.tui.draw.readouts import draw_gauges, draw_meters, draw_prose, prose_lines
from climtune.tui.draw.table import draw_table

# The rows or columns that a border takes, both sides together.
BORDER = 2
# The columns that the border's corners and gaps take from a title.
AROUND_TITLE = 6
# In a panel of fewer rows, the end of a long title is not worth one.
ROOM_FOR_TITLE = 10
# Stands for the greatest height of a figure that can use any.
ANY = 200
DRAWERS: Mapping[type, Callable[[Any, int, int, Look, Cursor | None], Drawing]] = {
    Table: draw_table,
    Bars: draw_bars,
    Matrix: draw_matrix,
    Plot: draw_plot,
    Map: draw_map,
    Pairs: draw_pairs,
    Meters: draw_meters,
    Gauges: draw_gauges,
    Prose: draw_prose,
}


class Heights(NamedTuple):
    """The rows that a figure can use.

    With the `least` it can be read, `enough` shows it well, and more than `most` is wasted on it. If it is `stepped`,
    any height between the last two is wasted too.
    """

    least: int
    enough: int
    most: int
    stepped: bool = False


def heights(figure: Figure, width: int) -> Heights:
    """Return the heights that a figure can use at this width. The width and the heights include the border."""
    match figure:
        case Table():
            rows = len(figure.rows) + 1
            inner = min(rows, 4), min(rows, 16), rows
        case Meters():
            rows = len(figure.rows)
            inner = min(rows, 3), min(rows, 10), rows
        case Gauges() if figure.point:
            rows = len(figure.rows)
            inner = min(rows, 5), min(rows, 12), rows
        case Gauges():
            rows = len(figure.rows)
            roomy = 3 * rows - 1 if rows <= 5 else 2 * rows
            inner = min(rows, 4), min(rows, 16), roomy
        case Prose():
            rows = len(prose_lines(figure, width - BORDER))
            inner = min(rows, 3), min(rows, 8), rows
        case Map():
            rows = natural_height(figure, width - BORDER)
            if figure.cards:
                rows += CARD_HEIGHT + len(figure.cards.labels)
            inner = min(rows, 5), min(rows, 10), rows
        case _:
            inner = 4, 10, ANY
    least, enough, most = (rows + BORDER for rows in inner)
    return Heights(least, enough, most, isinstance(figure, Gauges) and not figure.point and len(figure.rows) <= 16)


@dataclass(frozen=True)
class Panel:
    """A drawn figure with its title. The part of the title that does not fit the border is `above` the drawing."""

    title: str
    above: list[Line]
    drawing: Drawing


def draw_panel(figure: Figure, width: int, height: int, look: Look, cursor: Cursor | None) -> Panel:
    title = printable(figure.title + (f" ({figure.units})" if isinstance(figure, Bars) and figure.units else ""))
    title = title.replace("\n", " ")
    above = []
    if cell_len(title) > width - AROUND_TITLE and height >= ROOM_FOR_TITLE:
        title, *rest = (line[0][0] for line in wrapped(title, width - AROUND_TITLE))
        above = [plain_line("  " + " ".join(rest), width - BORDER, "bold")]
    inner = max(width - BORDER, 1), max(height - BORDER - len(above), 1)
    return Panel(title, above, DRAWERS[type(figure)](figure, *inner, look, cursor))
