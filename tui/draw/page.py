"""Lays a page's figures out in the room that there is, with its notes beneath."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from climtune.engine.views.figures import Bars, Figure, Map, Matrix, Page, Pairs, Plot, Table
from climtune.tui.draw.bars import draw_bars
from climtune.tui.draw.lines import Cursor, Drawing, Line, beside, plain_line, wrapped
from climtune.tui.draw.look import DIM, TONES, Look
from climtune.tui.draw.maps import draw_map
from climtune.tui.draw.matrix import draw_matrix
from climtune.tui.draw.pairs import draw_pairs
from climtune.tui.draw.plot import draw_plot
from climtune.tui.draw.table import draw_table, natural_size

GAP = 2
NARROWEST, LOWEST, LOWEST_PLOT = 36, 8, 13
DRAWERS: Mapping[type, Callable[[Any, int, int, Look, Cursor | None], Drawing]] = {
    Table: draw_table,
    Bars: draw_bars,
    Matrix: draw_matrix,
    Plot: draw_plot,
    Map: draw_map,
    Pairs: draw_pairs,
}


@dataclass(frozen=True)
class Slot:
    index: int
    x: int
    y: int
    width: int
    height: int


def _widths(figures: Sequence[Figure], width: int) -> list[int]:
    """Tables get what they need, up to most of the room, and the others share the rest."""
    room = width - GAP * (len(figures) - 1)
    needs = {i: natural_size(f)[0] for i, f in enumerate(figures) if isinstance(f, Table)}
    others = len(figures) - len(needs)
    most = room - NARROWEST * others
    squeeze = most / sum(needs.values()) if sum(needs.values()) > most or (needs and not others) else 1.0
    fixed = {i: int(need * squeeze) for i, need in needs.items()}
    return [fixed.get(i, (room - sum(fixed.values())) // max(others, 1)) for i in range(len(figures))]


def arrange(figures: Sequence[Figure], width: int, height: int, focus: int) -> list[Slot]:
    """A grid. If not all the figures fit, it holds the screenful that has the focused one."""
    across = max(min(len(figures), 2 if len(figures) <= 4 else 3, (width + GAP) // (NARROWEST + GAP)), 1)
    if (
        all(isinstance(f, Table) for f in figures)
        and sum(natural_size(f)[0] + GAP for f in figures if isinstance(f, Table)) > width + GAP
    ):
        across = 1
    down = max(
        min(
            -(-len(figures) // across), height // (LOWEST_PLOT if any(isinstance(f, Plot) for f in figures) else LOWEST)
        ),
        1,
    )
    start = focus // (across * down) * across * down
    rows = [range(first, min(first + across, len(figures))) for first in range(start, len(figures), across)][:down]
    slots = []
    for r, row in enumerate(rows):
        x, tall = 0, height // len(rows)
        for index, wide in zip(row, _widths([figures[i] for i in row], width), strict=True):
            slots.append(Slot(index, x, r * tall, wide, tall))
            x += wide + GAP
    return slots


def note_lines(page: Page, width: int, height: int) -> list[Line]:
    """Notes take the room that tables leave, or else a fifth of it."""
    lines = [line for note in page.notes for line in wrapped(note, width, TONES["warn"] * note.startswith("Warning"))]
    tall = [natural_size(figure)[1] if isinstance(figure, Table) else height for figure in page.figures]
    room = max(height - (max(tall, default=0) if len(tall) <= 2 else height) - 1, height // 5, 2)
    return lines if len(lines) <= room else [*lines[: room - 1], plain_line("… press ? to read the rest", width, DIM)]


def compose(slots: Sequence[Slot], drawings: Sequence[Drawing]) -> list[Line]:
    lines: list[Line] = []
    for y in sorted({slot.y for slot in slots}):
        row = [(slot, drawing) for slot, drawing in zip(slots, drawings, strict=True) if slot.y == y]
        lines += [[] for _ in range(y - len(lines))]
        lines += beside([drawing.lines[: slot.height] for slot, drawing in row], [slot.width for slot, _ in row], GAP)
    return lines
