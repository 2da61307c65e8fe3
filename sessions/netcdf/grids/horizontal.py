"""Works out a variable's horizontal grid, and the true area of each cell."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache
from types import SimpleNamespace
from typing import Any

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.errors import InputError
from climtune.engine.base.memo import digest
from climtune.engine.base.words import count
from climtune.engine.fields import sphere
from climtune.engine.fields.grid import Grid
from climtune.sessions.netcdf.datasets import ABSURD, about, attribute, bounds_of, exact_numbers, numbers
from climtune.sessions.netcdf.formats.library import Library
from climtune.sessions.netcdf.grids.cells import cells, corners_of
from climtune.sessions.netcdf.grids.coordinates import along, degrees, nominal_warning, positions
from climtune.sessions.netcdf.grids.patches import patches_of
from climtune.sessions.netcdf.grids.stations import is_area_mean, refuse_ragged, stated_site, stations_of

_AREAS = r"(cell_|grid_|t)?area(cell[ao]?|_t)?|aire"
# A variable called "area" may be the part of each cell that something covers.
_COVERED_AREAS = r"\b(ice|snow|burn\w+|leaf) (area|cover)|\bfraction|concentration"
_CELL_DIMENSIONS = r"n?cells?(_2)?|ncol(_d)?|grid_size|nod2|values|rgrid|land(points?)?|lndgrid|gridcell"
WHOLE_CIRCLE = np.array([[0.0, 360.0]])


@dataclass(frozen=True)
class Horizontal:
    """A variable's horizontal grid, and how it was worked out.

    `dimensions` are the variable's, in the order in which its cells are counted. `geometric` are the areas that the
    cells' edges give, which are 0 for a cell without a position.
    """

    grid: Grid
    dimensions: tuple[str, ...]
    description: str
    assumed: list[str]
    geometric: Floats | None = None


def _midpoint_edges(centres: Floats) -> Floats:
    if len(centres) == 1:
        return centres[:, None] + [-0.005, 0.005]
    order = np.argsort(centres)
    padded = np.pad(centres[order], 1, mode="reflect", reflect_type="odd")
    nodes = (padded[:-1] + padded[1:]) / 2
    return np.column_stack([nodes[:-1], nodes[1:]])[np.argsort(order)]


def _lat_edges(lat: Floats, bounds: Floats | None) -> tuple[Floats, str]:
    """Return the rows' edges, shape (rows, 2), and where they came from: bounds, Gaussian weights or midpoints."""
    if bounds is not None:
        return np.sort(bounds.clip(-90, 90)), "the file's edges"
    if 2 < len(lat) < 3000 and np.ptp(lat) > 90 and np.ptp(np.diff(np.sort(lat))) > 1e-5:
        sines, weights = np.polynomial.legendre.leggauss(len(lat))
        if np.allclose(np.sort(lat), np.degrees(np.arcsin(sines)), rtol=0, atol=2e-3):
            nodes = np.degrees(np.arcsin(np.concatenate([[-1], np.cumsum(weights) - 1]).clip(-1, 1)))
            return np.column_stack([nodes[:-1], nodes[1:]])[np.argsort(np.argsort(lat))], "Gaussian weights"
    edges = _midpoint_edges(lat).clip(-90, 90)
    # A row that stops just short of a pole reaches it.
    is_outermost = np.isin(edges, [edges.min(), edges.max()])
    near = is_outermost & (90 - np.abs(edges) < 0.4 * np.ptp(edges, axis=1, keepdims=True))
    return np.where(near, 90 * np.sign(edges), edges), "edges midway between the centres"


def _lon_edges(lon: Floats, bounds: Floats | None) -> Floats:
    lon = np.unwrap(lon, period=360)
    if len(lon) == 1:
        return np.sort(bounds) if bounds is not None and np.ptp(bounds) else lon[:, None] + [-0.005, 0.005]
    edges = (
        _midpoint_edges(lon) if bounds is None else np.sort((bounds - lon[:, None] + 180) % 360 - 180 + lon[:, None])
    )
    # A column repeated to close the circle gets no width.
    return np.minimum(edges, edges.min() + 360)


@lru_cache(maxsize=4)
def _grid_of(lat_edges: bytes, lon_edges: bytes) -> Grid:
    """Return the grid with these edges. It is cached, being slow to make and the same for every run."""
    return Grid.of_edges(np.frombuffer(lat_edges).reshape(-1, 2), np.frombuffer(lon_edges).reshape(-1, 2))


