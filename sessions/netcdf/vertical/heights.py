"""Where a model's levels truly lie, and how thick its layers are."""

import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.errors import InputError
from climtune.engine.fields.units import conversion
from climtune.sessions.netcdf.datasets import attribute, bounds_of, exact_numbers, numbers

# Reads a variable by name, as shape (records, cells, levels), with 1 for an axis that it lacks.
Reader = Callable[[str], Floats]
Heights = Callable[[Reader], Floats]
Edges = Callable[[Reader], tuple[Floats, Floats]]
_THICKNESS = r"thkcello|e3t(_0|_1d)?|dzt?|dzsoi|drf|h|ddpo|\w*layer_?thickness|thickness|pdel|delp|dp|delz|dpres"


class Formula(NamedTuple):
    """Levels that follow the ground: their heights, their edges if known, the units, and what they are called."""

    heights: Heights
    edges: Edges | None
    units: str
    title: str
    under_the_sea: bool = False


class Thickness(NamedTuple):
    """Reads the layers' thicknesses. `varies` says that they differ from place to place."""

    read: Heights
    varies: bool


def formula_terms(variable: Any) -> dict[str, str]:
    return dict(re.findall(r"(\w+): *(\S+)", attribute(variable, "formula_terms")))


def _pascals(variable: Any, values: Floats) -> float:
    """Return the factor that converts a variable to Pa. Without units, it is told by how large the values are."""
    units = attribute(variable, "units")
    if units not in ("", "1", "-"):
        return conversion(units, "Pa")[0]
    return 100.0 if np.nanmax(values) < 2000 else 1.0


def _pressure(dataset: Any, terms: dict[str, str]) -> tuple[Floats, Floats] | None:
    """Return the coefficients of p = a + b × surface pressure, with a in Pa, or None if the file lacks them."""

    def values(key: str) -> Floats | None:
        return exact_numbers(dataset[terms[key]]) if terms.get(key) in dataset.variables else None

    def in_pascals(key: str, otherwise: float) -> Any:
        return otherwise if (found := values(key)) is None else found * _pascals(dataset[terms[key]], found)

    if (sigma := values("sigma")) is not None:
        return (1 - sigma) * in_pascals("ptop", 0.0), sigma
    key = "ap" if "ap" in terms else "a"
    if (a := values(key)) is None or (b := values("b")) is None:
        return None
    is_pressure = key == "ap" or attribute(dataset[terms[key]], "units") not in ("", "1", "-") or a.max() > 2
    return in_pascals(key, 0.0) if is_pressure else a * in_pascals("p0", 1e5), b


def _surface(dataset: Any, name: str) -> Heights:
    """Return a reader of the surface pressure in Pa."""
    variable = dataset[name]
    if name.lower() in ("lnsp", "lsp"):
        return lambda read: np.exp(read(name))
    factor = _pascals(variable, numbers(variable, 0 if variable.ndim > 2 else ...))
    return lambda read: factor * read(name).astype(float)


def by_formula(dataset: Any, axis: Any, size: int) -> Formula | None:
    """Return the formula of an atmosphere's hybrid or sigma levels, or None if the file lacks any of its terms.

    The formulas are those of the CF conventions, appendix D.
    """
    terms = formula_terms(axis)
    if not terms and "hybrid" in attribute(axis, "standard_name") + attribute(axis, "long_name"):
        ps = next((name for name in ("PS", "ps", "aps", "sp", "lnsp") if name in dataset.variables), "")
        terms = {"a": "hyam", "b": "hybm", "p0": "P0", "ps": ps}
    if all(terms.get(key) in dataset.variables for key in ("a", "b", "orog")):
        units = attribute(dataset[terms["a"]], "units")
        scale = conversion(attribute(dataset[terms["orog"]], "units"), units)[0]
        return Formula(
            lambda read: read(terms["a"]) + read(terms["b"]) * read(terms["orog"]) * scale, None, units, "height"
        )
    if terms.get("ps") not in dataset.variables or not (middles := _pressure(dataset, terms)):
        return None
    if middles[0].size != size:
        # A file cut to some levels keeps the coefficients of them all, and its axis numbers those that are left.
        chosen = exact_numbers(axis)
        if (chosen % 1).any() or not 1 <= chosen.min() <= chosen.max() <= middles[0].size:
            raise InputError(f"{terms['b']} has {middles[0].size} values, and {axis.name} has {size}.")
        middles = middles[0][chosen.astype(int) - 1], middles[1][chosen.astype(int) - 1]
    surface = _surface(dataset, terms["ps"])
    bounds = bounds_of(dataset, axis)
    interfaces = _pressure(dataset, formula_terms(bounds)) if bounds is not None else None
    interfaces = interfaces or _pressure(dataset, terms | {"ap" if "ap" in terms else "a": "hyai", "b": "hybi"})
    edges: Edges | None = None
    if interfaces and interfaces[0].shape in ((size + 1,), (size, 2)):
        a, b = (
            coefficient.T if coefficient.ndim == 2 else np.array([coefficient[:-1], coefficient[1:]])
            for coefficient in interfaces
        )
        edges = lambda read: (a[0] + b[0] * surface(read), a[1] + b[1] * surface(read))  # noqa: E731
    level_a, level_b = middles
    return Formula(lambda read: level_a + level_b * surface(read), edges, "Pa", "pressure from the hybrid coefficients")


