"""Files that each hold a piece of one grid: the faces of a cubed sphere, or what each processor wrote."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from climtune.engine.base.arrays import Floats, Ints
from climtune.engine.base.errors import InputError
from climtune.engine.base.memo import digest
from climtune.engine.fields.grid import Chart, Grid
from climtune.sessions.netcdf.datasets import attribute, exact_numbers
from climtune.sessions.netcdf.dates import spans_in, time_dimension
from climtune.sessions.netcdf.formats.library import Library
from climtune.sessions.netcdf.grids.cells import corners_of
from climtune.sessions.netcdf.grids.coordinates import positions
from climtune.sessions.netcdf.grids.stations import unique_names

# The number of faces of a cubed sphere.
FACES = 6


def face(path: Path) -> str:
    """Return the face of a cubed sphere that a file's name gives, like "tile3", or ""."""
    return "".join(re.findall(r"tile\d+", path.name)[-1:])


def _place(dataset: Any, variable: Any, path: Path) -> tuple[str, str]:
    """Return fingerprints of where the file lies across the globe, and of its levels."""
    across = [c for c in positions(dataset, variable) if c is not None]
    taken = {time_dimension(dataset, variable), *(d for c in across for d in c.dimensions)}
    axes = [dataset[d] for d in variable.dimensions if d not in taken and d in dataset.variables]
    rest = [exact_numbers(axis) for axis in axes if np.dtype(axis.dtype).kind in "fiu" and axis.name != "expver"]
    return digest(face(path), *map(exact_numbers, across)), digest(*rest)


def pieces_of(library: Library, paths: Sequence[Path], name: str) -> list[list[Path]]:
    """Return the files of each piece. Only where two files cover the same time can there be more than one."""
    with_variable = [path for path in paths if name in library[path].variables]
    starts = {
        spans_in(library[path], library[path][name], []).span[:1].tobytes()
        for path in with_variable
        if with_variable[1:]
    }
    groups: dict[str, list[Path]] = {}
    if len(with_variable) > 1 and (len(starts) < len(with_variable) or face(with_variable[0])):
        places = {path: _place(library[path], library[path][name], path) for path in with_variable}
        if len({levels for _, levels in places.values()}) > 1:
            raise InputError(
                f"the files hold different levels of {name}. Narrow the pattern under file, or merge them."
            )
        for path, (place, _) in places.items():
            groups.setdefault(place, []).append(path)
    first = library[with_variable[0]]
    expected = int(attribute(first, "NumFilesInSet") or attribute(first, "DOMAIN_number_total") or 0)
    expected = FACES if face(with_variable[0]) and len(groups) > 1 and expected < 2 else expected
    if 1 < len(groups) < expected:
        raise InputError(f"only {len(groups)} of the {expected} pieces of the grid are among the files.")
    others = [path for path in paths if path not in with_variable]
    shares = [[*group, *(path for path in others if face(path) in ("", face(group[0])))] for group in groups.values()]
    return shares if shares[1:] else [list(paths)]


def _all_cells(charts: Sequence[Chart]) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the latitudes, longitudes, areas and values of the pieces' cells, laid end to end."""
    lat, lon, area = (np.concatenate([getattr(chart.grid, key) for chart in charts]) for key in ("lat", "lon", "area"))
    return lat, lon, area, np.concatenate([chart.values for chart in charts], axis=-1)


def _edges_of_whole(charts: Sequence[Chart], kept: Ints) -> tuple[Floats, Floats] | None:
    """Return the rows' and columns' edges if the `kept` cells, in order, make one latitude-longitude grid."""
    boxes = []
    for grid in (chart.grid for chart in charts):
        if grid.lat_edges is None or grid.lon_edges is None:
            return None
        rows = np.repeat(grid.lat_edges, len(grid.lon_edges), axis=0)
        boxes.append(np.hstack([rows, np.tile(grid.lon_edges, (len(grid.lat_edges), 1))]))
    cells = np.vstack(boxes)[kept]
    columns = int((cells[:, 0] == cells[0, 0]).sum())
    if len(cells) % columns:
        return None
    table = cells.reshape(-1, columns, 4)
    if not (np.allclose(table[:, :, :2], table[:, :1, :2]) and np.allclose(table[:, :, 2:], table[:1, :, 2:])):
        return None
    return table[:, 0, :2], table[0, :, 2:]


def distinct_cells(charts: Sequence[Chart]) -> Ints:
    """Return the indices of the pieces' cells, with a cell that two pieces share taken only once."""
    if len({chart.extent[:2] for chart in charts}) > 1:
        raise InputError("the pieces of the grid do not cover the same times. Is one only half written?")
    lat, lon, area, values = _all_cells(charts)
    # Of cells in the same place, one with a value comes first.
    order = np.argsort(np.isnan(np.atleast_2d(values)).all(axis=0) | (area == 0), kind="stable")
    row_by_row = order[np.unique(np.column_stack([lat, lon % 360]).round(5)[order], axis=0, return_index=True)[1]]
    return row_by_row if _edges_of_whole(charts, row_by_row) else np.sort(row_by_row)


def joined(charts: Sequence[Chart], kept: Ints) -> Chart:
    """Return one chart of the pieces' distinct cells."""
    grids = [chart.grid for chart in charts]
    corners = [corners_of(grid) for grid in grids]
    lat, lon, area, values = _all_cells(charts)
    if area[kept].sum() > 1.1 * 4 * np.pi:
        raise InputError("the files hold the same times on different grids. Narrow the pattern under file.")
    shapes = {None if each is None else each.shape[1] for each in corners}
    whole = (
        np.concatenate([c for c in corners if c is not None])[kept] if len(shapes) == 1 and None not in shapes else None
    )
    names = [grid.stations for grid in grids if grid.stations is not None]
    stations = unique_names(np.concatenate(names)[kept].tolist()) if len(names) == len(grids) else None
    grid = Grid(lat[kept], lon[kept], area[kept], corners=whole, stations=stations)
    if edges := _edges_of_whole(charts, kept):
        grid = replace(grid, lat_edges=edges[0], lon_edges=edges[1], corners=None)
    samples = [chart.weather for chart in charts if chart.weather is not None]
    years = [chart.years for chart in charts]
    return replace(
        charts[0],
        grid=grid,
        values=values[..., kept],
        assumed=list(dict.fromkeys(note for chart in charts for note in chart.assumed)),
        years=np.average(years, axis=0, weights=[g.area.sum() for g in grids]).tolist() if all(years) else (),
        weather=np.hstack(samples)[:, kept] if len(samples) == len(charts) else None,
    )
