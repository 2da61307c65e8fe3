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
# The number of points through which each curve is drawn.
CURVE_POINTS = 25


def _weighted_up(solution: Solution) -> list[int]:
    """Return the regions to which the user has given a weight above 1."""
    return [
        solution.loss.slices[field.name].start + i
        for field in solution.star.study.fields
        for i in np.flatnonzero(stated_weights(field) > 1).tolist()
    ]


def ranked_regions(solution: Solution) -> list[int]:
    """Return all the regions, with those weighted up first.

    Within each part the costliest comes first, by the greater of its losses before and after tuning.
    """
    cost = np.maximum(solution.loss.term_losses(solution.baseline), solution.loss.term_losses(solution.predicted))[
        : len(solution.start)
    ]
    ordinary = np.ones(len(cost), dtype=bool)
    ordinary[_weighted_up(solution)] = False
    return np.lexsort((-cost, ordinary)).tolist()


def _examples(solution: Solution) -> list[int]:
    """Choose regions to compare if none is named: those weighted up, the first with each label, and then by rank."""
    ranked = [i for i in ranked_regions(solution) if np.isfinite(solution.loss.observed[i])]
    weighted = set(_weighted_up(solution))
    labels = verdicts(solution)
    first_with_label: dict[int, int] = {}
    for i in ranked:
        first_with_label.setdefault(int(labels[i]), i)
    wanted = [*(i for i in ranked if i in weighted), *first_with_label.values(), *ranked]
    return list(dict.fromkeys(wanted))[:MOST_COMPARED]


def _named(solution: Solution, subject: str) -> list[int]:
    """Return the regions in a subject like "swcf 6_14 vs swcf 3_14", or examples if the subject is empty."""
    if not subject:
        return _examples(solution)
    names = list(dict.fromkeys(name.strip() for name in subject.split(VERSUS)))
    if len(names) > MOST_COMPARED:
        raise InputError(f"At most {MOST_COMPARED} regions can be shown side by side, and {len(names)} were named.")
    for name in names:
        if name not in solution.loss.names:
            example = VERSUS.join(solution.loss.names[i] for i in ranked_regions(solution)[:2])
            raise InputError(f'There is no region or metric "{name}". Name them like this: "{example}".')
        if np.isnan(solution.loss.observed[solution.loss.names.index(name)]):
            raise InputError(f'"{name}" has no target, so it has no bias to compare.')
    return [solution.loss.names.index(name) for name in names]


def _field_of(solution: Solution, i: int) -> Field | None:
    """Return the field to which output i belongs, or None for a scalar metric."""
    for field in solution.star.study.fields:
        if solution.loss.slices[field.name].start <= i < solution.loss.slices[field.name].stop:
            return field
    return None


def _units(solution: Solution, i: int) -> str:
    if field := _field_of(solution, i):
        return field.units
    return solution.star.study.targets[solution.loss.columns[i - solution.loss.scalars.start]].units


@dataclass(frozen=True)
class _Comparison:
    """Several regions that are shown on one axis.

    Those of one field keep its units. A mixture is divided by its scales (Eq. 20).
    """

    regions: list[int]
    names: list[str]
    heading: str
    scales: Floats
    units: str

    @classmethod
    def of(cls, solution: Solution, subject: str) -> "_Comparison":
        regions = _named(solution, subject)
        names = [solution.loss.names[i] for i in regions]
        field = _field_of(solution, regions[0]) if regions else None
        if field and all(_field_of(solution, i) is field for i in regions):
            short_names = [name.removeprefix(f"{field.name} ") for name in names]
            return cls(regions, short_names, field.name, np.ones(len(regions)), field.units)
        return cls(regions, names, "Regions", solution.loss.scales[regions], "relative")


@dataclass(frozen=True)
class _Parabolas:
    """The emulator's curves for some regions as one parameter alone moves (Eq. A1), with the runs and the optimum.

    `curves`, `runs` and `tuned` have a row for each region.
    """

    curve_x: list[float]
    curves: Floats
    run_x: list[float]
    runs: Floats
    tuned_x: float
    tuned: Floats

    @classmethod
    def of(cls, solution: Solution, regions: Sequence[int], j: int) -> "_Parabolas":
        star = solution.star
        name = solution.star.names[j]
        d = np.linspace(
            min(solution.response.low[j], solution.d[j]), max(solution.response.high[j], solution.d[j]), CURVE_POINTS
        )
        finished = [run for run in star.runs if run and run.status == "done"]
        on_axis = []
        for run in finished:
            moved = np.abs(star.position(run.parameters)) > 1e-5
            if not np.delete(moved, j).any():
                on_axis.append(run)
        positions = [star.study.position[run.id] for run in on_axis]
        return cls(
            curve_x=star.value(j, d).tolist(),
            curves=solution.response.along(j, d)[regions],
            run_x=[float(run.parameters[name]) for run in on_axis],
            runs=solution.loss.outputs[positions][:, regions].T,
            tuned_x=float(solution.recommended[name]),
            tuned=solution.response.along(j, solution.d[[j]])[regions],
        )


def _strongest_first(solution: Solution, regions: Sequence[int]) -> list[int]:
    """Return the parameters' indices in order of how much their moves change these regions, greatest first."""
    effects = np.abs(solution.contributions[regions] / solution.loss.scales[regions, None]).sum(axis=0)
    return np.argsort(-effects, kind="stable").tolist()


