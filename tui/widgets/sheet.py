"""The widget that shows a page, and keeps a cursor in each of its figures."""

from functools import lru_cache

from rich.segment import Segment
from rich.style import Style
from textual import events
from textual.content import Content
from textual.message import Message
from textual.strip import Strip
from textual.widget import Widget

from climtune.engine.views.figures import Figure, Page, Row, Table
from climtune.tui.draw.lines import Cursor, Line, pad
from climtune.tui.draw.look import Look
from climtune.tui.page.layout import Slot, arrange, note_lines
from climtune.tui.page.panel import Panel, draw_panel

WHEEL_ROWS = 3
_style = lru_cache(maxsize=2048)(Style.parse)


class Lines(Widget):
    """Styled lines, drawn as they are. Nothing in them is ever read as markup."""

    ALLOW_SELECT = False

    def __init__(self, id: str | None = None) -> None:
        super().__init__(id=id)
        self.lines: list[Line] = []

    def show(self, lines: list[Line]) -> None:
        if lines != self.lines:
            self.lines = lines
            self.refresh()

    def render_line(self, y: int) -> Strip:
        line = pad(self.lines[y] if y < len(self.lines) else [], self.size.width)
        base = self.rich_style
        return Strip([Segment(text, base + _style(style) if style else base) for text, style in line]).simplify()


class Frame(Lines):
    """One panel. Its border is heavy while the arrow keys act in it and not in another."""

    def __init__(self) -> None:
        super().__init__()
        self.slot: Slot | None = None
        self._words = "", ""

    def put(self, slot: Slot, panel: Panel, chosen: bool) -> None:
        if slot != self.slot:
            self.slot = slot
            self.styles.offset = (slot.x, slot.y)
            self.styles.width = slot.width
            self.styles.height = slot.height
        if (words := (panel.title, panel.drawing.remark)) != self._words:
            self._words = words
            self.border_title = Content(panel.title)
            self.border_subtitle = Content(panel.drawing.remark) if panel.drawing.remark else None
        self.display = True
        self.set_class(chosen, "chosen")
        self.show([*panel.above, *panel.drawing.lines])


