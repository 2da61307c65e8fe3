"""The constraints at a recommended point."""

from climtune.engine.base.words import number
from climtune.engine.objective.inference.constraints import constraint_report
from climtune.engine.space import Point
from climtune.engine.study import Study
from climtune.engine.views.figures import Column, Page, Row, Table, View

HELP = (
    "A constraint must hold whatever it costs the other targets. The chance is that of the model's climate lying in "
    "the range at the recommended values, given what the emulator does not know. The cost is how much lower the best "
    "score would be without the constraint."
)


def _page(study: Study, point: Point) -> Page:
    rows = []
    targets = {target.name: target for target in study.targets}
    for name, c in constraint_report(study, point).items():
        known = c["chance"] is not None
        predicted = f"{number(c['predicted'], 3)} ± {number(c['sd'], 2)}" if known else "-"
        cells = [
            name,
            targets[name].wanted,
            predicted,
            f"{c['chance']:.0%}" if known else "-",
            number(c["achieved"], 3),
        ]
        rows.append(
            Row([*cells, number(c["cost"], 2)], "good" if known and c["chance"] >= c["confidence"] - 0.005 else "warn")
        )
    titles = ("constraint", "must be", "predicted", "chance", "achieved", "cost in score")
    return Page([Table("Constraints at the recommended values", [Column(title) for title in titles], rows)])


def constraint_views(study: Study, point: Point) -> list[View]:
    return [View("result", "constraints", HELP, lambda _: _page(study, point))] * any(
        t.constrains for t in study.targets
    )
