"""How a variable differs between its years, gathered in the same pass as its mean."""

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.sessions.netcdf.datasets import ABSURD
from climtune.sessions.netcdf.times import Records

# Years are dealt into at most this many groups, so that memory does not grow with their number.
GROUPS = 6


class Years:
    """Accumulates yearly means, from which internal variability is estimated.

    Years are counted from the first record. An incomplete year is left out.
    """

    def __init__(self, records: Records, area: Floats, wanted: bool) -> None:
        self.weights = records.weights
        self.area = area.astype(np.float32)
        self.year = np.zeros(len(self.weights), dtype=int)
        self.means = np.zeros(len(self.weights))
        if wanted and records.calendar and np.ptp(records.span) >= 400:
            dates = [records.calendar.date(moment) for moment in records.span.mean(axis=1)]
            self.year = np.array([(12 * (d.year - dates[0].year) + d.month - dates[0].month) // 12 for d in dates])
        lengths = np.bincount(self.year, self.weights)
        self.whole = lengths > 0.95 * lengths.max()
        groups = min(self.count, GROUPS) if self.count > 1 else 0
        group = np.where(self.whole, (np.cumsum(self.whole) - 1) % GROUPS, -1)[self.year]
        self.shares = (group == np.arange(groups)[:, None]) * self.weights
        self.totals = np.zeros((groups, len(area)))

    def add(self, block: slice, values: Floats) -> None:
        with np.errstate(all="ignore"):
            self.means[block] = values @ self.area / self.area.sum()
            for total, share in zip(self.totals, self.shares[:, block], strict=True):
                if len(rows := np.flatnonzero(share)):
                    total += np.einsum("t,tc->c", share[rows], values[rows])

    @property
    def grid_means(self) -> list[float]:
        """The area mean of each whole year. It is empty if there are fewer than two, or any value is missing."""
        if not len(self.totals) or not (np.abs(self.means) < ABSURD / len(self.area)).all():
            return []
        sums = np.bincount(self.year, self.weights * self.means)
        lengths = np.bincount(self.year, self.weights)
        return (sums[self.whole] / lengths[self.whole]).tolist()

    @property
    def count(self) -> int:
        return int(self.whole.sum())

    @property
    def weather(self) -> Floats | None:
        """Samples of the internal variability of the mean, shape (groups - 1, cells), or None for a single year.

        They are Helmert contrasts between the groups of years, scaled to have the variance of the mean over all years.
        """
        if not len(self.totals):
            return None
        lengths = self.shares.sum(axis=1, keepdims=True)
        totals = np.where(np.abs(self.totals) < 1e-4 * ABSURD * lengths, self.totals, np.nan)
        before = np.cumsum(lengths, axis=0)[:-1]
        differences = totals[1:] / lengths[1:] - np.cumsum(totals, axis=0)[:-1] / before
        return differences / np.sqrt(lengths.sum() * (1 / before + 1 / lengths[1:]))