def _rectilinear(dataset: Any, lat: Any, lon: Any) -> tuple[Grid, str]:
    def bounds(variable: Any) -> Floats | None:
        found = bounds_of(dataset, variable)
        edges = None if found is None or found.shape[-1] != 2 else degrees(found, variable).reshape(-1, 2)
        return edges if edges is not None and np.isfinite(edges).all() and np.ptp(edges, axis=1).all() else None

    lat_edges, origin = _lat_edges(degrees(lat).ravel(), bounds(lat))
    zonal = lon is None or (lon.size == 1 and lat.size > 1)
    lon_edges = WHOLE_CIRCLE if zonal else _lon_edges(degrees(lon).ravel(), bounds(lon))
    grid = _grid_of(lat_edges.tobytes(), lon_edges.tobytes())
    return grid, f"{lat.size} latitudes" + ("" if zonal else f" by {lon.size} longitudes") + f"; areas from {origin}"


def _rotated(dataset: Any, variable: Any) -> Horizontal | None:
    """Return the grid of a variable on a rotated pole, or None if it is on another kind."""
    pole = dataset.variables.get(attribute(variable, "grid_mapping"), dataset.variables.get("rotated_pole"))
    names = {attribute(dataset[d], "standard_name") or d: d for d in variable.dimensions if d in dataset.variables}
    axes = [names.get("grid_latitude") or names.get("rlat"), names.get("grid_longitude") or names.get("rlon")]
    if pole is None or not attribute(pole, "grid_north_pole_latitude") or not all(axes):
        return None
    flat = _rectilinear(dataset, dataset[axes[0]], dataset[axes[1]])[0]
    assert flat.lat_edges is not None and flat.lon_edges is not None
    lats, lons = np.broadcast_arrays(flat.lat_edges[:, None, [0, 0, 1, 1]], flat.lon_edges[None, :, [0, 1, 1, 0]])
    angles = [float(pole.getncattr(f"grid_north_pole_{name}")) for name in ("latitude", "longitude")]
    spin = float(attribute(pole, "north_pole_grid_longitude") or 0)
    corners = sphere.unrotated(sphere.to_vectors(lats, lons - spin), *angles).reshape(-1, 4, 3)
    grid = Grid(*sphere.to_angles(corners.mean(axis=1)), flat.area, corners=corners.astype(np.float32))
    return Horizontal(grid, tuple(map(str, axes)), f"rotated pole, {len(grid)} cells; exact areas", [])


def per_cell(dataset: Any, name: str, variable: Any, dimensions: tuple[str, ...]) -> Floats | None:
    """Read a variable that has one value for each cell, in the cells' order, with 0 for a missing value."""
    stored = dataset.variables.get(name)
    size = np.prod([variable.shape[variable.dimensions.index(d)] for d in dimensions])
    if stored is None or size < 2 or np.prod([len(dataset.dimensions[d]) for d in along(stored)]) != size:
        return None
    # One of the same size may belong to other points of a staggered grid.
    if set(dimensions) <= dataset.dimensions.keys() and not set(along(stored)) <= set(dimensions):
        return None
    first = tuple(slice(None) if d in along(stored) else 0 for d in stored.dimensions)
    values = np.nan_to_num(numbers(stored, first).astype(float))
    values = np.where(np.abs(values) < ABSURD, values, 0)
    return (values.T if tuple(along(stored)) == dimensions[::-1] else values).ravel()


def _area(dataset: Any, variable: Any, dimensions: tuple[str, ...]) -> tuple[Floats, str] | None:
    named = re.findall(r"area: *(\S+)", attribute(variable, "cell_measures"))
    likely = [
        name
        for name in dataset.variables
        if re.fullmatch(_AREAS, name, re.I) and not re.search(_COVERED_AREAS, about(dataset[name]))
    ]
    for name in [*named, *likely]:
        if (area := per_cell(dataset, name, variable, dimensions)) is not None and area.min() >= 0 < area.max():
            return area, name
    return None


def _gathered(dataset: Any, variable: Any) -> Horizontal | None:
    """Return the grid of a variable that lists only some points, as CF's compression by gathering does, or None."""
    lists = (dataset[d] for d in variable.dimensions if d in dataset.variables and attribute(dataset[d], "compress"))
    if (index := next(lists, None)) is None or len(axes := attribute(index, "compress").split()) != 2:
        return None
    table = SimpleNamespace(
        name=variable.name, dimensions=tuple(axes), shape=tuple(len(dataset.dimensions[d]) for d in axes), ncattrs=list
    )
    if not (whole := horizontal_of(dataset, table)).dimensions:
        return None
    places = exact_numbers(index).astype(int)
    grid = whole.grid
    # CF counts from 0. Some models count from 1, and say so or give themselves away.
    places -= int(attribute(index, "start_index") or (places.min() > 0 and places.max() == len(grid)))
    if places.min() < 0 or places.max() >= len(grid):
        raise InputError(f"{index.name} lists points that lie outside the grid.")
    if list(whole.dimensions) != axes:
        places = np.ravel_multi_index(np.unravel_index(places, table.shape)[::-1], table.shape[::-1])
    corners = corners_of(grid)
    some = Grid(
        grid.lat[places], grid.lon[places], grid.area[places], corners=None if corners is None else corners[places]
    )
    return Horizontal(some, (index.name,), f"{len(places)} points of {whole.description}", whole.assumed)


