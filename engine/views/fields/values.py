"""Maps and sections of the fields themselves, beside their biases, as in Fig. 6 of Zhang et al. (2015).

https://doi.org/10.5194/gmd-8-3579-2015
"""

from dataclasses import replace

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.fields.averaging import regridded
from climtune.engine.fields.field import Field
from climtune.engine.objective.loss import baseline
from climtune.engine.objective.scores import latitude_rows
from climtune.engine.study import Study
from climtune.engine.views.fields.biases import bias_limit, run_figure
from climtune.engine.views.fields.points import colour_limit, fine_figure, is_curve, point_figure
from climtune.engine.views.fields.series import best_with
from climtune.engine.views.figures import WIDE, Board, Map, Page, Plot, View
from climtune.engine.views.runs import baseline_name

HELP = (
    "The field itself in the best run, the baseline run and the observations, all on one scale; and then the two runs' "
    "biases and the difference between the runs, on another. For a field that has only one sign, white is the middle "
    "of the observed range.\ntab shows the next map."
)


def colour_centre(observed: Floats) -> float:
    """Return the value for the middle of the colours: zero if both signs occur, or else the middle of the range."""
    low = float(np.nanmin(observed))
    high = float(np.nanmax(observed))
    return 0.0 if low < 0 < high else (low + high) / 2


def _on_models_grid(field: Field, positions: list[int]) -> list[Floats] | None:
    """Return these runs' maps and then the observed one, where there are observations; or None if any is not kept."""
    native = field.native()
    if native.on_points:
        return None
    maps = []
    for position in positions:
        chart = native.run(position)
        if chart is None:
            return None
        maps.append(np.where(np.isfinite(native.observed), regridded(chart, native.grid), np.nan))
    return [*maps, native.observed]


def _page(study: Study, field: Field) -> Page:
    best = best_with(study, field)
    start = baseline(study, field)
    best_name = f"best run {study.done[best].id}"
    start_name = baseline_name(study, field)
    fine = _on_models_grid(field, [best, start])
    tuned, untuned, observed = fine or [field.values[best], field.values[start], field.observed]

    def draw(title: str, values: Floats, limit: float) -> Map | Plot:
        if fine:
            return fine_figure(study, field, title, values, limit)
        return point_figure(field, title, values, limit)

    # The model's grid may reach beyond the field's region.
    shown = observed[field.native().share > 0] if fine else observed[field.index >= 0]
    centre = colour_centre(shown)
    is_off_centre = centre and np.nanstd(shown)
    limit = float(np.nanmax(np.abs(shown - centre))) if is_off_centre else colour_limit(shown)

    def field_figure(which: str, values: Floats) -> Map | Plot:
        figure = draw(f"{field.name}, {which}", values, limit)
        return replace(figure, centre=centre) if isinstance(figure, Map) else figure

    board = Board(
        {
            "best": field_figure(best_name, tuned),
            "start": field_figure(start_name, untuned),
            "observed": field_figure("observed", observed),
            "best bias": run_figure(study, field, best, best_name),
            "start bias": run_figure(study, field, start, start_name),
            "change": draw(f"{field.name}, best run minus {start_name}", tuned - untuned, bias_limit(study, field)),
        }
    )
    columns = [("best", "best bias"), ("start", "start bias"), ("observed", "change")]
    wide = board.beside(*((1, board.stack(*column)) for column in columns))
    return board.page({0: board.beside((1, "best"), (1, "best bias")), WIDE: wide})


def _is_drawn_as_line(field: Field) -> bool:
    """Return whether the field is a plain series or a single profile, whose values other views show."""
    if field.is_series:
        return is_curve(field)
    return bool(field.tiles.levels) and len(latitude_rows(field)) <= 1


def value_views(study: Study) -> list[View]:
    names = [field.name for field in study.fields if not _is_drawn_as_line(field)]
    if not names:
        return []
    return [View("biases", "values and biases", HELP, lambda name: _page(study, study.field(name)), names)]
