"""Matrices of numbers, and the matrix of parameter pairs."""

from typing import Any

import numpy as np

from climtune.engine.views.figures import Matrix, Pairs
from climtune.sessions.report.pictures.maps import draw_map_grid
from climtune.sessions.report.pictures.texts import MOST_ROWS

# The matrix of pairs shows at most this many parameters.
MOST_PAIRED = 8


def _label_size(count: int) -> str:
    if count < 14:
        return "medium"
    return "small" if count < 25 else "xx-small"


def draw_matrix(panel: Any, matrix: Matrix) -> None:
    if matrix.maps:
        draw_map_grid(panel, matrix)
        return
    axes = panel.subplots()
    values = np.array(matrix.values, dtype=float)[:MOST_ROWS]
    signed = matrix.signed or (values < 0).any()
    size = _label_size(max(values.shape))
    image = axes.imshow(
        values, cmap="RdBu_r" if signed else "viridis", vmin=-matrix.limit * signed, vmax=matrix.limit, aspect="auto"
    )
    axes.set_xticks(range(values.shape[1]), matrix.columns, rotation=45, ha="right", fontsize=size)
    axes.set_yticks(range(len(values)), matrix.rows[:MOST_ROWS], fontsize=size)
    panel.colorbar(image, label=matrix.units)


def draw_pairs(panel: Any, pairs: Pairs) -> None:
    count = min(len(pairs.names), MOST_PAIRED)
    images = {}
    grid = panel.subplots(count, count)
    for (row, column), axes in np.ndenumerate(grid):
        axes.set(xticks=[], yticks=[], xlim=(0, 1), ylim=(0, 1))
        if row == column:
            axes.text(
                0.5,
                0.5,
                "\n".join([pairs.names[row], *pairs.ranges[row]]),
                ha="center",
                va="center",
                fontsize="x-small",
            )
            continue
        earlier, later = sorted((row, column))
        key = f"{earlier} {later}"
        shared = {"origin": "lower", "extent": (0, 1, 0, 1), "aspect": "auto", "vmin": 0}
        if row < column:
            images[pairs.upper_label] = axes.imshow(
                np.transpose(pairs.upper[key]) * pairs.upper_limit, vmax=pairs.upper_limit, **shared
            )
        else:
            images[pairs.lower_label] = axes.imshow(
                np.transpose(pairs.lower[key]), cmap="RdBu_r", vmax=pairs.lower_limit, **shared
            )
        axes.plot(pairs.default[later], pairs.default[earlier], "X", color="white", markeredgecolor="black")
    panel.supxlabel("In both triangles, a pair's earlier parameter runs upward and its later one to the right.", size=8)
    for label, image in images.items():
        panel.colorbar(image, ax=grid, label=label, shrink=0.6)
