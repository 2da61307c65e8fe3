"""An axis's limits and round ticks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from climtune.engine.base.words import number


@dataclass(frozen=True)
class Axis:
    """An axis from `low` to `high`, which are base-10 logarithms on a `log` axis.

    A `whole` axis has ticks only at whole numbers. A `flipped` one has its highest value at its start.
    """

    low: float
    high: float
    log: bool = False
    whole: bool = False
    flipped: bool = False

    @classmethod
    def spanning(cls, values: Sequence[float], log: bool = False, whole: bool = False) -> "Axis":
        """Return an axis that covers the finite values, with a small margin."""
        placed = [p for p in map(cls(0, 1, log).place, values) if math.isfinite(p)] or [0.0, 1.0]
        low = min(placed)
        high = max(placed)
        has_extent = high - low > 1e-12 * abs(high)
        margin = 0.02 * (high - low) if has_extent else (0.05 * abs(high) or 1.0)
        return cls(low - margin, high + margin, log, whole)

    def place(self, value: float) -> float:
        """Return the value's coordinate: itself, or its logarithm on a log axis."""
        if self.log:
            return math.log10(value) if value > 0 else math.nan
        return value

    def share(self, value: float) -> float:
        """Return how far along the axis the value lies, from 0 at its start to 1 at its end."""
        share = (self.place(value) - self.low) / (self.high - self.low)
        return 1 - share if self.flipped else share

    def ticks(self, most: int) -> tuple[list[float], list[str]]:
        """Return the positions, from 0 to 1, and the labels of round ticks. There are about `most` at most."""
        most = max(most, 2)
        if not self.log:
            values = _round_values(self.low, self.high, most, self.whole)
        elif self.high - self.low >= 2:
            values = [10.0**power for power in _round_values(self.low, self.high, most, whole=True)]
        else:
            powers = [10.0**power for power in range(math.floor(self.low), math.ceil(self.high))]
            options = [
                [m * power for power in powers for m in steps if 0 <= self.share(m * power) <= 1]
                for steps in ((1, 2, 5), (1, 3), (1,))
            ]
            fitting = (values for values in options if 1 < len(values) <= most)
            values = next(fitting, []) or _round_values(10**self.low, 10**self.high, most, False)
        digits = next((d for d in range(4, 13) if len({number(v, d) for v in values}) == len(values)), 13)
        return [self.share(value) for value in values], [number(value, digits) for value in values]


def label_row(shares: Sequence[float], labels: Sequence[str], columns: int) -> str:
    """Return a row with each label centred on its position, from 0 to 1. One that would touch the last is left out."""
    row = ""
    for share, label in zip(shares, labels, strict=True):
        start = max(min(round(share * columns - len(label) / 2), columns - len(label)), 0)
        if not row or start > len(row):
            row = row.ljust(start) + label
    return row[:columns]


def _round_values(low: float, high: float, most: int, whole: bool) -> list[float]:
    """Return the multiples of a round step between low and high: at least two, and if possible at most `most`."""
    power = 10.0 ** math.floor(math.log10((high - low) / most))
    steps = [max(m * power, 1.0) if whole else m * power for m in (0.5, 1, 2, 5, 10, 20)]
    options = [[k * step for k in range(math.ceil(low / step), math.floor(high / step) + 1)] for step in steps]
    enough = [values for values in options if len(values) >= 2] or options[:1]
    return next((values for values in enough if len(values) <= most), enough[-1])