def _runs_along(other: Any, variable: Any, dimension: str) -> bool:
    """Whether it has a value for each of the variable's levels. A grid file may have other names for the dimensions."""
    if dimension in other.dimensions:
        return set(other.dimensions) <= set(variable.dimensions)
    if other.group() is variable.group():
        return False
    from_the_levels_on = variable.shape[variable.dimensions.index(dimension) :]
    return len(from_the_levels_on) > 1 and tuple(size for size in other.shape if size > 1) == from_the_levels_on


def _first_named(files: list[Any], names: list[str]) -> Any:
    return next((dataset[name] for name in names for dataset in files if name in dataset.variables), None)


def _volume_over_area(files: list[Any], variable: Any, dimension: str) -> Heights | None:
    """Return the cells' thicknesses in metres, where CMIP's volcello and areacello give them."""
    measures = dict(re.findall(r"(\w+): *(\S+)", attribute(variable, "cell_measures")))
    volume = _first_named(files, [measures.get("volume", "volcello")])
    area = _first_named(files, [measures.get("area", "areacello")])
    if volume is None or area is None or volume.name == variable.name or not _runs_along(volume, variable, dimension):
        return None
    factor = conversion(attribute(volume, "units"), "m3")[0] / conversion(attribute(area, "units"), "m2")[0]
    volume_name = volume.name
    area_name = area.name

    def thickness(read: Reader) -> Floats:
        areas = read(area_name).astype(float)
        return factor * read(volume_name) / np.where(areas > 0, areas, np.nan)

    return thickness


def _stated_thickness(files: list[Any], variable: Any, dimension: str, units: str) -> Thickness | None:
    """Return the thicknesses that a variable holds, or None. One that differs from place to place is preferred."""
    named = re.findall(r"thickness: *(\S+)", attribute(variable, "cell_measures"))
    candidates = [
        candidate
        for dataset in files
        for name, candidate in dataset.variables.items()
        if name in named
        or attribute(candidate, "standard_name") == "cell_thickness"
        or re.fullmatch(_THICKNESS, name, re.I)
        if _runs_along(candidate, variable, dimension) and name != variable.name
    ]
    for candidate in sorted(candidates, key=lambda candidate: -candidate.ndim):
        with suppress(InputError):
            # NEMO's mesh file has no units, and is in metres.
            stated_units = attribute(candidate, "units") or ("m" if candidate.name.startswith("e3t") else "")
            factor = conversion(stated_units, units)[0]
            name = candidate.name
            if stated_units or name in named:
                return Thickness(lambda read: factor * np.abs(read(name).astype(float)), candidate.ndim > 1)  # noqa: B023
    return None


def _thickness(files: list[Any], variable: Any, dimension: str, units: str) -> Thickness | None:
    """Return the layers' thicknesses in these units, with partial cells at the sea floor if a file has them."""
    stated = _stated_thickness(files, variable, dimension, units)
    if stated and stated.varies:
        return stated
    open_share = _first_named(files, ["hFacC", "HFacC"])
    if stated and open_share is not None and _runs_along(open_share, variable, dimension):
        name = open_share.name
        return Thickness(lambda read: stated.read(read) * read(name), True)
    with suppress(InputError):
        if in_metres := _volume_over_area(files, variable, dimension):
            factor = conversion("m", units)[0]
            return Thickness(lambda read: factor * in_metres(read), True)
    return stated


def layer_edges(
    files: list[Any], variable: Any, dimension: str, axis: Any, heights: Heights | None, units: str
) -> tuple[Edges, Heights, str] | None:
    """Return the layers' edges and middles, and their units.

    Thicknesses that vary come before bounds, which are nominal.
    """
    size = len(files[0].dimensions[dimension])
    thickness = _thickness(files, variable, dimension, units or "m")
    known = exact_numbers(axis) if axis is not None and axis.ndim == 1 else None
    if known is not None and heights and not (thickness and thickness.varies):
        bounds = bounds_of(files[0], axis)
        bounds = files[0].variables.get(attribute(axis, "edges")) if bounds is None else bounds
        if bounds is not None and bounds.shape in ((size, 2), (size + 1,)) and not attribute(axis, "formula_terms"):
            interfaces = exact_numbers(bounds)
            one, other = interfaces.T if interfaces.ndim == 2 else (interfaces[:-1], interfaces[1:])
            return lambda _: (one, other), heights, units
    if not thickness:
        return None
    units = units or "m"
    # Layers that start at the surface are stacked from there. Others lie about their levels.
    sign = 1.0 if known is None or known[0] >= 0 else -1.0
    stacked = heights is None or (known is not None and bool((sign * np.diff(known) > 0).all()) and "Pa" not in units)

    def edges(read: Reader) -> tuple[Floats, Floats]:
        dz = np.nan_to_num(thickness.read(read))
        dz = np.where(dz < 1e10, dz, 0)
        if stacked and (known is None or abs(known[0]) <= dz[..., 0].max()):
            return sign * (dz.cumsum(axis=-1) - dz), sign * dz.cumsum(axis=-1)
        assert heights is not None
        return heights(read) - dz / 2, heights(read) + dz / 2

    return edges, heights or (lambda read: np.add(*edges(read)) / 2), units
