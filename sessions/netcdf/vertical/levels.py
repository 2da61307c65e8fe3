"""Finds the level or the layer that the user asks for among those of a file."""

import re
from contextlib import suppress
from typing import Any

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.errors import InputError
from climtune.engine.base.words import listing, number, suggestion
from climtune.engine.fields.units import conversion
from climtune.sessions.netcdf.conventions.notes import note_once
from climtune.sessions.netcdf.datasets import about, attribute, exact_numbers
from climtune.sessions.netcdf.phrases import Level, parse_level, parse_levels
from climtune.sessions.netcdf.source import Source
from climtune.sessions.netcdf.vertical.direction import (
    METRES_IN_DECIBAR,
    computed_direction,
    direction_of,
    is_height_or_pressure,
    is_sea_pressure,
    sign_for_file,
)
from climtune.sessions.netcdf.vertical.heights import Edges, Heights, by_formula, formula_terms, layer_edges
from climtune.sessions.netcdf.vertical.ocean import by_ocean_formula
from climtune.sessions.netcdf.vertical.profiles import Vertical

_AIR_PRESSURES = ("pa", "hpa", "mb", "mbar", "millibar", "millibars")
_PARAMETRIC = r"(atmosphere|ocean)_\w+_coordinate(_g\d)?|s_rho|s_w|sc_r|sigma|siglay|siglev"


def _check_parametric(axis: Any, wanted: list[Level], source: Source, assumed: list[str]) -> None:
    """Refuse heights or pressures on parametric levels whose formula could not be worked out.

    Such levels may still be chosen by their own numbers.
    """
    names = (attribute(axis, "standard_name"), axis.name)
    if not formula_terms(axis) and not any(re.fullmatch(_PARAMETRIC, name) for name in names):
        return
    is_nominal = is_height_or_pressure(attribute(axis, "units"))
    if is_nominal and (not formula_terms(axis) or "hybrid" in names[0] + attribute(axis, "long_name")):
        return
    largest = max(np.nanmax(np.abs(exact_numbers(axis))), 1)
    own_numbers = not is_nominal and all(not level.units and abs(level.value) <= largest for level in wanted)
    if (wanted and not own_numbers) or source.vertical == "integral":
        raise InputError(
            f"{axis.name} holds neither heights nor pressures, and they cannot be worked out from this file. "
            "Name the variable that holds them under heights, or choose a level by its index."
        )
    if not source.level and source.vertical not in ("max", "min") and "hybrid" not in names[0]:
        assumed.append(f"The true heights of {axis.name} are unknown, so its own numbers were used.")


def coordinate_of(dataset: Any, variable: Any, dimension: str, source: Source) -> Any:
    """Return the variable that holds the levels' heights. Where the levels are merely numbered, it is not their own."""
    if source.heights and source.heights not in dataset.variables:
        raise InputError(f'there is no variable "{source.heights}". {suggestion(source.heights, dataset.variables)}')
    marked = [
        name
        for name, candidate in dataset.variables.items()
        if attribute(candidate, "axis") == "Z" and set(candidate.dimensions) <= set(variable.dimensions)
    ]
    names = [source.heights, dimension, *attribute(variable, "coordinates").split(), *marked]
    axes = [dataset[name] for name in names if name in dataset.variables and dimension in dataset[name].dimensions]
    measured = (a for a in axes if a.name == source.heights or attribute(a, "units") not in ("", "-", "1", "level"))
    return next(measured, axes[0] if axes else None)


def _only_numbers_the_levels(axis: Any) -> bool:
    """Whether it counts 1, 2, 3 without units, as ICON's "height" does, so that 10 m is not its level 10."""
    if axis.ndim > 1 or attribute(axis, "units") or "depth" in about(axis):
        return False
    values = np.sort(exact_numbers(axis))
    counts = values[0] in (0, 1) and bool((np.diff(values) == 1).all())
    return counts and bool(re.search(r"generali[sz]ed|lev|layer|index|number|^k ", about(axis)))


def _in_units(level: Level, units: str, known: Floats | None, assumed: list[str]) -> float:
    """Return the level in the file's units. A bare 850 among pressures in Pa means hPa."""
    if level.units and is_sea_pressure(level.units) != is_sea_pressure(units):
        with suppress(InputError):
            if is_sea_pressure(units):
                value = level.value * conversion(level.units, "m")[0] / METRES_IN_DECIBAR
            else:
                value = level.value * METRES_IN_DECIBAR * conversion("m", units)[0]
            note_once(assumed, f"One decibar was taken as {METRES_IN_DECIBAR} m of sea water.")
            return value
    if not level.units and units == "Pa" and level.value <= 1100 and (known is None or level.value not in known):
        assumed.append(f"The level {number(level.value)} was taken as hPa.")
        return 100 * level.value
    factor, offset = conversion(level.units, units)
    return factor * level.value + offset


def _check_lone_pressure(dataset: Any, variable: Any, wanted: Level) -> None:
    """Refuses a variable that was cut out at another pressure than the one that is asked for."""
    for name in (*variable.dimensions, *attribute(variable, "coordinates").split()):
        axis = dataset.variables.get(name)
        units = "" if axis is None or axis.size > 1 else attribute(axis, "units")
        if units.lower() in _AIR_PRESSURES and wanted.units.lower() in _AIR_PRESSURES:
            pressure = exact_numbers(axis).item()
            if not np.isclose(pressure, wanted.value * conversion(wanted.units, units)[0], rtol=0.02):
                raise InputError(
                    f"{variable.name} has only the level {number(pressure)} {units}, "
                    f"and {number(wanted.value)} {wanted.units} is asked for."
                )


