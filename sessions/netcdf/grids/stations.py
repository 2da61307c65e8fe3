"""Tells stations, which sample the model where they stand, from grid cells and from means over an area."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from climtune.engine.base.errors import InputError
from climtune.engine.fields.grid import Grid
from climtune.sessions.netcdf.datasets import STATION_DIMENSIONS, attribute, bounds_of, exact_numbers
from climtune.sessions.netcdf.grids.coordinates import along, degrees

# The area of a box of 0.01 degrees at the equator, in steradians. It only matters that all stations have the same.
STATION_AREA = 3e-8
# Bounds less than this many degrees apart are those of one cell, and not of a region.
_WIDEST_CELL = 6.0
_FEATURES = r"point|station\w*|timeseries|profile|trajectory|timeseriesprofile|trajectoryprofile"
_ROLES = ("timeseries_id", "profile_id", "trajectory_id", "station_id")
_NAMES = r"((station|site|stn|platform)s?_?)?(name|id|code)s?|stations?|sites?"
_HORIZONTAL_PAIRS = (("lat", "lon"), ("latitude", "longitude"), ("y", "x"), ("j", "i"), ("nlat", "nlon"))
_SITE_ATTRIBUTES = [
    (["geospatial_lat_min", "geospatial_lat_max"], ["geospatial_lon_min", "geospatial_lon_max"]),
    *(
        ([prefix + lat], [prefix + lon])
        for prefix in ("", "site_", "station_")
        for lat, lon in (("latitude", "longitude"), ("lat", "lon"))
    ),
]
_HORIZONTAL_LISTS = {"ncol", "ncells", "cell", "lndgrid"}


def _is_discrete_sampling(dataset: Any) -> bool:
    if re.fullmatch(_FEATURES, attribute(dataset, "featureType"), re.I):
        return True
    return any(attribute(each, "cf_role") in _ROLES for each in dataset.variables.values())


def refuse_ragged(dataset: Any, variable: Any) -> None:
    """Refuse a CF ragged array, whose stations' records lie end to end and would pass for one series."""
    for other in dataset.variables.values():
        contiguous = attribute(other, "sample_dimension") in variable.dimensions and other.size > 1
        instances = dataset.dimensions.get(attribute(other, "instance_dimension"), ())
        if contiguous or (len(instances) > 1 and set(other.dimensions) <= set(variable.dimensions)):
            raise InputError(
                f"{variable.name} is a ragged array (see {other.name}), which cannot be read. "
                "Give it one dimension for the stations and one for time, or write it as a table."
            )


def _averaged_dimensions(variable: Any) -> set[str]:
    """Return the dimensions in cell methods like "lat: lon: mean", or "lat, lon: mean" as NCO writes them."""
    methods = attribute(variable, "cell_methods").lower()
    lists = re.findall(r"((?:\w+ *[:,] *)+)(?:mean|average|sum)\b", methods)
    return set(re.findall(r"\w+", " ".join(lists)))


def is_area_mean(dataset: Any, variable: Any, lat: Any, lon: Any) -> bool:
    """Whether a single cell is what is left of a mean over many, so that its position means nothing."""
    if lat is None or lon is None or lat.size > 1 or lon.size > 1:
        return False
    history = attribute(dataset, "history")
    if not degrees(lat).any() and not degrees(lon).any():
        # There is also a real mooring at 0N 0E.
        is_site = _is_discrete_sampling(dataset) or attribute(dataset, "site_code") or attribute(dataset, "station")
        return not is_site or bool(re.search(r"fld(mean|avg|sum|int)|ncwa", history))
    averaged = _averaged_dimensions(variable)
    if not (averaged & _HORIZONTAL_LISTS or any(averaged >= set(pair) for pair in _HORIZONTAL_PAIRS)):
        return False
    # Some gridded products say the same of each cell. But ncwa also averages the bounds, which then look like a cell's.
    bounds = bounds_of(dataset, lat)
    return "ncwa" in history or bounds is None or float(np.ptp(exact_numbers(bounds))) > _WIDEST_CELL


