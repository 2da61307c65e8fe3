"""Reads a variable from its files in one pass, a block of records at a time, so that memory does not grow with them."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np

from climtune.engine.base.arrays import Floats, Ints
from climtune.engine.base.errors import InputError
from climtune.engine.base.formulas import Term, parse_expression
from climtune.engine.base.memo import digest
from climtune.engine.base.words import count, listing
from climtune.engine.fields.grid import Chart, Grid
from climtune.sessions.netcdf import regional_files
from climtune.sessions.netcdf.datasets import ABSURD
from climtune.sessions.netcdf.formats import is_table, sole_variable
from climtune.sessions.netcdf.formats.library import Library, unreadable
from climtune.sessions.netcdf.grids.fractions import counted_areas
from climtune.sessions.netcdf.grids.pieces import distinct_cells, face, joined, pieces_of
from climtune.sessions.netcdf.planning import Plan, home_of, layer_extent, plan_of, reduced_blocks
from climtune.sessions.netcdf.source import Source
from climtune.sessions.netcdf.tally import Tally
from climtune.sessions.netcdf.variable import RecordReader, Variable
from climtune.sessions.netcdf.years import Years

Role = Literal["run", "observations", "any"]
# The month of the units library, in days.
MEAN_MONTH = 365.242198781 / 12
# In a total over the globe, which may exceed `ABSURD`, fill values start here.
LARGEST_TOTAL = 1e29


@dataclass(frozen=True)
class Request:
    """What to read, and from where.

    A run must cover the time that is asked for. A lone record of observations is taken to be of the season asked for.

    any_column: a table with one column of values serves, whatever that is called.
    as_rates:   totals for each month are scaled to a month of mean length, so that they convert like any rate.
    within:     gives the limits to which each column's layer is cut, shape (2, cells).
    errors:     names a column that holds errors, and so is no column of values.
    """

    paths: Sequence[Path]
    source: Source
    grid_files: Sequence[Path] = ()
    role: Role = "any"
    any_column: bool = False
    as_rates: bool = False
    within: Callable[[Grid], Floats] | None = None
    errors: str = ""


@dataclass(frozen=True)
class Read:
    """A variable, and what goes with it.

    `records` has all its records where they were few enough to gather. `cells` and `positions` say which of the
    files' cells and records it consists of. `facts` says in words what was understood.
    """

    variable: Variable
    facts: dict[str, str]
    records: Floats | None = None
    cells: Ints | None = None
    positions: Ints | None = None


@dataclass(frozen=True)
class _Piece:
    """The files that hold one part of the grid, and the plan for reading them."""

    paths: Sequence[Path]
    grid_file: Path | None
    plan: Plan
    assumed: list[str]
    as_rates: bool

    @property
    def levels(self) -> int:
        return max(len(self.plan.layout.vertical.levels), 1)

    @property
    def limit(self) -> float:
        """Values from this size are fill values. A total over the globe, such as the ocean's heat, may be larger."""
        is_total = len(self.plan.layout.horizontal.grid) == 1 or self.plan.meaning.units in ("J", "kg", "g")
        return LARGEST_TOTAL if is_total else ABSURD

    def blocks(self, library: Library, positions: Ints | None = None) -> Iterator[tuple[slice, Floats]]:
        plan = self.plan if positions is None else self.plan.only(positions)
        for block, values in reduced_blocks(library, self.paths, plan):
            if self.limit > ABSURD:
                values = np.where(np.isclose(np.abs(values), 1e20, rtol=1e-6), np.nan, values)
            yield block, values * (MEAN_MONTH / plan.lead.weights[block, None]) if self.as_rates else values


@contextmanager
def _naming_the_file(paths: Sequence[Path]) -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError, IndexError) as error:
        raise unreadable(paths[0], error) from None
    except InputError as error:
        named = any(path.name in str(error) for path in paths)
        raise type(error)(str(error) if named else f"{paths[0].name}: {error}") from None


