"""QuadTune's files, which hold each tile's mean as a variable of its own: SWCF_6_14."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.errors import InputError
from climtune.engine.base.formulas import Term
from climtune.engine.fields.grid import Chart, Grid
from climtune.sessions.netcdf.datasets import ABSURD, attribute, numbers
from climtune.sessions.netcdf.formats.library import Library

_TILE = re.compile(r"(.+)_(\d+)_(\d+)")


def _tiles(dataset: Any) -> list[tuple[str, int, int]]:
    """Return the field, row and column of each variable that holds a tile's mean."""
    matches = (_TILE.fullmatch(name) for name, variable in dataset.variables.items() if variable.size == 1)
    return [(match[1], int(match[2]), int(match[3])) for match in matches if match]


def fields_in(dataset: Any) -> list[str]:
    return [name for name in dict.fromkeys(name for name, _, _ in _tiles(dataset)) if name != "numb"]


def holds(dataset: Any, name: str) -> bool:
    """Whether the file has the field as tiles, and not as a variable of that name."""
    return name not in dataset.variables and name in fields_in(dataset)


def tile_size(dataset: Any) -> float:
    """Return the side of a tile in degrees, from the largest row and column numbers."""
    return 180 / max(max(row, -(-column // 2)) for _, row, column in _tiles(dataset))


def scalar(dataset: Any, name: str) -> float:
    """Return a scalar variable's value, or NaN. It goes through text, so that a single-precision 0.65 stays 0.65."""
    value = float(str(numbers(dataset[name]).ravel()[0])) if name in dataset.variables else np.nan
    return value if abs(value) < ABSURD else np.nan


def _table(dataset: Any, pattern: str, rows: int) -> Floats:
    """Return every tile's value, row by row. The # in `pattern` stands for row_column."""
    names = (pattern.replace("#", f"{i}_{j}") for i in range(1, rows + 1) for j in range(1, 2 * rows + 1))
    return np.array([scalar(dataset, name) for name in names])


def read_tiles(library: Library, paths: Sequence[Path], term: Term, units: str) -> Chart:
    """Evaluate a formula on the tiles of one regional file, with the file's own weights if it has any."""
    dataset = library[paths[0]]
    first = term.names[0]
    if len(paths) > 1:
        raise InputError(f"{len(paths)} regional files match, such as {paths[0].name}, and a run has one. Use {{run}}.")
    if missing := [name for name in term.names if not holds(dataset, name)]:
        raise InputError(f'{paths[0].name} has no tiles of "{missing[0]}". It has {", ".join(fields_in(dataset))}.')
    size = tile_size(dataset)
    grid = Grid.regular(size, size)
    rows = round(180 / size)
    for pattern in ("numb_#", f"weights_#_{first}"):
        if (shares := np.nan_to_num(_table(dataset, pattern, rows))).any():
            grid = replace(grid, area=4 * np.pi * shares / shares.sum())
            break
    values = term.value({name: _table(dataset, f"{name}_#", rows) for name in term.names})
    label = (
        attribute(dataset[f"{first}_1_1"], "units")
        if f"{first}_1_1" in dataset.variables and not term.arguments
        else ""
    )
    return Chart(grid, values, units or label)
