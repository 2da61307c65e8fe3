"""Dates and times of day, as people write them in a table's cells."""

import re
from typing import Literal, NamedTuple

Precision = Literal["year", "month", "day", "instant"]

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:length]: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for length in (3, 4, len(name))}
_CLOCK = re.compile(
    r"(?P<hour>\d\d?)(?::(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?)? ?(?P<half>[ap]m)?"
    r" ?(?:z|utc|gmt)? ?(?:(?P<sign>[+-])(?P<zone_hours>[01]\d):?(?P<zone_minutes>[0-5]\d)?)?",
    re.I,
)
_DAY_OF_MONTH = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_DAYS = [
    re.compile(pattern + r"(?:(?:T|_|,? +)(?P<clock>\d.*))?", re.I)
    for pattern in (
        r"(?P<year>\d{3,5})[-/.](?P<month>\d\d?|[a-z]{3,9})[-/.](?P<day>\d\d?)",
        r"(?P<day>\d\d?)[-/.] ?(?P<month>\d\d?)[-/.] ?(?P<year>\d{4})(?P<unordered>)",
        _DAY_OF_MONTH + r"\.?[-/ ]?(?P<month>[a-z]{3,9})[.,]?[-/ ]?(?P<year>\d{4})",
        r"(?P<month>[a-z]{3,9})\.?[-/ ]" + _DAY_OF_MONTH + r",?[-/ ](?P<year>\d{4})",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)(?=[T_ ])",
    )
]
_WHOLE_MONTHS = [
    re.compile(pattern, re.I)
    for pattern in (
        r"(?P<year>\d{4})[-/m](?P<month>\d\d?)",
        r"(?P<year>\d{4})[-/ ]?(?P<month>[a-z]{3,9})",
        r"(?P<month>[a-z]{3,9})\.?[-/ ]?(?P<year>\d{4})",
        r"(?P<month>\d\d?)[-/](?P<year>\d{4})",
    )
]
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +", re.I)
_DIGITS_ONLY = re.compile(r"(\d{4})(0[1-9]|1[0-2])(?:([0-3]\d)(\d\d(?:\d\d){0,2})?)?(\.\d*)?")


class Date(NamedTuple):
    """A date in no particular calendar. `seconds` count from its midnight in UTC, and may lie outside the day.

    `unordered` says that the day and the month may be the other way round, as in 04/06/1976.
    """

    precision: Precision
    year: int
    month: int = 1
    day: int = 1
    seconds: float = 0.0
    unordered: bool = False


def month_number(text: str) -> int | None:
    """Return the number of a month that is given by its English name, whole or shortened."""
    return _MONTHS.get(text.strip().rstrip(".").lower())


def parse_clock(text: str) -> float | None:
    """Return a time of day in seconds after midnight UTC, or None if the text is not one."""
    match = _CLOCK.fullmatch(re.sub(r"^(\d\d)(\d\d)(\d\d)?(?!\d)", _with_colons, text))
    if not match or int(match["hour"]) > (12 if match["half"] else 24):
        return None
    hour = int(match["hour"])
    if match["half"]:
        hour = hour % 12 + (12 if match["half"].lower() == "pm" else 0)
    seconds = 3600 * hour + 60 * int(match["minute"] or 0) + float((match["second"] or "0").replace(",", "."))
    offset = 3600 * int(match["zone_hours"] or 0) + 60 * int(match["zone_minutes"] or 0)
    return seconds + offset if match["sign"] == "-" else seconds - offset


def _with_colons(match: re.Match[str]) -> str:
    return ":".join(filter(None, match.groups()))


def is_clock(text: str) -> bool:
    return ":" in text and parse_clock(text) is not None


def parse_date(text: str) -> Date | None:
    """Return the date that the text spells, or None. Plain numbers are not taken for dates."""
    text = _WEEKDAY.sub("", " ".join(text.split()))
    for pattern in (*_DAYS, *_WHOLE_MONTHS):
        if match := pattern.fullmatch(text):
            return _date(match.groupdict())
    return None


def _date(parts: dict[str, str]) -> Date | None:
    month = int(parts["month"]) if parts["month"].isdigit() else month_number(parts["month"])
    seconds = parse_clock(parts.get("clock") or "0")
    if month is None or seconds is None:
        return None
    if "day" not in parts:
        return Date("month", int(parts["year"]), month)
    precision: Precision = "instant" if parts["clock"] else "day"
    return Date(precision, int(parts["year"]), month, int(parts["day"]), seconds, "unordered" in parts)


def parse_digits(text: str) -> Date | None:
    """Parse YYYYMM, or YYYYMMDD perhaps followed by HHMMSS or a fraction of the day. None if it is neither."""
    match = _DIGITS_ONLY.fullmatch(text)
    if not match or int(match[1]) > 3000:
        return None
    year, month, day, clock, decimals = match.groups()
    fraction = float(f"0{decimals or ''}")
    if fraction and (clock or not day):
        return None
    if not day:
        return Date("month", int(year), int(month))
    seconds = parse_clock(clock) if clock else 86400 * fraction
    if seconds is None:
        return None
    return Date("instant" if clock or fraction else "day", int(year), int(month), int(day), seconds)