def _equation(solution: Solution, regions: Sequence[int]) -> list[tuple[str, Floats]]:
    """Return the labelled terms of Eq. A14, each with a value for every region. The last is the sum of the others."""
    observed = solution.loss.observed[regions]
    terms: list[tuple[str, Floats]] = [("bias before", solution.baseline[regions] - observed)]
    if not np.allclose(solution.start[regions], solution.baseline[regions], rtol=1e-9, atol=0):
        terms.append(("to this iteration's centre", solution.start[regions] - solution.baseline[regions]))
    terms += [(solution.star.names[j], solution.contributions[regions, j]) for j in _strongest_first(solution, regions)]
    return [*terms, ("bias after", solution.predicted[regions] - observed)]


def three_dot_page(solution: Solution, name: str) -> Page:
    """Plot one region's value against each parameter."""
    i = solution.loss.names.index(name)
    plots = []
    for j in _strongest_first(solution, [i]):
        parabola = _Parabolas.of(solution, [i], j)
        parameter = solution.star.parameters[j]
        series = [Series("", parabola.curve_x, parabola.curves[0].tolist(), "line")]
        if np.isfinite(solution.loss.observed[i]):
            series.append(level_line("obs", parabola.curve_x, solution.loss.observed[i]))
        series.append(Series("runs", parabola.run_x, parabola.runs[0].tolist(), "mark"))
        series.append(Series("tuned", [parabola.tuned_x], parabola.tuned[0].tolist(), "mark"))
        title = f"{name} against {parameter.name}"
        plots.append(Plot(title, parameter.name, _units(solution, i) or "value", series, log_x=parameter.log))
    return Page(plots)


def several_three_dots_page(solution: Solution, subject: str) -> Page:
    """Plot the biases of several regions against each parameter, with a curve for each region."""
    compared = _Comparison.of(solution, subject)
    if not compared.regions:
        return Page()

    def biases(values: Floats) -> Floats:
        return (values - solution.loss.observed[compared.regions, None]) / compared.scales[:, None]

    y_label = f"bias ({compared.units})" if compared.units else "bias"
    count = len(compared.regions)
    plots = []
    for j in _strongest_first(solution, compared.regions):
        parabolas = _Parabolas.of(solution, compared.regions, j)
        parameter = solution.star.parameters[j]
        series = [level_line("", parabolas.curve_x, 0.0)]
        for name, curve in zip(compared.names, biases(parabolas.curves), strict=True):
            series.append(Series(name, parabolas.curve_x, curve.tolist(), "line"))
        series.append(Series("runs", parabolas.run_x * count, biases(parabolas.runs).ravel().tolist()))
        series.append(Series("tuned", [parabolas.tuned_x] * count, biases(parabolas.tuned).ravel().tolist(), "mark"))
        title = f"{compared.heading} against {parameter.name}"
        plots.append(Plot(title, parameter.name, y_label, series, log_x=parameter.log))
    return Page(plots)


def one_region_page(solution: Solution, name: str) -> Page:
    """Show one row of the matrix equation as bars: a region's bias, and what each parameter adds to it."""
    i = solution.loss.names.index(name)
    terms = _equation(solution, [i])
    labels = [label for label, _ in terms]
    values = [float(value[0]) for _, value in terms]
    if np.isnan(solution.loss.observed[i]):
        return Page([Bars(f"{name}: what each parameter adds", _units(solution, i), labels[1:-1], {"": values[1:-1]})])
    notes = []
    if (ranges := bias_ranges(solution, [i])) is not None:
        low, high = ranges[:, 0].tolist()
        notes.append(f"The bias after tuning has a bootstrap range of {number(low, 3)} to {number(high, 3)}.")
    title = f"{name} ({VERDICTS[verdicts(solution)[i]]}): its bias, and what each parameter adds"
    return Page([Bars(title, _units(solution, i), labels, {"": values})], notes)


def several_regions_page(solution: Solution, subject: str) -> Page:
    """Show several rows of the matrix equation, as a table and as bars."""
    compared = _Comparison.of(solution, subject)
    if not compared.regions:
        return Page()
    terms = [(label, values / compared.scales) for label, values in _equation(solution, compared.regions)]
    rows = list(terms)
    if (ranges := bias_ranges(solution, compared.regions)) is not None:
        low, high = ranges / compared.scales
        rows += [("bootstrap range, from", low), ("bootstrap range, to", high)]
    title = f"{compared.heading}: the biases, and what each parameter adds"
    cells = [[label, *(number(value, 3) for value in values.tolist())] for label, values in rows]
    table = Table.of(title, [compared.units, *compared.names], cells)

    labels = [VERDICTS[k] for k in verdicts(solution)[compared.regions]]
    described = [f"{name} ({label})" for name, label in zip(compared.names, labels, strict=True)]
    by_region = np.array([values for _, values in terms]).T.tolist()
    bars = Bars(title, compared.units, [label for label, _ in terms], dict(zip(described, by_region, strict=True)))
    board = Board({"table": table, "bars": bars})
    layouts = {0: board.stack("table", spare=["bars"]), WIDE: board.beside((1, "table"), (1, "bars"))}
    return board.page(layouts, [f"{listing(described)}."])
