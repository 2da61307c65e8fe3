"""Shows how NetCDF files are understood, without any session."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from climtune.engine.base.errors import InputError
from climtune.engine.base.words import listing
from climtune.engine.fields.averaging import regional_mean
from climtune.engine.fields.regions import GLOBE, Region
from climtune.sessions.disk.files import plain
from climtune.sessions.netcdf.formats.library import Library, matching
from climtune.sessions.netcdf.reading import read_chart
from climtune.sessions.netcdf.source import Source
from climtune.sessions.outputs.kept_maps import converted
from climtune.sessions.settings.fields import RegionSettings
from climtune.sessions.settings.session_yaml import faults


def inspect(files: Sequence[str], options: Mapping[str, Any]) -> dict[str, Any]:
    """`options` are the settings of a source, and `units`, `lat` and `lon`."""
    given = {key: value for key, value in options.items() if value not in (None, "")}
    box, units = {key: given.pop(key) for key in ("lat", "lon") if key in given}, given.pop("units", "")
    try:
        source, region = Source.model_validate(given), RegionSettings.model_validate(box)
    except ValidationError as error:
        raise InputError(faults(error, ())[0][1]) from None
    if not (paths := matching(Path.cwd(), files)):
        raise InputError(f"No file matches {listing(files)}.")
    with Library() as library:
        if not source.variable:
            raise InputError(
                f"Name a variable with --variable. {paths[0].name} has {listing(library[paths[0]].variables, 60)}."
            )
        if not (grids := matching(Path.cwd(), [source.grid]) if source.grid else []) and source.grid:
            raise InputError(f"There is no grid file {source.grid}.")
        if source.levels:
            raise InputError("inspect gives one mean, so it takes a level or a layer, and not levels.")
        chart, facts = read_chart(library, paths, source, grids)
    chart, known = converted(chart, units), np.isfinite(chart.values)
    mean = regional_mean(chart, Region(region.lat, region.lon) if box else GLOBE)
    if np.isnan(mean):
        raise InputError(f"{source.variable} has no values in that region.")
    numbers = {"mean": mean, "min": chart.values[known].min(), "max": chart.values[known].max()}
    missing = chart.grid.area[~known].sum() / chart.grid.area.sum()
    return plain(
        {
            "variable": source.variable,
            **numbers,
            "units": chart.units,
            "missing": missing,
            **facts,
            "assumed": chart.assumed,
        }
    )
