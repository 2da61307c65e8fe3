"""The ways in which one of the model's variables can be compared with an observed one."""

import math
from typing import Any, NamedTuple

import numpy as np

from climtune.engine.base.words import number
from climtune.sessions.guide.shapes import Shape

# The levels, in hPa, that are proposed for a variable on pressure levels.
STANDARD_PRESSURES = (925, 850, 700, 600, 500, 400, 300, 250, 200, 150, 100)
# A proposed profile has at most about this many levels.
MOST_LEVELS = 30
# A proposed series has at most about this many intervals.
MOST_INTERVALS = 200
# The intervals that may be proposed, shortest first, with their lengths in days.
INTERVAL_DAYS = {"1 hour": 1 / 24, "1 day": 1.0, "1 month": 30.4, "1 year": 365.25, "10 years": 3652.5}
# A standard deviation or a trend of fewer records would say little.
FEWEST_FOR_STATISTIC = 6


class Comparison(NamedTuple):
    """One way to compare two variables, as a target under `section` in session.yaml.

    `words` describe it to the user. `suffix` follows the variable's name in that of the target, and `keys` are the
    target's own settings.
    """

    words: str
    section: str
    suffix: str
    keys: dict[str, Any]


def surface_level(shape: Shape) -> dict[str, str]:
    """Return the setting for the level that is nearest to the surface, or nothing if there are no levels."""
    if shape.heights is None:
        return {}
    if shape.height_units == "m":
        return {"level": f"{number(float(np.nanmin(shape.heights)), 7)} m"}
    return {"level": f"index {np.nanargmax(shape.heights) if shape.height_units else 0}"}


def _shared_levels(model: Shape, observed: Shape) -> str | list[str]:
    """Return round levels that both sides reach, or nothing if there are not two."""
    assert observed.heights is not None
    known = [side.heights for side in (model, observed) if side.height_units == observed.height_units]
    low = max(float(np.nanmin(heights)) for heights in known if heights is not None)
    high = min(float(np.nanmax(heights)) for heights in known if heights is not None)
    if observed.height_units == "hPa":
        levels = [f"{level} hPa" for level in STANDARD_PRESSURES if low <= level <= high]
        return levels if len(levels) > 1 else ""
    if observed.height_units != "m" or high <= low:
        return ""
    least = (high - low) / min(MOST_LEVELS, len(observed.heights))
    power = 10.0 ** math.floor(math.log10(least))
    step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= least)
    first = math.ceil(low / step) * step
    last = math.floor(high / step) * step
    return f"{number(first)} to {number(last)} m by {number(step)}" if last > first else ""


def _interval(model: Shape, observed: Shape) -> str:
    """Return the shortest usual interval that is no shorter than either side's records, and gives few enough points."""
    step = max(side.records.step for side in (model, observed))
    length = min(float(np.ptp(side.records.span)) for side in (model, observed))
    fitting = (every for every, days in INTERVAL_DAYS.items() if days > 0.9 * step and length / days <= MOST_INTERVALS)
    return next(fitting, "10 years")


def _share_dates(model: Shape, observed: Shape) -> bool:
    if not (model.is_dated and observed.is_dated):
        return False
    return max(model.dates[0], observed.dates[0]) < min(model.dates[1], observed.dates[1])


def _has_cycle(shape: Shape) -> bool:
    records = shape.records
    return records.calendar is not None and len(records.index) >= 12 and len(set(records.months.tolist())) == 12


def _with_levels(model: Shape, observed: Shape, levels: str | list[str]) -> list[Comparison]:
    """Return the comparisons that use several levels: a section, levels by time, or a profile."""
    ways = []
    if len(model.grid) > 1 and len(observed.grid) > 1 and observed.grid.stations is None:
        ways.append(Comparison("its section, by latitude and level", "fields", "section", {"levels": levels}))
    if _share_dates(model, observed):
        keys = {"levels": levels, "every": _interval(model, observed)}
        ways.append(Comparison("its levels by time", "series", "column", keys))
    if len(model.grid) == 1 or len(observed.grid) == 1:
        ways.append(Comparison("its mean profile", "fields", "profile", {"levels": levels}))
    return ways


def _at_one_level(model: Shape, observed: Shape) -> list[Comparison]:
    """Return the comparisons at a single level: a map or stations, series, and scalar statistics."""
    ways = []
    if len(model.grid) > 1 and len(observed.grid) > 1:
        if observed.grid.stations is None:
            ways.append(Comparison("its map", "fields", "map", {"tiles": 20}))
        else:
            ways.append(Comparison(f"at {len(observed.grid)} stations", "fields", "stations", {}))
    if _share_dates(model, observed):
        ways.append(Comparison("its series", "series", "series", {"every": _interval(model, observed)}))
    if _has_cycle(model) and _has_cycle(observed):
        ways.append(Comparison("its seasonal cycle", "series", "cycle", {"every": "cycle"}))
    ways.append(Comparison("its mean", "metrics", "mean", {}))
    if all(side.is_dated and len(side.records.index) >= FEWEST_FOR_STATISTIC for side in (model, observed)):
        every = _interval(model, observed)
        ways.append(Comparison("its standard deviation in time", "metrics", "std", {"every": every, "time": "std"}))
        ways.append(Comparison("its trend", "metrics", "trend", {"every": every, "time": "trend"}))
    return ways


def comparisons(model: Shape, observed: Shape) -> list[Comparison]:
    """Return the comparisons that the two variables allow, with the one that uses most of the observations first."""
    levels = _shared_levels(model, observed) if model.has_levels and observed.has_levels else ""
    if not levels:
        surface = surface_level(model) or surface_level(observed)
        where = ", nearest the surface" if surface else ""
        ways = _at_one_level(model, observed)
        return [way._replace(words=way.words + where, keys=way.keys | surface) for way in ways]
    level = levels[0] if isinstance(levels, list) else f"{levels.split()[0]} m"
    at_one = [
        way._replace(words=f"{way.words} at {level}", keys=way.keys | {"level": level})
        for way in _at_one_level(model, observed)
    ]
    return [*_with_levels(model, observed, levels), *at_one]
