"""The small figures of a dashboard: meters, parameters on their ranges, and prose."""

import math
from dataclasses import replace

from rich.cells import cell_len

from climtune.engine.base.words import is_warning
from climtune.engine.views.figures import Gauge, Gauges, Meters, Prose
from climtune.tui.draw.lines import Cursor, Drawing, Line, fit, pad, paged, part_shown, plain_line, window, wrapped
from climtune.tui.draw.look import DIM, SERIES, TONES, Look

# A meter's label is cut to leave its bar this many columns.
SHORTEST_BAR = 4
# A meter's bar has at most this many columns.
LONGEST_BAR = 30
# A gauge of fewer columns goes without the ends of its range.
ROOMY_GAUGE = 26
# A slider's value has a fixed width, so that its bar stays still while it moves.
VALUE_WIDTH = 8
ACCENT = f"color({SERIES[0]})"


def draw_meters(meters: Meters, width: int, height: int, look: Look, cursor: Cursor | None) -> Drawing:
    barred = [row.cells for row in meters.rows if row.share is not None]
    cell_widths = [max(map(cell_len, column)) for column in zip(*barred, strict=True)]
    text_width = sum(size + 1 for size in cell_widths if size)
    label_width = max((cell_len(row.label) for row in meters.rows), default=0)
    label_width = min(label_width, max(width - text_width - SHORTEST_BAR - 1, 8))
    length = min(max(width - label_width - text_width - 1, 0), LONGEST_BAR)
    lines = []
    for row in meters.rows:
        line: Line = [(fit(row.label, label_width) + " ", DIM if row.tone == "dim" else "")]
        if row.share is None:
            line.append((" ".join(row.cells), TONES[row.tone]))
        else:
            filled = min(math.ceil(row.share * length - 1e-9), length)
            bar: Line = [("■", TONES[row.tone] or ACCENT)] * filled + [("·", DIM)] * (length - filled)
            if row.mark is not None and length:
                bar[min(round(row.mark * length), length - 1)] = "│", "bold"
            line += bar
            for k, (text, size) in enumerate(zip(row.cells, cell_widths, strict=True)):
                aligned = fit(text, size) if 0 < k < len(cell_widths) - 1 else text.rjust(size)
                is_toned = k == len(cell_widths) - 1 or row.tone == "dim"
                line.append((f" {aligned}" if size else "", TONES[row.tone] if is_toned else ""))
        lines.append(line)
    return paged(lines, height, cursor)


def _near_choice(words: str, length: int) -> str:
    """Drop words from the start until the one in brackets fits."""
    while " " in words and words.find("]") >= length - 1 and not words.startswith("["):
        words = words.partition(" ")[2]
    return words


def _track(gauge: Gauge, length: int) -> Line:
    """Draw a parameter's range with its default, value and interval. A value beyond it is an arrow at that end."""
    if not gauge.at:
        return [(fit(_near_choice(gauge.words, length), length), "")]
    default, value, *span = (round(min(max(share, 0), 1) * (length - 1)) for share in gauge.at)
    track: Line = [("═", ACCENT) if span and span[0] <= x <= span[1] else ("─", DIM) for x in range(length)]
    track[default] = "│", "bold"
    if gauge.at[1] < -1e-9:
        glyph = "<"
    elif gauge.at[1] > 1 + 1e-9:
        glyph = ">"
    else:
        glyph = "◆"
    track[value] = glyph, f"bold {TONES['good']}"
    return track