def _term(library: Library, request: Request) -> Term:
    """Return the variable or formula to read, which may be a table's only column of values."""
    dataset = library[request.paths[0]]
    text = request.source.variable
    if text in dataset.variables:
        return Term(text)
    term = parse_expression(text) if text else None
    if term and (not request.any_column or all(name in dataset.variables for name in term.names)):
        return term
    if column := sole_variable(dataset, request.errors):
        return Term(column)
    if term is None:
        raise InputError(f"name a variable. It has {listing(dataset.variables, 60)}.")
    return term


def _pieces(library: Library, request: Request, term: Term) -> list[_Piece]:
    """Group the files by the part of the grid that they hold, and plan the reading of each part."""
    paths = request.paths
    lead = max(term.names, key=lambda name: library[home_of(library, paths, name)][name].ndim)
    pieces = []
    for files in pieces_of(library, paths, lead):
        same_face = (path for path in request.grid_files if face(path) == face(files[0]))
        grid_file = next(same_face, next(iter(request.grid_files), None))
        assumed: list[str] = []
        lenient = request.role == "observations"
        plan = plan_of(library, files, term, request.source, grid_file, lenient, assumed, within=request.within)
        as_rates = request.as_rates and bool(plan.lead.calendar) and 27 < plan.lead.step < 32
        pieces.append(_Piece(files, grid_file, plan, assumed, as_rates))
    return pieces


def _check_last_record(tally: Tally, path: Path) -> None:
    """Refuse output whose last record is all fill values, as a model leaves it if it stops while writing."""
    if tally.total.shape[1] > 1 and tally.filled.any() and not tally.filled[-1]:
        raise InputError(f"the last record in {path.name} is empty. Is the file only half written?")


def _read_piece(library: Library, request: Request, piece: _Piece, pieces: int) -> tuple[Chart, Tally]:
    plan = piece.plan
    horizontal = plan.layout.horizontal
    has_levels = bool(plan.layout.vertical.levels)
    tally = Tally(request.source.time, plan.lead, len(horizontal.grid) * piece.levels, pieces, piece.limit)
    by_year = request.source.time == "mean" and not has_levels and not plan.lead.years
    years = Years(plan.lead, horizontal.grid.area, by_year)
    for block, values in piece.blocks(library):
        tally.add(block, values)
        if by_year:
            years.add(block, values)
    if request.role != "observations" and not is_table(library[piece.paths[0]]):
        _check_last_record(tally, piece.paths[plan.lead.file[-1]])

    values = tally.result.reshape(piece.levels, -1)
    home = library[piece.paths[plan.lead.file[0]]]
    files = [home, library[piece.grid_file]] if piece.grid_file else [home]
    grid, notes = counted_areas(files, home[list(plan.series)[-1]], horizontal, np.isfinite(np.fmax.reduce(values)))
    if piece.as_rates:
        notes.append("Each month's total was divided by that month's own length.")
    chart = Chart(
        grid,
        values if has_levels else values[0],
        plan.meaning.units,
        [*piece.assumed, *notes],
        years.grid_means if grid is horizontal.grid else (),
        years.weather,
        years.count,
        plan.extent,
        plan.meaning.difference,
        plan.meaning.positive,
    )
    return chart, tally


def _side_by_side(parts: Sequence[Floats | None], levels: int, cells: Ints | None) -> Floats | None:
    """Joins the pieces' arrays, each of shape (rows, levels × cells), into one of shape (rows, levels, cells)."""
    shaped = [part.reshape(len(part), levels, -1) for part in parts if part is not None]
    if len(shaped) < len(parts):
        return None
    return shaped[0] if cells is None else np.concatenate(shaped, axis=-1)[..., cells]


def _layer(library: Library, pieces: Sequence[_Piece], cells: Ints | None) -> Floats | None:
    extents = _side_by_side([layer_extent(library, piece.paths, piece.plan) for piece in pieces], 1, cells)
    return None if extents is None else extents[:, 0]


