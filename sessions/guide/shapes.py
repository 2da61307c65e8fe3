"""What each variable in some files is like: its units, places, levels and times. Its values are not read."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from climtune.engine.base import progress
from climtune.engine.base.arrays import Floats
from climtune.engine.base.errors import InputError
from climtune.engine.base.formulas import Term
from climtune.engine.fields.grid import Grid
from climtune.engine.fields.units import conversion
from climtune.sessions.netcdf.datasets import attribute, exact_numbers, numbers
from climtune.sessions.netcdf.formats import is_table
from climtune.sessions.netcdf.formats.library import Library
from climtune.sessions.netcdf.planning import Plan, plan_of
from climtune.sessions.netcdf.source import Source
from climtune.sessions.netcdf.times import Records
from climtune.sessions.netcdf.vertical.levels import coordinate_of


@dataclass(frozen=True)
class Shape:
    """A variable's units, grid, records and levels, without its values.

    `heights` are the absolute values of its vertical coordinate, in `height_units`. Those are m, hPa, or empty for any
    other.
    """

    name: str
    units: str
    standard_name: str
    grid: Grid
    records: Records
    heights: Floats | None = None
    height_units: str = ""

    @property
    def has_levels(self) -> bool:
        return self.heights is not None

    @property
    def is_dated(self) -> bool:
        """Whether it has several records with dates of their own, as a climatology has not."""
        return self.records.calendar is not None and not self.records.years and len(self.records.index) > 2

    @property
    def dates(self) -> tuple[tuple[int, int, int], ...]:
        """The first and the last date, each as its year, month and day."""
        calendar = self.records.calendar
        assert calendar is not None
        ends = (calendar.date(float(moment)) for moment in (self.records.span.min(), self.records.span.max()))
        return tuple((date.year, date.month, date.day) for date in ends)

    def converts_to(self, other: "Shape") -> bool:
        try:
            conversion(self.units, other.units)
        except InputError:
            return False
        return True


def _data_variables(dataset: Any) -> list[str]:
    """Return the names of the variables, without the coordinates and their bounds."""
    if is_table(dataset):
        return [name for name in dataset.values if name]
    variables = dataset.variables
    keys = ("bounds", "coordinates", "climatology")
    helpers = {word for variable in variables.values() for key in keys for word in attribute(variable, key).split()}
    return [name for name in variables if name not in helpers and name not in dataset.dimensions]


def _heights(dataset: Any, name: str, dimension: str) -> tuple[Floats, str]:
    """Return the `heights` and `height_units` of a `Shape`. Levels without a numeric coordinate are numbered."""
    axis = coordinate_of(dataset, dataset[name], dimension, Source())
    size = len(dataset.dimensions[dimension])
    if axis is None or np.dtype(axis.dtype).kind not in "fiu":
        return np.arange(size, dtype=float), ""
    column = tuple(slice(None) if axis_dimension == dimension else 0 for axis_dimension in axis.dimensions)
    values = np.abs(exact_numbers(axis) if axis.ndim == 1 else numbers(axis, column).astype(float))
    if label := attribute(axis, "units"):
        for units in ("m", "hPa"):
            try:
                return conversion(label, units)[0] * values, units
            except InputError:
                continue
    return values, ""


def _plan(library: Library, paths: Sequence[Path], name: str) -> Plan:
    """Plan to read a variable at its first level, which is enough to learn its shape. It need not have levels."""
    return plan_of(library, paths, Term(name), Source(level="index 0"), None, True, [])


def _shape(library: Library, paths: Sequence[Path], name: str) -> Shape:
    plan = _plan(library, paths, name)
    dataset = library[paths[0]]
    levels = _heights(dataset, name, plan.layout.level) if plan.layout.level else (None, "")
    standard_name = attribute(dataset[name], "standard_name")
    return Shape(name, plan.meaning.units, standard_name, plan.layout.horizontal.grid, plan.lead, *levels)


def shapes_in(library: Library, paths: Sequence[Path]) -> tuple[list[Shape], dict[str, str]]:
    """Return the variables that can be read, and for each of the others the reason why it cannot."""
    shapes = []
    reasons = {}
    for name in progress.each(f"Looking at {paths[0].name}", _data_variables(library[paths[0]])):
        try:
            shapes.append(_shape(library, paths, name))
        except InputError as error:
            reasons[name] = str(error).removeprefix(f"{name} ")
    return shapes, reasons
