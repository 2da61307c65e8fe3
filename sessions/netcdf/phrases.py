"""Dates, durations, seasons and levels as users write them."""

import re
from typing import NamedTuple

from climtune.engine.base.errors import InputError
from climtune.engine.base.numerals import parse_number, tidy

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_DAYS = {"s(ec(ond)?)?": 1 / 86400, "min(ute)?": 1 / 1440, "h(r|our)?": 1 / 24, "d(ay)?": 1.0, "week": 7.0}
_IN_MONTHS = {"mon(th)?": 1.0, "y(r|ear)?": 12.0}


class Duration(NamedTuple):
    """Months have no fixed length, so they are counted apart."""

    months: float = 0.0
    days: float = 0.0


class Level(NamedTuple):
    """The units are "index" for a position in the file, counted from 0."""

    value: float
    units: str


def time_unit(word: str) -> Duration | None:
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
    """Year, month, day, hour and minute, as far as they are given."""
    match = re.fullmatch(r"(\d{1,5})(?:-(\d\d?)(?:-(\d\d?)(?:[ T](\d\d?)(?::(\d\d)(?::00)?)?)?)?)?", text.strip())
    parts = [int(part) for part in match.groups() if part] if match else []
    if not parts or not all(1 <= part <= most for part, most in zip(parts[1:], (12, 31), strict=False)):
        raise InputError(f'must be a first and a last date, like [1980, 1989] or [1980-03, 1981-02] (it has "{text}").')
    return parts


def parse_season(text: str) -> set[int]:
    """Its months, from 1."""
    word, initials = text.strip().lower(), "".join(month[0] for month in _MONTHS) * 2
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