def _variable_of(library: Library, request: Request, pieces: Sequence[_Piece]) -> Read:
    """Read every piece, and join them into one variable."""
    charts, tallies = zip(*(_read_piece(library, request, piece, len(pieces)) for piece in pieces), strict=True)
    cells = distinct_cells(charts) if charts[1:] else None
    chart = charts[0] if cells is None else joined(charts, cells)
    plan = pieces[0].plan
    if not np.isfinite(chart.values).any():
        ends = request.source.layer
        where = f" in the layer from {ends[0]} to {ends[1]}. Does it reach those levels?" if ends else "."
        raise InputError(f"{request.source.variable or plan.term.head} has no finite value{where}")
    assumed = list(chart.assumed)
    if plan.shortfall and request.role == "run" and (request.source.period or request.source.until):
        raise InputError(f"{plan.shortfall} that are asked for. Did the run stop early?")
    if plan.shortfall:
        assumed.append(f"Not all the time is there: {plan.shortfall}.")
    if face(request.paths[0]) and cells is None and chart.grid.area.sum() < np.pi:
        assumed.append(f"{request.paths[0].name} is only one face of its grid.")
    chart = replace(chart, assumed=list(dict.fromkeys(assumed)))

    positions = np.flatnonzero(np.any([tally.filled for tally in tallies], axis=0))
    times = plan.lead[positions]
    levels = pieces[0].levels
    records = _side_by_side([tally.records for tally in tallies], levels, cells)
    months = _side_by_side([tally.months for tally in tallies], levels, cells)
    layer = _layer(library, pieces, cells)
    meaning = (chart.grid.key, chart.units, chart.positive, chart.difference, layer)
    variable = Variable(
        chart,
        key=digest([tally.checksum for tally in tallies], times.span, times.calendar, *meaning),
        mask_key=digest([tally.mask_checksum for tally in tallies]),
        times=times,
        steady=all(tally.steady and tally.filled[positions].all() for tally in tallies if tally.filled.any()),
        reduction=request.source.time,
        months=None if months is None else lambda: months,
        layer=layer,
        weighs_volume=layer is not None and request.source.vertical in (None, "mean"),
        downward=plan.layout.vertical.downward,
    )
    grid = plan.layout.horizontal.description
    facts = {
        "variable": request.source.variable or str(plan.term.head),
        "files": count(len(request.paths), "file"),
        "grid": grid if cells is None else f"{len(pieces)} pieces, each like this: {grid}",
        "time": str(plan.lead),
        "level": plan.layout.vertical.description,
    }
    if records is not None and len(positions) < len(records):
        records = records[positions]
    return Read(variable, facts, records, cells, positions)


def read_variable(library: Library, request: Request) -> Read:
    """Read the variable or formula that the request names, in one pass over its files."""
    with _naming_the_file(request.paths):
        term = _term(library, request)
        if not regional_files.holds(library[request.paths[0]], term.names[0]):
            return _variable_of(library, request, _pieces(library, request, term))
    chart = regional_files.read_tiles(library, request.paths, term, request.source.file_units)
    return Read(Variable.undated(chart), {"variable": request.source.variable, "grid": "QuadTune's regional means"})


def open_records(library: Library, request: Request, cells: Ints | None, positions: Ints) -> RecordReader:
    """Return a reader of single records of a variable read before. `cells` and `positions` are from that `Read`."""
    with _naming_the_file(request.paths):
        pieces = _pieces(library, request, _term(library, request))

    def read(wanted: Ints) -> Floats:
        with _naming_the_file(request.paths):
            parts = [np.vstack([v for _, v in piece.blocks(library, positions[wanted])]) for piece in pieces]
        values = _side_by_side(parts, pieces[0].levels, cells)
        assert values is not None
        return np.where(np.abs(values) < pieces[0].limit, values, np.nan)

    return read
