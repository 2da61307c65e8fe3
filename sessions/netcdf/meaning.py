"""What a variable's values mean, beyond the label of their units."""

import re
from typing import Any, NamedTuple

from climtune.engine.fields.units import PER_DAY, PER_HOUR, is_temperature
from climtune.sessions.netcdf.datasets import about, attribute, from_ecmwf

_DIFFERENCES = r"anomal|\brange\b|difference|deviation|\bbias\b|\bdtr\b|\bchange\b|increment"
_ACCUMULATED = r"J m\*\*-2|m|m of water equivalent|N m\*\*-2 s"
_ECMWF_SUMS = r"tp|cp|lsp|e|pev|sf|ro|sro|ssro|smlt|[st][st]r[cd]*|tisr|s[sl]hf|[en][ws]ss"


class Meaning(NamedTuple):
    """`difference` says that a temperature is one, and `positive` which way a flux counts."""

    units: str
    difference: bool = False
    positive: str = ""


def is_ecmwf_sum(dataset: Any, variable: Any) -> bool:
    named = re.fullmatch(_ECMWF_SUMS, variable.name) and re.fullmatch(_ACCUMULATED, attribute(variable, "units"))
    return bool(named) and from_ecmwf(dataset, variable)


def _is_hourly_sum(dataset: Any, variable: Any, step: float) -> bool:
    """ERA5's sums are over one hour, also where only every third or sixth hour was downloaded.

    Those of ERA-Interim are not, and only the newer files have attributes that tell the two apart. Those of ERA5's
    ensemble are over three hours.
    """
    hours = round(24 * step, 2)
    is_newer = "valid_time" in variable.dimensions or "expver" in dataset.variables
    return hours == 1 or (1 < hours <= 12 and is_newer and "number" not in variable.dimensions)


def meaning_of(dataset: Any, variable: Any, step: float, assumed: list[str]) -> Meaning:
    """`step` is the number of days from one record to the next, or 0 if that is unknown."""
    units, words, name = attribute(variable, "units"), about(variable), attribute(variable, "standard_name")
    positive = attribute(variable, "positive").lower() or "".join(re.findall(r"(up|down)ward_(?=.*flux)", name)[:1])
    if re.search(r"salinity|^(so|sos|sss|sal|salt) ", words) and units.lower() in ("1", "ppt"):
        units = "psu"
    if is_ecmwf_sum(dataset, variable):
        # ECMWF counts every flux downwards, whatever its standard name says.
        positive = "down" if "J" in units or variable.name in ("e", "pev") else ""
        if 27 < step < 32 or attribute(variable, "GRIB_stepType") == "avgad":
            units += PER_DAY
            assumed.append(f"{variable.name} was taken as a sum over one day, as in ERA5's monthly means.")
        elif _is_hourly_sum(dataset, variable, step):
            units += PER_HOUR
            assumed.append(f"{variable.name} was taken as a sum over one hour, as in ERA5's hourly data.")
    stated = attribute(variable, "units_metadata")
    difference = is_temperature(units) and (
        "difference" in stated or (not stated and bool(re.search(_DIFFERENCES, words)))
    )
    return Meaning(units, difference, positive if positive in ("up", "down") else "")
