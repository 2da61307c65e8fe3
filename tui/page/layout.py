"""Where each of a page's figures goes, with its notes beneath."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

from climtune.engine.views.figures import Box, Figure, Page, Plot, Table
from climtune.tui.draw.lines import Line, plain_line, wrapped
from climtune.tui.draw.look import DIM, TONES
from climtune.tui.draw.table import natural_width
from climtune.tui.page.panel import ANY, BORDER, Heights, heights

# The fewest columns for a panel in the grid.
NARROWEST = 38
# The fewest rows for a panel in the grid.
LOWEST = 8
# The fewest rows for a panel, if any of the figures is a plot.
LOWEST_PLOT = 14


@dataclass(frozen=True)
class Slot:
    """The rectangle, border included, that is given to the page's figure at `index`."""

    index: int
    x: int
    y: int
    width: int
    height: int


def _shared(room: int, shares: Sequence[float]) -> list[int]:
    """Divide the room in proportion to the shares, into whole numbers that add up to it."""
    ends = [round(room * end / sum(shares)) for end in accumulate(shares, initial=0)]
    return [end - start for start, end in pairwise(ends)]


def _heights(figures: Sequence[Figure], part: int | Box, width: int) -> Heights:
    """Return the heights that a figure, or a box of figures side by side or stacked, can use."""
    if isinstance(part, int):
        return heights(figures[part], width)
    if part.widths:
        side_by_side = [_heights(figures, *pair) for pair in zip(part.parts, _shared(width, part.widths), strict=True)]
        return Heights(
            max(h.least for h in side_by_side), max(h.enough for h in side_by_side), max(h.most for h in side_by_side)
        )
    stacked = [_heights(figures, child, width) for child in part.parts]
    needed = stacked[: len(stacked) - part.spare]
    return Heights(sum(h.least for h in needed), sum(h.enough for h in needed), sum(h.most for h in stacked))


def _stacked(wants: Sequence[Heights], spare: int, height: int) -> list[int]:
    """Return the heights of as many stacked parts as there is room for.

    The last `spare` parts are shown only if every part can have enough. Rows go in turn to those that have a use for
    them.
    """
    count = len(wants) - spare
    while count < len(wants) and sum(h.enough for h in wants[: count + 1]) <= height:
        count += 1
    while count > 1 and sum(h.least for h in wants[:count]) > height:
        count -= 1
    given = [min(h.least, height) for h in wants[:count]]

    def raise_to(limits: Sequence[int]) -> None:
        while sum(given) < height and (short := [k for k in range(count) if given[k] < limits[k]]):
            for k in short[: height - sum(given)]:
                given[k] += 1

    raise_to([h.enough for h in wants])
    for k in range(count):
        if wants[k].stepped and wants[k].most - given[k] <= height - sum(given):
            given[k] = wants[k].most
    # Parts of a bounded height are filled before those that can use any.
    raise_to([h.most if h.most < ANY and not h.stepped else 0 for h in wants])
    raise_to([0 if h.stepped else h.most for h in wants])
    given[given.index(max(given))] += height - sum(given)
    return given


def _placed(figures: Sequence[Figure], part: int | Box, x: int, y: int, width: int, height: int) -> Iterator[Slot]:
    """Yield the slot of each figure in this part of a layout, within the given rectangle."""
    if isinstance(part, int):
        yield Slot(part, x, y, width, height)
    elif part.widths:
        for child, wide in zip(part.parts, _shared(width, part.widths), strict=True):
            yield from _placed(figures, child, x, y, wide, height)
            x += wide
    else:
        wants = [_heights(figures, child, width) for child in part.parts]
        for child, tall in zip(part.parts, _stacked(wants, part.spare, height), strict=False):
            yield from _placed(figures, child, x, y, width, tall)
            y += tall


def _widths(figures: Sequence[Figure], width: int) -> list[int]:
    """Return the widths of figures side by side. Tables get what they need if they can, and others share the rest."""
    needs = {i: natural_width(f) + BORDER for i, f in enumerate(figures) if isinstance(f, Table)}
    others = len(figures) - len(needs)
    rest = max(width - sum(needs.values()), NARROWEST * others) / max(others, 1)
    return _shared(width, [needs.get(i, rest) for i in range(len(figures))])


def _grid(figures: Sequence[Figure], width: int, height: int, focus: int) -> Iterator[Slot]:
    """Yield the slots of a plain grid. If not all the figures fit, it holds the screenful that has the focused one."""
    across = max(min(len(figures), 2 if len(figures) <= 4 else 3, width // NARROWEST), 1)
    tables = [natural_width(f) + BORDER for f in figures if isinstance(f, Table)]
    across = 1 if len(tables) == len(figures) and sum(tables) > width else across
    lowest = LOWEST_PLOT if any(isinstance(f, Plot) for f in figures) else LOWEST
    down = max(min(-(-len(figures) // across), height // lowest), 1)
    start = focus // (across * down) * across * down
    rows = [range(first, min(first + across, len(figures))) for first in range(start, len(figures), across)][:down]
    y = 0
    for row, tall in zip(rows, _shared(height, [1] * len(rows)), strict=True):
        yield from _placed(figures, Box(row, _widths([figures[i] for i in row], width)), 0, y, width, tall)
        y += tall


def arrange(page: Page, width: int, height: int, focus: int, alone: bool = False) -> list[Slot]:
    """Return the slots of the figures that are shown. A focused figure for which there is no room is shown alone."""
    if not page.figures:
        return []
    if page.layouts:
        layout = max((layout for layout in page.layouts if layout.columns <= width), key=lambda layout: layout.columns)
        slots = list(_placed(page.figures, layout.box, 0, 0, width, height))
    else:
        slots = list(_grid(page.figures, width, height, focus))
    return slots if not alone and any(slot.index == focus for slot in slots) else [Slot(focus, 0, 0, width, height)]


def note_lines(page: Page, width: int, height: int) -> list[Line]:
    """Return the lines of a page's notes. They take the room that tables leave, or else a fifth of the height."""
    lines: list[Line] = []
    for note in page.notes:
        lines += wrapped(note, width, TONES["warn"] if note.startswith("Warning") else "")
    tall = [heights(figure, width).most if isinstance(figure, Table) else height for figure in page.figures]
    room = max(height - (max(tall, default=0) if len(tall) <= 2 else height), height // 5, 2)
    return lines if len(lines) <= room else [*lines[: room - 1], plain_line("… press ? to read the rest", width, DIM)]
