"""Synthetic NetCDF files."""

import numpy as np
import xarray as xr

from support.models import write_session, write_table

LAT, LON = np.arange(-87.5, 90, 5), np.arange(2.5, 360, 5)
NOLEAP = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


def on_grid(function, lat=LAT, lon=LON, units="W m-2", name="v"):
    values = function(*np.meshgrid(lat, lon, indexing="ij")) + np.zeros((len(lat), len(lon)))
    coordinates = {"lat": ("lat", lat, {"units": "degrees_north"}), "lon": ("lon", lon, {"units": "degrees_east"})}
    return xr.Dataset({name: (("lat", "lon"), values, {"units": units})}, coordinates)


def monthly(values, days=NOLEAP, calendar="noleap", bounds=True, stamp=1.0):
    """`stamp` is how far through its month each record is stamped."""
    lengths = np.resize(days, len(values)).astype(float)
    ends = np.cumsum(lengths)
    axis = {"units": "days since 2001-01-01", "calendar": calendar} | ({"bounds": "time_bnds"} if bounds else {})
    dataset = on_grid(lambda lat, lon: 1.0, LAT[::6], LON[::12]) * xr.DataArray(np.array(values, float), dims="time")
    dataset = dataset.assign_coords(time=("time", ends - (1 - stamp) * lengths, axis))
    return dataset.assign(time_bnds=(("time", "two"), np.column_stack([ends - lengths, ends]))) if bounds else dataset


def saved(dataset, path, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    dataset.to_netcdf(path, **options)
    return path


def field_session(folder, model, observed, points, parameters=None, field=None, **settings):
    """Imports a run for each point. `model` takes a point to a dataset with the variable v."""
    parameters = parameters or {name: {"min": 0, "max": 2, "default": 1} for name in points[0]}
    fields = {"f": {"file": "out.nc", "variable": "v", "obs": {"file": "obs.nc"}, **(field or {})}}
    session = write_session(folder, parameters=parameters, fields=fields, **settings)
    saved(observed, folder / "obs.nc")
    add_runs(session, model, points)
    return session


def add_runs(session, model, points, ids=None):
    first = len(session.workspace.ledger.runs)
    rows = [{"run": ids[i] if ids else f"m{first + i}", **point} for i, point in enumerate(points)]
    for row, point in zip(rows, points, strict=True):
        saved(model(point), session.folder / "scratch" / row["run"] / "out.nc")
    session.import_runs(write_table(session.folder / "table.csv", rows), outputs="scratch/{run}")
