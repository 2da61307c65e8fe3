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


def _errors(s: Selection, f: EmulatedField, part: str, candidates: Sequence[int]) -> list[Floats]:
    """Return the reference's error, and then one part of each candidate's.

    Beside emulated errors stands the reference's real parametric error, since that is what they must beat.
    """
    reference = error_parts(f, f.reference)
    if part == EMULATED_PART:
        emulated = s.emulated_components(f)
        return [reference["parametric"], *(f.parts.error_map(emulated[c], f.modes) for c in candidates)]
    finished = s.finished(f)
    missing = np.full(len(f.parts.cells), np.nan)
    return [reference[part], *(error_parts(f, finished[c])[part] if c in finished else missing for c in candidates)]


def grid_page(s: Selection, fields: Sequence[EmulatedField], part: str, candidates: Sequence[int]) -> Page:
    columns = ["reference", *(f"candidate {c + 1}" for c in candidates)]
    sizes = []
    maps: list[list[Map]] = []
    for f in fields:
        errors = _errors(s, f, part, candidates)
        sizes.append([rms(f, values) for values in errors])
        maps.append([])
        limit = error_limit(f)
        for size, values in zip(sizes[-1], errors, strict=True):
            title = f"RMS {number(size, 3)}" if np.isfinite(size) else "no output"
            if size < sizes[-1][0]:
                title += "*"
            figure = fine_figure(s.study, f.field, title, values, limit)
            assert isinstance(figure, Map)
            maps[-1].append(figure)
    title = f"{part.capitalize()} errors; * is below the reference's"
    return Page([Matrix(title, "RMS", [f.name for f in fields], columns, sizes, 1.0, maps=maps)])


def grid_pages(s: Selection) -> dict[str, Callable[[], Page]]:
    """Return the pages by their subjects. Only the emulated error is known of candidates that have not been run."""
    fields = [f for f in s.fields if not is_curve(f.field)]
    if not fields:
        return {}
    finished = {c for f in fields for c in s.finished(f)}
    pages: dict[str, Callable[[], Page]] = {}
    for first in range(0, len(s.candidates), CANDIDATES_PER_PAGE):
        candidates = range(first, min(first + CANDIDATES_PER_PAGE, len(s.candidates)))
        numbers = f"{first + 1} to {candidates.stop}" if len(candidates) > 1 else str(first + 1)
        for part in PARTS if finished.intersection(candidates) else [EMULATED_PART]:
            pages[f"{part}: {numbers}"] = partial(grid_page, s, fields, part, candidates)
    return pages
