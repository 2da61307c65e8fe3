"""Reads one variable's records with its land and its marks missing, and a running total as a rate."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.fields.units import conversion, is_rate
from climtune.sessions.netcdf.conventions import totals
from climtune.sessions.netcdf.conventions.flags import quality_flags
from climtune.sessions.netcdf.conventions.land import Land, has_mask, land_of
from climtune.sessions.netcdf.conventions.marks import Marks
from climtune.sessions.netcdf.conventions.notes import note_once
from climtune.sessions.netcdf.datasets import attribute
from climtune.sessions.netcdf.dates import SECOND, spans_in
from climtune.sessions.netcdf.formats.library import Library
from climtune.sessions.netcdf.times import Records

# Reads some records of a variable in a dataset, as shape (records, cells, levels).
Block = Callable[[Any, slice, str], Floats]
# No more values than this are read to see how a variable behaves.
PROBED_VALUES = 4_000_000


class VariableReader:
    """Reads one variable's records, with its file's conventions applied.

    `records` are all of the variable's, before any are selected. What is found goes into `assumed`. `file_units` are
    the user's, which overrule every file's label.
    """

    def __init__(
        self,
        library: Library,
        paths: Sequence[Path],
        name: str,
        records: Records,
        block: Block,
        file_units: str,
        assumed: list[str],
    ) -> None:
        self._trusts_labels = not file_units
        self._library = library
        self._paths = paths
        self._name = name
        self._block = block
        self._assumed = assumed
        self._stored = records
        self._marks = Marks(self._dataset(0)[name], assumed)
        # Every file is read in the units of the first that has the variable.
        self._units = attribute(library[paths[records.file.min()]][name], "units")
        self._land: Land | None = None
        # Without a mask there is little to find, so nothing is read for the purpose.
        self._land_in_first_block: Callable[[Floats], Land | None] | None = None
        self._counts_buckets = False
        self._positions: dict[tuple[int, int], int] = {}
        self.total: totals.Total | None = None

    def _dataset(self, position: int) -> Any:
        return self._library[self._paths[self._stored.file[position]]]

    def _record(self, position: int) -> Floats:
        index = self._stored.index[position]
        return self._read(self._dataset(position), slice(index, index + 1))

    def _read(self, dataset: Any, records: slice) -> Floats:
        if self._counts_buckets:
            values = totals.with_buckets(dataset, self._name, partial(self._block, dataset, records))
        else:
            values = self._block(dataset, records, self._name)
        if self._land_in_first_block:
            self._land = self._land_in_first_block(values[-1:])
            self._land_in_first_block = None
        values = self._marks(self._land(values) if self._land else values)
        return self._in_common_units(dataset, self._without_bad_values(dataset, records, values))

    def _without_bad_values(self, dataset: Any, records: slice, values: Floats) -> Floats:
        flags = quality_flags(dataset, dataset[self._name])
        if flags is None:
            return values
        is_bad = np.isin(self._block(dataset, records, flags.name), flags.bad)
        if is_bad.any():
            note_once(self._assumed, f"The values of {self._name} that {flags.name} flags as bad were left out.")
        return np.where(is_bad, np.nan, values)

    def _in_common_units(self, dataset: Any, values: Floats) -> Floats:
        units = attribute(dataset[self._name], "units")
        if units == self._units or not self._trusts_labels:
            return values
        factor, offset = conversion(units, self._units)
        if (factor, offset) == (1, 0):
            return values
        note_once(self._assumed, f"Some files have {self._name} in {units}, which was converted to {self._units}.")
        return factor * values + offset

    def find_land(self, grid_file: Path | None, cells: Sequence[str], level: str | None, index: int | None) -> None:
        """Find the land once, so that all blocks are treated alike.

        A mask is tried on the first, middle and last record.
        """

        def files() -> list[Any]:
            return [self._dataset(0), *([self._library[grid_file]] if grid_file else [])]

        def land_in(sample: Floats) -> Land | None:
            return land_of(files(), self._dataset(0)[self._name], cells, level, index, sample, self._assumed)

        if has_mask(files(), self._dataset(0)[self._name]):
            last = len(self._stored.index) - 1
            self._land = land_in(np.concatenate([self._record(position) for position in sorted({0, last // 2, last})]))
        else:
            self._land_in_first_block = land_in

    def find_total(self, file_units: str, as_rate: bool) -> Records | None:
        """Return the intervals between the records if they are running totals or means and `as_rate` is true.

        Each interval is then read as the rate within it.
        """
        variable = self._dataset(0)[self._name]
        stored = self._stored
        if totals.may_be_total(self._dataset(0), variable):
            self.total = self._running_total(file_units, as_rate)
        elif as_rate and is_rate(attribute(variable, "units")):
            self.total = self._running_mean()
        if not self.total:
            return None
        spans = self._spans()
        self._positions = {
            key: k for k, key in enumerate(zip(stored.file.tolist(), stored.index.tolist(), strict=True))
        }
        self._stored = replace(stored, span=spans)
        return replace(stored[1:], span=np.column_stack([spans[:-1, 1], spans[1:, 1]]))

    def _running_total(self, file_units: str, as_rate: bool) -> totals.Total | None:
        self._counts_buckets = any(f"{prefix}_{self._name}" in self._dataset(0).variables for prefix in "Ii")
        stored = self._stored
        if not as_rate or stored.years:
            return None
        if len(stored.index) < 2 or not stored.calendar:
            if totals.is_declared(self._dataset(0)[self._name]):
                note_once(
                    self._assumed,
                    f"{self._name} is a running total, and was used as it is. A rate needs two dated records.",
                )
            return None
        spans = self._spans()
        dataset = self._dataset(0)
        total = totals.total_of(dataset, dataset[self._name], spans, self._probe, file_units, self._assumed)
        if total:
            since = "midnight" if total.daily else "the start"
            rate = f"in {total.units}" if total.units else "per day"
            note_once(
                self._assumed, f"{self._name} was taken as a running total since {since}, and turned into rates {rate}."
            )
        return total

    def _running_mean(self) -> totals.Total | None:
        stored = self._stored
        if len(stored.index) < 3 or not stored.calendar or stored.years:
            return None
        dataset = self._dataset(0)
        if np.ptp(stored.span[:, 0]) > SECOND and not totals.says_since_the_start(dataset[self._name]):
            return None
        origin = spans_in(dataset, dataset[self._name], []).origin
        total = totals.running_mean_of(dataset[self._name], self._spans(), origin, partial(self._record, 0))
        if total:
            note_once(
                self._assumed,
                f"{self._name} was taken as a mean since the start, and turned into means between its records.",
            )
        return total

    def _spans(self) -> Floats:
        """Return the records' spans as the files give them.

        A total belongs to its stamp, not to the month around it.
        """
        spans = np.empty((len(self._stored.index), 2))
        for file in np.unique(self._stored.file):
            dataset = self._library[self._paths[file]]
            in_file = self._stored.file == file
            spans[in_file] = spans_in(dataset, dataset[self._name], []).span[self._stored.index[in_file]]
        return spans

    def _probe(self) -> Floats:
        """Return the first records, with the cells thinned out if there are many."""
        first = self._record(0)
        stride = totals.PROBED * first.size // PROBED_VALUES + 1
        positions = range(min(totals.PROBED, len(self._stored.index)))
        return np.concatenate([self._record(position)[:, ::stride].copy() for position in positions])

    def __call__(self, records: Records) -> Floats:
        """Read records that lie side by side in one file. The shape is (records, cells, levels)."""
        values = self._read(self._library[self._paths[records.file[0]]], slice(records.index[0], records.index[-1] + 1))
        return self._rates(self.total, records, values.astype(float)) if self.total else values

    def _rates(self, total: totals.Total, records: Records, after: Floats) -> Floats:
        """Return the mean rate in each interval, from the running totals or means at its end, which are `after`."""
        keys = zip(records.file.tolist(), records.index.tolist(), strict=True)
        positions = np.array([self._positions[key] for key in keys])
        before = np.roll(after, 1, axis=0)
        for row in np.flatnonzero(np.diff(positions, prepend=-1) != 1):
            before[row] = self._record(positions[row] - 1)[0]
        starts = self._stored.span[positions - 1, 1]
        days = self._stored.span[positions, 1] - starts
        if total.mean_since is not None:
            elapsed = (starts - total.mean_since)[:, None, None]
            return after + (after - before) * elapsed / days[:, None, None]
        if total.daily:
            before[totals.after_midnight(starts)] = 0
        dataset = self._dataset(positions[0])
        bucket = 0.0 if self._counts_buckets else totals.bucket_size(dataset, dataset[self._name])
        added, was_reset = totals.increments(total, before, after, bucket)
        if len({attribute(self._dataset(k), "SIMULATION_START_DATE") for k in (positions[0] - 1, positions[0])}) > 1:
            # The totals of two runs have nothing to do with each other.
            added[0] = np.nan
            was_reset = True
        if was_reset and not total.daily:
            note_once(
                self._assumed,
                f"{self._name} starts again in some records. An interval whose sum is unknown was left out.",
            )
        return added * total.factor / days[:, None, None]
