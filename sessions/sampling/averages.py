"""Averages a variable's records cell by cell, from the least that will do: its mean, its months, or the records."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from climtune.engine.base.arrays import Floats, Ints
from climtune.sessions.netcdf.formats.library import Library
from climtune.sessions.netcdf.planning import BLOCK_VALUES
from climtune.sessions.netcdf.variable import OutputGone, RecordReader, Variable
from climtune.sessions.sampling.schedule import Members

# Two sets of weights are the same if their shares differ by less than this in all. It allows for rounded times.
SAME_WEIGHTS = 1e-4


class TimeAverages:
    """Averages one side's records cell by cell, to give a map for each slot of a schedule."""

    def __init__(self, variable: Variable, members: Members, library: Library) -> None:
        self.variable = variable
        self.members = members
        self.library = library
        self._from_means: dict[int, Floats | None] = {}

    @cached_property
    def _read(self) -> RecordReader:
        return self.variable.records(self.library)

    def of_slots(self, slots: slice) -> Floats:
        """Return the slots' maps, shape (slots, levels, cells). If all are the same, the first axis has length 1."""
        if not len(self.members.group):
            return self.variable.mean[None]
        groups, of_slot = np.unique(self.members.of_slot[slots], return_inverse=True)
        maps = self._of_groups(groups)
        return maps if len(groups) == 1 else maps[of_slot]

    def _of_groups(self, groups: Ints) -> Floats:
        """Return each group's map, from the stored means if they suffice, and otherwise from the records."""
        if self.members.group[-1] < 12:
            for group in set(groups.tolist()) - self._from_means.keys():
                self._from_means[group] = self._of_kept_means(group)
            maps = [mean for group in groups.tolist() if (mean := self._from_means[group]) is not None]
            if len(maps) == len(groups):
                return maps[0][None] if len(maps) == 1 else np.array(maps)
        return self._of_records(groups)

    def _of_kept_means(self, group: int) -> Floats | None:
        """Return a group's map from the variable's mean or monthly means, or None if its weights differ from theirs."""
        variable = self.variable
        assert variable.times is not None
        stored_weights = variable.times.weights / variable.times.weights.sum()
        chosen = self.members.group == group
        if not chosen.any():
            return np.full(variable.mean.shape, np.nan)
        wanted = np.bincount(self.members.record[chosen], self.members.weight[chosen], len(stored_weights))
        wanted = wanted / wanted.sum()
        if variable.reduction != "mean":
            return variable.mean if wanted[stored_weights > 0].all() else None
        if np.abs(wanted - stored_weights).sum() < SAME_WEIGHTS:
            return variable.mean
        if variable.months is None:
            return None
        month = variable.times.months
        shares = np.bincount(month, wanted, 12)
        evenly = stored_weights * (shares / np.maximum(np.bincount(month, stored_weights, 12), 1e-300))[month]
        used = np.flatnonzero(shares)
        if np.abs(wanted - evenly).sum() > SAME_WEIGHTS or (len(used) > 1 and not variable.steady):
            return None
        with suppress(OutputGone):
            return np.tensordot(shares[used], variable.months()[used], axes=1)
        return None

    def _of_records(self, groups: Ints) -> Floats:
        """Return each group's weighted mean or extreme, reading its records a block at a time."""
        members = self.members
        rows = np.flatnonzero(np.isin(members.group, groups))
        extreme = {"max": np.fmax, "min": np.fmin}.get(self.variable.reduction)
        total = np.full((len(groups), *self.variable.mean.shape), np.nan if extreme else 0.0)
        covered = np.zeros(total.shape)
        size = max(BLOCK_VALUES // self.variable.mean.size, 1)
        for block in (rows[start : start + size] for start in range(0, len(rows), size)):
            records, position = np.unique(members.record[block], return_inverse=True)
            values = self._read(records)[position]
            present, starts = np.unique(members.group[block], return_index=True)
            into = np.searchsorted(groups, present)
            if extreme:
                total[into] = extreme(total[into], extreme.reduceat(values, starts))
                continue
            known = np.isfinite(values)
            weights = members.weight[block, None, None] * known
            total[into] += _sums(weights * np.where(known, values, 0), starts)
            covered[into] += _sums(weights, starts)
        return total if extreme else total / np.where(covered > 0, covered, np.nan)


def _sums(values: Floats, starts: Ints) -> Floats:
    """Sums the rows from each start to the next. numpy's reduceat is slow along the first axis of wide arrays."""
    if len(starts) == len(values):
        return values
    if len(starts) < values[0].size:
        return np.array([part.sum(axis=0) for part in np.split(values, starts[1:])])
    return np.add.reduceat(values, starts)
