"""The intervals to which `every` averages a series."""

from dataclasses import dataclass

import numpy as np

from climtune.engine.base.arrays import Bools, Floats, Ints
from climtune.engine.base.errors import InputError
from climtune.engine.base.words import number
from climtune.sessions.netcdf.dates import SECOND, Calendar
from climtune.sessions.netcdf.phrases import Duration
from climtune.sessions.sampling.spans import DAYS_IN_MONTH, months_about, to_seconds

MONTH_NAMES = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
# An `every` that would make more intervals than this is refused.
MOST_INTERVALS = 5_000_000


def days_in(duration: Duration) -> float:
    return duration.months * DAYS_IN_MONTH + duration.days


def duration_of(days: float) -> Duration:
    """Return the duration that a step of so many days stands for: whole months, from about one month up."""
    if days > 27:
        return Duration(months=round(days / DAYS_IN_MONTH))
    return Duration(days=max(round(days / SECOND), 1) * SECOND)


def in_words(duration: Duration) -> str:
    """Return a duration as text, like "1 year" or "6 hours"."""
    amounts = {"year": duration.months / 12, "month": duration.months, "day": duration.days}
    amounts |= {"hour": duration.days * 24, "minute": duration.days * 1440}
    whole = (unit for unit, amount in amounts.items() if amount > 0.999 and abs(amount - round(amount)) < 1e-3)
    unit = next(whole, "day")
    text = number(amounts[unit])
    return f"{text} {unit}" if text == "1" else f"{text} {unit}s"


def date_text(calendar: Calendar, moment: float, parts: int = 3) -> str:
    """Format a moment with 1 to 4 `parts`: the year, the month, the day and the time of day."""
    date = calendar.date(moment)
    text = "-".join([f"{date.year:04d}", f"{date.month:02d}", f"{date.day:02d}"][:parts])
    hour, minute = divmod(round((moment + SECOND) % 1 * 1440), 60)
    return f"{text} {hour:02d}:{minute:02d}" if parts > 3 else text


def span_text(calendar: Calendar, spans: Floats) -> str:
    """Return the first and last dates of the spans as text, no more exactly than is needed."""
    start = float(spans.min())
    end = float(spans.max())
    parts = 3
    if all(abs(moment - calendar.month_start(moment)) < SECOND for moment in (start, end)):
        parts = 1 if calendar.date(start).month == calendar.date(end).month == 1 else 2
    if end - start < 2 and (start % 1 > SECOND or end % 1 > SECOND):
        return f"{date_text(calendar, start, 4)} to {date_text(calendar, end, 4)}"
    first = date_text(calendar, start, parts)
    last = date_text(calendar, end - 2 * SECOND, parts)
    return first if first == last else f"{first} to {last}"


@dataclass(frozen=True, eq=False)
class Intervals:
    """Spans of one duration. Those of the seasonal cycle are the months of a nominal year, and are `cyclic`."""

    spans: Floats
    calendar: Calendar
    every: Duration
    cyclic: bool = False

    @classmethod
    def over(cls, covered: Floats, calendar: Calendar, every: Duration, first_month: int = 1) -> "Intervals":
        """Return consecutive intervals of length `every` that reach over the covered spans.

        Years begin with `first_month`, and whole parts of a year keep to the calendar. Other durations are counted
        from the first month or day that is covered.
        """
        start = float(covered.min())
        end = float(covered.max())
        if (end - start) / days_in(every) > MOST_INTERVALS:
            raise InputError(f"every {in_words(every)} would make over {MOST_INTERVALS:,} intervals. Make it longer.")
        if every.days:
            start = np.floor(start + SECOND)
            edges = start + every.days * np.arange(np.ceil((end - start) / every.days) + 1)
        else:
            months = int(every.months)
            date = calendar.date(start)
            keeps_to_calendar = months % 12 == 0 or 12 % months == 0
            behind = (date.month - first_month) % min(months, 12) if keeps_to_calendar else 0
            count = int((end - start + 366) / (28 * months)) + 2
            edges = np.array([calendar.moment(date.year, date.month - behind + k * months) for k in range(count)])
        edges = to_seconds(edges)
        return cls(np.column_stack([edges[:-1], edges[1:]]), calendar, every)

    @classmethod
    def cycle(cls) -> "Intervals":
        calendar = Calendar("noleap")
        starts = months_about(np.array([calendar.moment(1)]), calendar)
        return cls(np.column_stack([starts[:-1], starts[1:]]), calendar, Duration(months=1), cyclic=True)

    def __len__(self) -> int:
        return len(self.spans)

    def __getitem__(self, chosen: Bools | Ints) -> "Intervals":
        return Intervals(self.spans[chosen], self.calendar, self.every, self.cyclic)

    @property
    def names(self) -> list[str]:
        """A label for each interval: for years, the year of the first one's middle, and otherwise the start."""
        if self.cyclic:
            return [MONTH_NAMES[self.calendar.date(start).month - 1] for start in self.spans[:, 0]]
        if self.every.months and not self.every.months % 12:
            return [date_text(self.calendar, self.calendar.month_start(start, 6), 1) for start in self.spans[:, 0]]
        if self.every.months:
            return [date_text(self.calendar, start, 2) for start in self.spans[:, 0]]
        parts = 4 if abs(self.every.days - round(self.every.days)) > SECOND else 3
        return [date_text(self.calendar, start, parts) for start in self.spans[:, 0]]

    @property
    def years(self) -> Floats:
        """The middle of each interval, as a decimal year. Months are twelfths, so that all calendars agree."""
        months = 1 if self.every.months else 12
        starts = months_about(self.spans, self.calendar)[::months]
        first = self.calendar.date(starts[0]).year
        return np.interp(self.spans, starts, first + np.arange(len(starts)) * months / 12).mean(axis=1)

    @property
    def part_of_year(self) -> list[tuple[int, int]]:
        """Each interval's place in the seasonal cycle, as (month, day), with 0 for a part that does not apply."""
        if days_in(self.every) > 300:
            return [(0, 0)] * len(self)
        dates = [self.calendar.date(middle) for middle in self.spans.mean(axis=1)]
        return [(date.month, date.day if 0 < self.every.days <= 1 else 0) for date in dates]


def at_intervals(values: Floats, own: Intervals | None, wanted: Intervals | None) -> Floats:
    """Reindex values of shape (intervals, ...) from their `own` intervals to the `wanted`, with NaN for gaps."""
    if own is None or wanted is None or (own.calendar == wanted.calendar and np.array_equal(own.spans, wanted.spans)):
        return values
    position = {name: k for k, name in enumerate(own.names)}
    padded = np.concatenate([values, np.full((1, *values.shape[1:]), np.nan)])
    return padded[[position.get(name, -1) for name in wanted.names]]
