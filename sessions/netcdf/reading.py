"""Reduces a variable's records to one map, a block at a time, so that memory does not grow with their number."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.errors import InputError
from climtune.engine.base.formulas import Term, parse_expression
from climtune.engine.base.words import count, listing, nearest, number
from climtune.engine.fields.grid import Chart
from climtune.engine.fields.units import in_common_units, is_temperature
from climtune.sessions.netcdf import regional_files
from climtune.sessions.netcdf.datasets import ABSURD, Library, numbers, unreadable
from climtune.sessions.netcdf.dates import time_dimension
from climtune.sessions.netcdf.grids.fractions import counted_areas
from climtune.sessions.netcdf.grids.horizontal import Horizontal, horizontal_of
from climtune.sessions.netcdf.grids.pieces import face, joined, pieces_of
from climtune.sessions.netcdf.levels import Vertical, vertical_of
from climtune.sessions.netcdf.meaning import Meaning, meaning_of
from climtune.sessions.netcdf.source import Source
from climtune.sessions.netcdf.times import Records, records_of, select
from climtune.sessions.netcdf.years import Years

Role = Literal["run", "observations", "any"]
BLOCK_VALUES = 1_000_000
# ERA5 puts each record in one slice of this dimension, and leaves it missing in the other.
VERSIONS = "expver"
# What files use for a missing value without saying so.
SUSPECT = (-999.0, -999.9, -999.99, -9999.0, -9999.9, -99999.0, -32767.0, -32768.0, -9.99e8)


@dataclass(frozen=True)
class Layout:
    horizontal: Horizontal
    level: str | None
    vertical: Vertical
    grid_file: Any = None

    def block(self, dataset: Any, records: slice, name: str) -> Floats:
        """Shape (records, cells, levels), with 1 for an axis that the variable lacks."""
        if name not in dataset.variables and self.grid_file is not None:
            dataset, records = self.grid_file, slice(1)
        variable, cells = dataset[name], self.horizontal.dimensions
        time, pick = time_dimension(dataset, variable), self.vertical.index
        index = {time: records, self.level: slice(None) if pick is None else slice(pick, pick + 1 or None)}
        if dataset.data_model.startswith("NETCDF4") and variable.get_var_chunk_cache()[0] > 4 * BLOCK_VALUES:
            # Each open file would otherwise keep many megabytes of chunks that are never wanted again.
            variable.set_var_chunk_cache(size=4 * BLOCK_VALUES if variable.size > BLOCK_VALUES else 1)
        values = numbers(variable, tuple(index.get(d, slice(None)) for d in variable.dimensions) or ...)
        if VERSIONS in variable.dimensions:
            slices = np.split(values, values.shape[axis := variable.dimensions.index(VERSIONS)], axis)
            values = reduce(lambda first, second: np.where(np.isnan(first), second, first), slices)
        sizes = dict(zip(variable.dimensions, np.shape(values), strict=True))
        order = [d for d in (time, *cells, self.level) if d in sizes]
        shape = (sizes.get(time, 1), int(np.prod([sizes.get(d, 1) for d in cells])), sizes.get(self.level, 1))
        if np.prod(shape) != values.size or shape[1] not in (1, len(self.horizontal.grid)):
            raise InputError(f"{name} in {Path(dataset.filepath()).name} is on another grid than the rest.")
        order += [d for d in sizes if d not in order]
        return np.transpose(values, [variable.dimensions.index(d) for d in order]).reshape(shape)


def _layout(dataset: Any, variable: Any, source: Source, grid_file: Any, assumed: list[str]) -> Layout:
    if np.dtype(variable.dtype).kind not in "fiu":
        raise InputError(f"{variable.name} does not hold numbers.")
    horizontal = horizontal_of(dataset, variable, grid_file)
    placed = (*horizontal.dimensions, time_dimension(dataset, variable), VERSIONS)
    rest = [d for d, size in zip(variable.dimensions, variable.shape, strict=True) if d not in placed and size > 1]
    if len(rest) > 1:
        raise InputError(
            f"{variable.name} runs over {listing(rest)}, and at most one of them can be its levels. "
            "If its latitudes are in another file, name that under grid."
        )
    assumed += horizontal.assumed
    level = rest[0] if rest else None
    files = [dataset, *([] if grid_file is None else [grid_file])]
    return Layout(horizontal, level, vertical_of(files, variable, level, source, assumed), grid_file)


def _blocks(series: Sequence[Records], most: int) -> Iterator[slice]:
    """Stretches of records that lie side by side in one file for every variable."""
    breaks = np.any([(np.diff(r.file) != 0) | (np.diff(r.index) != 1) for r in series], axis=0)
    ends = [0, *(np.flatnonzero(breaks) + 1).tolist(), len(series[0].index)]
    for start, stop in pairwise(ends):
        yield from (slice(first, min(first + most, stop)) for first in range(start, stop, most))


class Tally:
    """The running mean, or extreme, of each cell over the records in which it has a value."""

    def __init__(self, how: str, cells: int) -> None:
        self.extreme = {"max": np.fmax, "min": np.fmin}.get(how)
        self.total, self.weight = np.full(cells, np.nan if self.extreme else 0.0), np.zeros(cells)

    def add(self, values: Floats, weights: Floats) -> None:
        whole = values.min() > -ABSURD and values.max() < ABSURD
        known = True if whole else np.abs(values) < ABSURD
        if self.extreme:
            self.total = self.extreme(self.total, self.extreme.reduce(np.where(known, values, np.nan)))
        else:
            self.total += np.einsum("t,tc->c", weights, values if whole else np.where(known, values, 0))
            self.weight += weights.sum() if whole else weights @ known

    @property
    def result(self) -> Floats:
        return self.total if self.extreme else self.total / np.where(self.weight > 0, self.weight, np.nan)


def _home(library: Library, paths: Sequence[Path], name: str) -> Path:
    if home := next((path for path in paths if name in library[path].variables), None):
        return home
    dataset = library[paths[0]]
    present = regional_files.fields_in(dataset) or [v for v in dataset.variables if v not in dataset.dimensions]
    guess = f' Did you mean "{match}"?' if (match := nearest(name, present)) else ""
    raise InputError(f'{paths[0].name} has no variable "{name}".{guess} It has {listing(present, 40)}.')


@dataclass(frozen=True)
class Plan:
    """`series` has each variable's records. The lead, which has the most dimensions and sets the layout, comes last.

    `shortfall` says what is missing of the time that was asked for.
    """

    term: Term
    layout: Layout
    series: dict[str, Records]
    meaning: Meaning
    extent: tuple[float, float]
    shortfall: str

    @property
    def lead(self) -> Records:
        return list(self.series.values())[-1]


def _plan(
    library: Library,
    paths: Sequence[Path],
    term: Term,
    source: Source,
    grid_file: Any,
    lenient: bool,
    assumed: list[str],
) -> Plan:
    homes = {name: _home(library, paths, name) for name in term.names}
    *others, lead = sorted(homes, key=lambda name: library[homes[name]][name].ndim)
    dataset = library[homes[lead]]
    layout = _layout(dataset, dataset[lead], source, grid_file and library[grid_file], assumed)
    series = {name: records_of(library, paths, name, assumed) for name in [*others, lead]}
    monthly, shortfall = 27 < series[lead].step < 32, ""
    if not lenient or len(series[lead].index) > 1:
        for name in (name for name in series if name == lead or len(series[name].index) > 1):
            series[name], shortfall = select(series[name], source, assumed)
    elif source.season:
        assumed.append(f"{paths[0].name} has a single record, which was taken to be for {source.season}.")
    if odd := [name for name, records in series.items() if len(records.index) not in (1, len(series[lead].index))]:
        raise InputError(f"{odd[0]} has {series[odd[0]]}, but {lead} has {series[lead]}.")
    extent = series[lead].length, len(series[lead].index)
    series = {name: records[-1:] for name, records in series.items()} if source.time == "last" else series
    each = {name: meaning_of(library[home], library[home][name], monthly, assumed) for name, home in homes.items()}
    labels = {name: (source.file_units or own.units, own.difference) for name, own in each.items()}
    term, units, difference = in_common_units(term, labels.__getitem__)
    units = source.file_units or ("" if source.vertical == "integral" else units)
    # In a formula, the signs are the user's own business.
    meaning = Meaning(units, difference and is_temperature(units), "" if term.arguments else each[lead].positive)
    return Plan(term, layout, series, meaning, extent, shortfall)


def _reduced_blocks(library: Library, paths: Sequence[Path], plan: Plan) -> Iterator[tuple[slice, Floats]]:
    """Stretches of records, and their values, shape (records, cells)."""
    layout = plan.layout
    levels = len(library[paths[plan.lead.file[0]]].dimensions[layout.level]) if layout.vertical.heights else 1
    moving = [records for records in plan.series.values() if len(records.index) == len(plan.lead.index)]
    for block in _blocks(moving, max(BLOCK_VALUES // (len(layout.horizontal.grid) * levels), 1)):
        values = {}
        for name, whole in plan.series.items():
            records = whole[block] if len(whole.index) > 1 else whole
            path = paths[records.file[0]]
            read = partial(layout.block, library[path], slice(records.index[0], records.index[-1] + 1))
            try:
                values[name] = read(name).astype(float) if plan.term.arguments else read(name)
            except (OSError, RuntimeError, IndexError) as error:
                raise unreadable(path, error) from None
        yield block, layout.vertical(plan.term.value(values), read)


def _read_piece(
    library: Library, paths: Sequence[Path], term: Term, source: Source, grid_file: Path | None, lenient: bool
) -> tuple[Chart, Plan]:
    assumed: list[str] = []
    plan = _plan(library, paths, term, source, grid_file, lenient, assumed)
    horizontal, weights, levels = plan.layout.horizontal, plan.lead.weights, len(plan.layout.vertical.levels)
    tally = Tally(source.time, len(horizontal.grid) * max(levels, 1))
    years = Years(plan.lead, horizontal.grid.area, source.time == "mean" and not levels and not plan.lead.years)
    for block, values in _reduced_blocks(library, paths, plan):
        if block.stop == len(weights):
            _check_last_record(values, tally, paths[plan.lead.file[-1]])
        tally.add(values, weights[block])
        if not levels:
            years.add(block, values)
    values, home = tally.result.reshape(max(levels, 1), -1), library[paths[plan.lead.file[0]]]
    files = [home, *([library[grid_file]] if grid_file else [])]
    grid, notes = counted_areas(files, home[list(plan.series)[-1]], horizontal, np.isfinite(np.fmax.reduce(values)))
    if suspect := [mark for mark in SUSPECT if np.isclose(np.fmin.reduce(values, axis=None), mark, 1e-6)]:
        notes.append(f"Some cells hold {number(suspect[0], 6)}, which is not declared as missing, and so counted.")
    means = years.grid_means if grid is horizontal.grid else ()
    chart = Chart(
        grid, values if levels else values[0], plan.meaning.units, [*assumed, *notes], means, years.weather, years.count
    )
    return replace(chart, extent=plan.extent, difference=plan.meaning.difference, positive=plan.meaning.positive), plan


def _grid_for(piece: Sequence[Path], grid_files: Sequence[Path]) -> Path | None:
    return next((path for path in grid_files if face(path) == face(piece[0])), next(iter(grid_files), None))


def read_chart(
    library: Library, paths: Sequence[Path], source: Source, grid_files: Sequence[Path] = (), role: Role = "any"
) -> tuple[Chart, dict[str, str]]:
    """The map, and what was understood.

    A run must cover the time that is asked for. A lone record of observations is taken to be of the season asked for.
    """
    term = parse_expression(source.variable)
    if source.variable in library[paths[0]].variables:
        term = Term(source.variable)
    elif regional_files.holds(library[paths[0]], term.names[0]):
        return regional_files.read_tiles(library, paths, term, source.file_units), {"grid": "QuadTune's regional means"}
    try:
        lead = max(term.names, key=lambda name: library[_home(library, paths, name)][name].ndim)
        read = [
            _read_piece(library, piece, term, source, _grid_for(piece, grid_files), role == "observations")
            for piece in pieces_of(library, paths, lead)
        ]
        chart, plan = joined([chart for chart, _ in read]), read[0][1]
        if not np.isfinite(chart.values).any():
            raise InputError(f"{source.variable} has no finite value.")
        if plan.shortfall and role == "run" and (source.period or source.until):
            raise InputError(f"{plan.shortfall} that are asked for. Did the run stop early?")
    except (OSError, RuntimeError, IndexError) as error:
        raise unreadable(paths[0], error) from None
    except InputError as error:
        named = any(path.name in str(error) for path in paths)
        raise InputError(str(error) if named else f"{paths[0].name}: {error}") from None
    assumed = [*chart.assumed, *[f"Not all the time is there: {plan.shortfall}."] * bool(plan.shortfall)]
    assumed += [f"{paths[0].name} is only one face of its grid."] * bool(
        face(paths[0]) and not read[1:] and chart.grid.area.sum() < np.pi
    )
    grid = f"{len(read)} pieces, each like this: " * bool(read[1:]) + plan.layout.horizontal.description
    facts = {"files": count(len(paths), "file"), "grid": grid, "time": str(plan.lead)}
    return replace(chart, assumed=list(dict.fromkeys(assumed))), facts | {"level": plan.layout.vertical.description}


def _check_last_record(values: Floats, tally: Tally, path: Path) -> None:
    """A model that stops while writing leaves its last record as fill values, and its mean would be of the rest."""
    earlier = np.isfinite(values[:-1]).any() or np.isfinite(tally.result).any()
    if values.shape[1] > 1 and earlier and not np.isfinite(values[-1]).any():
        raise InputError(f"the last record in {path.name} is empty. Is the file only half written?")
