"""Dates, durations, seasons and levels as users write them."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from climtune.engine.base.errors import InputError
from climtune.engine.base.numerals import parse_number, tidy

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_DAYS = {"s(ec(ond)?)?": 1 / 86400, "min(ute)?": 1 / 1440, "h(r|our)?": 1 / 24, "d(ay)?": 1.0, "week": 7.0}
_DAYS |= {
    "m(illi)?s(ec(ond)?)?": 1e-3 / 86400,
    "microsecond": 1e-6 / 86400,
    "nanosecond": 1e-9 / 86400,
    "common_year": 365,
}
# The most levels that a section or a profile may have.
MOST_LEVELS = 200
_IN_MONTHS = {"mon(th)?": 1.0, "y(r|ear)?": 12.0}


class Duration(NamedTuple):
    """A length of time. Months have no fixed length, so they are counted separately from days."""

    months: float = 0.0
    days: float = 0.0


class Level(NamedTuple):
    """A level as the user wrote it. The units are "index" for a position in the file, counted from 0."""

    value: float
    units: str


def time_unit(word: str) -> Duration | None:
    """Return the duration of a unit like "days" or "yr", or None if the word is not one."""
    for table, key in ((_DAYS, "days"), (_IN_MONTHS, "months")):
        for pattern, size in table.items():
            if re.fullmatch(f"{pattern}s?", word, re.I):
                return Duration(**{key: size})
    return None


def parse_duration(text: str) -> Duration:
    match = re.fullmatch(r"(\d+\.?\d*) *([a-z]+)", text.strip(), re.I)
    if not match or not (unit := time_unit(match[2])):
        raise InputError(f'must be a length of time, like "2 years", "90 days" or "6 hours" (it is "{text}").')
    return Duration(float(match[1]) * unit.months, float(match[1]) * unit.days)


def parse_date(text: str) -> list[int]:
    """Return the year, month, day, hour and minute, as far as they are given."""
    match = re.fullmatch(r"(\d{1,5})(?:-(\d\d?)(?:-(\d\d?)(?:[ T](\d\d?)(?::(\d\d)(?::00)?)?)?)?)?", text.strip())
    parts = [int(part) for part in match.groups() if part] if match else []
    if not parts or not all(1 <= part <= most for part, most in zip(parts[1:], (12, 31), strict=False)):
        raise InputError(f'must be a first and a last date, like [1980, 1989] or [1980-03, 1981-02] (it has "{text}").')
    return parts


def parse_period(text: str) -> list[str]:
    """Return the dates of a period like "1850 to 1900", "1850-1900" or "1998", or [] if the text is not one."""
    dates = re.split(r" +to +|(?<=^\d{4})[-–](?=\d{4}$)", text.strip())
    try:
        for date in dates:
            parse_date(date)
    except InputError:
        return []
    return dates if len(dates) <= 2 else []


def parse_season(text: str) -> set[int]:
    """Return the months of a season like DJF, July or "6 7", with January as 1."""
    word = text.strip().lower()
    initials = "".join(month[0] for month in _MONTHS) * 2
    if word in ("ann", "annual", "year"):
        return set(range(1, 13))
    parts = [part[:3] for part in re.split(r"[\s,]+", word)]
    if all(part in _MONTHS or (part.isdecimal() and 1 <= int(part) <= 12) for part in parts):
        return {_MONTHS.index(part) + 1 if part in _MONTHS else int(part) for part in parts}
    if 2 <= len(word) <= 12 and word in initials:
        return {(initials.index(word) + k) % 12 + 1 for k in range(len(word))}
    raise InputError(f'must be like DJF, JJAS, July or [6, 7] (it is "{text}").')


def parse_level(text: str) -> Level:
    if match := re.fullmatch(r"(?:[a-z]+ )?index (-?\d+)", text.strip(), re.I):
        return Level(int(match[1]), "index")
    match = re.fullmatch(r"([-+\d.]+(?:[eEdD][-+]?\d+)?) *([^\W\d]*)(?: *\(.*\))?", tidy(text))
    try:
        return Level(parse_number(match[1] if match else ""), match[2] if match else "")
    except ValueError:
        raise InputError(f'must be like "850 hPa", "500 m" or "index 0" (it is "{text}").') from None


def parse_levels(texts: Sequence[str]) -> list[Level]:
    """Parse a list of levels, or a range like "0 to 3000 m by 100". Levels without units take the last one's."""
    if len(texts) == 1 and (match := re.fullmatch(r"(.+?) to (.+?) by (.+)", texts[0].strip())):
        first, last, step = map(parse_level, match.groups())
        steps = abs(last.value - first.value) / (abs(step.value) or 1e-300)
        sign = 1 if last.value > first.value else -1
        units = last.units or step.units or first.units
        levels = [
            Level(first.value + sign * k * abs(step.value), units) for k in range(int(min(steps, 1e3) + 1.000001))
        ]
    else:
        levels = [parse_level(text) for text in texts]
        levels = [level._replace(units=level.units or levels[-1].units) for level in levels]
    rising = [after.value > before.value for before, after in pairwise(levels) if after.value != before.value]
    if not 1 < len(levels) <= MOST_LEVELS or len(rising) < len(levels) - 1 or len(set(rising)) > 1:
        raise InputError(
            f'must be 2 to {MOST_LEVELS} levels in order, like [850, 500, 200 hPa] or "0 to 3000 m by 100".'
        )
    if len({level.units for level in levels}) > 1 or levels[0].units == "index":
        raise InputError("must all be heights or pressures, in the same units.")
    return levels
