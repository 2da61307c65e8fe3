"""A recommended point, beside the default and the best run."""

from collections.abc import Callable, Mapping, Sequence

from climtune.engine.base.words import number
from climtune.engine.objective.loss import ranked_runs
from climtune.engine.space import Point
from climtune.engine.study import Study
from climtune.engine.views.figures import Page, Table, View
from climtune.engine.views.runs import run_against_targets

BEST_HELP = (
    "The recommended parameters. Beside them are the metrics of the best run, which is the one that lies closest to "
    "the targets, counted in tolerances and weighted. An interval holds 90% "
    "of where the right values may lie.\ne exports them."
)


def recommendation_view(
    study: Study,
    point: Point,
    intervals: Callable[[], Mapping[str, Sequence[float]]] = dict,
    verdict: Sequence[str] = (),
) -> View:
    def page(_: str) -> Page:
        best, spans = ranked_runs(study)[0][0], intervals()
        names = [*study.space.names, *(tie.name for tie in study.space.tied)]
        rows = [[name, number(study.default[name], 3), number(point[name], 5)] for name in names]
        if spans:
            rows = [[*row, " to ".join(number(end, 3) for end in spans.get(row[0], ())) or "tied"] for row in rows]
        table = Table.of("Recommended", ["parameter", "default", "value", *["90% interval"] * bool(spans)], rows)
        return Page([table, run_against_targets(study, best, f"The best run, {best.id}")], verdict)

    return View("result", "recommended", BEST_HELP, page)
