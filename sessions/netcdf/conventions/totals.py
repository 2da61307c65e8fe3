"""Running totals, like WRF's rain since the start of the run, and the rates between their records."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.errors import InputError
from climtune.engine.fields.units import conversion, is_rate
from climtune.sessions.netcdf.datasets import about, attribute
from climtune.sessions.netcdf.dates import SECOND
from climtune.sessions.netcdf.meaning import is_ecmwf_sum

# The running totals of water in WRF and MPAS.
_WRF_WATER = r"rain(n?c|sh)|(snow|graupel|hail)nc|(sf|ud)roff"
# Their other running totals, mostly of energy.
_WRF_OTHERS = r"ac([sl]w(up|dn)[tb]c?|hfx|lhf|grdflx|snow|snom|runoff)"
_SINCE_THE_START = (
    r"(accumulat|cumulative|total|sum|integrated).* (since|from) (the )?(\w+ )?(start|begin|init)|running (total|sum)"
)
_SINCE_THE_MODEL_STARTED = r"since (the )?((model|forecast|simulation) )?start"
_PER_INTERVAL = r"\b(over|per|during|last|previous|past|hourly|daily|monthly|annual)\b"
_FLUXES = r"prec|rain|snowfall|graupel|hail|runoff|evap|flux|radiation|melt"
_ONE_WAY = r"prec|rain|snow|graupel|hail|runoff|melt|(up|down)welling|^(ac[sl]w(up|dn)\w+|(sf|ud)roff|tp|s[st]rd) "
# The first records are looked at to see how the values behave. Of hourly ones, these hold a whole day.
PROBED = 26
# So many rises and no fall are not chance.
FEWEST_RISES = 10
# A total falls only when it is reset. Sums over each interval fall about as often as they rise.
MOST_FALLS = 0.35
# Single precision and packing may let a total fall by this share of the greatest one.
ROUNDING = 1e-4


@dataclass(frozen=True)
class Total:
    """How a running total is turned into rates.

    `one_way` says that it can only grow, and `daily` that it starts again after each midnight.

    A difference divided by its days and multiplied by `factor` is a rate in `units`. If the values are means since
    the moment `mean_since`, each is first multiplied by the days since then, which makes it a total.
    """

    one_way: bool
    daily: bool
    units: str
    factor: float
    mean_since: float | None = None


def says_since_the_start(variable: Any) -> bool:
    words = about(variable)
    return bool(re.search(_SINCE_THE_MODEL_STARTED, words)) and not re.search(r"\b(max|min)", words)


def running_mean_of(variable: Any, spans: Floats, origin: float, first: Callable[[], Floats]) -> Total | None:
    """Return a `Total` if each record is the mean since the run began, as ICON's and COSMO's fluxes are.

    `origin` is the moment from which the file counts its time, and `first` reads the first record.
    """
    if np.ptp(spans, axis=1).any():
        start = spans[0, 0] if np.ptp(spans[:, 0]) < SECOND < np.ptp(spans[:, 1]) else np.nan
    elif says_since_the_start(variable):
        start = origin if np.nan_to_num(first()).any() else spans[0, 0]
    else:
        return None
    return Total(False, False, attribute(variable, "units"), 1.0, float(start)) if np.isfinite(start) else None


def may_be_total(dataset: Any, variable: Any) -> bool:
    """Whether the variable's names and units allow it to be a running total. This reads no values."""
    if is_rate(attribute(variable, "units")):
        return False
    summed = re.search(r"time: *sum", attribute(variable, "cell_methods"))
    return bool(summed or is_declared(variable) or _is_accumulated(variable) or is_ecmwf_sum(dataset, variable))


def is_declared(variable: Any) -> bool:
    """Whether the variable's name or description says that it is a running total."""
    words = f"{about(variable)} {attribute(variable, 'comment').lower()}"
    if re.search(_SINCE_THE_START, words):
        return bool(re.search(_FLUXES, words))
    if re.fullmatch(f"{_WRF_WATER}|{_WRF_OTHERS}", variable.name, re.I):
        return variable.name.isupper() or "accumulated" in words
    return variable.name.startswith("AC") and "accumulated" in words and not re.search(_PER_INTERVAL, words)


def _is_accumulated(variable: Any) -> bool:
    """Whether the variable is called accumulated, which may mean a running total or a sum over each interval."""
    words = about(variable)
    if re.search(_PER_INTERVAL, words):
        return False
    said = "accumulated" in words or attribute(variable, "GRIB_stepType") == "accum"
    return bool(said and re.search(_FLUXES, words)) or variable.name.lower() == "tot_prec"


def _rises_and_falls(sample: Floats) -> tuple[Floats, Floats]:
    """Count the cells whose values move away from 0, and towards it, from each record to the next."""
    magnitudes = np.abs(sample).reshape(len(sample), -1)
    changes = np.diff(magnitudes, axis=0)
    noise = ROUNDING * np.nan_to_num(magnitudes).max()
    return (changes > noise).sum(axis=1), (changes < -noise).sum(axis=1)


def _starts_each_day(sample: Floats, stamps: Floats) -> bool:
    """Whether the sums restart at 00 UTC, as in ERA5-Land, whose files look just like ERA5's hourly sums."""
    rises, falls = _rises_and_falls(sample)
    midnight = after_midnight(stamps[: len(rises)])
    within_days = falls[~midnight].sum() < MOST_FALLS / 2 * rises[~midnight].sum()
    return bool(within_days and (~midnight).sum() >= 3 and falls[midnight].sum() > rises[midnight].sum())


