"""The envelope of each step's profiles and series, as in Figs. 2 and 4 of Couvreux et al. (2021).

https://doi.org/10.1029/2020MS002217
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.words import number, share
from climtune.engine.fields.field import Field
from climtune.engine.objective.loss import baseline
from climtune.engine.study import Study
from climtune.engine.views.fields.points import (
    curve,
    is_curve,
    level_means,
    level_plot,
    level_shares,
    profile,
    time_plot,
    with_units,
)
from climtune.engine.views.figures import WIDE, Board, Page, Plot, Series, Table, View
from climtune.engine.views.runs import baseline_name, joined

HELP = (
    "Each pair of lines is the lowest and the highest value among the runs of one step, which history matching calls "
    "a wave. They should close in on the observations. Dotted lines are the separate products, such as large-eddy "
    "simulations. A section, or a series with levels, is first averaged to a profile. The width is the mean distance "
    "between the two lines; it is also narrower for a step with fewer runs. If an envelope narrows and no longer holds "
    "the observations, the error that is left may be structural.\ntab shows the differences from the observations, "
    "and a table of all steps."
)
# More pairs of lines than this cannot be told apart in a terminal. The table has every step.
MOST_DRAWN = 4


@dataclass(frozen=True, eq=False)
class Envelope:
    """The least and the greatest value among one step's runs, at each date or level."""

    step: int
    runs: int
    low: Floats
    high: Floats


def _along_axis(field: Field, values: Floats) -> Floats:
    """Reduce values at the field's points to one for each date, or for each level."""
    return values if is_curve(field) else level_means(field, values)


def _shares(field: Field) -> Floats:
    """Return the weight of each date or level. The weights add up to 1."""
    return field.tile_area if is_curve(field) else level_shares(field)


def _line(field: Field, label: str, values: Floats) -> Series:
    return curve(field, label, values) if is_curve(field) else profile(field, label, values)


def envelopes(study: Study, field: Field) -> list[Envelope]:
    """Return the envelope of each step that has a finished run with this field."""
    steps = np.array([run.step for run in study.done])
    by_step = []
    for step in np.unique(steps[field.has]).tolist():
        curves = np.array([_along_axis(field, values) for values in field.values[field.has & (steps == step)]])
        by_step.append(Envelope(step, len(curves), curves.min(axis=0), curves.max(axis=0)))
    return by_step


def _width(field: Field, envelope: Envelope) -> str:
    """Return the weighted mean distance between an envelope's two lines, as text."""
    return number(float((envelope.high - envelope.low) @ _shares(field)), 3)


def _lines(study: Study, field: Field, by_step: Sequence[Envelope], origin: Floats | float) -> list[Series]:
    """Return the envelopes, the baseline run and the observations, all with `origin` subtracted."""

    def line(label: str, values: Floats) -> Series:
        return _line(field, label, values - origin)

    lines = []
    drawn = np.linspace(0, len(by_step) - 1, min(len(by_step), MOST_DRAWN)).round().astype(int)
    for k in drawn:
        envelope = by_step[k]
        lines.append(joined(f"step {envelope.step}", [line("", envelope.low), line("", envelope.high)], "line"))
    lines.append(line(baseline_name(study, field), _along_axis(field, field.values[baseline(study, field)])))
    lines.append(replace(line("observed", _along_axis(field, field.observed)), style="observed"))
    if len(field.products) > 1:
        members = [line("", _along_axis(field, product)) for product in field.products]
        lines.append(joined(f"{len(members)} products", members, "guide"))
    return lines


def _plot(field: Field, title: str, quantity: str, lines: Sequence[Series]) -> Plot:
    draw = time_plot if is_curve(field) else level_plot
    return draw(field, title, with_units(quantity, field), lines)


def _table(field: Field, by_step: Sequence[Envelope], observed: Floats) -> Table:
    rows = []
    for envelope in by_step:
        inside = (envelope.low <= observed) & (observed <= envelope.high)
        held = float(np.average(inside, weights=_shares(field)))
        rows.append([str(envelope.step), str(envelope.runs), _width(field, envelope), share(held)])
    return Table.of(
        f"{field.name}: each step's envelope", ["step", "runs", with_units("width", field), "holds obs"], rows
    )


def _page(study: Study, field: Field) -> Page:
    by_step = envelopes(study, field)
    observed = _along_axis(field, field.observed)
    widths = _width(field, by_step[0])
    if len(by_step) > 1:
        widths += f" → {_width(field, by_step[-1])}"
    title = f"{field.name} envelope: width {widths} {field.units}".rstrip()
    biases = _lines(study, field, by_step, observed)
    board = Board(
        {
            "values": _plot(field, title, field.name, _lines(study, field, by_step, 0.0)),
            "biases": _plot(field, f"{field.name} envelope, minus the observations", "bias", biases),
            "table": _table(field, by_step, observed),
        }
    )
    wide = board.beside((1, "values"), (1, board.stack("biases", spare=["table"])))
    return board.page({0: board.stack("values"), WIDE: wide})


def envelope_views(study: Study) -> list[View]:
    names = [field.name for field in study.fields if field.is_series or field.tiles.levels]
    if not names:
        return []
    return [View("nroy", "waves closing in", HELP, lambda name: _page(study, study.field(name)), names)]