def _patches(dataset: Any, variable: Any) -> Horizontal | None:
    def land_grid(cells: Any) -> Grid:
        whole = horizontal_of(dataset, cells)
        fraction = per_cell(dataset, "landfrac", cells, whole.dimensions)
        return whole.grid if fraction is None else replace(whole.grid, area=whole.grid.area * fraction)

    if not (found := patches_of(dataset, variable, land_grid)):
        return None
    grid, dimension, assumed = found
    return Horizontal(grid, (dimension,), f"{len(grid)} parts of grid cells, along {dimension}", assumed)


def _dimensions_of(variable: Any, coordinates: list[Any]) -> tuple[str, ...]:
    """Return the variable's dimensions that the coordinates run along. A grid file may call them by other names."""
    sizes = dict(zip(variable.dimensions, variable.shape, strict=True))
    chosen = list[str]()
    coordinate_sizes = {
        d: n for c in coordinates for d, n in zip(c.dimensions, c.shape, strict=True) if not re.match("time", d, re.I)
    }
    for name, size in coordinate_sizes.items():
        fitting = [d for d in sizes if sizes[d] == size and d not in chosen]
        if not fitting and size > 1:
            raise InputError(f"the grid has {size} points along {name}, and {variable.name} has no such dimension.")
        if name in fitting:
            chosen.append(name)
        elif size > 1:
            chosen.append(fitting[-1] if len(coordinate_sizes) == 1 else fitting[0])
    return tuple(chosen)


def _placed_by(grid_file: Any, variable: Any) -> bool:
    """Whether a grid file has positions that fit the variable's dimensions."""
    lat = None if grid_file is None else positions(grid_file, variable, foreign=True)[0]
    return lat is not None and all(len(grid_file.dimensions[d]) in variable.shape for d in along(lat))


def _whole_globe(description: str) -> Horizontal:
    """Return one cell that has no position."""
    return Horizontal(Grid.of_edges(np.array([[-90.0, 90.0]]), WHOLE_CIRCLE), (), description, [])


def horizontal_of(dataset: Any, variable: Any, grid_file: Any = None) -> Horizontal:
    """Work out a variable's grid and its cells' areas, from its own file or from a grid file."""
    if special := _rotated(dataset, variable) or _gathered(dataset, variable) or _patches(dataset, variable):
        return special
    sizes = dict(zip(variable.dimensions, variable.shape, strict=True))
    home = dataset
    lat, lon = positions(dataset, variable)
    if is_area_mean(dataset, variable, lat, lon) and not _placed_by(grid_file, variable):
        return _whole_globe("a mean over an area")
    if grid_file is not None:
        grid_lat, grid_lon = positions(grid_file, variable, foreign=True)
        if grid_lat is not None:
            home = grid_file
            lat = grid_lat
            lon = grid_lon
    if lat is None:
        refuse_ragged(dataset, variable)
        if lists := [d for d in sizes if re.fullmatch(_CELL_DIMENSIONS, d, re.I) and sizes[d] > 1]:
            raise InputError(
                f"{variable.name} runs over {lists[0]}, but has no latitudes. Name its grid file under grid."
            )
        if site := stated_site(dataset):
            return Horizontal(site, (), "a single site", [], site.area)
        return _whole_globe("a single column")
    dimensions = _dimensions_of(variable, [lat] if lon is None else [lat, lon])
    if stations := stations_of(home, lat, lon):
        return Horizontal(stations, dimensions, count(len(stations), "station"), [], stations.area)
    area = (grid_file is not None and _area(grid_file, variable, dimensions)) or _area(dataset, variable, dimensions)
    if lon is None or lat.size == 1 or (lat.ndim <= 1 and lat.dimensions != lon.dimensions):
        grid, description = _rectilinear(home, lat, lon)
        assumed = nominal_warning(lat, lon, variable)
    else:
        # Corners and Voronoi cells are slow to work out, and every run has the same.
        corners = [exact_numbers(bounds) for axis in (lat, lon) if (bounds := bounds_of(home, axis)) is not None]
        key = digest(degrees(lat), degrees(lon), bool(area), *corners)
        grid, assumed, description = Library.grids[key] = Library.grids.get(key) or cells(home, lat, lon, bool(area))
        while len(Library.grids) > 2:
            Library.grids.popitem(last=False)
    if np.abs(grid.lat).max() > 90.001 or not np.isfinite(grid.area).all():
        raise InputError(f"{lat.name} does not hold latitudes from -90 to 90.")
    geometric = grid.area
    if area:
        given = area[0] * (geometric > 0)
        grid = replace(grid, area=given * geometric[given > 0].sum() / given.sum())
        description = f"{description.partition(';')[0]}; areas from the variable {area[1]}"
    return Horizontal(grid, dimensions, description, list(assumed), geometric)
