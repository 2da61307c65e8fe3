"""Shows how files are understood, without any session."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from climtune.engine.base.errors import InputError
from climtune.engine.base.memo import Memo
from climtune.engine.base.words import listing
from climtune.engine.fields.regions import GLOBE, Region
from climtune.engine.fields.units import needs_month_lengths
from climtune.sessions.disk.files import plain
from climtune.sessions.netcdf.formats import sole_variable
from climtune.sessions.netcdf.formats.library import Library
from climtune.sessions.netcdf.formats.patterns import matching
from climtune.sessions.netcdf.reading import Read, Request, open_records, read_variable
from climtune.sessions.netcdf.variable import RecordReader, Variable
from climtune.sessions.sampling.comparison import compare, conversion_of
from climtune.sessions.sampling.question import Question, Side
from climtune.sessions.settings.fields import RegionSettings, Timed
from climtune.sessions.settings.session_yaml import faults


def _request(library: Library, files: Sequence[str], wanted: Timed) -> Request:
    if not (paths := matching(Path.cwd(), files)):
        raise InputError(f"No file matches {listing(files)}.")
    if not wanted.variable and not sole_variable(library[paths[0]]):
        present = listing(library[paths[0]].variables, 60)
        raise InputError(f"Name a variable with --variable. {paths[0].name} has {present}.")
    grids = matching(Path.cwd(), [wanted.grid]) if wanted.grid else []
    if wanted.grid and not grids:
        raise InputError(f"There is no grid file {wanted.grid}.")
    if wanted.levels and not wanted.every:
        raise InputError("inspect gives one mean, so it takes a level or a layer. Levels need --every.")
    return Request(paths, wanted.as_read(wanted.source), grids)


def _with_records(read: Read, request: Request) -> Variable:
    def records(library: Library) -> RecordReader:
        if read.records is not None:
            return read.records.__getitem__
        assert read.positions is not None
        return open_records(library, request, read.cells, read.positions)

    return replace(read.variable, records=records)


def _as_text(value: Any) -> Any:
    """Return a value as text, or a list as texts, since a caller in Python may give a year or a level as a number."""
    return [*map(str, value)] if isinstance(value, list | tuple) else str(value)


def inspect(files: Sequence[str], options: Mapping[str, Any]) -> dict[str, Any]:
    """Read a variable from files, and return its statistics and how it was understood.

    `options` are the settings of a source, `every` and `anomaly`, and `units`, `lat` and `lon`. In the result, `mean`
    is the statistic that `time` names. With `every`, it is taken of the `values`, which go with the `times`.
    """
    given = {key: _as_text(value) for key, value in options.items() if value not in (None, "")}
    box = {key: given.pop(key) for key in ("lat", "lon") if key in given}
    units = given.pop("units", "")
    try:
        wanted = Timed.model_validate(given)
        bounds = RegionSettings.model_validate(box)
    except ValidationError as error:
        raise InputError(faults(error, ())[0][1]) from None
    region = Region(bounds.lat, bounds.lon) if box else GLOBE
    question = Question(wanted.every, wanted.anomaly, wanted.period or (), wanted.season, region=region, units=units)
    with Library() as library:
        request = _request(library, files, wanted)
        read = read_variable(library, request)
        if needs_month_lengths(read.variable.chart.units, units):
            request = replace(request, as_rates=True)
            read = read_variable(library, request)
        sides = [Side(_with_records(read, request), read.facts["variable"], wanted.time)]
        memo = Memo()
        try:
            result = compare(question, sides, library, memo)
            series = compare(replace(question, is_series=True), sides, library, memo) if wanted.every else None
        except InputError as error:
            raise InputError(f"{request.paths[0].name}: {error}") from None

    chart = read.variable.chart
    factor, offset = conversion_of(chart, result.units if wanted.time != "trend" else "")
    values = factor * read.variable.mean[np.isfinite(read.variable.mean)] + offset
    missing = chart.grid.area[~np.isfinite(read.variable.mean).any(axis=0)].sum() / chart.grid.area.sum()
    report = {
        "mean": np.nanmean(result.values),
        "min": values.min(),
        "max": values.max(),
        "units": result.units,
        "missing": missing,
        **read.facts,
        "statistic": wanted.time,
        "assumed": [*chart.assumed, *result.notes],
    }
    if series is not None and series.intervals is not None:
        by_level = series.values[0, :, :, 0]
        report |= {"times": series.intervals.names, "values": by_level if wanted.levels else by_level[:, 0]}
    return plain(report)