def after_midnight(starts: Floats) -> Any:
    return np.abs(starts - starts.round()) < SECOND


def _rate_units(variable: Any, file_units: str) -> tuple[str, float]:
    """Return the units of the rate, and the factor that takes a change per day to them."""
    units = file_units if file_units and not is_rate(file_units) else attribute(variable, "units")
    if not units and re.fullmatch(_WRF_WATER, variable.name, re.I):
        units = "mm"
    if not units:
        return "", 1.0
    per_day = f"{units}/day" if units.isalpha() else f"{units} day-1"
    if is_rate(file_units):
        return file_units, conversion(per_day, file_units)[0]
    if units.startswith("J"):
        return "W" + units.removeprefix("J"), SECOND
    return per_day, 1.0


def total_of(
    dataset: Any, variable: Any, spans: Floats, probe: Callable[[], Floats], file_units: str, assumed: list[str]
) -> Total | None:
    """Tell whether a variable is a running total, from its names, its records' `spans` and its first values."""
    one_way = bool(re.search(_ONE_WAY, about(variable))) and not re.search(r"\bnet\b|evap", about(variable))
    has_bounds = bool(np.ptp(spans, axis=1).any())
    daily = False
    if has_bounds and np.ptp(spans[:, 0]) < SECOND:
        is_total = True
    elif is_declared(variable):
        rises, falls = _rises_and_falls(probe())
        resets = int((falls > rises).sum())
        is_total = not one_way or resets < 3 or falls.sum() < MOST_FALLS * (rises + falls).sum()
        if not is_total:
            assumed.append(f"{variable.name} is named like a running total, but often falls, so it was used as it is.")
        # A user who says that constant values are rates is believed.
        is_total = is_total and (bool(rises.any()) or not is_rate(file_units))
    elif is_ecmwf_sum(dataset, variable):
        is_total = False
        if np.diff(spans[:, 1]).max() < 0.5:
            sample = probe()
            daily = _starts_each_day(sample, spans[:, 1])
            is_total = daily or _is_forecast(sample)
    elif _is_accumulated(variable) and not has_bounds:
        rises, falls = _rises_and_falls(probe())
        is_total = bool(not falls.any() and rises.sum() >= FEWEST_RISES and np.count_nonzero(rises) >= 3)
    else:
        is_total = False
    return Total(one_way, daily, *_rate_units(variable, file_units)) if is_total else None


def _is_forecast(sample: Floats) -> bool:
    """Whether the sums start from 0 everywhere and only grow, by more in some places than in others."""
    rises, falls = _rises_and_falls(sample)
    grows = not falls.any() and np.count_nonzero(rises) >= 3
    last = np.nan_to_num(sample[-1])
    return bool(grows and not np.nan_to_num(sample[0]).any() and last.min() < last.max())


def bucket_size(dataset: Any, variable: Any) -> float:
    """Return the size of the buckets that WRF moves from a total to a counter to keep it precise, or 0."""
    key = "BUCKET_J" if attribute(variable, "units").startswith("J") else "BUCKET_MM"
    return max(float(attribute(dataset, key) or 0), 0.0)


def with_buckets(dataset: Any, name: str, read: Callable[[str], Floats]) -> Floats:
    """Return the total, including what was moved to a counter like I_RAINNC."""
    values = read(name).astype(float)
    counter = next((each for each in (f"I_{name}", f"i_{name}") if each in dataset.variables), None)
    if counter is None or not np.nan_to_num(counts := read(counter)).any():
        return values
    size = bucket_size(dataset, dataset[name]) or float(attribute(dataset, _mpas_key(dataset[name])) or 0)
    if not size:
        raise InputError(f"{counter} counts buckets of {name}, but the file's BUCKET_MM or BUCKET_J is missing.")
    return values + size * counts


def _mpas_key(variable: Any) -> str:
    return f"config_bucket_{'radt' if variable.name.startswith('ac') else variable.name}"


def increments(total: Total, before: Floats, after: Floats, bucket: float) -> tuple[Floats, bool]:
    """Return what was added between records, shape (records, cells, levels); and whether the total was reset.

    After a reset, the new total is what was added. If that is 0 everywhere, the run began again at that very moment,
    and what was added before is unknown. `bucket` is the size of WRF's buckets, in case their counter is absent.
    """
    added = after - before
    over_cells = (1, 2)
    had_some = np.abs(before) > 0
    emptied = had_some.any(axis=over_cells) & ~(np.abs(after) > 0).any(axis=over_cells)
    fell = np.zeros(added.shape, dtype=bool)
    if total.one_way:
        fell = added < -ROUNDING * np.nan_to_num(before).max(axis=over_cells, keepdims=True)
        if bucket:
            added = np.where(fell & (added > -bucket), added + bucket, added)
            fell &= added < 0
        # A reset is of the whole field, also of cells where more has been added since than there was before.
        fell |= 2 * fell.sum(axis=over_cells, keepdims=True) > had_some.sum(axis=over_cells, keepdims=True)
        added = np.maximum(np.where(fell, after, added), 0)
    if not total.daily:
        added[emptied] = np.nan
    return added, bool(fell.any() or emptied.any())
