"""The resampled optima as an ensemble of near-optimal sets, and the error bars that it puts on the biases.

Larson et al. (2025) ask for such an ensemble in §9, item 1, and give no method. Ours is a bootstrap over the tiles.
"""

from collections.abc import Sequence

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.words import number
from climtune.engine.methods.quadtune.solution import BOOTSTRAP_QUANTILES, FEWEST_RESAMPLED, Solution
from climtune.engine.views.fields.points import point_cards, point_figure, point_noun, with_units
from climtune.engine.views.figures import WIDE, Board, Page, Plot, Series, Table, level_line

NO_ENSEMBLE = (
    f"There are no resampled optima. They need the option bootstrap above 0, and at least {FEWEST_RESAMPLED} tiles, "
    "dates or metrics to resample."
)


def bias_ranges(solution: Solution, regions: Sequence[int] | slice) -> Floats | None:
    """Return the bootstrap range of each region's predicted bias, shape (2, regions), or None without an ensemble."""
    if not solution.ensemble:
        return None
    positions = np.array([member.d for member in solution.ensemble])
    predicted = solution.response.basis(positions) @ solution.response.coefficients[regions].T
    return np.quantile(predicted, BOOTSTRAP_QUANTILES, axis=0) - solution.loss.observed[regions]


def sets_page(solution: Solution) -> Page:
    """Plot every member's loss against its value of each parameter."""
    if not solution.ensemble:
        return Page([], [NO_ENSEMBLE])
    losses = [member.loss for member in solution.ensemble]
    plots = []
    for parameter in solution.star.parameters:
        name = parameter.name
        series = [
            Series("resampled optima", [float(member.parameters[name]) for member in solution.ensemble], losses),
            Series("answer", [float(solution.recommended[name])], [solution.loss(solution.predicted)], "mark"),
        ]
        plots.append(Plot(f"Near-optimal sets: {name}", name, "predicted loss", series, log_x=parameter.log))
    return Page(plots, [_loss_note(solution)])


def _loss_note(solution: Solution) -> str:
    before = number(solution.loss(solution.baseline))
    return f"The loss is QuadTune's own, with each tile counted once. Before tuning it is {before}."


def sets_table_page(solution: Solution) -> Page:
    """Tabulate every member's parameters, with the loss that it has when each tile counts once."""
    if not solution.ensemble:
        return Page([], [NO_ENSEMBLE])
    recommended = [number(solution.recommended[name]) for name in solution.star.names]
    rows = [["answer", number(solution.loss(solution.predicted)), *recommended]]
    for k, member in enumerate(solution.ensemble, 1):
        rows.append([str(k), number(member.loss), *(number(member.parameters[name]) for name in solution.star.names)])
    title = f"Near-optimal sets: the optima of {len(solution.ensemble)} resamplings"
    return Page([Table.of(title, ["set", "loss", *solution.star.names], rows)], [_loss_note(solution)])


def _metric_ranges_page(solution: Solution, before: Floats, after: Floats, ranges: Floats) -> Page:
    values = np.column_stack([before, after, *ranges]).tolist()
    rows = [
        [name, *(number(value, 3) for value in row)]
        for name, row in zip(solution.loss.names[solution.loss.scalars], values, strict=True)
    ]
    return Page([Table.of("Biases, with bootstrap ranges", ["metric", "before", "after", "from", "to"], rows)])


def ranges_page(solution: Solution, group: str) -> Page:
    """Plot each bias of a field after tuning against that before, with error bars, and map the bars' lengths.

    If `group` names no field, tabulate the scalar metrics instead.
    """
    rows = solution.loss.slices.get(group, solution.loss.scalars)
    if (ranges := bias_ranges(solution, rows)) is None:
        return Page([], [NO_ENSEMBLE])
    before = (solution.baseline - solution.loss.observed)[rows]
    after = (solution.predicted - solution.loss.observed)[rows]
    if group not in solution.loss.slices:
        return _metric_ranges_page(solution, before, after, ranges)
    field = solution.star.study.field(group)
    low, high = ranges

    # The error bars are one line, which breaks after each of them.
    gap = np.full(len(before), np.nan)
    bars_x = np.column_stack([before, before, gap]).ravel().tolist()
    bars_y = np.column_stack([low, high, gap]).ravel().tolist()
    series = [
        level_line("", before.tolist(), 0.0),
        Series("bootstrap range", bars_x, bars_y, "line"),
        Series("predicted", before.tolist(), after.tolist()),
    ]
    title = f"{group}: the bias of each {point_noun(field)}, with its bootstrap range"
    plot = Plot(title, with_units("bias before", field), with_units("bias after", field), series)

    def facts(i: int) -> list[str]:
        return [
            f"bias {number(before[i], 3)} → {number(after[i], 3)}",
            f"range {number(low[i], 3)} to {number(high[i], 3)}",
        ]

    cards = point_cards(field, high - low, facts)
    widths = point_figure(field, f"{group}: the width of the bootstrap range", high - low, None, cards)
    board = Board({"plot": plot, "widths": widths})
    return board.page({0: board.stack("plot", spare=["widths"]), WIDE: board.beside((1, "plot"), (1, "widths"))})
