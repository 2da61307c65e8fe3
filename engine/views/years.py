"""Whether runs of one year will do, as in Figs. 9 and D1 of Bonnet et al. (2025).

https://doi.org/10.5194/gmd-18-3681-2025
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from climtune.engine.base import progress
from climtune.engine.base.words import count, number
from climtune.engine.study import Run, Study, Target
from climtune.engine.trust.signal import RESOLVED
from climtune.engine.views.figures import WIDE, Board, Column, Page, Plot, Row, Series, Table, View
from climtune.engine.views.runs import joined

HELP = (
    "Each dot is a run: its mean over all its years, against its first year alone. The solid bar is one standard "
    "deviation between its years, and the dotted one their whole range. If the dots keep to the diagonal, one year "
    "ranks the runs as the long mean does. The ratio is the spread between years over the spread between the runs' "
    "means. Below 0.5, one year shows what the parameters do; to meet the target it must also vary by less than the "
    "target's error. Lines that drift have not spun up.\ntab shows every run's years, and the ratios of all metrics."
)
# Takes a run's id and a metric's name to its value in each year, or to nothing if the years are not at hand.
YearReader = Callable[[str, str], Sequence[float]]


@dataclass(frozen=True)
class Spreads:
    """Standard deviations of one metric: S_yrs and S_PPE in Eqs. 8 and 9 of the paper."""

    runs: int
    between_years: float
    between_runs: float

    @property
    def ratio(self) -> float:
        return self.between_years / self.between_runs if self.between_runs else np.nan


def _long_runs(study: Study, name: str) -> list[Run]:
    """Return the finished runs that give this metric with its spread between years."""
    return [run for run in study.done if name in run.metrics and f"{name}_sd" in run.metrics]


def spreads(study: Study, name: str) -> Spreads:
    """Return one metric's RMS standard deviation between years, and the standard deviation of the runs' means."""
    runs = _long_runs(study, name)
    variances = [run.metrics[f"{name}_sd"] ** 2 for run in runs]
    means = [run.metrics[name] for run in runs]
    return Spreads(len(runs), float(np.sqrt(np.mean(variances))), float(np.std(means)))


def _table(study: Study, targets: Sequence[Target]) -> Table:
    rows = []
    for target in targets:
        sds = spreads(study, target.name)
        numbers = [sds.between_years, sds.between_runs, sds.ratio, target.sd or None]
        cells = [target.name, str(sds.runs), *(number(value, 2) for value in numbers)]
        rows.append(Row(cells, "" if sds.ratio * RESOLVED <= 1 else "bad"))
    titles = ("metric", "runs", "sd of years", "sd of runs", "ratio", "error")
    return Table("Spread between years and between runs", [Column(title) for title in titles], rows)


def _scatter(target: Target, title: str, years: Sequence[Sequence[float]]) -> Plot:
    """Plot each run's mean against its first year. `years` has each run's yearly values."""
    firsts = [values[0] for values in years]
    means = [float(np.mean(values)) for values in years]
    ranges = []
    bars = []
    for values, mean in zip(years, means, strict=True):
        sd = float(np.std(values, ddof=1))
        ranges.append(Series("", [values[0]] * 2, [min(values), max(values)]))
        bars.append(Series("", [values[0]] * 2, [mean - sd, mean + sd]))
    ends = [min(*firsts, *means), max(*firsts, *means)]
    series = [
        Series("equal", ends, ends, "observed"),
        joined("range of years", ranges, "guide"),
        joined("± sd", bars, "line"),
        Series("runs", firsts, means),
    ]
    return Plot(title, f"{target.label}, first year", "mean of all years", series)


def _every_year(target: Target, years: Sequence[Sequence[float]]) -> Plot:
    lines = [Series("", list(range(1, len(values) + 1)), values) for values in years]
    series = [joined(count(len(lines), "run"), lines, "line")]
    return Plot(f"{target.name} in each year of each run", "year", target.label, series, whole_x=True)


def _page(study: Study, targets: Sequence[Target], name: str, read_years: YearReader) -> Page:
    target = study.targets[study.column[name]]
    runs = _long_runs(study, name)
    years = [read_years(run.id, name) for run in progress.each("Reading the years", runs)]
    years = [values for values in years if len(values) > 1]
    table = _table(study, targets)
    if not years:
        return Page([table], [f"No run's single years of {name} are at hand, so only their spread is shown."])
    title = f"{name}, one year against the mean: ratio {number(spreads(study, name).ratio, 2)}"
    if len(years) < len(runs):
        title += f" ({len(years)} of {len(runs)} runs drawn)"
    board = Board({"scatter": _scatter(target, title, years), "years": _every_year(target, years), "table": table})
    wide = board.beside((1, "scatter"), (1, board.stack("years", spare=["table"])))
    return board.page({0: board.stack("scatter"), WIDE: wide})


def year_views(study: Study, read_years: YearReader) -> list[View]:
    """Offer the view for each metric that at least two runs give with a spread between years."""
    targets = [target for target in study.targets if len(_long_runs(study, target.name)) > 1]
    if not targets:
        return []
    names = [target.name for target in targets]
    return [
        View("biases", "one year against the mean", HELP, lambda name: _page(study, targets, name, read_years), names)
    ]
