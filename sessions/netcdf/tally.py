"""What is gathered from a variable's records in the one pass over them. Its size does not grow with their number."""

import zlib

import numpy as np

from climtune.engine.base.arrays import Bools, Floats
from climtune.sessions.netcdf.times import Records

# Every record is kept if together they have at most this many values, which is 4 MB in single precision.
MOST_RECORD_VALUES = 1_000_000
# Otherwise the twelve monthly means are, if they have at most this many. That covers a map of half a degree.
MOST_MONTH_VALUES = 4_000_000


class Tally:
    """Accumulates each cell's mean or extreme, and notes where values are missing.

    `size` is the number of values in a record, and values as large as the `limit` are missing. The records themselves
    are gathered too, or else the mean of each calendar month, if they are few enough.
    """

    def __init__(self, reduction: str, times: Records, size: int, pieces: int, limit: float) -> None:
        self.limit = limit
        self.extreme = {"max": np.fmax, "min": np.fmin}.get(reduction)
        self.weights = times.weights
        count = len(self.weights)
        room = MOST_MONTH_VALUES if count <= 12 else MOST_RECORD_VALUES
        self.blocks: list[Floats] | None = [] if count * size * pieces <= room else None
        self.by_month = bool(
            self.blocks is None and times.calendar and not self.extreme and 12 * size * pieces <= MOST_MONTH_VALUES
        )
        self.group = times.months if self.by_month else np.zeros(count, dtype=int)
        groups = 12 if self.by_month else 1
        self.total = np.full((groups, size), np.nan if self.extreme else 0.0)
        # A group's weight is one number for as long as no value is missing.
        self.weight: list[float | Floats] = [0.0] * groups
        self.filled = np.ones(count, dtype=bool)
        self.mask: Bools | None = None
        self.steady = True
        self.checksum = 0
        self.mask_checksum = 0

    def add(self, block: slice, values: Floats) -> None:
        """Takes in the records at these positions, whose values have shape (records, size)."""
        self.checksum = zlib.crc32(np.ascontiguousarray(values).data, self.checksum)
        complete = values.min() > -self.limit and values.max() < self.limit
        known = None if complete else np.abs(values) < self.limit
        self._note_mask(block, known)
        if self.blocks is not None:
            self.blocks.append(values if known is None else np.where(known, values, np.nan))
        if self.extreme:
            present = values if known is None else np.where(known, values, np.nan)
            self.total[0] = self.extreme(self.total[0], self.extreme.reduce(present))
            return
        present = values if known is None else np.where(known, values, 0)
        groups = self.group[block]
        starts = np.flatnonzero(np.diff(groups, prepend=-1)).tolist()
        for start, stop in zip(starts, [*starts[1:], len(groups)], strict=True):
            group = groups[start]
            weights = self.weights[block][start:stop]
            self.total[group] += np.einsum("t,tc->c", weights, present[start:stop])
            self.weight[group] += weights.sum() if known is None else weights @ known[start:stop]

    def _note_mask(self, block: slice, known: Bools | None) -> None:
        """Record which records have values, and whether the same cells are missing in all of those."""
        if known is None:
            known = np.ones((1, self.total.shape[1]), dtype=bool)
        else:
            self.filled[block] = known.any(axis=1)
            self.mask_checksum = zlib.crc32(np.packbits(known).data, self.mask_checksum + block.start)
            known = known[self.filled[block]]
        if len(known) and self.steady:
            if self.mask is None:
                self.mask = known[0].copy()
            self.steady = bool((known == self.mask).all())

    @property
    def result(self) -> Floats:
        """Each cell's mean or extreme over all the records, shape (size,)."""
        if self.extreme:
            return self.total[0]
        return _ratio(self.total.sum(axis=0), sum(self.weight))

    @property
    def months(self) -> Floats | None:
        """The mean of each calendar month, shape (12, size), or None if those were not gathered."""
        if not self.by_month:
            return None
        return np.array([_ratio(total, weight) for total, weight in zip(self.total, self.weight, strict=True)])

    @property
    def records(self) -> Floats | None:
        """All the records, shape (records, size), or None if they were too many to keep."""
        if self.blocks is None:
            return None
        return self.blocks[0] if len(self.blocks) == 1 else np.vstack(self.blocks)


def _ratio(total: Floats, weight: float | Floats) -> Floats:
    return total / np.where(np.greater(weight, 0), weight, np.nan)
