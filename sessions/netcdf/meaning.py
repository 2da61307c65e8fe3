"""What a variable's values mean, beyond the label of their units."""

import re
from typing import Any, NamedTuple

from climtune.engine.fields.units import PER_DAY, PER_HOUR, PER_MONTH, is_temperature
from climtune.sessions.netcdf.datasets import about, attribute, from_ecmwf

_DIFFERENCES = r"anomal|\brange\b|difference|deviation|\bbias\b|\bdtr\b|\bchange\b|increment"
_ACCUMULATED = r"J m\*\*-2|m|m of water equivalent|N m\*\*-2 s"
_ECMWF_SUMS = r"tp|cp|lsp|e|pev|sf|ro|sro|ssro|smlt|[st][st]r[cd]*|tisr|s[sl]hf|[en][ws]ss"
_PRECIPITATION = r"\b(precip(itation)?|prec|rain(fall)?|pr|prcp|ppt|rr)\b"
_AMOUNTS = r"[cm]m|millimet(er|re)s?|in(ch(es)?)?|kg ?(/ ?m(\^|\*\*)?2|m(\^|\*\*)?-2)"
_SUMS = rf"{_AMOUNTS}|m|[kM]?J ?(/ ?m(\^|\*\*)?2|m(\^|\*\*)?-2)"


class Meaning(NamedTuple):
    """A variable's units, whether it is a temperature `difference`, and in which direction a flux is `positive`."""

    units: str
    difference: bool = False
    positive: str = ""


def is_ecmwf_sum(dataset: Any, variable: Any) -> bool:
    """Whether the variable is one of ECMWF's accumulated fields, such as total precipitation."""
    named = re.fullmatch(_ECMWF_SUMS, variable.name) and re.fullmatch(_ACCUMULATED, attribute(variable, "units"))
    # Tools that cut or merge files often drop the marks of their origin.
    return bool(named) and (from_ecmwf(dataset, variable) or attribute(variable, "long_name") == "Total precipitation")


def _interval_of_amounts(variable: Any, step: float) -> str:
    """Return the suffix for the units of an amount, like rain in mm, that says over what time it was summed.

    It is empty where that is in doubt: a month's value may be its total, or the mean of its daily totals.
    """
    words = about(variable)
    methods = re.findall(r"time: *(\w+)", attribute(variable, "cell_methods"))
    is_sum = methods == ["sum"]
    may_run_on = "since" in words or ("cumulat" in words and not re.search(r"\b(over|during)\b", words))
    if may_run_on or not re.fullmatch(_SUMS if is_sum else _AMOUNTS, attribute(variable, "units"), re.I):
        return ""
    if not is_sum and not re.search(_PRECIPITATION, words):
        return ""
    says_daily = "daily" in words
    if 27 < step < 32:
        says_monthly = is_sum or re.search(r"monthly.* (total|sum|amount)|total monthly", words)
        return PER_MONTH if says_monthly and not says_daily else ""
    minutes = round(1440 * step)
    if minutes == 1440:
        return "" if "mean" in methods or "hourly" in words else PER_DAY
    if not 0 < minutes < 1440 or says_daily:
        return ""
    if minutes == 60:
        return PER_HOUR
    return f" (in {minutes} minutes)" if minutes % 60 else f" (in {minutes // 60} hours)"


def _is_hourly_sum(dataset: Any, variable: Any, step: float) -> bool:
    """Whether the sums are over one hour, as ERA5's are even if only every third or sixth hour was downloaded.

    Those of ERA-Interim are not, and only the newer files have attributes that tell the two apart. Those of ERA5's
    ensemble are over three hours.
    """
    hours = round(24 * step, 2)
    is_newer = "valid_time" in variable.dimensions or "expver" in dataset.variables
    return hours == 1 or (1 < hours <= 12 and is_newer and "number" not in variable.dimensions)


def meaning_of(dataset: Any, variable: Any, step: float, assumed: list[str]) -> Meaning:
    """Work out a variable's units and sign convention from its attributes.

    `step` is the number of days from one record to the next, or 0 if that is unknown.
    """
    units = attribute(variable, "units")
    words = about(variable)
    name = attribute(variable, "standard_name")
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
        else:
            units += _interval_of_amounts(variable, step)
    else:
        units += _interval_of_amounts(variable, step)
    stated = attribute(variable, "units_metadata")
    difference = is_temperature(units) and (
        "difference" in stated or (not stated and bool(re.search(_DIFFERENCES, words)))
    )
    return Meaning(units, difference, positive if positive in ("up", "down") else "")
