"""What a variable's values mean, beyond the label of their units."""

import re
from typing import Any, NamedTuple

from climtune.engine.fields.units import PER_DAY, is_temperature
from climtune.sessions.netcdf.datasets import about, attribute, from_ecmwf

_DIFFERENCES = r"anomal|\brange\b|difference|deviation|\bbias\b|\bdtr\b|\bchange\b|increment"
_ACCUMULATED = r"J m\*\*-2|m|m of water equivalent|N m\*\*-2 s"
_ECMWF_SUMS = r"tp|cp|lsp|e|pev|sf|ro|sro|ssro|smlt|[st][st]r[cd]*|tisr|s[sl]hf|[en][ws]ss"


class Meaning(NamedTuple):
    """`difference` says that a temperature is one, and `positive` which way a flux counts."""

    units: str
    difference: bool = False
    positive: str = ""


def meaning_of(dataset: Any, variable: Any, monthly: bool, assumed: list[str]) -> Meaning:
    units, words, name = attribute(variable, "units"), about(variable), attribute(variable, "standard_name")
    positive = attribute(variable, "positive").lower() or "".join(re.findall(r"(up|down)ward_(?=.*flux)", name)[:1])
    if re.search(r"salinity|^(so|sos|sss|sal|salt) ", words) and units.lower() in ("1", "ppt"):
        units = "psu"
    if from_ecmwf(dataset, variable) and re.fullmatch(_ECMWF_SUMS, variable.name) and re.fullmatch(_ACCUMULATED, units):
        # ECMWF counts every flux downwards, whatever its standard name says.
        positive = "down" if "J" in units or variable.name in ("e", "pev") else ""
        if monthly or attribute(variable, "GRIB_stepType") == "avgad":
            units += PER_DAY
            assumed.append(f"{variable.name} was taken as a sum over one day, as in ERA5's monthly means.")
    stated = attribute(variable, "units_metadata")
    difference = is_temperature(units) and (
        "difference" in stated or (not stated and bool(re.search(_DIFFERENCES, words)))
    )
    return Meaning(units, difference, positive if positive in ("up", "down") else "")