def _texts(variable: Any, count: int) -> list[str]:
    """Return one text for each of `count` stations, from strings, rows of characters or numbers.

    Empty if they do not fit.
    """
    values = np.ma.asarray(variable[...])
    if values.dtype == "S1" and values.size % count == 0:
        rows = values.filled(b"").reshape(count, -1)
        return [b"".join(row).decode("utf-8", "replace").strip() for row in rows]
    if values.size != count:
        return []
    return [
        (each.decode("utf-8", "replace") if isinstance(each, bytes) else str(each)).strip()
        for each in values.data.ravel().tolist()
    ]


def _given_names(dataset: Any, lat: Any) -> list[str]:
    def preference(variable: Any) -> tuple[bool, bool]:
        return attribute(variable, "cf_role") not in _ROLES, "name" not in variable.name.lower()

    for variable in sorted(dataset.variables.values(), key=preference):
        is_name = attribute(variable, "cf_role") in _ROLES or re.fullmatch(_NAMES, variable.name, re.I)
        if is_name and set(along(lat)) <= set(variable.dimensions) and (names := _texts(variable, lat.size)):
            return names
    return [""] * lat.size


def unique_names(names: Sequence[str]) -> NDArray[np.str_]:
    """Return the names with a number added to each repeat, as in "Kew (2)"."""
    taken = set(names)
    seen = Counter[str]()
    unique = []
    for name in names:
        seen[name] += 1
        while seen[name] > 1 and f"{name} ({seen[name]})" in taken:
            seen[name] += 1
        unique.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return np.array(unique, dtype=str)


def _position_name(lat: float, lon: float) -> str:
    lon = (lon + 180) % 360 - 180
    return f"{abs(lat):.5g}{'S' if lat < 0 else 'N'} {abs(lon):.5g}{'W' if lon < 0 else 'E'}"


def _stated_degrees(dataset: Any, names: Sequence[str]) -> float | None:
    """Return the one number that the global attributes of these names all give, in any case of letters."""
    spellings = {name.lower(): name for name in dataset.ncattrs()}
    try:
        values = [float(attribute(dataset, spellings[name])) for name in names]
    except (KeyError, ValueError):
        return None
    return values[0] if np.ptp(values) < 0.1 else None


def stated_site(dataset: Any) -> Grid | None:
    """Return the site of a file that has no coordinates, but gives its position in its global attributes."""
    for lat_names, lon_names in _SITE_ATTRIBUTES:
        lat = _stated_degrees(dataset, lat_names)
        lon = _stated_degrees(dataset, lon_names)
        if lat is not None and lon is not None and abs(lat) <= 90 and abs(lon) <= 360 and (lat or lon):
            names = unique_names([_position_name(lat, lon)])
            return Grid(np.array([lat]), np.array([lon % 360]), np.array([STATION_AREA]), stations=names)
    return None


def stations_of(dataset: Any, lat: Any, lon: Any) -> Grid | None:
    """Return the positions as a grid of stations, or None if they are not. One without a position has no area."""
    if lon is None or along(lat) != along(lon) or len(along(lat)) > 1 or degrees(lat).size != lat.size:
        return None
    shared = set(lat.dimensions) & set(lon.dimensions)
    if not (any(re.fullmatch(STATION_DIMENSIONS, name, re.I) for name in shared) or _is_discrete_sampling(dataset)):
        return None
    lats = degrees(lat).ravel()
    lons = degrees(lon).ravel()
    placed = (np.abs(lats) <= 90) & (np.abs(lons) <= 720)
    if not placed.any():
        raise InputError(f"{lat.name} does not hold latitudes from -90 to 90.")
    names = [
        name or _position_name(north, east)
        for name, north, east in zip(_given_names(dataset, lat), lats.tolist(), lons.tolist(), strict=True)
    ]
    area = np.where(placed, STATION_AREA, 0.0)
    return Grid(np.where(placed, lats, 0), np.where(placed, lons, 0) % 360, area, stations=unique_names(names))
