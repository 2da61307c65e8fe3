"""Maps, in coloured half blocks or in glyphs, with coastlines and a card for the tile under the cursor."""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

from climtune.engine.base.words import number
from climtune.engine.fields.land import is_land
from climtune.engine.views.fields.dates import date_ticks
from climtune.engine.views.fields.stations import stations_box
from climtune.engine.views.figures import Card, Cards, Map
from climtune.tui.draw.axes import label_row
from climtune.tui.draw.lines import Cursor, Drawing, Line, Span, beside, fit, flowed, plain_line, wrapped
from climtune.tui.draw.look import DIM, Look
from climtune.tui.draw.scales import NO_DATA, Scale

# The columns of a card that stands beside the map.
CARD_WIDTH = 25
# A panel of fewer columns has no card beside its map.
CARD_NEEDS = 70
# The spare rows that are needed to put the card below the map.
CARD_HEIGHT = 7
# A map of so few rows is stretched sideways, and its coastline gives way to its data.
SMALL = 8
# The colour and the glyph of each category, on a map with a legend.
KINDS = ((114, "."), (209, "x"), (176, "o"), (245, "#"), (221, "z"), (255, " "))
# The bit of each dot in a braille character, by its row and its column.
_BRAILLE_BITS = ((1, 8), (2, 16), (4, 32), (64, 128))


@dataclass(frozen=True)
class Window:
    """The part of the globe that is shown, on so many character cells."""

    north: float
    west: float
    height: float
    width: float
    rows: int
    columns: int

    def lat(self, row: float) -> float:
        return self.north - self.height * row / self.rows

    def lon(self, column: float) -> float:
        return (self.west + self.width * column / self.columns) % 360

    def cell(self, lat: float, lon: float) -> tuple[int, int]:
        row = int((self.north - lat) / self.height * self.rows)
        return min(row, self.rows - 1), int((lon - self.west) % 360 / self.width * self.columns)


def _tiles_box(figure: Map) -> tuple[float, float, float, float]:
    """Return the north, west, height and width in degrees of a box about the cells that have data."""
    tall, wide = figure.size
    across = len(figure.values[0])
    used_rows = [i for i, row in enumerate(figure.values) if any(value == value for value in row)] or [0]  # NaN != NaN
    used = [j for j in range(across) if any(row[j] == row[j] for row in figure.values)] or [0]
    # The box starts after the widest gap in longitude, which may wrap around the globe.
    gap, first = max((b - a, b % across) for a, b in pairwise([*used, used[0] + across]))
    return 90 - used_rows[0] * tall, first * wide, (used_rows[-1] - used_rows[0] + 1) * tall, (across - gap + 1) * wide


def _window(figure: Map, columns: int, rows: int) -> Window:
    """Choose what to show in this room: the whole globe, unless the data lie in a small part of it.

    A character is about twice as tall as it is wide.
    """
    if figure.levels:
        return Window(
            90.0, 0.0, 180.0, 360.0, max(min(rows, 2 * len(figure.levels)), 1), min(columns, 12 * len(figure.values[0]))
        )
    box = stations_box(figure.stations) if figure.stations else _tiles_box(figure)
    north, west, height, width = box if box[3] < 200 else (90.0, 0.0, 180.0, 360.0)
    degrees = max(width / columns, height / (2 * max(rows, 1)) / (1.15 if rows > SMALL else 1.5))
    return Window(
        north, west, height, width, max(min(rows, round(height / degrees / 1.8)), 1), max(round(width / degrees), 1)
    )


