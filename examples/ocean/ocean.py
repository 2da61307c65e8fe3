"""A toy column of the upper ocean through two years of seasons and storms. Its observations are synthetic.

Heat enters at the surface and as sunlight, and is mixed downwards by one of three schemes. The model reads params.json,
and writes its daily temperatures to ocean.nc.
"""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
DAYS = 730
SECONDS_PER_DAY = 86_400.0
THICKNESS = 5.0
DEPTHS = THICKNESS * (np.arange(24) + 0.5)
# Of sea water: its heat capacity in J m-3 K-1, and gravity times its thermal expansion in m s-2 K-1.
HEAT_CAPACITY = 4.1e6
BUOYANCY = 2e-3
# The diffusivity of water that is colder than that below it, in m2 s-1.
CONVECTION = 0.1
# The values from which the synthetic observations are made, and the standard deviation of their errors in K.
TRUTH = {"scheme": "richardson", "wind_mixing": 0.012, "background": 4e-5, "light_depth": 11.0, "exchange": 42.0}
OBSERVATION_ERROR = 0.1


def _weather() -> tuple[Floats, Floats, Floats]:
    """Return each day's sunlight in W m-2, air temperature in °C, and wind as a multiple of the usual."""
    day = np.arange(DAYS)
    summer = -np.cos(2 * np.pi * (day + 10) / 365)
    storms = np.convolve(np.random.default_rng(1).normal(size=DAYS), np.hanning(9) / 2, "same")
    # The second summer is the warmer one.
    air = 9 + 5 * np.roll(summer, 30) + 1.5 * np.exp(-(((day - 570) / 60) ** 2)) - 0.5 * storms
    return 130 + 100 * summer, air, (1 - 0.25 * summer) * np.exp(0.35 * storms)


def _diffusivity(parameters: Mapping[str, Any], temperature: Floats, wind: float) -> Floats:
    """Return the diffusivity between each layer and the next, in m2 s-1."""
    depth = DEPTHS[:-1] + THICKNESS / 2
    stratification = -BUOYANCY * np.diff(temperature) / THICKNESS
    if parameters["scheme"] == "richardson":
        shear = 4e-4 * wind**2 * np.exp(-depth / 15) + 1e-9
        shape = (1 + 5 * np.maximum(stratification, 0) / shear) ** -2.0
    elif parameters["scheme"] == "ekman":
        shape = np.exp(-depth / (4 * wind))
    elif parameters["scheme"] == "slab":
        shape = (depth < 45).astype(float)
    else:
        raise SystemExit(f"There is no mixing scheme {parameters['scheme']}.")
    mixing = parameters["background"] + parameters["wind_mixing"] * wind * shape
    return np.where(stratification < 0, CONVECTION, mixing)


def simulate(parameters: Mapping[str, Any]) -> Floats:
    """Return the temperature in °C, with shape (days, depths). Each day is one implicit step."""
    edges = THICKNESS * np.arange(len(DEPTHS) + 1)
    absorbed = -np.diff(np.exp(-edges / parameters["light_depth"]))
    warming = SECONDS_PER_DAY / (HEAT_CAPACITY * THICKNESS)
    differences = np.diff(np.eye(len(DEPTHS)), axis=0)
    temperature = np.full(len(DEPTHS), 9.0)
    days = []
    for sunlight, air, wind in zip(*_weather(), strict=True):
        rates = _diffusivity(parameters, temperature, wind) * SECONDS_PER_DAY / THICKNESS**2
        matrix = np.eye(len(DEPTHS)) + differences.T @ (rates[:, None] * differences)
        matrix[0, 0] += warming * parameters["exchange"]
        heat = sunlight * absorbed
        heat[0] += parameters["exchange"] * air - 60
        temperature = np.linalg.solve(matrix, temperature + warming * heat).astype(float)
        days.append(temperature)
    return np.array(days)


def _write(path: Path, temperature: Floats) -> None:
    with netCDF4.Dataset(path, "w") as file:
        for name, size in (("time", DAYS), ("depth", len(DEPTHS)), ("ends", 2)):
            file.createDimension(name, size)
        day = np.arange(DAYS, dtype=float)
        time = file.createVariable("time", "f8", ("time",))
        time.setncatts({"units": "days since 2001-01-01", "calendar": "standard", "bounds": "time_bounds"})
        time[:] = day + 0.5
        file.createVariable("time_bounds", "f8", ("time", "ends"))[:] = np.column_stack([day, day + 1])
        depth = file.createVariable("depth", "f8", ("depth",))
        depth.setncatts({"units": "m", "positive": "down", "standard_name": "depth"})
        depth[:] = DEPTHS
        values = file.createVariable("temp", "f4", ("time", "depth"))
        values.setncatts({"units": "degC", "standard_name": "sea_water_temperature"})
        values[:] = temperature


def write_observations(path: Path) -> None:
    """Write a run at `TRUTH`, with errors that persist for a few weeks."""
    noise = np.random.default_rng(2).normal(size=(DAYS, len(DEPTHS)))
    window = np.hanning(31) / np.linalg.norm(np.hanning(31))
    errors = np.column_stack([np.convolve(column, window, "same") for column in noise.T])
    _write(path, simulate(TRUTH) + OBSERVATION_ERROR * errors)


if __name__ == "__main__":
    _write(Path("ocean.nc"), simulate(json.loads(Path("params.json").read_text())))
