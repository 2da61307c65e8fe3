"""Works out which records and levels of which files are wanted, and reads them a block at a time."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from climtune.engine.base.arrays import Floats, Ints
from climtune.engine.base.errors import InputError
from climtune.engine.base.formulas import Term
from climtune.engine.base.words import listing, nearest
from climtune.engine.fields.grid import Grid
from climtune.engine.fields.units import in_common_units, is_temperature
from climtune.sessions.netcdf import regional_files
from climtune.sessions.netcdf.conventions.reader import VariableReader
from climtune.sessions.netcdf.datasets import numbers
from climtune.sessions.netcdf.dates import time_dimension
from climtune.sessions.netcdf.formats import assumptions
from climtune.sessions.netcdf.formats.library import Library, unreadable
from climtune.sessions.netcdf.grids.alignment import Alignment, check_grid_file
from climtune.sessions.netcdf.grids.coordinates import positions
from climtune.sessions.netcdf.grids.horizontal import Horizontal, horizontal_of
from climtune.sessions.netcdf.meaning import Meaning, meaning_of
from climtune.sessions.netcdf.source import Source
from climtune.sessions.netcdf.times import Records, records_of, select
from climtune.sessions.netcdf.vertical.heights import Reader
from climtune.sessions.netcdf.vertical.levels import vertical_of
from climtune.sessions.netcdf.vertical.profiles import Vertical

# About this many values are read at a time, which bounds the memory that reading takes.
BLOCK_VALUES = 1_000_000
# ERA5 puts each record in one slice of this dimension, and leaves it missing in the other.
VERSIONS = "expver"
_MEMBERS = r"reali[sz]ations?|(ens(emble)?_?)?members?(_id)?|ens(emble)?|number"


def _limit_chunk_cache(dataset: Any, variable: Any) -> None:
    """Shrink a variable's chunk cache, or each open file would keep megabytes that are never wanted again."""
    # Setting the cache reopens the variable by its name. If a dimension has that name, as GOTM's z does, the library
    # opens the dimension instead.
    if not dataset.data_model.startswith("NETCDF4") or variable.name in dataset.dimensions:
        return
    if variable.get_var_chunk_cache()[0] > 4 * BLOCK_VALUES:
        variable.set_var_chunk_cache(size=4 * BLOCK_VALUES if variable.size > BLOCK_VALUES else 1)


@dataclass(frozen=True)
class Layout:
    """How a variable's dimensions are read. `level` is that of its levels, and `members` that of an ensemble."""

    horizontal: Horizontal
    level: str | None
    vertical: Vertical
    alignment: Alignment
    grid_file: Any = None
    members: str | None = None

    def _values(self, dataset: Any, records: slice, variable: Any, assumed: list[str] | None) -> Floats:
        """Read some records, with the variable's own dimensions, and in the first file's order along each."""
        orders = {} if dataset is self.grid_file else dict(self.alignment.orders(dataset))
        index = {time_dimension(dataset, variable): records}
        pick = self.vertical.index
        if pick is not None and self.level is not None:
            if self.level in orders:
                pick = int(orders.pop(self.level)[pick])
            index[self.level] = slice(pick, pick + 1 or None)
        _limit_chunk_cache(dataset, variable)
        values = numbers(variable, tuple(index.get(d, slice(None)) for d in variable.dimensions) or ..., assumed)
        for axis, dimension in enumerate(variable.dimensions):
            if dimension in orders:
                values = values.take(orders[dimension], axis)
            elif dimension == VERSIONS:
                slices = np.split(values, values.shape[axis], axis)
                values = reduce(lambda first, second: np.where(np.isnan(first), second, first), slices)
            elif dimension == self.members:
                values = np.ma.masked_invalid(values).mean(axis, keepdims=True).filled(np.nan)
        return values

    def _dimensions_in_grid_file(self, variable: Any) -> list[str]:
        """Return a grid file variable's dimensions under the data's names, such as deptht for NEMO's z."""
        names = list(variable.dimensions)
        long_axes = [k for k, size in enumerate(variable.shape) if size > 1]
        cells = self.horizontal.dimensions
        if self.level is not None and self.level not in names and len(long_axes) == len(cells) + 1:
            for position, name in zip(long_axes, (self.level, *cells), strict=True):
                names[position] = name
        return names

    def block(self, dataset: Any, records: slice, name: str, assumed: list[str] | None = None) -> Floats:
        """Reads some records. The shape is (records, cells, levels), with 1 for an axis that the variable lacks."""
        if name not in dataset.variables and self.grid_file is not None:
            dataset = self.grid_file
            records = slice(1)
        variable = dataset[name]
        values = self._values(dataset, records, variable, assumed)
        dimensions = self._dimensions_in_grid_file(variable) if dataset is self.grid_file else variable.dimensions
        time = time_dimension(dataset, variable)
        cells = self.horizontal.dimensions
        sizes = dict(zip(dimensions, np.shape(values), strict=True))
        order = [d for d in (time, *cells, self.level) if d is not None and d in sizes]
        shape = (sizes.get(time, 1), int(np.prod([sizes.get(d, 1) for d in cells])), sizes.get(self.level, 1))
        if np.prod(shape) != values.size or shape[1] not in (1, len(self.horizontal.grid)):
            raise InputError(f"{name} in {Path(dataset.filepath()).name} is on another grid than the rest.")
        order += [d for d in sizes if d not in order]
        return np.transpose(values, [dimensions.index(d) for d in order]).reshape(shape)


