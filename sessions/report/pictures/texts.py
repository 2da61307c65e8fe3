"""Figures that are made of words."""

import textwrap
from typing import Any

from climtune.engine.views.figures import Meters, Prose, Table

# A picture of a table or a matrix shows at most this many rows.
MOST_ROWS = 40
# A picture of prose shows at most this many lines: the last of a log, and otherwise the first.
MOST_LINES = 16


def draw_table(panel: Any, table: Table) -> None:
    axes = panel.subplots()
    titles = [column.title for column in table.columns[:10]]
    axes.axis("off")
    rows = [list(row.cells[:10]) for row in table.rows[:MOST_ROWS]] or [[""] * len(titles)]
    height = min((len(rows) + 1) / 14, 1)
    axes.table(
        rows,
        colLabels=titles,
        colWidths=[max(map(len, column)) + 2 for column in zip(titles, *rows, strict=False)],
        cellLoc="left",
        edges="horizontal",
        bbox=(0, 1 - height, 1, height),
    )


def draw_meters(panel: Any, meters: Meters) -> None:
    rows = [[row.label, " ".join(row.cells)] for row in meters.rows]
    draw_table(panel, Table.of(meters.title, ["", ""], rows))


def draw_prose(panel: Any, prose: Prose) -> None:
    lines = [line for text in prose.paragraphs for line in textwrap.wrap(text, 64)]
    panel.text(
        0.03, 0.88, "\n".join(lines[-MOST_LINES:] if prose.log else lines[:MOST_LINES]), va="top", fontsize="small"
    )
