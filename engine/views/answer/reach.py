"""The targets that are out of reach, and what each does to the others."""

import numpy as np

from climtune.engine.base.words import number
from climtune.engine.emulators.emulator import fit_emulator
from climtune.engine.objective.aims import aims
from climtune.engine.study import Study
from climtune.engine.trust.reach import Drag, drags, shortfalls, unreached
from climtune.engine.views.figures import Page, Table, View

HELP = (
    "A target is out of reach if no allowed point comes within three of its errors, even when it is tuned alone. That "
    "is a fault of the model, of the ranges or of the target, and tuning to it drags the other targets away from "
    "theirs. The tables show the emulator's best answer with that target, and with it only watched.\nw watches the "
    "targets that are out of reach."
)


def _drag_table(study: Study, name: str, drag: Drag) -> Table:
    """Tabulate the targets at the best point with the named one tuned, and with it only watched."""
    points = study.space.mapping_to(study.inputs)(np.array([drag.point, drag.freed_point]))
    outputs = study.derived(fit_emulator).mean(points)
    rows = [["score of the others", number(drag.score, 3), number(drag.freed_score, 3), ""]]
    rows += [
        [aim.title, *map(number, aim.value(outputs)), aim.wanted] for aim in study.derived(aims) if aim.role != "watch"
    ]
    return Table.of(f"What {name} does to the others", ["", "tuned", "watched", "target"], rows)


def _page(study: Study) -> Page:
    out_of_reach = study.derived(shortfalls)
    if not out_of_reach:
        return Page([], ["No run has come near every target yet, but none is shown to be out of reach."])
    rows = []
    for shortfall in out_of_reach:
        aim = shortfall.aim
        rows.append([aim.title, aim.wanted, number(aim.source.sd), number(shortfall.nearest)])
    tables = [_drag_table(study, name, drag) for name, drag in study.derived(drags).items()]
    return Page(
        [Table.of("Out of reach", ["", "target", "its error", "at best"], rows), *tables], ["w watches these instead."]
    )


def reach_views(study: Study) -> list[View]:
    return [View("result", "out of reach", HELP, lambda _: _page(study))] if study.derived(unreached) else []