def _layout(dataset: Any, variable: Any, source: Source, grid_file: Any, assumed: list[str]) -> Layout:
    if np.dtype(variable.dtype).kind not in "fiu":
        raise InputError(f"{variable.name} does not hold numbers.")
    horizontal = horizontal_of(dataset, variable, grid_file)
    placed = (*horizontal.dimensions, time_dimension(dataset, variable), VERSIONS)
    rest = [d for d, size in zip(variable.dimensions, variable.shape, strict=True) if d not in placed and size > 1]
    members = next((d for d in rest if re.fullmatch(_MEMBERS, d, re.I)), None)
    if rest == [members] and (source.level or source.layer or source.levels or source.vertical in ("max", "min")):
        # The user chooses among the members as among levels.
        members = None
    if members:
        rest.remove(members)
        assumed.append(f"{variable.name} has {len(dataset.dimensions[members])} members, whose mean was used.")
    if len(rest) > 1:
        raise InputError(
            f"{variable.name} runs over {listing(rest)}, and at most one of them can be its levels. "
            "If its latitudes are in another file, name that under grid."
        )
    assumed += horizontal.assumed
    level = rest[0] if rest else None
    files = [dataset]
    if grid_file is not None:
        check_grid_file(dataset, grid_file, horizontal.dimensions)
        files.append(grid_file)
    fixed = []
    if horizontal.grid.stations is not None:
        fixed = [coordinate.name for coordinate in positions(dataset, variable) if coordinate is not None]
    vertical = vertical_of(files, variable, level, source, assumed)
    reads_own_heights = vertical.heights is not None and vertical.edges is None
    alignment = Alignment(dataset, [*horizontal.dimensions, *rest], fixed, level if reads_own_heights else None)
    return Layout(horizontal, level, vertical, alignment, grid_file, members)


def _check_same_times(series: dict[str, Records], lead: str) -> None:
    """Refuse a formula whose variables have different records. A variable with a single record is exempt."""
    ours = series[lead]
    for name, theirs in series.items():
        if len(theirs.index) == 1:
            continue
        differ = len(theirs.index) != len(ours.index)
        if not differ and ours.calendar and ours.calendar == theirs.calendar and not (ours.years or theirs.years):
            # A mean and a snapshot of the same interval have their middles half a step apart.
            offsets = np.abs(theirs.span.mean(axis=1) - ours.span.mean(axis=1))
            differ = bool(offsets.max() > 0.75 * ours.step)
        if differ:
            raise InputError(f"{name} has {theirs}, but {lead} has {ours}. Give a period that both cover.")


