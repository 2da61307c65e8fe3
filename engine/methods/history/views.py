"""What history matching shows."""

from collections.abc import Sequence

import numpy as np

from climtune.engine.base.words import number, share
from climtune.engine.methods.history import insight
from climtune.engine.methods.history.matrix import matrix_page
from climtune.engine.methods.history.nroy import Nroy
from climtune.engine.objective.loss import ranked_runs
from climtune.engine.space import Point
from climtune.engine.study import Study
from climtune.engine.views.emulators import skill_views
from climtune.engine.views.figures import Bars, Matrix, Page, Plot, Series, Table, View
from climtune.engine.views.runs import run_against_targets

FRACTION_HELP = (
    "NROY means not ruled out yet: the share of the parameter space where the model might still match "
    "every target, as far as the emulators can tell. It shrinks as waves of runs sharpen the emulators. "
    "The bars show how much of the remaining space each metric would rule out by itself: the longest is "
    "the target that constrains your model most."
)
MATRIX_HELP = (
    "Each small map is one pair of parameters, with the most constrained first. Above the diagonal, brighter means "
    "that more of the other parameters' values are still allowed there. Below it is the least implausibility that any "
    "such values give: blue is under the cutoff, and red is ruled out whatever the others are."
)
BUDGET_HELP = (
    "The three errors that decide how near its target a metric must be. While the emulator's is the largest, another "
    "wave will shrink NROY. Once the tolerance or the observation's is, only those can."
)
CONSTRAINED_HELP = (
    "What the targets have taught you. For one parameter: how much of its range is in effect ruled out. For a pair: "
    "how much more is ruled out than by their two ranges alone, which is high when one can make up for the other."
)
RESULT_HELP = (
    "The best run is the one whose metrics lie closest to their targets, counted in tolerances and "
    "weighted. Beside each of its parameters is the range that holds 90% of NROY: a narrow range is a "
    "parameter that your targets pin down. The ranges only outline NROY; not every mix of them lies in it."
)


def _fraction_page(nroy: Nroy, fractions: Sequence[float], notes: Sequence[str]) -> Page:
    waves, percent = list(range(len(fractions) + 1)), [100.0, *(100 * f for f in fractions)]
    plot = Plot(
        "NROY by wave: "
        + " → ".join(share(f) for f in fractions[-3:])
        + f" ± {share(float(f'{nroy.sample.error:.1g}'))}",
        "wave",
        "% of the space",
        [Series("", waves, percent, "line"), Series("", waves, percent, "mark")],
        log_y=0 < min(percent) < 10,
        whole_x=True,
    )
    cuts = sorted(nroy.cuts().items(), key=lambda item: -item[1])
    bars = Bars("Ruled out by each metric", "%", [n for n, _ in cuts], {"": [100 * c for _, c in cuts]}, limit=100)
    return Page([plot, bars], notes)


def _budget_page(nroy: Nroy) -> Page:
    budget = insight.error_budget(nroy)
    totals = {name: sum(sd**2 for sd in parts.values()) or 1.0 for name, parts in budget.items()}
    groups = {
        part: [100 * budget[name][part] ** 2 / totals[name] for name in budget]
        for part in ("emulator", "observation", "tolerance")
    }
    return Page([Bars("Error budget inside NROY", "% of the variance", list(budget), groups, limit=100)])


def _constrained_page(nroy: Nroy, pairs: bool) -> Page:
    points, names = nroy.sample.points, nroy.study.space.names
    if not len(points):
        return Page([], ["NROY is empty."])
    if pairs:
        table = insight.constrained_together(points).tolist()
        return Page([Matrix("How far NROY ties each pair together", "share ruled out", names, names, table, 1.0)])
    shares = insight.constrained(points)
    order = np.argsort(-shares).tolist()
    return Page(
        [
            Bars(
                "How far NROY constrains each parameter",
                "% of its range",
                [names[j] for j in order],
                {"": (100 * shares[order]).tolist()},
                limit=100,
            )
        ]
    )


def _result_page(study: Study, nroy: Nroy, point: Point) -> Page:
    points, run = nroy.sample.points, study.find(point)
    best = run if run and run.status == "done" else ranked_runs(study)[0][0]
    rows = []
    for j, p in enumerate(study.space.parameters):
        span = p.from_unit(np.quantile(points[:, j], [0.05, 0.95])) if len(points) else [np.nan, np.nan]
        rows.append([p.name, number(point[p.name], 5), *(number(end, 3) for end in span)])
    table = Table.of(
        f"Best run: {best.id}" if best is run else "Recommended", ["parameter", "value", "NROY from", "to"], rows
    )
    return Page([table, run_against_targets(study, best, "Its metrics" if best is run else f"The best run, {best.id}")])


def history_views(
    study: Study, nroy: Nroy, point: Point, fractions: Sequence[float], notes: Sequence[str]
) -> list[View]:
    return [
        View("nroy", "fraction", FRACTION_HELP, lambda _: _fraction_page(nroy, fractions, notes)),
        View("result", "best run", RESULT_HELP, lambda _: _result_page(study, nroy, point)),
        View("nroy", "matrix", MATRIX_HELP, lambda _: matrix_page(nroy)),
        View("nroy", "error budget", BUDGET_HELP, lambda _: _budget_page(nroy)),
        View("nroy", "constrained", CONSTRAINED_HELP, lambda _: _constrained_page(nroy, pairs=False)),
        View("nroy", "constrained pairs", CONSTRAINED_HELP, lambda _: _constrained_page(nroy, pairs=True)),
        *skill_views(nroy.study, lambda: nroy.live.surrogate),
    ]
