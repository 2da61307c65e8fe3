"""Reduces a variable's records to one map, a block at a time, so that memory does not grow with their number."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from climtune.engine.arrays import Floats
from climtune.engine.errors import InputError
from climtune.engine.fields.expression import parse_expression
from climtune.engine.fields.grid import Chart
from climtune.engine.words import count, listing, nearest
from climtune.sessions.field_settings import Source
from climtune.sessions.netcdf import regional_files
from climtune.sessions.netcdf.datasets import ABSURD, Library, attribute, numbers, unreadable
from climtune.sessions.netcdf.horizontal import Horizontal, horizontal_of
from climtune.sessions.netcdf.levels import Vertical, vertical_of
from climtune.sessions.netcdf.times import Records, records_of, select, time_dimension

BLOCK_VALUES = 1_000_000


@dataclass(frozen=True)
class Layout:
    horizontal: Horizontal
    level: str | None
    vertical: Vertical

    def block(self, dataset: Any, records: slice, name: str) -> Floats:
        """Shape (records, cells, levels), with 1 for an axis that the variable lacks."""
        variable, cells = dataset[name], self.horizontal.dimensions
        time, pick = time_dimension(dataset, variable), self.vertical.index
        index = {time: records, self.level: slice(None) if pick is None else slice(pick, pick + 1 or None)}
        if dataset.data_model.startswith("NETCDF4") and variable.get_var_chunk_cache()[0] > 4 * BLOCK_VALUES:
            # Each open file would otherwise keep many megabytes of chunks that are never wanted again.
            variable.set_var_chunk_cache(size=4 * BLOCK_VALUES if variable.size > BLOCK_VALUES else 1)
        values = numbers(variable, tuple(index.get(d, slice(None)) for d in variable.dimensions) or ...)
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
    placed = (*horizontal.dimensions, time_dimension(dataset, variable))
    rest = [d for d, size in zip(variable.dimensions, variable.shape, strict=True) if d not in placed and size > 1]
    if len(rest) > 1:
        raise InputError(
            f"{variable.name} runs over {listing(rest)}, and at most one of them can be its levels. "
            "If its latitudes are in another file, name that under grid."
        )
    assumed += horizontal.assumed
    level = rest[0] if rest else None
    return Layout(horizontal, level, vertical_of(dataset, variable, level, source, assumed))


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


def read_chart(
    library: Library, paths: Sequence[Path], source: Source, grid_file: Path | None = None, lenient: bool = False
) -> tuple[Chart, dict[str, str]]:
    """The map, and what was understood. `lenient` takes a lone record to be of the season that is asked for."""
    term, assumed = parse_expression(source.variable), list[str]()
    if source.variable in library[paths[0]].variables:
        term = parse_expression(f'"{source.variable}"')
    elif regional_files.holds(library[paths[0]], term.names[0]):
        return regional_files.read_tiles(library, paths, term, source.file_units), {"grid": "QuadTune's regional means"}
    homes = {name: _home(library, paths, name) for name in term.names}
    lead = max(homes, key=lambda name: library[homes[name]][name].ndim)
    path = homes[lead]
    try:
        layout = _layout(library[path], library[path][lead], source, grid_file and library[grid_file], assumed)
        series = {name: records_of(library, paths, name, assumed) for name in homes}
        if lenient and len(series[lead].index) == 1:
            if source.season:
                assumed.append(f"{path.name} has a single record, which was taken to be for {source.season}.")
        else:
            series = {n: select(r, source) if n == lead or len(r.index) > 1 else r for n, r in series.items()}
        weights = series[lead].weights
        moving = {name: records for name, records in series.items() if name == lead or len(records.index) > 1}
        if odd := [name for name, records in moving.items() if len(records.index) != len(weights)]:
            raise InputError(f"{odd[0]} has {series[odd[0]]}, but {lead} has {series[lead]}.")
        if not source.file_units:
            term, units = term.in_common_units(lambda name: attribute(library[homes[name]][name], "units"))
        levels = len(library[path].dimensions[layout.level]) if layout.level and layout.vertical.heights else 1
        cells = len(layout.horizontal.grid)
        tally = Tally(source.time, cells)
        for block in _blocks(list(moving.values()), max(BLOCK_VALUES // (cells * levels), 1)):
            values = {}
            for name in sorted(series, key=lambda name: name == lead):
                records = series[name][block] if name in moving else series[name]
                path = paths[records.file[0]]
                read = partial(layout.block, library[path], slice(records.index[0], records.index[-1] + 1))
                values[name] = read(name).astype(float) if term.arguments else read(name)
            reduced = layout.vertical(term.value(values), read)
            if source.time != "last" and path == paths[series[lead].file[-1]] and block.stop == len(weights):
                _check_last_record(reduced, tally, path)
            tally.add(reduced, weights[block])
    except (OSError, RuntimeError, IndexError) as error:
        raise unreadable(path, error) from None
    except InputError as error:
        raise InputError(str(error) if path.name in str(error) else f"{path.name}: {error}") from None
    if not np.isfinite(tally.result).any():
        raise InputError(f"{path.name}: {source.variable} has no finite value.")
    if source.vertical == "integral":
        units = ""
    chart = Chart(layout.horizontal.grid, tally.result, source.file_units or units, list(dict.fromkeys(assumed)))
    facts = {"files": count(len(paths), "file"), "grid": layout.horizontal.description, "time": str(series[lead])}
    return chart, facts | {"level": layout.vertical.description}


def _check_last_record(values: Floats, tally: Tally, path: Path) -> None:
    """A model that stops while writing leaves its last record as fill values, and its mean would be of the rest."""
    earlier = np.isfinite(values[:-1]).any() or np.isfinite(tally.result).any()
    if values.shape[1] > 1 and earlier and not np.isfinite(values[-1]).any():
        raise InputError(f"the last record in {path.name} is empty. Is the file only half written?")