def _draw_sliders(gauges: Gauges, width: int, height: int, cursor: Cursor | None) -> Drawing:
    """Draw gauges that the user can move. Several have a cursor and their names; a lone one has its range's ends."""
    if len(gauges.rows) == 1 and not gauges.mark:
        [gauge] = gauges.rows
        low, high, _, value, _ = gauge.texts
        track = _track(gauge, max(width - cell_len(low + high) - max(cell_len(value), width // 3) - 5, 3))
        return Drawing([pad([(f"{low} ", DIM), *track, (f" {high}   ", DIM), (value, "bold")], width)[:-1]])
    at = cursor.row if cursor else 0
    names = min(max(cell_len(gauge.name) for gauge in gauges.rows), width // 3)
    rows = window(at, len(gauges.rows), height)
    lines = []
    for i in rows:
        gauge = gauges.rows[i]
        name = (">" if i == at else " ") + fit(gauge.name, names)
        value = "" if gauge.words else f" {gauge.texts[3]:<{VALUE_WIDTH}}"
        track = _track(gauge, max(width - names - 2 - len(value), 1))
        lines.append([(name, "bold reverse" if i == at else ""), (" ", ""), *track, (value, "bold")])
    remark = f"{part_shown(rows, len(gauges.rows))}  │default".strip()
    return Drawing(
        lines, (len(gauges.rows), 1), remark=remark, hit=lambda _, y: Cursor(rows[y]) if y < len(rows) else None
    )


def draw_gauges(gauges: Gauges, width: int, height: int, look: Look, cursor: Cursor | None) -> Drawing:
    """Draw each parameter on its range. With two rows or more for each, the bar has a row to itself."""
    if gauges.point:
        return _draw_sliders(gauges, width, height, cursor)
    low_width, high_width, before_width, after_width, interval_width = (
        max(map(len, texts)) for texts in zip(*(gauge.texts for gauge in gauges.rows), strict=True)
    )
    name_width = min(max(cell_len(gauge.name) for gauge in gauges.rows), max(width // 4, 10))
    lines = list[Line]()
    tall = height >= 2 * len(gauges.rows)
    room = width - name_width - before_width - after_width - 7
    shows_interval = interval_width > 0 and room - interval_width - 2 >= (0 if tall else 10)
    if shows_interval:
        room -= interval_width + 2
    for gauge in gauges.rows:
        values: Line = [(f"   {gauge.texts[2]:>{before_width}} → ", DIM), (f"{gauge.texts[3]:<{after_width}}", "bold")]
        if shows_interval:
            values.append((f"  {gauge.texts[4]}", ACCENT))
        ends = (
            (f"{gauge.texts[0]:>{low_width}} ", f" {gauge.texts[1]:<{high_width}}")
            if tall or room >= ROOMY_GAUGE
            else ("", "")
        )
        track = _track(gauge, max((width if tall else room) - len("".join(ends)), 1))
        name = fit(gauge.name, name_width)
        bar = [(ends[0], DIM), *track, (ends[1], DIM)]
        if tall:
            lines += [[(name, ""), *values], bar]
            if height >= 3 * len(gauges.rows) - 1:
                lines.append([])
        else:
            lines.append([(name + " ", ""), *bar, *values])
    drawing = paged(lines if lines[-1] else lines[:-1], height, cursor)
    legend = f"│default ◆{gauges.mark}"
    if gauges.interval:
        legend += f" ═{gauges.interval}"
    return replace(drawing, remark=f"{drawing.remark}  {legend}".strip())


def prose_lines(prose: Prose, width: int) -> list[Line]:
    if prose.log:
        return [plain_line(line, width) for line in prose.paragraphs]
    remedies = prose.remedies or [("", "")] * len(prose.paragraphs)
    lines: list[Line] = []
    for text, (key, remedy) in zip(prose.paragraphs, remedies, strict=True):
        grave = bool(remedy) or is_warning(text)
        rows = wrapped(text, width - 2, TONES["warn"] if grave else "")
        if key:
            rows += wrapped(f"→ {key}  {remedy or 'Show them'}", width - 2, ACCENT)
        bullet = ("! ", TONES["warn"]) if grave else ("· ", DIM)
        lines += [[("  ", "") if k else bullet, *row] for k, row in enumerate(rows)]
    return lines


def draw_prose(prose: Prose, width: int, height: int, look: Look, cursor: Cursor | None) -> Drawing:
    return paged(prose_lines(prose, width), height, cursor, from_end=bool(prose.log))
