"""Works out a variable's horizontal grid, and the true area of each cell."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.errors import InputError
from climtune.engine.base.memo import digest
from climtune.engine.fields import sphere
from climtune.engine.fields.grid import Grid
from climtune.sessions.netcdf.datasets import Library, attribute, bounds_of, exact_numbers

_NAMES = {
    "latitude": r"(nav_|grid_center_|geo|[cxtg])?lat(itude)?(s|cell|_rho|_0)?",
    "longitude": r"(nav_|grid_center_|geo|[cxtg])?lon(g|gitude)?(s|cell|_rho|_0)?",
}
_UNITS = {"latitude": r"degrees?[ _]?n(orth)?", "longitude": r"degrees?[ _]?e(ast)?"}
_AREAS = r"(cell_|grid_|t)?area(cell[ao]?|_t)?|aire"
_CELL_DIMENSIONS = r"n?cells?(_2)?|ncol(_d)?|grid_size|nod2|values|rgrid"
WHOLE_CIRCLE = np.array([[0.0, 360.0]])


@dataclass(frozen=True)
class Horizontal:
    """`dimensions` are the variable's, in the order in which its cells are counted."""

    grid: Grid
    dimensions: tuple[str, ...]
    description: str
    assumed: list[str]


def _coordinate(dataset: Any, kind: str, named: list[str], sizes: dict[str, int] | None) -> Any:
    """The likeliest latitude or longitude. With `sizes`, it must lie along those dimensions."""

    def merit(name: str) -> int:
        variable = dataset.variables[name]
        along = [d for d in variable.dimensions if len(dataset.dimensions[d]) > 1 and not re.match("time", d, re.I)]
        if sizes is not None and not set(along) <= sizes.keys():
            return 0
        by_name = bool(re.fullmatch(_NAMES[kind], name, re.I))
        labelled = attribute(variable, "standard_name") == kind or re.fullmatch(
            _UNITS[kind], attribute(variable, "units"), re.I
        )
        return (bool(labelled) + 2 * by_name) * (1 + 4 * (name in named)) * (1 + 20 * bool(along))

    best = max(dataset.variables, key=merit, default=None)
    return dataset.variables[best] if best and merit(best) else None


def _degrees(variable: Any, like: Any = None) -> Floats:
    values = exact_numbers(variable)
    values = values[0] if variable.dimensions and re.match("time", variable.dimensions[0], re.I) else values
    like = variable if like is None else like
    units = attribute(like, "units").lower()
    radians = units.startswith("rad") or (not units and like.name.endswith("Cell"))
    return np.degrees(values) if radians else values


def _midpoint_edges(centres: Floats) -> Floats:
    if len(centres) == 1:
        return centres[:, None] + [-0.005, 0.005]
    order = np.argsort(centres)
    padded = np.pad(centres[order], 1, mode="reflect", reflect_type="odd")
    nodes = (padded[:-1] + padded[1:]) / 2
    return np.column_stack([nodes[:-1], nodes[1:]])[np.argsort(order)]


def _lat_edges(lat: Floats, bounds: Floats | None) -> tuple[Floats, str]:
    if bounds is not None:
        return np.sort(bounds.clip(-90, 90)), "the file's edges"
    if 2 < len(lat) < 3000 and np.ptp(lat) > 90 and np.ptp(np.diff(np.sort(lat))) > 1e-5:
        sines, weights = np.polynomial.legendre.leggauss(len(lat))
        if np.allclose(np.sort(lat), np.degrees(np.arcsin(sines)), rtol=0, atol=2e-3):
            nodes = np.degrees(np.arcsin(np.concatenate([[-1], np.cumsum(weights) - 1]).clip(-1, 1)))
            return np.column_stack([nodes[:-1], nodes[1:]])[np.argsort(np.argsort(lat))], "Gaussian weights"
    edges = _midpoint_edges(lat).clip(-90, 90)
    # A row that stops just short of a pole reaches it.
    near = (90 - np.abs(edges) < 0.4 * np.ptp(edges, axis=1, keepdims=True)) & np.isin(
        edges, [edges.min(), edges.max()]
    )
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


def _rectilinear(dataset: Any, lat: Any, lon: Any) -> tuple[Grid, str]:
    def bounds(variable: Any) -> Floats | None:
        found = bounds_of(dataset, variable)
        edges = None if found is None or found.shape[-1] != 2 else _degrees(found, variable).reshape(-1, 2)
        return edges if edges is not None and np.isfinite(edges).all() and np.ptp(edges, axis=1).all() else None

    lat_edges, origin = _lat_edges(_degrees(lat).ravel(), bounds(lat))
    zonal = lon is None or (lon.size == 1 and lat.size > 1)
    grid = Grid.of_edges(lat_edges, WHOLE_CIRCLE if zonal else _lon_edges(_degrees(lon).ravel(), bounds(lon)))
    return grid, f"{lat.size} latitudes" + ("" if zonal else f" by {lon.size} longitudes") + f"; areas from {origin}"


def _rotated(dataset: Any, variable: Any) -> Horizontal | None:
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


