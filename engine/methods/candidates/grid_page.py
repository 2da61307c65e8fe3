"""Maps of the candidates' errors, with a row for each field, after Figs. 8 to 10 of Peatier et al. (2024)."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.words import number
from climtune.engine.methods.candidates.emulated import EmulatedField
from climtune.engine.methods.candidates.field_pages import EMULATED_PART, PARTS, error_limit, error_parts, rms
from climtune.engine.methods.candidates.selection import Selection
from climtune.engine.views.fields.points import fine_figure, is_curve
from climtune.engine.views.figures import Map, Matrix, Page

# As in the paper. More would be too small to read in a picture.
CANDIDATES_PER_PAGE = 4


def _errors(selection: Selection, emulated: EmulatedField, part: str, candidates: Sequence[int]) -> list[Floats]:
    """Return the reference's error, and then one part of each candidate's.

    Beside emulated errors stands the reference's real parametric error, since that is what they must beat.
    """
    reference = error_parts(emulated, emulated.reference)
    if part == EMULATED_PART:
        components = selection.emulated_components(emulated)
        return [reference["parametric"], *(emulated.parts.error_map(components[c], emulated.modes) for c in candidates)]
    finished = selection.finished(emulated)
    missing = np.full(len(emulated.parts.cells), np.nan)
    return [
        reference[part],
        *(error_parts(emulated, finished[c])[part] if c in finished else missing for c in candidates),
    ]


def _error_map(emulated: EmulatedField, values: Floats, error: float, reference_error: float, limit: float) -> Map:
    """Return one map of the grid. Its title has its RMS `error`, with a star if that is below the reference's."""
    title = f"RMS {number(error, 3)}" if np.isfinite(error) else "no output"
    if error < reference_error:
        title += "*"
    figure = fine_figure(emulated.study, emulated.field, title, values, limit)
    assert isinstance(figure, Map)
    return figure


def grid_page(selection: Selection, fields: Sequence[EmulatedField], part: str, candidates: Sequence[int]) -> Page:
    """Return maps of one part of the error, with a row for each field and a column for each run."""
    columns = ["reference", *(f"candidate {c + 1}" for c in candidates)]
    rms_rows = []
    map_rows = []
    for emulated in fields:
        errors = _errors(selection, emulated, part, candidates)
        rms_row = [rms(emulated, values) for values in errors]
        limit = error_limit(emulated)
        pairs = zip(errors, rms_row, strict=True)
        map_rows.append([_error_map(emulated, values, error, rms_row[0], limit) for values, error in pairs])
        rms_rows.append(rms_row)
    title = f"{part.capitalize()} errors; * is below the reference's"
    return Page([Matrix(title, "RMS", [emulated.name for emulated in fields], columns, rms_rows, 1.0, maps=map_rows)])


def grid_pages(selection: Selection) -> dict[str, Callable[[], Page]]:
    """Return the pages by their subjects. Only the emulated error is known of candidates that have not been run."""
    fields = [emulated for emulated in selection.fields if not is_curve(emulated.field)]
    if not fields:
        return {}
    finished = {c for emulated in fields for c in selection.finished(emulated)}
    pages: dict[str, Callable[[], Page]] = {}
    for first in range(0, len(selection.candidates), CANDIDATES_PER_PAGE):
        candidates = range(first, min(first + CANDIDATES_PER_PAGE, len(selection.candidates)))
        numbers = f"{first + 1} to {candidates.stop}" if len(candidates) > 1 else str(first + 1)
        parts = PARTS if finished.intersection(candidates) else [EMULATED_PART]
        for part in parts:
            pages[f"{part}: {numbers}"] = partial(grid_page, selection, fields, part, candidates)
    return pages
