"""Values that hold for only the land in a cell, or only the sea, count by that part of its area."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from climtune.engine.base.arrays import Bools, Floats
from climtune.engine.base.words import count
from climtune.engine.fields.grid import Grid
from climtune.sessions.netcdf.datasets import attribute
from climtune.sessions.netcdf.grids.horizontal import Horizontal, per_cell

_NAMES = {"land": r"land_?frac(tion)?|frac_?land|lnd_?frac|sftlf|contfrac|fr_land", "sea": r"sftof|o(cn|cean)_?frac"}


def _fraction(surface: str, files: list[Any], variable: Any, horizontal: Horizontal) -> tuple[Floats, str] | None:
    """Return the share of land or sea in each cell and the name of its variable, or None if no file has it."""
    for dataset, name in [(file, name) for file in files for name in file.variables]:
        marked = attribute(dataset[name], "standard_name") == f"{surface}_area_fraction"
        wanted = name != variable.name and (marked or re.fullmatch(_NAMES[surface], name, re.I))
        if wanted and (values := per_cell(dataset, name, variable, horizontal.dimensions)) is not None and values.any():
            return (values / (100 if values.max() > 1.5 else 1)).clip(0, 1), name
    return None


def _counted_already(horizontal: Horizontal, fraction: Floats) -> bool:
    """Whether the file's cell areas already include the fraction."""
    if horizontal.geometric is None:
        return False
    some = (fraction > 0) & (horizontal.geometric > 0)
    ratio = horizontal.grid.area[some] / horizontal.geometric[some] / fraction[some]
    return bool(np.ptp(ratio) < 0.02 * ratio.max())


def counted_areas(files: list[Any], variable: Any, horizontal: Horizontal, known: Bools) -> tuple[Grid, list[str]]:
    """Return the grid with the area for which each value stands, and what was assumed.

    `known` are the cells with values.
    """
    grid = horizontal.grid
    notes = []
    lost = 0 if horizontal.geometric is None else int((known & (horizontal.geometric == 0)).sum())
    if lost and grid.lat_edges is None:
        notes.append(f"{count(lost, 'cell')} with values but no position, or the position of another, did not count.")
    if grid.stations is not None:
        return grid, notes
    stated = next(iter(re.findall(r"area:[^;(]*? where (\w+)(?!\w| over)", attribute(variable, "cell_methods"))), "")
    for surface in _NAMES:
        if stated in ("", surface) and (found := _fraction(surface, files, variable, horizontal)):
            fraction, name = found
            # An atmosphere's file has the fraction too, but its values are there whatever the surface.
            confined = not (known & (fraction == 0)).any() and (
                (fraction == 0).any() or "land" in attribute(files[0], "source").lower() or name == "landfrac"
            )
            if stated or confined:
                if _counted_already(horizontal, fraction):
                    return grid, notes
                note = f"The values are for the {surface} in each cell, so its area was multiplied by {name}."
                return replace(grid, area=grid.area * fraction), [*notes, note]
    if stated not in ("", "sea"):
        surface = stated.replace("_", " ")
        notes.append(f"The values are for the {surface} in each cell, but no file gives its share of the area.")
    return grid, notes
