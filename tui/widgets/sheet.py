"""The widget that shows a page, and keeps a cursor in each of its figures."""

from functools import lru_cache

from rich.segment import Segment
from rich.style import Style
from textual.strip import Strip
from textual.widget import Widget

from climtune.engine.views.figures import Figure, Page, Table
from climtune.tui.draw.lines import Cursor, Drawing, Line, pad
from climtune.tui.draw.look import Look
from climtune.tui.draw.page import DRAWERS, Slot, arrange, compose, note_lines

_style = lru_cache(maxsize=2048)(Style.parse)


class Lines(Widget):
    """Styled lines, drawn as they are. Nothing in them is ever read as markup."""

    def __init__(self, id: str) -> None:
        super().__init__(id=id)
        self.lines: list[Line] = []

    def show(self, lines: list[Line]) -> None:
        if lines != self.lines:
            self.lines = lines
            self.refresh()

    def render_line(self, y: int) -> Strip:
        line, base = pad(self.lines[y] if y < len(self.lines) else [], self.size.width), self.rich_style
        return Strip([Segment(text, base + _style(style) if style else base) for text, style in line]).simplify()


class Sheet(Lines):
    def __init__(self, look: Look) -> None:
        super().__init__("sheet")
        self.look = look
        self.page = Page()
        self.chosen = 0
        self._on_screen: set[int] = set()
        self.cursors: dict[int, Cursor] = {}
        self._drawn: dict[int, tuple[Slot, Cursor | None, Drawing]] = {}

    def put(self, page: Page, chosen: int, cursors: dict[int, Cursor]) -> None:
        if page is not self.page:
            self._drawn, self._on_screen = {}, set()
        self.page, self.cursors = page, cursors
        self.chosen = min(chosen, max(len(page.figures) - 1, 0))
        self.redraw()

    @property
    def figure(self) -> Figure | None:
        return self.page.figures[self.chosen] if self.page.figures else None

    @property
    def cursor(self) -> Cursor:
        return self.cursors.get(self.chosen, Cursor())

    @property
    def cell(self) -> tuple[int, int, int]:
        """Where the cursor is on the screen: x, y and width."""
        slot, _, drawing = self._drawn[self.chosen]
        x, y, width = drawing.cell
        return self.content_region.x + slot.x + x, self.content_region.y + slot.y + y, width

    @property
    def row_note(self) -> str:
        figure = self.figure
        return figure.rows[self.cursor.row].note if isinstance(figure, Table) and figure.rows[self.cursor.row :] else ""

    def _draw(self, slot: Slot) -> Drawing:
        figure = self.page.figures[slot.index]
        held = self._drawn.get(slot.index)
        if held is None or held[0] != slot:
            held = slot, None, DRAWERS[type(figure)](figure, slot.width, slot.height, self.look, None)
        cursor, (rows, columns) = None, held[2].reach
        if slot.index == self.chosen:
            wanted = self.cursors.get(slot.index, Cursor(*held[2].home))
            self.cursors[slot.index] = Cursor(
                max(min(wanted.row, rows - 1), 0), max(min(wanted.column, columns - 1), 0)
            )
            cursor = None if (rows, columns) == (1, 1) else self.cursors[slot.index]
        if cursor != held[1]:
            held = slot, cursor, DRAWERS[type(figure)](figure, slot.width, slot.height, self.look, cursor)
        self._drawn[slot.index] = held
        return held[2]

    def redraw(self) -> None:
        width, height = self.size
        if not width or not height:
            return
        notes = note_lines(self.page, width, height)
        slots = arrange(self.page.figures, width, height - len(notes), self.chosen)
        self._on_screen = {slot.index for slot in slots}
        lines = compose(slots, [self._draw(slot) for slot in slots])
        self.show([*lines, *[[]] * (len(lines) + len(notes) < height), *notes])

    @property
    def next_figure(self) -> int:
        """The next that is off the screen or has a cursor, since choosing any other would change nothing."""
        count = len(self.page.figures)
        ahead = ((self.chosen + step) % count for step in range(1, count))
        return next((k for k in ahead if k not in self._on_screen or self._drawn[k][2].reach != (1, 1)), self.chosen)

    def move(self, rows: int, columns: int) -> None:
        self.cursors[self.chosen] = Cursor(self.cursor.row + rows, self.cursor.column + columns)
        self.redraw()

    def on_resize(self) -> None:
        self.redraw()
