"""Figures as HTML. Those made of words stay text, and the rest are embedded as pictures."""

import base64
import html
import io
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import metadata

import numpy as np

from climtune.engine.base.arrays import Arrays
from climtune.engine.base.memo import Memo, digest
from climtune.engine.views.figures import Figure, Gauge, Gauges, Matrix, Meter, Meters, Prose, Table, encode
from climtune.sessions.report.pictures import save_picture

# One picture holds at most this many figures.
MOST_PANELS = 9
# A cell of more characters than this may wrap.
LONG_CELL = 32
_COLOUR = re.compile(r"\x1b\[[0-9;?]*[a-zA-Z]")
_CONTROL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff]")
_PLAIN_NUMBER = re.compile("[-+.e0-9]+")
_picture_memo: ContextVar[Memo | None] = ContextVar("picture memo", default=None)
STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 74em; margin: 2em auto; padding: 0 1em; color: #1b1b1b;
  overflow-wrap: anywhere }
h2 { border-bottom: 2px solid #2166ac; margin-top: 2em } summary { font-weight: 600; cursor: pointer; margin: .6em 0 }
img { max-width: 100% } img.one { width: 30em } .scroll { overflow: auto; max-height: 34em; margin: .8em 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
caption { text-align: left; font-weight: 600; white-space: nowrap }
td, th { padding: .15em .8em .15em 0; text-align: left; border-bottom: 1px solid #ddd; white-space: nowrap }
.bad { color: #b2182b } .good { color: #1a7837 } .dim, .about { color: #666 } .warn { color: #8a5a00 }
pre { background: #f4f4f4; padding: 1em; overflow: auto } nav { display: flex; flex-wrap: wrap; gap: 0 1em }
.board { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(36em, 100%), 1fr)); gap: .8em;
  font-size: 90% }
.board > * { border: 1px solid #ccd3da; border-radius: 6px; padding: .4em .8em; margin: 0; min-width: 0 }
.board { grid-auto-flow: dense } .board > .wide { grid-column: 1 / -1 } .wide .bar { min-width: 18em }
.long { white-space: normal; display: inline-block; min-width: 14em }
.board > img { order: 1; width: 100%; height: 100%; object-fit: contain; box-sizing: border-box }
.bar { position: relative; min-width: 7em; height: .7em; background: #e4e7ea; print-color-adjust: exact }
.bar * { position: absolute; height: 100%; background: currentColor }
.bar .interval { color: #92c5de } .bar .default { width: 2px; height: 160%; top: -30%; color: #1b1b1b }
.bar .answer { width: .7em; margin-left: -.35em; rotate: 45deg; color: #1a7837 }
ul { margin: .3em 0; padding-left: 1.2em }
@media print { nav { display: none } #s1 { break-before: page } .scroll { max-height: none } body { margin: 0 auto }
  .board { grid-template-columns: 1fr 1fr; font-size: 70% } .board > .scroll { max-height: none } }
"""


def escape(text: str) -> str:
    """Return users' text as HTML. Colour codes are dropped, and other control characters become question marks."""
    return html.escape(_CONTROL.sub("?", _COLOUR.sub("", text)))


def _rows(title: str, head: Sequence[str], rows: Iterable[tuple[str, Iterable[str]]], wide: bool = False) -> str:
    """Return an HTML table.

    Each row is its tone, and its cells as HTML. A `wide` table has a row of a board to itself.
    """
    top = "<tr>" + "".join(f"<th>{escape(text)}</th>" for text in head) + "</tr>" if head else ""
    body = "".join(f'<tr class="{tone}">{"".join(f"<td>{cell}</td>" for cell in cells)}</tr>' for tone, cells in rows)
    classes = "scroll wide" if wide else "scroll"
    return f'<div class="{classes}"><table><caption>{escape(title)}</caption>{top}{body}</table></div>'


def _cell(text: str) -> str:
    """Return a table's cell as HTML. Only a long text may take several lines."""
    if len(text) > LONG_CELL:
        return f'<span class="long">{escape(text)}</span>'
    # A large pool has a million cells, nearly all of them plain numbers.
    return text if _PLAIN_NUMBER.fullmatch(text) else escape(text)


def _bar(*parts: tuple[str, float, float | None]) -> str:
    """Return a horizontal bar as HTML.

    Each part is its CSS class, and where it starts and ends as shares of the bar. A mark has no end.
    """
    spans = []
    for kind, start, end in parts:
        left = min(max(start, 0), 1)
        width = "" if end is None else f"; width: {min(max(end, 0), 1) - left:.1%}"
        spans.append(f'<span class="{kind}" style="left: {left:.1%}{width}"></span>')
    return f'<div class="bar">{"".join(spans)}</div>'


def _gauge(gauge: Gauge) -> list[str]:
    low, high, default, value, span = map(escape, gauge.texts)
    interval = [("interval", gauge.at[2], gauge.at[3])] if gauge.at[2:] else []
    bar = _bar(*interval, ("default", gauge.at[0], None), ("answer", gauge.at[1], None)) if gauge.at else ""
    return [escape(gauge.name), low, bar, high, f"{default} → <b>{value}</b>", span]


def _meter(meter: Meter) -> list[str]:
    mark = [] if meter.mark is None else [("default", meter.mark, None)]
    bar = "" if meter.share is None else _bar(("", 0, meter.share), *mark)
    return [escape(meter.label), bar, escape(" ".join(meter.cells))]


def paragraphs(notes: Sequence[str], tag: str = "p") -> str:
    parts = []
    for note in notes:
        tone = "warn" if note.startswith("Warning") else ""
        parts.append(f'<{tag} class="{tone}">{escape(note)}</{tag}>')
    return "".join(parts)


def _as_text(figure: Figure) -> str:
    """Return a figure that is made of words as HTML, or "" if it must be drawn as a picture."""
    match figure:
        case Table():
            head = [column.title for column in figure.columns]
            return _rows(figure.title, head, ((row.tone, map(_cell, row.cells)) for row in figure.rows))
        case Meters():
            return _rows(figure.title, [], ((meter.tone, _meter(meter)) for meter in figure.rows))
        case Gauges():
            head = ["", "min", "", "max", "", figure.interval]
            return _rows(figure.title, head, (("", _gauge(gauge)) for gauge in figure.rows), wide=True)
        case Prose():
            return (
                f'<div class="scroll"><b>{escape(figure.title)}</b><ul>{paragraphs(figure.paragraphs, "li")}</ul></div>'
            )
    return ""


@contextmanager
def keeping_pictures(memo: Memo) -> Iterator[None]:
    """Within this, a picture is drawn only if the memo does not hold one of the very same figures."""
    token = _picture_memo.set(memo)
    try:
        yield
    finally:
        _picture_memo.reset(token)


def _png(figures: Sequence[Figure]) -> bytes:
    def draw() -> Arrays:
        image = io.BytesIO()
        save_picture(figures, image, "png", dpi=90)
        return {"png": np.frombuffer(image.getvalue(), np.uint8)}

    key = digest("picture", metadata.version("matplotlib"), json.dumps(figures, default=encode))
    return (_picture_memo.get() or Memo()).shelved(key, draw)["png"].tobytes()


def _picture(figures: Sequence[Figure]) -> str:
    source = "data:image/png;base64," + base64.b64encode(_png(figures)).decode()
    is_small = len(figures) == 1 and not isinstance(figures[0], Matrix)
    classes = "one" if is_small else ""
    return f'<img class="{classes}" alt="{escape(figures[0].title)}" src="{source}">'


def figures_html(figures: Sequence[Figure]) -> str:
    """Return the figures that are made of words as HTML, followed by one picture of the others."""
    texts = [_as_text(figure) for figure in figures]
    drawn = [figure for figure, text in zip(figures, texts, strict=True) if not text][:MOST_PANELS]
    return "".join(texts) + (_picture(drawn) if drawn else "")


def board_html(figures: Sequence[Figure]) -> str:
    """Return the figures as an HTML grid, with a cell for each."""
    return f'<div class="board">{"".join(_as_text(figure) or _picture([figure]) for figure in figures)}</div>'