def _blocks(series: Sequence[Records], most: int) -> Iterator[slice]:
    """Yield slices of at most `most` records that lie side by side in one file for every variable."""
    breaks = np.any([(np.diff(r.file) != 0) | (np.diff(r.index) != 1) for r in series], axis=0)
    ends = [0, *(np.flatnonzero(breaks) + 1).tolist(), len(series[0].index)]
    for start, stop in pairwise(ends):
        yield from (slice(first, min(first + most, stop)) for first in range(start, stop, most))


def home_of(library: Library, paths: Sequence[Path], name: str) -> Path:
    """Return the first file that has the variable. Raises InputError if none has."""
    if home := next((path for path in paths if name in library[path].variables), None):
        return home
    dataset = library[paths[0]]
    present = regional_files.fields_in(dataset) or [v for v in dataset.variables if v not in dataset.dimensions]
    guess = f' Did you mean "{match}"?' if (match := nearest(name, present)) else ""
    raise InputError(f'{paths[0].name} has no variable "{name}".{guess} It has {listing(present, 40)}.')


@dataclass(frozen=True)
class Plan:
    """What to read for one formula, and how.

    `series` has each variable's records. The lead, which has the most dimensions and sets the layout, comes last.

    `shortfall` says what is missing of the time that was asked for. `readers` give each variable's values.
    """

    term: Term
    layout: Layout
    series: dict[str, Records]
    meaning: Meaning
    extent: tuple[float, float, float]
    shortfall: str
    readers: dict[str, VariableReader]

    @property
    def lead(self) -> Records:
        return list(self.series.values())[-1]

    def only(self, chosen: Ints) -> "Plan":
        """Return the plan for some of its records. A variable that does not change with time keeps its one."""
        series = {name: records[chosen] if len(records.index) > 1 else records for name, records in self.series.items()}
        return replace(self, series=series)


def _between_totals(
    stored: dict[str, Records], readers: dict[str, VariableReader], source: Source
) -> dict[str, Records]:
    """Return each variable's intervals between records if any is a running total, and otherwise an empty dict.

    Any other variable with the same records is taken at the end of each interval.
    """
    as_rate = source.time not in ("last", "max")
    intervals = {name: found for name in stored if (found := readers[name].find_total(source.file_units, as_rate))}
    if first := next(iter(intervals.values()), None):
        for name, records in stored.items():
            if name not in intervals and len(records.index) == len(first.index) + 1:
                intervals[name] = replace(records[1:], span=first.span)
    return intervals


def _meaning(
    dataset: Any, name: str, reader: VariableReader, step: float, source: Source, assumed: list[str]
) -> Meaning:
    if reader.total:
        units = reader.total.units if reader.total.mean_since is None else source.file_units or reader.total.units
        return meaning_of(dataset, dataset[name], 0.0, [])._replace(units=units or source.file_units)
    meaning = meaning_of(dataset, dataset[name], step, assumed)
    return meaning._replace(units=source.file_units or meaning.units)


