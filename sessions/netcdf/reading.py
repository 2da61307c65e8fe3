"""Reduces a variable's records to one map, a block at a time, so that memory does not grow with their number."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.errors import InputError
from climtune.engine.base.formulas import Term, parse_expression
from climtune.engine.base.words import count, number
from climtune.engine.fields.grid import Chart
from climtune.sessions.netcdf import regional_files
from climtune.sessions.netcdf.datasets import ABSURD
from climtune.sessions.netcdf.formats.library import Library, unreadable
from climtune.sessions.netcdf.grids.fractions import counted_areas
from climtune.sessions.netcdf.grids.pieces import face, joined, pieces_of
from climtune.sessions.netcdf.planning import Plan, home_of, plan_of, reduced_blocks
from climtune.sessions.netcdf.source import Source
from climtune.sessions.netcdf.years import Years

Role = Literal["run", "observations", "any"]
# What files use for a missing value without saying so.
SUSPECT = (-999.0, -999.9, -999.99, -9999.0, -9999.9, -99999.0, -32767.0, -32768.0, -9.99e8)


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


def _read_piece(
    library: Library, paths: Sequence[Path], term: Term, source: Source, grid_file: Path | None, lenient: bool
) -> tuple[Chart, Plan]:
    assumed: list[str] = []
    plan = plan_of(library, paths, term, source, grid_file, lenient, assumed)
    horizontal, weights, levels = plan.layout.horizontal, plan.lead.weights, len(plan.layout.vertical.levels)
    tally = Tally(source.time, len(horizontal.grid) * max(levels, 1))
    years = Years(plan.lead, horizontal.grid.area, source.time == "mean" and not levels and not plan.lead.years)
    for block, values in reduced_blocks(library, paths, plan):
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
        lead = max(term.names, key=lambda name: library[home_of(library, paths, name)][name].ndim)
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
