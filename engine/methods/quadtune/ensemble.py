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


def bias_ranges(s: Solution, regions: Sequence[int] | slice) -> Floats | None:
    """The bootstrap range of each region's predicted bias, with shape (2, regions). None without an ensemble."""
    if not s.ensemble:
        return None
    positions = np.array([member.d for member in s.ensemble])
    predicted = s.response.basis(positions) @ s.response.coefficients[regions].T
    return np.quantile(predicted, BOOTSTRAP_QUANTILES, axis=0) - s.loss.observed[regions]


def sets_page(s: Solution) -> Page:
    """For each parameter, every member's loss against its value."""
    if not s.ensemble:
        return Page([], [NO_ENSEMBLE])
    losses = [member.loss for member in s.ensemble]
    plots = []
    for parameter in s.star.parameters:
        name = parameter.name
        series = [
            Series("resampled optima", [float(member.parameters[name]) for member in s.ensemble], losses),
            Series("answer", [float(s.recommended[name])], [s.loss(s.predicted)], "mark"),
        ]
        plots.append(Plot(f"Near-optimal sets: {name}", name, "predicted loss", series, log_x=parameter.log))
    return Page(plots, [_loss_note(s)])


def _loss_note(s: Solution) -> str:
    return f"The loss is QuadTune's own, with each tile counted once. Before tuning it is {number(s.loss(s.baseline))}."


def sets_table_page(s: Solution) -> Page:
    """Every member's parameters, with the loss that it has when each tile counts once."""
    if not s.ensemble:
        return Page([], [NO_ENSEMBLE])
    rows = [["answer", number(s.loss(s.predicted)), *(number(s.recommended[name]) for name in s.star.names)]]
    for k, member in enumerate(s.ensemble, 1):
        rows.append([str(k), number(member.loss), *(number(member.parameters[name]) for name in s.star.names)])
    title = f"Near-optimal sets: the optima of {len(s.ensemble)} resamplings"
    return Page([Table.of(title, ["set", "loss", *s.star.names], rows)], [_loss_note(s)])


def _metric_ranges_page(s: Solution, before: Floats, after: Floats, ranges: Floats) -> Page:
    values = np.column_stack([before, after, *ranges]).tolist()
    rows = [
        [name, *(number(value, 3) for value in own)]
        for name, own in zip(s.loss.names[s.loss.scalars], values, strict=True)
    ]
    return Page([Table.of("Biases, with bootstrap ranges", ["metric", "before", "after", "from", "to"], rows)])


def ranges_page(s: Solution, group: str) -> Page:
    """Each bias of a field after tuning against that before, with error bars, and a map of the bars' lengths."""
    rows = s.loss.slices.get(group, s.loss.scalars)
    if (ranges := bias_ranges(s, rows)) is None:
        return Page([], [NO_ENSEMBLE])
    before = (s.baseline - s.loss.observed)[rows]
    after = (s.predicted - s.loss.observed)[rows]
    if group not in s.loss.slices:
        return _metric_ranges_page(s, before, after, ranges)
    field = s.star.study.field(group)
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
