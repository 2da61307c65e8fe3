"""Lines of styled text, and ways to fit them together."""

import textwrap
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import zip_longest

from rich.cells import cell_len, set_cell_size

from climtune.tui.draw.plain import printable

Span = tuple[str, str]
Line = list[Span]


@dataclass(frozen=True)
class Cursor:
    row: int = 0
    column: int = 0


@dataclass(frozen=True)
class Drawing:
    """A figure's lines, and how a cursor moves in it.

    A cursor can `reach` so many rows and columns, and starts at `home`. `cell` is its (x, y, width). `remark` goes in
    the lower border. `hit` gives the cursor for a click at x and y, if there is one there.
    """

    lines: list[Line]
    reach: tuple[int, int] = (1, 1)
    cell: tuple[int, int, int] = (0, 0, 0)
    home: tuple[int, int] = (0, 0)
    remark: str = ""
    hit: Callable[[int, int], Cursor | None] = lambda x, y: None


def fit(text: str, width: int) -> str:
    """Return the text padded or cut to exactly this width. It ends in an ellipsis if it had to be cut."""
    if not text.isprintable():
        text = printable(text).replace("\n", " ")
    if width <= 0:
        return ""
    return set_cell_size(text, width) if cell_len(text) <= width else set_cell_size(text, width - 1) + "…"


def pad(line: Line, width: int) -> Line:
    """Return the line padded or cut to exactly this width."""
    padded = []
    for text, style in line:
        size = min(cell_len(text), width)
        padded.append((text if size == cell_len(text) else fit(text, size), style))
        width -= size
    return [*padded, (" " * width, "")]


def plain_line(text: str, width: int, style: str = "") -> Line:
    return [(fit(text, width), style)]


def wrapped(text: str, width: int, style: str = "") -> list[Line]:
    parts = printable(text).split("\n")
    return [[(row, style)] for part in parts for row in textwrap.wrap(part, max(width, 8), break_on_hyphens=False)]


def beside(blocks: Sequence[Sequence[Line]], widths: Sequence[int], gap: int = 2) -> list[Line]:
    """Join blocks of lines side by side, each at its width."""
    joined: list[Line] = []
    rows: Iterable[Sequence[Line]] = zip_longest(*blocks, fillvalue=[])
    for row in rows:
        spans = [span for line, width in zip(row, widths, strict=True) for span in [*pad(line, width), (" " * gap, "")]]
        joined.append(spans[:-1])
    return joined


def flowed(items: Iterable[Line], width: int, gap: int = 2) -> list[Line]:
    """Lay short items side by side, on as many lines as they need."""
    lines: list[Line] = []
    used = width
    for item in items:
        size = sum(cell_len(text) for text, _ in item)
        if used + size > width:
            lines.append([])
            used = 0
        lines[-1] += [*item, (" " * gap, "")]
        used += size + gap
    return lines


def window(position: int, total: int, room: int) -> range:
    """Return the indices of the page of `room` items, out of `total`, that holds this position."""
    room = max(room, 1)
    start = max(min(position // room * room, total - room), 0)
    return range(start, min(start + room, total))


def part_shown(shown: range, total: int) -> str:
    return f"↕ {shown.start + 1}-{shown.stop} of {total}" if len(shown) < total else ""


def paged(lines: list[Line], height: int, cursor: Cursor | None, from_end: bool = False) -> Drawing:
    """Return a drawing that scrolls a line at a time, for a figure that has no cursor of its own."""
    extra = max(len(lines) - height, 0)
    start = extra if from_end else 0
    top = cursor.row if cursor else start
    remark = part_shown(range(top, min(top + height, len(lines))), len(lines))
    return Drawing(lines[top : top + height], (extra + 1, 1), home=(start, 0), remark=remark)
