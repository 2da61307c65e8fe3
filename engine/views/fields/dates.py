"""Round ticks for an axis of dates, in any calendar. Like the figures, this needs no numpy."""

import re
from collections.abc import Iterator, Sequence

# Steps between ticks, from the shortest: how many parts of a date they need, and how many of the last part they span.
_STEPS = (
    (3, 1), (3, 2), (3, 5), (3, 10), (3, 15),
    (2, 1), (2, 2), (2, 3), (2, 6),
    *((1, size * 10**power) for power in range(6) for size in (1, 2, 5)),
)  # fmt: skip
# A year, with perhaps a month and a day.
_DATE = re.compile(r"(-?\d+)(?:-(\d+))?(?:-(\d+))?")
# A tick late in a month would crowd that of the next month's first day.
LAST_DAY = 30
# The fewest blank characters between two labels.
LABEL_GAP = 2


def _round_ticks(names: Sequence[str], parts: int, step: int) -> dict[int, str]:
    """Return a label for the first interval in each span of `step` years, months or days, by its position.

    `parts` is 1 for years, 2 for months and 3 for days. There are no ticks if any name lacks that part of a date.
    """
    ticks = {}
    previous = None
    for k, name in enumerate(names):
        match = _DATE.match(name)
        if not match or not match[parts]:
            return {}
        date = [int(part) for part in match.groups() if part]
        count = date[0] if parts == 1 else min(date[parts - 1], LAST_DAY) - 1
        span = (*date[: parts - 1], count // step)
        is_round = count % step == 0 and all(part == 1 for part in date[parts:])
        if span != previous and (k > 0 or is_round):
            ticks[k] = name[: match.end(parts)]
        previous = span
    return ticks


def _choices(names: Sequence[str]) -> Iterator[dict[int, str]]:
    """Yield sets of ticks, in the order in which to try them.

    First comes every interval, then ever rounder dates, and last every second interval, every third, and so on.
    """
    yield dict(enumerate(names))
    for parts, step in _STEPS:
        if len(ticks := _round_ticks(names, parts, step)) > 1:
            yield ticks
    for stride in range(2, len(names)):
        yield {k: names[k] for k in range(0, len(names), stride)}


def date_ticks(names: Sequence[str], shares: Sequence[float], columns: int) -> dict[int, str]:
    """Return as many labels as fit on an axis of so many characters, keyed by the position of their interval.

    `names` are like "1850", "1850-01", "1976-04-07" or "Jan", and `shares` say how far along the axis each lies.
    """

    def fits(ticks: dict[int, str]) -> bool:
        places = [shares[k] * columns for k in ticks]
        room = max(map(len, ticks.values())) + LABEL_GAP
        return all(places[k + 1] - places[k] >= room for k in range(len(places) - 1))

    return next(filter(fits, _choices(names)), {0: names[0]})