@lru_cache(maxsize=8)
def _coast(window: Window) -> list[list[int]]:
    """Return the braille dots of each character cell, as bits. A dot is land that has sea beside it."""
    land = [
        [is_land(window.lat((y + 0.5) / 4), window.lon((x + 0.5) / 2)) for x in range(-1, 2 * window.columns + 1)]
        for y in range(-1, 4 * window.rows + 1)
    ]
    dots = [[0] * window.columns for _ in range(window.rows)]
    for y in range(4 * window.rows):
        above, here, below = land[y : y + 3]
        for x in range(2 * window.columns):
            if here[x + 1] and not (here[x] and here[x + 2] and above[x + 1] and below[x + 1]):
                dots[y // 4][x // 2] |= _BRAILLE_BITS[y % 4][x % 2]
    return dots


def _pixels(figure: Map, window: Window) -> list[list[float]]:
    """Return the map's value at each pixel, with shape (2 * rows, columns), since a character cell has two.

    Cells of the map that are smaller than a pixel are averaged.
    """
    tall, wide = figure.size
    values = figure.values

    def sample_points(start: float, step: float, size: float) -> list[float]:
        samples = 1 if figure.legend else max(min(round(step / size), 4), 1)
        return [(start + step * (k + 0.5) / samples) for k in range(samples)]

    dy = window.height / (2 * window.rows)
    dx = window.width / window.columns
    rows = [
        [min(int(d / tall), len(values) - 1) for d in sample_points(90 - window.north + y * dy, dy, tall)]
        for y in range(2 * window.rows)
    ]
    columns = [
        [int(d % 360 / wide) for d in sample_points(window.west + x * dx, dx, wide)] for x in range(window.columns)
    ]

    def mean(map_rows: list[int], map_columns: list[int]) -> float:
        known = [values[i][j] for i in map_rows for j in map_columns if values[i][j] == values[i][j]]  # NaN != NaN
        return sum(known) / len(known) if known else math.nan

    return [[mean(row, column) for column in columns] for row in rows]


def _shape(cards: Cards) -> tuple[int, int]:
    return math.ceil(180 / cards.size[0] - 1e-9), math.ceil(360 / cards.size[1] - 1e-9)


def card_at(cards: Cards, cursor: Cursor) -> Card | None:
    return cards.tiles[cursor.row * _shape(cards)[1] + cursor.column]


def _marks(figure: Map, cards: Cards, window: Window, cursor: Cursor | None) -> dict[tuple[int, int], str]:
    """Return the marks by character cell: the cursor, and an arrow for each point that has a weight of its own.

    A station's own cell shows its value, so its weight goes beside it.
    """

    def cell(index: int) -> tuple[int, int]:
        if figure.stations:
            return window.cell(*figure.stations[index])
        row, column = divmod(index, _shape(cards)[1])
        return window.cell(90 - (row + 0.5) * cards.size[0], (column + 0.5) * cards.size[1])

    marks = {}
    for index, card in enumerate(cards.tiles):
        if card and card.weight != 1:
            y, x = cell(index)
            marks[y, x + 1 if figure.stations else x] = "↑" if card.weight > 1 else "↓"
    if cursor:
        y, x = cell(cursor.row * _shape(cards)[1] + cursor.column)
        marks |= {(y, x - 1): "[", (y, x + 1): "]"}
        if not figure.stations:
            marks.setdefault((y, x), "•")
    return marks


def _card_lines(cards: Cards, cursor: Cursor, width: int, height: int) -> list[Line]:
    if not (card := card_at(cards, cursor)):
        return [plain_line(f"No data at this {cards.noun}.", width, DIM)]
    lines = [
        *wrapped(f"{card.name} {card.place}", width, "bold"),
        *(row for f in card.facts for row in wrapped(f, width)),
    ]
    largest = max(map(abs, card.bars), default=0.0) or 1.0
    largest_first = sorted(zip(cards.labels, card.bars, strict=False), key=lambda pair: -abs(pair[1]))
    for label, value in largest_first[: max(height - len(lines), 0)]:
        bar = "█" * round(5 * abs(value) / largest)
        short = label if len(label) <= 11 else "…" + label[-10:]
        sign = "+" if value > 0 else ""
        text = sign + number(round(value, 2 - math.floor(math.log10(largest))), 3)
        lines.append([(fit(short, 11) + " ", DIM), (bar, f"color({209 if value > 0 else 74})"), (f" {text}", "")])
    return lines


def _labelled(figure: Map, body: list[Line], margin: int, window: Window, cursor: Cursor | None) -> list[Line]:
    """Return a section's lines with its levels down the side and its latitudes or dates below."""
    names = [figure.levels[int((y + 0.5) / window.rows * len(figure.levels))] for y in range(window.rows)]
    if cursor:
        # Several levels may share a row, which is then named for the cursor's.
        names[window.cell(90 - (cursor.row + 0.5) * figure.size[0], 0)[0]] = figure.levels[cursor.row]
    sides = [(name if name != above else "").rjust(margin - 1) + " " for above, name in pairwise(["", *names])]
    below = ""
    if figure.dates:
        shares = [(k + 0.5) / len(figure.dates) for k in range(len(figure.dates))]
        ticks = date_ticks(figure.dates, shares, window.columns)
        below = label_row([shares[k] for k in ticks], list(ticks.values()), window.columns)
    elif len(figure.values[0]) > 1:
        below = "90N" + "0".center(window.columns - 6) + "90S"
    return [*([(side, DIM), *line] for side, line in zip(sides, body, strict=True)), [(" " * margin + below, DIM)]]


def natural_height(figure: Map, width: int) -> int:
    """Return the rows that the map needs at this width, with its key."""
    return _window(figure, width, 1000).rows + 1 + bool(figure.levels or figure.legend)


def _paint(figure: Map, value: float) -> tuple[int, str]:
    """Return a value's colour and its glyph."""
    if figure.legend:
        return (NO_DATA, "/") if math.isnan(value) else KINDS[int(value)]
    scale = Scale(figure.limit, centre=figure.centre)
    level = scale.level(value)
    return scale.colour(level), scale.glyph(level)


def _ink(colour: int) -> int:
    return 255 if colour in (25, 32, 124, NO_DATA) else 16


def _patch(colour: int, glyph: str, look: Look) -> Span:
    return (" ", f"on color({colour})") if look.colour else (glyph, "")


def _coast_glyph(dots: int, look: Look) -> str:
    return chr(0x2800 + dots) if look.unicode else "."


def _tile_rows(figure: Map, window: Window, look: Look) -> list[Line]:
    pixels = _pixels(figure, window)
    coast = [[0] * window.columns] * window.rows if figure.levels else _coast(window)

    def span(upper: float, lower: float, dots: int) -> Span:
        colour, glyph = _paint(figure, lower if math.isnan(upper) else upper)
        if dots and (glyph == " " or (look.colour and window.rows > SMALL)):
            return _coast_glyph(dots, look), f"color({_ink(colour)}) on color({colour})" if look.colour else ""
        if look.blocks:
            return "▀", f"color({_paint(figure, upper)[0]}) on color({_paint(figure, lower)[0]})"
        return _patch(colour, glyph, look)

    return [list(map(span, pixels[2 * y], pixels[2 * y + 1], coast[y])) for y in range(window.rows)]


def _station_values(figure: Map, window: Window) -> dict[tuple[int, int], float]:
    """Return the value to show in each character cell. Of stations that share one, the most extreme is taken."""
    values = [value for row in figure.values for value in row]
    known = [(window.cell(*at), v) for at, v in zip(figure.stations, values, strict=True) if not math.isnan(v)]
    return dict(sorted(known, key=lambda pair: abs(pair[1] - figure.centre)))


def _station_rows(figure: Map, window: Window, look: Look) -> list[Line]:
    """Draw the stations as marks on a bare coastline. Each has its glyph as well as its colour."""
    rows: list[Line] = [[(_coast_glyph(dots, look) if dots else " ", DIM) for dots in row] for row in _coast(window)]
    for (y, x), value in _station_values(figure, window).items():
        colour, glyph = _paint(figure, value)
        style = f"bold color({_ink(colour)}) on color({colour})" if look.colour else "bold reverse"
        rows[y][x] = glyph.strip() or ("_" if figure.legend else "o"), style
    return rows


def draw_map(figure: Map, width: int, height: int, look: Look, cursor: Cursor | None) -> Drawing:
    """Draw a map with its key. The card goes below the map if there is room for it there, or else beside it."""
    cards = figure.cards
    scale = Scale(figure.limit, centre=figure.centre)
    below = height >= natural_height(figure, width) + CARD_HEIGHT
    aside = bool(cards) and not below and width >= CARD_NEEDS
    room = width - (CARD_WIDTH + 1) if aside else width

    legend = ([_patch(*KINDS[k], look), (f" {name}", "")] for k, name in enumerate(figure.legend))
    key = flowed(legend, room) or [scale.key(figure.units, look)]
    margin = max((len(name) + 1 for name in figure.levels), default=0)
    window = _window(figure, room - margin, height - len(key) - bool(margin))
    body = _station_rows(figure, window, look) if figure.stations else _tile_rows(figure, window, look)
    marks = _marks(figure, cards, window, cursor) if cards else {}
    for (y, x), mark in marks.items():
        if 0 <= y < window.rows and 0 <= x < window.columns:
            body[y][x] = mark, "bold color(226) on color(16)" if look.colour else "bold reverse"
    body = _labelled(figure, body, margin, window, cursor) if margin else body
    if not cards:
        return Drawing([*body, *key])
    lines = [*body, *key]
    home = divmod(cards.home, _shape(cards)[1])
    if below:
        lines += [[], *_card_lines(cards, cursor or Cursor(*home), width, height - len(lines) - 1)]
    elif aside:
        card = _card_lines(cards, cursor or Cursor(*home), CARD_WIDTH, height)
        lines = beside([lines, card], [max(window.columns + margin, min(room, 44)), CARD_WIDTH], 1)

    def hit(x: int, y: int) -> Cursor | None:
        if not (0 <= y < window.rows and 0 <= x - margin < window.columns):
            return None
        if figure.stations:
            cells = [window.cell(*station) for station in figure.stations]
            distances = [math.hypot(2 * (row - y), column - x) for row, column in cells]
            return Cursor(*divmod(distances.index(min(distances)), _shape(cards)[1]))
        return Cursor(
            int((90 - window.lat(y + 0.5)) / cards.size[0]), int(window.lon(x - margin + 0.5) / cards.size[1])
        )

    return Drawing(lines, _shape(cards), home=home, hit=hit)
