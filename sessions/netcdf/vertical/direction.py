"""Which way a vertical coordinate counts, so that one "200 m" means the same place in every file.

The common convention is metres above the surface for heights and depths, and Pa for pressures.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.errors import InputError
from climtune.engine.fields.units import conversion
from climtune.sessions.netcdf.datasets import ABSURD, about, attribute, numbers

_DEPTH = r"depth|below|ocean|soil|^(z [tlw]|olevel|levgrnd|levsoi|levlak|nav lev) "
_HEIGHT = r"height|altitude|above"
_UNDER_THE_SURFACE = r"\bsea ?water|ocean|salinity|\bsoil|^(thetao|so|uo|vo|salt|votemper|vosaline|[ts] an) "
# Good to 0.5% down to 2000 m at any latitude (Saunders 1981, J. Phys. Oceanogr. 11, 573).
METRES_IN_DECIBAR = 0.99


@dataclass(frozen=True)
class Direction:
    """Which way a vertical coordinate counts.

    `scale` takes a coordinate's values to the common convention. `sign` is the sign that most of them have.
    """

    scale: float = 1.0
    sign: float = 1.0
    is_pressure: bool = False

    @property
    def is_depth(self) -> bool:
        return self.scale * self.sign < 0

    @property
    def grows_downward(self) -> bool:
        return self.is_pressure or self.scale < 0


def is_sea_pressure(units: str) -> bool:
    return units.lower() in ("dbar", "dbars", "decibar", "decibars", "db")


def _factor(units: str, target: str) -> float | None:
    if is_sea_pressure(units):
        return METRES_IN_DECIBAR if target == "m" else None
    try:
        return conversion(units, target)[0]
    except InputError:
        return None


def is_height_or_pressure(units: str) -> bool:
    return bool(units and (_factor(units, "m") or _factor(units, "Pa")))


def _main_sign(values: Floats) -> float:
    """Return the sign of the value that is furthest from 0."""
    values = values[np.abs(values) < ABSURD]
    return -1.0 if values.size and -values.min() > values.max() else 1.0


def _first_record(axis: Any, dimension: str) -> Floats:
    has_records = axis.ndim > 1 and axis.dimensions[0] != dimension and "time" in axis.dimensions[0].lower()
    return numbers(axis, 0 if has_records else ...)


def computed_direction(units: str, is_depth: bool, sign: float) -> Direction:
    """Return the direction of computed heights, depths or pressures whose values have this sign."""
    if units and (pascals := _factor(units, "Pa")):
        return Direction(pascals, is_pressure=True)
    metres = _factor(units, "m") or 1.0
    return Direction(-sign * metres if is_depth else sign * metres, sign)


def direction_of(axis: Any, dimension: str, variable: Any, wanted: Sequence[float]) -> Direction:
    """Tell depths from heights by the sign of the values, then by `positive`, and then by the names.

    The sign comes first because files with negative depths say either "up" or "down". `wanted` are the user's levels.
    """
    units = attribute(axis, "units")
    positive = attribute(axis, "positive").lower()
    if units and not is_height_or_pressure(units):
        # Such as density or potential temperature, whose values mean the same in every file.
        return Direction()
    sign = _main_sign(_first_record(axis, dimension))
    words = about(axis)
    named_depth = "depth" in (axis.name.lower(), attribute(axis, "standard_name"))
    if sign < 0 or positive == "down" or named_depth or is_sea_pressure(units):
        is_depth = True
    elif positive == "up" or re.search(_HEIGHT, words):
        is_depth = False
    else:
        named = re.search(_DEPTH, words) or re.search(_UNDER_THE_SURFACE, about(variable))
        is_depth = bool(named) or _main_sign(np.array(wanted)) < 0
    return computed_direction(units, is_depth, sign)


def sign_for_file(wanted: Sequence[float], direction: Direction, known: Floats | None) -> float:
    """Return -1 if the user writes depths with the other sign than the file does, and otherwise 1.

    `known` are the file's levels, if they are the same everywhere.
    """
    if not direction.is_depth or not any(wanted) or _main_sign(np.array(wanted)) == direction.sign:
        return 1.0
    # A column that runs from the soil into the air has levels of both signs, and each means itself.
    if known is not None and known.min() <= min(wanted) and max(wanted) <= known.max():
        return 1.0
    return -1.0
