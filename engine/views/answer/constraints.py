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
    for name, report in constraint_report(study, point).items():
        known = report["chance"] is not None
        predicted = f"{number(report['predicted'], 3)} ± {number(report['sd'], 2)}" if known else "-"
        chance = f"{report['chance']:.0%}" if known else "-"
        cells = [
            name,
            targets[name].wanted,
            predicted,
            chance,
            number(report["achieved"], 3),
            number(report["cost"], 2),
        ]
        holds = known and report["chance"] >= report["confidence"] - 0.005
        rows.append(Row(cells, "good" if holds else "warn"))
    titles = ("constraint", "must be", "predicted", "chance", "achieved", "cost in score")
    return Page([Table("Constraints at the recommended values", [Column(title) for title in titles], rows)])


def constraint_views(study: Study, point: Point) -> list[View]:
    if not any(target.constrains for target in study.targets):
        return []
    return [View("result", "constraints", HELP, lambda _: _page(study, point))]
