"""Writes small NetCDF files variable by variable, on a grid of 6 by 6 cells, and reads them back."""

import netCDF4
import numpy as np

from climtune.sessions import Session

N, E = {"units": "degrees_north"}, {"units": "degrees_east"}
LAT, LON = np.arange(-75.0, 90, 30), np.arange(30.0, 360, 60)
AXES = {"lat": ("lat", LAT, N), "lon": ("lon", LON, E)}
BANDS, ONE = np.diff(np.sin(np.radians(np.arange(-90, 91, 30)))), np.ones((6, 6))
MONTHS = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31.0])


def write(path="f.nc", attributes=None, **variables):
    """Each variable is its dimensions, its values and its attributes."""
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts(attributes or {})
        for name, (dimensions, values, *more) in variables.items():
            values = np.asarray(values)
            for dimension, size in zip(dimensions.split(), values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, size)
            variable = file.createVariable(name, str if values.dtype.kind == "U" else values.dtype, dimensions.split())
            variable[...] = values.astype(object) if values.dtype.kind == "U" else values
            variable.setncatts(more[0] if more else {})


def mean(files="f.nc", variable="x", **options):
    return Session.inspect(files, variable=variable, **options)["mean"]


def assumed(**options):
    return " ".join(Session.inspect("f.nc", variable="x", **options)["assumed"])


def series(values):
    return "time lat lon", np.multiply.outer(values, ONE)
