"""Opens a Zarr store through xarray."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray

from climtune.sessions.netcdf.formats.adapter import Dataset
from climtune.sessions.netcdf.formats.extras import reading, require
from climtune.sessions.netcdf.formats.groups import flatten


def _valid_range(variable: xarray.Variable) -> list[float]:
    """Return the least and greatest valid values, unpacked. netCDF4 masks what lies outside, and xarray does not."""
    attributes = variable.attrs
    ends = attributes.get("valid_range", [attributes.get("valid_min", -np.inf), attributes.get("valid_max", np.inf)])
    scale = variable.encoding.get("scale_factor", 1)
    offset = variable.encoding.get("add_offset", 0)
    # Whole numbers are in the packed type, as CF asks. Others are already unpacked.
    packed = all(isinstance(end, int) or np.isinf(float(end)) for end in ends)
    return sorted(float(end) * scale + offset if packed else float(end) for end in ends)


def _read(path: Path, variable: xarray.Variable, index: Any) -> Any:
    with reading(path, "Zarr"):
        values = variable[index].values
        if values.dtype.kind == "M":
            return (values - np.datetime64("1970-01-01")) / np.timedelta64(1, "D")
        if values.dtype.kind in "ST":
            return values.astype(object).astype(str)
        if values.dtype.kind in "fiu" and variable.attrs.keys() & {"valid_range", "valid_min", "valid_max"}:
            low, high = _valid_range(variable)
            slack = 1e-6 * np.abs(values)
            return np.where((values + slack < low) | (values - slack > high), np.nan, values)
        return values


def _adapted(path: Path, group: xarray.Dataset) -> Dataset:
    dataset = Dataset(path, "ZARR")
    dataset.attributes = dict(group.attrs)
    for dimension, size in group.sizes.items():
        dataset.add_dimension(str(dimension), size)
    for name, variable in group.variables.items():
        attributes = dict(variable.attrs)
        dtype = np.dtype(object) if variable.dtype.kind in "ST" else variable.dtype
        if dtype.kind == "M":
            dtype = np.dtype(float)
            attributes["units"] = "days since 1970-01-01"
        read = partial(_read, path, variable)
        dataset.add_variable(str(name), tuple(map(str, variable.dims)), dtype, read, attributes)
    return dataset


def open_zarr(path: Path) -> Dataset:
    require("zarr", path, "Zarr")
    with reading(path, "Zarr"):
        # Consolidated metadata can be older than the arrays, and would then hide the latest records.
        has_own_metadata = (path / ".zgroup").is_file() or (path / "zarr.json").is_file()
        opened = xarray.open_groups(
            path,
            engine="zarr",
            consolidated=not has_own_metadata,
            cache=False,
            decode_times=False,
            decode_timedelta=False,
            decode_coords=False,
        )
    groups = {"/" + name.strip("./"): _adapted(path, group) for name, group in opened.items()}
    return groups["/"] if len(groups) == 1 else flatten(groups, Dataset(path, "ZARR"))