def vertical_of(files: list[Any], variable: Any, dimension: str | None, source: Source, assumed: list[str]) -> Vertical:
    """Work out how to take the level, layer or section that `source` asks for from a variable's levels.

    `files` are the variable's own, and then any grid file.
    """
    if dimension is None:
        if source.levels:
            raise InputError(f"{variable.name} has no levels to make a section or a profile of.")
        if source.level:
            _check_lone_pressure(files[0], variable, parse_level(source.level))
        if source.level or source.layer:
            assumed.append(f"{variable.name} has only one level, which was used.")
        return Vertical("")
    size = len(files[0].dimensions[dimension])
    axis = coordinate_of(files[0], variable, dimension, source)
    numeric = axis is not None and np.dtype(axis.dtype).kind in "fiu"
    known = exact_numbers(axis) if numeric and axis.ndim == 1 else None
    units = attribute(axis, "units") if numeric else ""
    choices = f"{size} levels along {dimension}"
    choices += "" if known is None else f" ({listing(map(number, known.tolist()), 12)} {units})".replace(" )", ")")
    if not (source.level or source.layer or source.vertical or source.levels):
        raise InputError(f"{variable.name} has {choices}. Choose a level or a layer.")
    wanted = [parse_level(text) for text in source.layer or filter(None, [source.level])]
    wanted = parse_levels(source.levels) if source.levels else wanted
    if wanted and (wanted[0].units == "index" or not (numeric or wanted[-1].units or source.levels)):
        if source.layer or not -size <= wanted[0].value < size:
            raise InputError(f"{variable.name} has {choices}. An index picks one of them, counted from 0.")
        return Vertical(f"index {wanted[0].value:.0f} of {dimension}", int(wanted[0].value))

    name = axis.name if numeric else ""
    heights: Heights | None = (lambda read: read(name)) if numeric else None
    edges: Edges | None = None
    formula = None
    # The extreme of a whole column is the same wherever its levels lie.
    if numeric and not source.heights and (wanted or source.vertical not in ("max", "min")):
        formula = by_ocean_formula(files, axis, assumed) or by_formula(files[0], axis, size)
    if formula:
        heights, edges, units, title, _ = formula
        known = None
    else:
        if numeric and not source.heights:
            _check_parametric(axis, wanted, source, assumed)
        title = name
        if numeric and not source.heights and wanted and wanted[-1].units and _only_numbers_the_levels(axis):
            numeric = False
            heights = None
            known = None
        if numeric and wanted and re.search(r"\bref(erence)? (full |half )?pressure", about(axis)):
            assumed.append(f"{name} holds only reference pressures, which are too high over mountains.")
        if (
            numeric
            and "hybrid" in attribute(axis, "standard_name")
            and (wanted or source.vertical not in ("max", "min"))
        ):
            assumed.append("The hybrid levels were taken at their nominal values, for want of surface pressure.")
    plain = axis if numeric and not formula else None
    if not edges and (layers := layer_edges(files, variable, dimension, plain, heights, units)):
        edges = layers[0]
        heights = heights or layers[1]
        units = units or layers[2]
        title = title or "depth"
    if heights is None:
        raise InputError(f"{dimension} has no coordinate. Name the variable that holds it under heights.")

    ends = [_in_units(level._replace(units=level.units or wanted[-1].units), units, known, assumed) for level in wanted]
    if plain is not None:
        direction = direction_of(plain, dimension, variable, ends)
    elif formula and formula.under_the_sea:
        direction = computed_direction(units, is_depth=True, sign=-1.0)
    else:
        direction = computed_direction(units, is_depth=not formula, sign=1.0)
    sign = sign_for_file(ends, direction, known)
    # Adding 0 turns -0.0 into 0.0.
    ends = [sign * end + 0.0 for end in ends]
    downward = direction.grows_downward == (sign > 0)
    low = min(ends, default=-np.inf)
    high = max(ends, default=np.inf)
    if known is not None and source.level and (same := np.isclose(known, low, rtol=1e-5)).any():
        return Vertical(f"{title} = {number(low)} {units}", int(same.argmax()), downward=downward)
    if known is not None and (not edges or source.level or source.levels) and (high < known.min() or low > known.max()):
        raise InputError(f"{variable.name} has {choices}, and {number(low)} lies outside them.")
    if source.levels:
        description = f"{title}: interpolated to {len(ends)} levels"
        return Vertical(description, None, heights, levels=tuple(ends), downward=downward, scale=direction.scale)
    how = source.vertical or "mean"
    cut_short = known is None or low < known.min() or high > known.max()
    if (
        how in ("mean", "integral")
        and not edges
        and not source.level
        and cut_short
        and (how != "mean" or known is not None)
    ):
        assumed.append(f"No file gives the layers' thicknesses, so the {how} stops at the first and last levels.")
    if how == "integral" and abs(direction.scale) != 1:
        assumed.append(f"The integral is over {title} in {units}. To have it in m or Pa, multiply the variable.")
    where = f"interpolated to {number(low)}" if source.level else f"{how} from {number(low)} to {number(high)}"
    description = f"{title}: {where} {units}" if ends else f"{how} over {title}"
    return Vertical(description, None, heights, low, high, how, edges, downward=downward, scale=direction.scale)