def plan_of(
    library: Library,
    paths: Sequence[Path],
    term: Term,
    source: Source,
    grid_file: Any,
    lenient: bool,
    assumed: list[str],
    within: Callable[[Grid], Floats] | None = None,
) -> Plan:
    """Work out what to read.

    `within` gives the lower and upper limits to which each column's layer is clipped, shape (2, cells), in metres above
    the surface or in Pa, with NaN for no limit.
    """
    homes = {name: home_of(library, paths, name) for name in term.names}
    *others, lead = sorted(homes, key=lambda name: library[homes[name]][name].ndim)
    dataset = library[homes[lead]]
    layout = _layout(dataset, dataset[lead], source, grid_file and library[grid_file], assumed)
    if within and layout.vertical.is_layer:
        layout = replace(layout, vertical=layout.vertical.clipped(within(layout.horizontal.grid)))
    assumed += [note for name, home in homes.items() for note in assumptions(library[home], name)]
    on_times: list[str] = []
    stored = {name: records_of(library, paths, name, on_times) for name in [*others, lead]}
    block = partial(layout.block, assumed=assumed)
    readers = {
        name: VariableReader(library, paths, name, stored[name], block, source.file_units, assumed) for name in stored
    }
    for reader in readers.values():
        reader.find_land(grid_file, layout.horizontal.dimensions, layout.level, layout.vertical.index)
    intervals = _between_totals(stored, readers, source)
    # The intervals between a total's records have bounds, whatever was assumed for want of them.
    assumed += [note for note in on_times if not intervals or not re.search("no time bounds|overlap", note)]
    series = stored | intervals
    step = series[lead].step if series[lead].calendar else 0.0
    shortfall = ""
    if not lenient or len(series[lead].index) > 1:
        for name in (name for name in series if name == lead or len(series[name].index) > 1):
            series[name], shortfall = select(series[name], source, assumed)
        if shortfall and lead in intervals:
            # Output that covers the period has one interval fewer than it has records.
            with suppress(InputError):
                shortfall = select(stored[lead], source, [])[1]
    elif source.season:
        assumed.append(f"{paths[0].name} has a single record, which was taken to be for {source.season}.")
    _check_same_times(series, lead)
    extent = series[lead].length, len(series[lead].index), float(stored[lead].span.min())
    series = {name: records[-1:] for name, records in series.items()} if source.time == "last" else series
    meanings = {
        name: _meaning(library[home], name, readers[name], step, source, assumed) for name, home in homes.items()
    }
    labels = {name: (stated.units, stated.difference) for name, stated in meanings.items()}
    term, units, difference = in_common_units(term, labels.__getitem__)
    if source.file_units:
        units = meanings[lead].units
    elif source.vertical == "integral":
        units = ""
    # In a formula, the signs are the user's own business.
    meaning = Meaning(units, difference and is_temperature(units), "" if term.arguments else meanings[lead].positive)
    return Plan(term, layout, series, meaning, extent, shortfall, readers)


def _profiles(library: Library, paths: Sequence[Path], plan: Plan, block: slice) -> tuple[Floats, Reader]:
    """Return the formula's values, shape (records, cells, levels), and a reader of others in the same records."""
    values = {}
    for name, whole in plan.series.items():
        records = whole[block] if len(whole.index) > 1 else whole
        path = paths[records.file[0]]
        try:
            read = plan.readers[name](records)
            values[name] = read.astype(float) if plan.term.arguments else read
        except (OSError, RuntimeError, IndexError) as error:
            raise unreadable(path, error) from None
    beside = partial(plan.layout.block, library[path], slice(records.index[0], records.index[-1] + 1))
    return plan.term.value(values), beside


def reduced_blocks(library: Library, paths: Sequence[Path], plan: Plan) -> Iterator[tuple[slice, Floats]]:
    """Yield each block of records as its slice and its values at the chosen levels, shape (records, cells)."""
    layout = plan.layout
    levels = len(library[paths[plan.lead.file[0]]].dimensions[layout.level]) if layout.vertical.heights else 1
    moving = [records for records in plan.series.values() if len(records.index) == len(plan.lead.index)]
    for block in _blocks(moving, max(BLOCK_VALUES // (len(layout.horizontal.grid) * levels), 1)):
        yield block, layout.vertical(*_profiles(library, paths, plan, block))


def layer_extent(library: Library, paths: Sequence[Path], plan: Plan) -> Floats | None:
    """Return the part of an averaged or integrated layer in which each column has values in the first record.

    Shape (3, cells): its lower end, its upper end, and the thickness that counted. They are in metres above the surface
    or in Pa, and NaN for an empty column.
    """
    if not plan.layout.vertical.sums_layer:
        return None
    return plan.layout.vertical.extent(*_profiles(library, paths, plan, slice(0, 1)))[:, 0]
