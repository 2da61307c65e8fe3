"""QuadTune's figures of chosen regions: three-dot plots (the paper's Fig. 4) and the matrix equation (Fig. 12).

A region is any one output: a tile, a station, a point of a series, or a scalar metric.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.errors import InputError
from climtune.engine.base.words import listing, number
from climtune.engine.fields.field import Field
from climtune.engine.methods.quadtune.ensemble import bias_ranges
from climtune.engine.methods.quadtune.solution import Solution
from climtune.engine.methods.quadtune.verdicts import VERDICTS, verdicts
from climtune.engine.views.fields.points import stated_weights
from climtune.engine.views.figures import VERSUS, WIDE, Bars, Board, Page, Plot, Series, Table, level_line

# More curves than this cannot be told apart in one plot.
MOST_COMPARED = 6
CURVE_POINTS = 25


def _weighted_up(s: Solution) -> list[int]:
    """The regions to which the user has given a weight above 1."""
    return [
        s.loss.slices[field.name].start + i
        for field in s.star.study.fields
        for i in np.flatnonzero(stated_weights(field) > 1).tolist()
    ]


def ranked_regions(s: Solution) -> list[int]:
    """All the regions: those weighted up, and then the rest, each by what they cost before tuning or after it."""
    cost = np.maximum(s.loss.term_losses(s.baseline), s.loss.term_losses(s.predicted))[: len(s.start)]
    ordinary = np.ones(len(cost), dtype=bool)
    ordinary[_weighted_up(s)] = False
    return np.lexsort((-cost, ordinary)).tolist()


def _examples(s: Solution) -> list[int]:
    """The regions to compare if none is named: those weighted up, the first with each label, and then the next."""
    ranked = [i for i in ranked_regions(s) if np.isfinite(s.loss.observed[i])]
    weighted = set(_weighted_up(s))
    labels = verdicts(s)
    first_with_label: dict[int, int] = {}
    for i in ranked:
        first_with_label.setdefault(int(labels[i]), i)
    wanted = [*(i for i in ranked if i in weighted), *first_with_label.values(), *ranked]
    return list(dict.fromkeys(wanted))[:MOST_COMPARED]


def _named(s: Solution, subject: str) -> list[int]:
    """The regions in a subject like "swcf 6_14 vs swcf 3_14"."""
    if not subject:
        return _examples(s)
    names = list(dict.fromkeys(name.strip() for name in subject.split(VERSUS)))
    if len(names) > MOST_COMPARED:
        raise InputError(f"At most {MOST_COMPARED} regions can be shown side by side, and {len(names)} were named.")
    for name in names:
        if name not in s.loss.names:
            example = VERSUS.join(s.loss.names[i] for i in ranked_regions(s)[:2])
            raise InputError(f'There is no region or metric "{name}". Name them like this: "{example}".')
        if np.isnan(s.loss.observed[s.loss.names.index(name)]):
            raise InputError(f'"{name}" has no target, so it has no bias to compare.')
    return [s.loss.names.index(name) for name in names]


def _field_of(s: Solution, i: int) -> Field | None:
    """None for a scalar metric."""
    for field in s.star.study.fields:
        if s.loss.slices[field.name].start <= i < s.loss.slices[field.name].stop:
            return field
    return None


def _units(s: Solution, i: int) -> str:
    if field := _field_of(s, i):
        return field.units
    return s.star.study.targets[s.loss.columns[i - s.loss.scalars.start]].units


@dataclass(frozen=True)
class _Comparison:
    """Regions on one axis. Those of one field keep its units, and a mixture is divided by its scales (Eq. 20)."""

    regions: list[int]
    names: list[str]
    heading: str
    scales: Floats
    units: str

    @classmethod
    def of(cls, s: Solution, subject: str) -> "_Comparison":
        regions = _named(s, subject)
        names = [s.loss.names[i] for i in regions]
        field = _field_of(s, regions[0])
        if field and all(_field_of(s, i) is field for i in regions):
            short_names = [name.removeprefix(f"{field.name} ") for name in names]
            return cls(regions, short_names, field.name, np.ones(len(regions)), field.units)
        return cls(regions, names, "Regions", s.loss.scales[regions], "relative")


@dataclass(frozen=True)
class _Parabolas:
    """Some regions as one parameter alone moves (Eq. A1). `curves`, `runs` and `tuned` have a row for each region."""

    curve_x: list[float]
    curves: Floats
    run_x: list[float]
    runs: Floats
    tuned_x: float
    tuned: Floats

    @classmethod
    def of(cls, s: Solution, regions: Sequence[int], j: int) -> "_Parabolas":
        star = s.star
        name = s.star.names[j]
        d = np.linspace(min(s.response.low[j], s.d[j]), max(s.response.high[j], s.d[j]), CURVE_POINTS)
        finished = [run for run in star.runs if run and run.status == "done"]
        on_axis = [run for run in finished if not np.delete(np.abs(star.position(run.parameters)) > 1e-5, j).any()]
        positions = [star.study.position[run.id] for run in on_axis]
        return cls(
            curve_x=star.value(j, d).tolist(),
            curves=s.response.along(j, d)[regions],
            run_x=[float(run.parameters[name]) for run in on_axis],
            runs=s.loss.outputs[positions][:, regions].T,
            tuned_x=float(s.recommended[name]),
            tuned=s.response.along(j, s.d[[j]])[regions],
        )


def _strongest_first(s: Solution, regions: Sequence[int]) -> list[int]:
    """The parameters, by how much their moves change these regions."""
    effects = np.abs(s.contributions[regions] / s.loss.scales[regions, None]).sum(axis=0)
    return np.argsort(-effects, kind="stable").tolist()


def _equation(s: Solution, regions: Sequence[int]) -> list[tuple[str, Floats]]:
    """The terms of Eq. A14, each with a value for every region. The last is the sum of the others."""
    observed = s.loss.observed[regions]
    terms: list[tuple[str, Floats]] = [("bias before", s.baseline[regions] - observed)]
    if not np.allclose(s.start[regions], s.baseline[regions], rtol=1e-9, atol=0):
        terms.append(("to this iteration's centre", s.start[regions] - s.baseline[regions]))
    terms += [(s.star.names[j], s.contributions[regions, j]) for j in _strongest_first(s, regions)]
    return [*terms, ("bias after", s.predicted[regions] - observed)]


def three_dot_page(s: Solution, name: str) -> Page:
    """One region against each parameter."""
    i = s.loss.names.index(name)
    plots = []
    for j in _strongest_first(s, [i]):
        parabola = _Parabolas.of(s, [i], j)
        parameter = s.star.parameters[j]
        series = [Series("", parabola.curve_x, parabola.curves[0].tolist(), "line")]
        if np.isfinite(s.loss.observed[i]):
            series.append(level_line("obs", parabola.curve_x, s.loss.observed[i]))
        series.append(Series("runs", parabola.run_x, parabola.runs[0].tolist(), "mark"))
        series.append(Series("tuned", [parabola.tuned_x], parabola.tuned[0].tolist(), "mark"))
        title = f"{name} against {parameter.name}"
        plots.append(Plot(title, parameter.name, _units(s, i) or "value", series, log_x=parameter.log))
    return Page(plots)


def several_three_dots_page(s: Solution, subject: str) -> Page:
    """A plot for each parameter, with a curve for each region. They are biases, so the observations lie at zero."""
    compared = _Comparison.of(s, subject)
    if not compared.regions:
        return Page()

    def biases(values: Floats) -> Floats:
        return (values - s.loss.observed[compared.regions, None]) / compared.scales[:, None]

    y_label = f"bias ({compared.units})" if compared.units else "bias"
    count = len(compared.regions)
    plots = []
    for j in _strongest_first(s, compared.regions):
        parabolas = _Parabolas.of(s, compared.regions, j)
        parameter = s.star.parameters[j]
        series = [level_line("", parabolas.curve_x, 0.0)]
        for name, curve in zip(compared.names, biases(parabolas.curves), strict=True):
            series.append(Series(name, parabolas.curve_x, curve.tolist(), "line"))
        series.append(Series("runs", parabolas.run_x * count, biases(parabolas.runs).ravel().tolist()))
        series.append(Series("tuned", [parabolas.tuned_x] * count, biases(parabolas.tuned).ravel().tolist(), "mark"))
        title = f"{compared.heading} against {parameter.name}"
        plots.append(Plot(title, parameter.name, y_label, series, log_x=parameter.log))
    return Page(plots)


def one_region_page(s: Solution, name: str) -> Page:
    """One row of the matrix equation."""
    i = s.loss.names.index(name)
    terms = _equation(s, [i])
    labels = [label for label, _ in terms]
    values = [float(value[0]) for _, value in terms]
    if np.isnan(s.loss.observed[i]):
        return Page([Bars(f"{name}: what each parameter adds", _units(s, i), labels[1:-1], {"": values[1:-1]})])
    notes = []
    if (ranges := bias_ranges(s, [i])) is not None:
        low, high = ranges[:, 0].tolist()
        notes.append(f"The bias after tuning has a bootstrap range of {number(low, 3)} to {number(high, 3)}.")
    title = f"{name} ({VERDICTS[verdicts(s)[i]]}): its bias, and what each parameter adds"
    return Page([Bars(title, _units(s, i), labels, {"": values})], notes)


def several_regions_page(s: Solution, subject: str) -> Page:
    """Several rows of the matrix equation, as a table and as bars."""
    compared = _Comparison.of(s, subject)
    if not compared.regions:
        return Page()
    terms = [(label, values / compared.scales) for label, values in _equation(s, compared.regions)]
    rows = list(terms)
    if (ranges := bias_ranges(s, compared.regions)) is not None:
        low, high = ranges / compared.scales
        rows += [("bootstrap range, from", low), ("bootstrap range, to", high)]
    title = f"{compared.heading}: the biases, and what each parameter adds"
    cells = [[label, *(number(value, 3) for value in values.tolist())] for label, values in rows]
    table = Table.of(title, [compared.units, *compared.names], cells)

    labels = [VERDICTS[k] for k in verdicts(s)[compared.regions]]
    described = [f"{name} ({label})" for name, label in zip(compared.names, labels, strict=True)]
    by_region = np.array([values for _, values in terms]).T.tolist()
    bars = Bars(title, compared.units, [label for label, _ in terms], dict(zip(described, by_region, strict=True)))
    board = Board({"table": table, "bars": bars})
    layouts = {0: board.stack("table", spare=["bars"]), WIDE: board.beside((1, "table"), (1, "bars"))}
    return board.page(layouts, [f"{listing(described)}."])
