"""Finds the variables that say where cells lie. True positions come before nominal ones."""

import re
from typing import Any

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.errors import InputError
from climtune.sessions.netcdf.datasets import about, attribute, exact_numbers

_NAMES = {
    "latitude": r"(nav_|grid_center_|geo|[cxtg])?lat(itude)?(s|cell|_rho|_0)?|gphit",
    "longitude": r"(nav_|grid_center_|geo|[cxtg])?lon(g|gitude)?(s|cell|_rho|_0)?|glamt",
}
_UNITS = {"latitude": r"degrees?[ _]?n(orth)?", "longitude": r"degrees?[ _]?e(ast)?"}


def is_longitude(axis: Any) -> bool:
    by_name = re.fullmatch(_NAMES["longitude"], axis.name, re.I)
    return bool(by_name or re.fullmatch(_UNITS["longitude"], attribute(axis, "units"), re.I))


def degrees(variable: Any, like: Any = None) -> Floats:
    """Read a coordinate in degrees. Bounds take their units from the coordinate `like`."""
    values = exact_numbers(variable)
    values = values[0] if variable.dimensions and re.match("time", variable.dimensions[0], re.I) else values
    like = variable if like is None else like
    units = attribute(like, "units").lower()
    radians = units.startswith("rad") or (not units and like.name.endswith("Cell"))
    return np.degrees(values) if radians else values


def along(coordinate: Any) -> list[str]:
    """Return the dimensions along which a coordinate varies, other than time."""
    sizes = zip(coordinate.dimensions, coordinate.shape, strict=True)
    return [name for name, size in sizes if size > 1 and not re.match("time", name, re.I)]


def _is_plain_axis(coordinate: Any, kind: str) -> bool:
    """Whether it is an axis Y or X in degrees, with nothing to say that its pole is rotated."""
    if attribute(coordinate, "axis") != ("Y" if kind == "latitude" else "X"):
        return False
    return attribute(coordinate, "units") in ("degree", "degrees") and not re.search(r"rot|grid|^r", about(coordinate))


def _candidates(dataset: Any, kind: str, variable: Any, foreign: bool) -> list[Any]:
    """Return the variables that may be the latitude or longitude, the likeliest first.

    In a `foreign` file, they need not lie along the variable's own dimensions.
    """
    named = attribute(variable, "coordinates").split()
    merits = {}
    for name, coordinate in dataset.variables.items():
        by_name = bool(re.fullmatch(_NAMES[kind], name, re.I))
        units = attribute(coordinate, "units")
        labelled = attribute(coordinate, "standard_name") == kind or bool(re.fullmatch(_UNITS[kind], units, re.I))
        labelled = labelled or _is_plain_axis(coordinate, kind)
        dimensions = along(coordinate)
        shares_dimensions = set(dimensions) <= set(variable.dimensions)
        if (by_name or labelled) and (shares_dimensions or foreign) and np.dtype(coordinate.dtype).kind in "fiu":
            fits = shares_dimensions or all(len(dataset.dimensions[d]) in variable.shape for d in dimensions)
            placed = len(dimensions) * fits * (by_name or name in named or kind[:3] in name.lower())
            listed = name in variable.dimensions
            merits[name] = bool(dimensions), shares_dimensions, fits, placed, name in named, listed, by_name, labelled
    return [dataset[name] for name in sorted(merits, key=merits.__getitem__, reverse=True)]


def _same_places(table: Any, line: Any) -> bool:
    """Whether a coordinate of two dimensions only repeats one of one."""
    if len(along(table)) != 2 or len(along(line)) != 1 or along(line)[0] not in along(table):
        return False
    rows = np.moveaxis(degrees(table).squeeze(), along(table).index(along(line)[0]), -1)
    return not (np.abs((rows - degrees(line).ravel() + 180) % 360 - 180) > 1e-3).any()


def positions(dataset: Any, variable: Any, foreign: bool = False) -> tuple[Any, Any]:
    """Return the variables of latitude and longitude, of which either may be None."""
    lats, lons = (_candidates(dataset, kind, variable, foreign) for kind in ("latitude", "longitude"))
    lines = [next((line for line in found[1:] if _same_places(found[0], line)), None) for found in (lats, lons)]
    if lines[0] is not None and lines[1] is not None:
        return lines[0], lines[1]
    return next(iter(lats), None), next(iter(lons), None)


def nominal_warning(lat: Any, lon: Any, variable: Any) -> list[str]:
    """Warn if one-dimensional coordinates may not be the true positions. Refuse ones that only count cells."""
    counted = (c is not None and c.size > 3 and (degrees(c).ravel() == np.arange(c.size) + 1).all() for c in (lat, lon))
    if all(counted):
        raise InputError(f"{lat.name} only numbers the rows of {variable.name}. Name its grid file under grid.")
    named = attribute(variable, "coordinates").split()
    absent = [name for name in named if re.search("lat", name, re.I) and name not in lat.group().variables]
    if "nominal" not in about(lat) and not absent:
        return []
    return [
        f"{lat.name} is only nominal, so cells near the poles may be misplaced. For the true ones, name a grid file."
    ]
