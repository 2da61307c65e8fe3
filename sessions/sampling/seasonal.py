"""Folds time onto one year, to match the part of the year when the years themselves may differ.

A moment's phase is its month, counted from 0, plus the share of that month that has passed.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from climtune.engine.base.arrays import Floats, Ints
from climtune.sessions.netcdf.dates import Calendar
from climtune.sessions.sampling.spans import common_parts, months_about


@dataclass(frozen=True)
class Folded:
    """Stretches of time that each lie within one month: their spans, and the phases of their two ends."""

    spans: Floats
    phases: Floats
    month: Ints

    @classmethod
    def of(cls, spans: Floats, calendar: Calendar) -> "Folded":
        starts = months_about(spans, calendar)
        parts = common_parts([spans], starts)
        index = np.searchsorted(starts, parts.mean(axis=1)) - 1
        shares = (parts - starts[index, None]) / np.diff(starts)[index, None]
        return cls(parts, (index[:, None] % 12 + shares).round(9), index % 12)

    @property
    def days(self) -> Floats:
        return self.spans[:, 1] - self.spans[:, 0]

    def years_at(self, phases: Floats) -> Ints:
        """Return the number of years in which each of these phases is covered."""
        begun, ended = (np.searchsorted(np.sort(ends), phases, side="right") for ends in self.phases.T)
        return begun - ended


@dataclass(frozen=True)
class SharedYear:
    """The part of the year that several sides all cover. `shared` says so for each stretch between two `edges`."""

    edges: Floats
    shared: Floats

    @classmethod
    def of(cls, sides: Sequence[Folded]) -> "SharedYear":
        edges = np.unique(np.concatenate([side.phases.ravel() for side in sides]))
        middles = (edges[:-1] + edges[1:]) / 2
        return cls(edges, np.all([side.years_at(middles) > 0 for side in sides], axis=0).astype(float))

    @property
    def months(self) -> float:
        return float(self.shared @ np.diff(self.edges))

    def _mean_over(self, side: Folded, values: Floats) -> Floats:
        """Return the mean of a step function of the phase, over each of the side's stretches."""
        integral = np.concatenate([[0], np.cumsum(values * np.diff(self.edges))])
        gained = np.diff(np.interp(side.phases, self.edges, integral), axis=1)[:, 0]
        return gained / np.maximum(np.diff(side.phases, axis=1)[:, 0], 1e-12)

    def share_of(self, side: Folded) -> Floats:
        """Return how much of each of the side's stretches lies in the shared part of the year."""
        return self._mean_over(side, self.shared)

    def weights(self, side: Folded) -> Floats:
        """Return weights for the side's stretches, under which each shared day of the year counts once.

        A stretch counts by its days in the shared part, divided by the number of years that cover those days.
        """
        years = side.years_at((self.edges[:-1] + self.edges[1:]) / 2)
        return side.days * self._mean_over(side, self.shared / np.maximum(years, 1))