class Sheet(Widget):
    """Shows a page's figures in frames. `chosen` is the index of the one that the arrow keys act in."""

    class Pointed(Message):
        """The mouse has moved a cursor; `twice` if by a double click."""

        def __init__(self, twice: bool = False) -> None:
            super().__init__()
            self.twice = twice

    def __init__(self, look: Look) -> None:
        self.notes = Lines("notes")
        self.frames = list[Frame]()
        super().__init__(self.notes, id="sheet")
        self.look = look
        self.page = Page()
        self.chosen = 0
        self.cursors: dict[int, Cursor] = {}
        self._slots: list[Slot] = []
        self._drawn: dict[int, tuple[Slot, Cursor | None, Panel]] = {}

    def put(self, page: Page, chosen: int, cursors: dict[int, Cursor], room: tuple[int, int], alone: bool) -> None:
        """Lay out and show a page in `room`, its width and height. `cursors` is kept, and updated as they move."""
        if page is not self.page:
            previous_row = self.row if cursors is self.cursors else None
            self._drawn = {}
            self.page = page
            if previous_row and previous_row.key and isinstance(table := self.figure, Table):
                # The cursor stays with its run when the rows change order.
                row = next((i for i, row in enumerate(table.rows) if row.key == previous_row.key), self.cursor.row)
                cursors[self.chosen] = Cursor(row, self.cursor.column)
        self.cursors = cursors
        self.chosen = min(chosen, max(len(page.figures) - 1, 0))
        notes = note_lines(page, room[0] - 2, room[1])
        before = self._slots
        self._slots = arrange(page, room[0], room[1] - len(notes), self.chosen, alone)
        if before != self._slots:
            # Textual does not paint over a hidden panel unless something takes its place.
            self.refresh(layout=True)
        while len(self.frames) < len(self._slots):
            self.frames.append(Frame())
            self.mount(self.frames[-1])
        for frame, slot in zip(self.frames, self._slots, strict=False):
            panel = self._draw(slot)
            frame.put(slot, panel, self._drawn[slot.index][1] is not None and len(self._slots) > 1)
        for frame in self.frames[len(self._slots) :]:
            frame.display = False
        self.notes.styles.offset = (0, room[1] - len(notes) if self._slots else 0)
        self.notes.styles.height = len(notes)
        self.notes.show(notes)

    @property
    def figure(self) -> Figure | None:
        return self.page.figures[self.chosen] if self.page.figures[self.chosen :] else None

    @property
    def cursor(self) -> Cursor:
        return self.cursors.get(self.chosen, Cursor())

    @property
    def row(self) -> Row | None:
        """The table's row that has the cursor."""
        figure = self.figure
        return figure.rows[self.cursor.row] if isinstance(figure, Table) and figure.rows[self.cursor.row :] else None

    @property
    def cell(self) -> tuple[int, int, int]:
        """Where the cursor is on the screen: x, y and width."""
        slot, _, panel = self._drawn[self.chosen]
        x, y, width = panel.drawing.cell
        return self.region.x + slot.x + 1 + x, self.region.y + slot.y + 1 + len(panel.above) + y, width

    def _draw(self, slot: Slot) -> Panel:
        """Return the slot's panel, drawn again only if its slot or cursor has changed. Keep the cursor within reach."""
        figure = self.page.figures[slot.index]
        cached = self._drawn.get(slot.index)
        if cached is None or cached[0] != slot:
            cached = slot, None, draw_panel(figure, slot.width, slot.height, self.look, None)
        cursor = None
        rows, columns = cached[2].drawing.reach
        if slot.index == self.chosen:
            wanted = self.cursors.get(slot.index, Cursor(*cached[2].drawing.home))
            self.cursors[slot.index] = Cursor(
                max(min(wanted.row, rows - 1), 0), max(min(wanted.column, columns - 1), 0)
            )
            cursor = None if (rows, columns) == (1, 1) else self.cursors[slot.index]
        if cursor != cached[1]:
            cached = slot, cursor, draw_panel(figure, slot.width, slot.height, self.look, cursor)
        self._drawn[slot.index] = cached
        return cached[2]

    @property
    def next_figure(self) -> int:
        """The next figure that is off the screen or has a cursor, since choosing any other would change nothing."""
        count = len(self.page.figures)
        idle = self._without_cursor()
        following = ((self.chosen + step) % count for step in range(1, count))
        return next((k for k in following if k not in idle), self.chosen)

    def _without_cursor(self) -> set[int]:
        return {slot.index for slot in self._slots if self._drawn[slot.index][2].drawing.reach == (1, 1)}

    def move(self, rows: int, columns: int) -> None:
        """Move the cursor. It is brought back within reach when it is next drawn."""
        self.cursors[self.chosen] = Cursor(self.cursor.row + rows, self.cursor.column + columns)

    def to_top(self) -> None:
        """Put the cursor on the first row, and forget the page so that the cursor does not follow its run."""
        self.cursors[self.chosen] = Cursor(0, self.cursor.column)
        self.page = Page()

    def _point(self, event: events.MouseEvent, rows: int = 0, twice: bool = False) -> None:
        x = int(event.screen_x) - self.region.x
        y = int(event.screen_y) - self.region.y
        for slot in self._slots:
            if 0 <= x - slot.x < slot.width and 0 <= y - slot.y < slot.height:
                self.chosen = slot.index
                panel = self._drawn[slot.index][2]
                self.cursors.setdefault(slot.index, Cursor(*panel.drawing.home))
                if rows:
                    self.move(rows, 0)
                elif hit := panel.drawing.hit(x - slot.x - 1, y - slot.y - 1 - len(panel.above)):
                    self.cursors[slot.index] = hit
                else:
                    twice = False
                self.post_message(self.Pointed(twice))

    def on_click(self, event: events.Click) -> None:
        self._point(event, twice=event.chain == 2)

    def on_mouse_scroll_down(self, event: events.MouseScrollDown) -> None:
        self._point(event, WHEEL_ROWS)

    def on_mouse_scroll_up(self, event: events.MouseScrollUp) -> None:
        self._point(event, -WHEEL_ROWS)