def _cells(dataset: Any, lat: Any, lon: Any, area_known: bool) -> tuple[Grid, list[str], str]:
    lats, lons = np.nan_to_num(_degrees(lat)).squeeze(), np.nan_to_num(_degrees(lon)).squeeze()
    centres, bounds = sphere.to_vectors(lats, lons), (bounds_of(dataset, lat), bounds_of(dataset, lon))
    kind = f"{'curvilinear' if lats.ndim == 2 else 'unstructured'}, {lats.size} cells"
    corners, assumed = None, []
    if bounds[0] is not None and bounds[1] is not None and bounds[0].shape[-1] > 2:
        corners = sphere.to_vectors(_degrees(bounds[0], lat), _degrees(bounds[1], lon)).reshape(lats.size, -1, 3)
        corners, origin = np.where(np.isfinite(corners), corners, np.nan_to_num(corners[:, :1])), "the file's corners"
    elif lats.ndim == 2:
        corners, origin = sphere.corners_between(centres), "corners midway between the centres"
    if corners is not None:
        area, corners = sphere.fan_areas(corners).sum(axis=1), corners.astype(np.float32)
    elif area_known:
        area, origin = np.full(lats.size, 4 * np.pi / lats.size), ""
    else:
        area, origin = sphere.voronoi_areas(centres), "the centres' Voronoi cells"
        assumed.append("The file has no cell areas or edges, so they were estimated. For exact ones, name a grid file.")
    return Grid(lats.ravel(), lons.ravel() % 360, area, corners=corners), assumed, f"{kind}; areas from {origin}"


def _area(dataset: Any, variable: Any, dimensions: tuple[str, ...]) -> tuple[Floats, str] | None:
    shape = tuple(len(variable.get_dims()[variable.dimensions.index(d)]) for d in dimensions)
    named = re.findall(r"area: *(\S+)", attribute(variable, "cell_measures"))
    for name in [*named, *(name for name in dataset.variables if re.fullmatch(_AREAS, name, re.I))]:
        found = dataset.variables.get(name)
        if found is not None and found.size == np.prod(shape) > 1:
            area = np.nan_to_num(exact_numbers(found)).squeeze()
            area = area.T if found.dimensions[-2:] == dimensions[::-1] else area
            if area.min() >= 0 < area.max():
                return area.ravel(), name
    return None


def _dimensions_of(variable: Any, coordinates: list[Any]) -> tuple[str, ...]:
    """The variable's dimensions that the coordinates run along. A grid file may call them by other names."""
    sizes, chosen = dict(zip(variable.dimensions, variable.shape, strict=True)), list[str]()
    own = {
        d: n for c in coordinates for d, n in zip(c.dimensions, c.shape, strict=True) if not re.match("time", d, re.I)
    }
    for name, size in own.items():
        fitting = [d for d in sizes if sizes[d] == size and d not in chosen]
        if not fitting and size > 1:
            raise InputError(f"the grid has {size} points along {name}, and {variable.name} has no such dimension.")
        if name in fitting or size > 1:
            chosen.append(name if name in fitting else fitting[-1] if len(own) == 1 else fitting[0])
    return tuple(chosen)


def horizontal_of(dataset: Any, variable: Any, grid_file: Any = None) -> Horizontal:
    named = [*variable.dimensions, *attribute(variable, "coordinates").split()]
    sizes = dict(zip(variable.dimensions, variable.shape, strict=True))
    home, lat = dataset, _coordinate(dataset, "latitude", named, sizes)
    if grid_file is not None and (theirs := _coordinate(grid_file, "latitude", named, None)) is not None:
        home, lat = grid_file, theirs
    if rotated := _rotated(dataset, variable):
        return rotated
    if lat is None:
        if cells := [d for d in sizes if re.fullmatch(_CELL_DIMENSIONS, d, re.I) and sizes[d] > 1]:
            raise InputError(
                f"{variable.name} runs over {cells[0]}, but has no latitudes. Name its grid file under grid."
            )
        return Horizontal(Grid.of_edges(np.array([[-90.0, 90.0]]), WHOLE_CIRCLE), (), "a single column", [])
    lon = _coordinate(home, "longitude", named, sizes if home is dataset else None)
    dimensions = _dimensions_of(variable, [lat] if lon is None else [lat, lon])
    area = (grid_file is not None and _area(grid_file, variable, dimensions)) or _area(dataset, variable, dimensions)
    if lon is None or lat.size == 1 or (lat.ndim <= 1 and lat.dimensions != lon.dimensions):
        (grid, description), assumed = _rectilinear(home, lat, lon), list[str]()
    else:
        # Corners and Voronoi cells are slow to work out, and every run has the same.
        key = digest(exact_numbers(lat), exact_numbers(lon), bool(area), bounds_of(home, lat) is None)
        grid, assumed, description = Library.grids[key] = Library.grids.get(key) or _cells(home, lat, lon, bool(area))
        while len(Library.grids) > 2:
            Library.grids.popitem(last=False)
    if np.abs(grid.lat).max() > 90.001 or not np.isfinite(grid.area).all():
        raise InputError(f"{lat.name} does not hold latitudes from -90 to 90.")
    if area:
        grid = replace(grid, area=area[0] * grid.area[area[0] > 0].sum() / area[0].sum())
        description = f"{description.partition(';')[0]}; areas from the variable {area[1]}"
    return Horizontal(grid, dimensions, description, list(assumed))
