"""What history matching shows."""

from collections.abc import Sequence

import numpy as np

from climtune.engine.figures import Bars, Page, Plot, Series, Table, View
from climtune.engine.methods.history.nroy import Nroy
from climtune.engine.misfit import ranked_runs
from climtune.engine.views.emulators import skill_views
from climtune.engine.views.runs import run_against_targets
from climtune.engine.words import number, share

FRACTION_HELP = (
    "NROY means not ruled out yet: the share of the parameter space where the model might still match "
    "every target, as far as the emulators can tell. It shrinks as waves of runs sharpen the emulators. "
    "The bars show how much of the remaining space each metric would rule out by itself: the longest is "
    "the target that constrains your model most."
)
RESULT_HELP = (
    "The best run is the one whose metrics lie closest to their targets, counted in tolerances and "
    "weighted. Beside each of its parameters is the range that holds 90% of NROY: a narrow range is a "
    "parameter that your targets pin down. The ranges only outline NROY; not every mix of them lies in it."
)


def _fraction_page(nroy: Nroy, fractions: Sequence[float], notes: Sequence[str]) -> Page:
    waves, percent = list(range(len(fractions) + 1)), [100.0, *(100 * f for f in fractions)]
    plot = Plot(
        "NROY by wave: " + " → ".join(share(f) for f in fractions[-3:]),
        "wave",
        "% of the space",
        [Series("", waves, percent, "line"), Series("", waves, percent, "mark")],
        log_y=0 < min(percent) < 10,
        whole_x=True,
    )
    cuts = sorted(nroy.cuts().items(), key=lambda item: -item[1])
    bars = Bars("Ruled out by each metric", "%", [n for n, _ in cuts], {"": [100 * c for _, c in cuts]}, limit=100)
    return Page([plot, bars], notes)


def _result_page(nroy: Nroy) -> Page:
    study, points = nroy.study, nroy.sample.points
    best = ranked_runs(study)[0][0]
    rows = []
    for j, p in enumerate(study.space.parameters):
        span = p.from_unit(np.quantile(points[:, j], [0.05, 0.95])) if len(points) else [np.nan, np.nan]
        rows.append([p.name, number(best.parameters[p.name], 5), *(number(end, 3) for end in span)])
    table = Table.of(f"Best run: {best.id}", ["parameter", "value", "NROY from", "to"], rows)
    return Page([table, run_against_targets(study, best)])


def history_views(nroy: Nroy, fractions: Sequence[float], notes: Sequence[str]) -> list[View]:
    return [
        View("nroy", "fraction", FRACTION_HELP, lambda _: _fraction_page(nroy, fractions, notes)),
        View("result", "best run", RESULT_HELP, lambda _: _result_page(nroy)),
        *skill_views(nroy.study, lambda: nroy.live.surrogate),
    ]
