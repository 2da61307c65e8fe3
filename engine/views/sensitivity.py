"""Which parameters move which metrics."""

from collections.abc import Callable

import numpy as np

from climtune.engine.emulators.sobol import design_warnings, emulated_indices
from climtune.engine.emulators.surrogate import POOR_R2, Surrogate
from climtune.engine.study import Study
from climtune.engine.trust.coverage import star_notes
from climtune.engine.views.emulators import no_emulator
from climtune.engine.views.figures import Bars, Matrix, Page, View

SOBOL_HELP = (
    "A Sobol index is the share of a metric's variation, over the whole of the ranges, that one parameter "
    "causes. First-order is what it does alone; total adds what it does together with others. A parameter "
    "whose total is near 0 for every metric can be fixed. The indices come from the emulators, so they "
    "are only as good as those; ± is the 95% interval, with their error. For the part of the ranges that "
    "history matching has not ruled out, see Shapley effects in the NROY pane."
)


def _bars_page(study: Study, surrogate: Surrogate, name: str) -> Page:
    if name not in surrogate.column:
        return no_emulator(surrogate, name)
    k = surrogate.column[name]
    indices = emulated_indices(study, surrogate)
    order = np.argsort(-indices.total[k])
    bars = Bars(
        f"Sobol indices of {name}",
        "share of variance",
        [study.space.names[j] for j in order],
        {"total": indices.total[k, order].tolist(), "first-order": indices.first[k, order].tolist()},
        {
            "total": indices.total_error[k, order].tolist(),
            "first-order": indices.first_error[k, order].tolist(),
        },
        limit=1.0,
    )
    r2 = surrogate.validation.r2[k]
    notes = [*design_warnings(study), *star_notes(study)]
    if not r2 >= POOR_R2:
        notes.append(f"This emulator is poor (R² {r2:.2f}), so trust these little.")
    return Page([bars], notes)


def _matrix_page(study: Study, surrogate: Surrogate) -> Page:
    total = emulated_indices(study, surrogate).total.tolist()
    matrix = Matrix("Total Sobol indices", "share of variance", surrogate.names, study.space.names, total, 1.0)
    return Page([matrix], [*design_warnings(study), *star_notes(study)])


def sensitivity_views(study: Study, surrogate: Callable[[], Surrogate]) -> list[View]:
    names = [target.name for target in study.targets]
    return [
        View("sensitivity", "Sobol", SOBOL_HELP, lambda name: _bars_page(study, surrogate(), name), names),
        View("sensitivity", "all metrics", SOBOL_HELP, lambda _: _matrix_page(study, surrogate())),
    ]
