"""A seasonal energy-balance model on a latitude-longitude grid, with continents, ice and two kinds of cloud.

    C dT/dt = rsdt - rsut - rlut + D ∇²T

Run in a folder that holds params.json, it writes a year of monthly means to output.nc. With --noise SIZE it adds
weather to the clouds, as a short run has. With --changed it is a later version, with moister air. With --observations
 it writes the synthetic observations instead: they come from a finer grid,
other parameter values and physics that the model lacks (coastal upwelling, mountains, deserts and haze).
"""

import json
import sys
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from climtune.engine.fields.land import land_ninths

Array = NDArray[np.floating[Any]]

MONTH_DAYS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
STEP = 365 * 86400 / 12  # s
YEARS = 16
ROWS = 30
OBSERVED_ROWS = 45
TRUTH = {
    "diffusion": 0.62,
    "low_cloud": 0.5,
    "rh_crit": 0.66,
    "anvil": 0.42,
    "cloud_depth": 11.0,
    "vapour": 0.36,
    "ice_albedo": 0.55,
}
VARIABLES = {
    "tas": ("air_temperature", "K"),
    "rsdt": ("toa_incoming_shortwave_flux", "W m-2"),
    "rsut": ("toa_outgoing_shortwave_flux", "W m-2"),
    "rlut": ("toa_outgoing_longwave_flux", "W m-2"),
    "clt": ("cloud_area_fraction", "%"),
}


def ramp(x: Array) -> Array:
    return 0.5 + 0.5 * np.tanh(x)


class Planet:
    """The grid, geography and sunlight, which do not change as the model runs. Rows run from north to south."""

    def __init__(self, rows: int) -> None:
        self.size = 180 / rows
        self.lat, self.lon = np.meshgrid(
            90 - self.size * (np.arange(rows) + 0.5), self.size * (np.arange(2 * rows) + 0.5), indexing="ij"
        )
        ninths = np.array([[int(digit) for digit in line] for line in land_ninths()])
        self.land = ninths.reshape(rows, 180 // rows, 2 * rows, 180 // rows).mean(axis=(1, 3)) / 9
        self.capacity = 1.2e7 + 7e7 * (1 - self.land)  # J m-2 K-1
        # Stratocumulus forms where air sinks over the sea to the west of a continent.
        ashore = sum(np.roll(self.land, -k, axis=1) * np.exp(-k * self.size / 20) for k in range(1, rows // 4))
        self.coastal = (1 - self.land) * ashore * self.size / 20 * np.exp(-(((np.abs(self.lat) - 22) / 12) ** 2))
        self.declination = np.radians(23.44) * np.sin(2 * np.pi * (np.cumsum(MONTH_DAYS) - MONTH_DAYS / 2 - 80) / 365)
        phi = np.radians(self.lat)
        delta = self.declination[:, None, None]
        sunset = np.arccos(np.clip(-np.tan(phi) * np.tan(delta), -1, 1))
        self.sunlight = (
            1361 / np.pi * (sunset * np.sin(phi) * np.sin(delta) + np.cos(phi) * np.cos(delta) * np.sin(sunset))
        )

    def blob(self, lat: float, lon: float, tall: float, wide: float) -> Array:
        return np.exp(-(((self.lat - lat) / tall) ** 2) - (((self.lon - lon + 180) % 360 - 180) / wide) ** 2)

    def laplacian(self) -> Any:
        rows = len(self.lat)
        h = np.radians(self.size)
        middle = np.cos(np.radians(self.lat[:, 0]))
        edges = np.sin(h * np.arange(1, rows))
        down = sparse.diags([-1.0, 1.0], [0, 1], (rows - 1, rows))
        east = sparse.diags([-1.0, 1.0, 1.0], [0, 1, 1 - 2 * rows], (2 * rows, 2 * rows))
        meridional = sparse.kron(sparse.diags(1 / middle) @ down.T @ sparse.diags(edges) @ down, sparse.eye(2 * rows))
        return -(meridional + sparse.kron(sparse.diags(middle**-2.0), east.T @ east)) / h**2


def simulate(
    p: dict[str, float], planet: Planet, extra: bool = False, noise: float = 0.0, moister: float = 0.0
) -> dict[str, Array]:
    """Run the model, and return its last year as arrays of shape (12, rows, columns).

    `extra` turns on the physics that the model lacks.
    """
    g = planet
    rng = np.random.default_rng()
    upwelling = extra * (g.blob(-17, 278, 10, 14) + g.blob(-17, 6, 9, 11) + 0.8 * g.blob(27, 233, 9, 13))
    height = (
        extra * g.land * (3 * g.blob(33, 88, 7, 16) + 2 * g.blob(73, 320, 8, 18) + 1.5 * ramp((-g.lat - 72) / 4))
    )  # km
    desert = extra * g.land * (g.blob(22, 15, 9, 32) + 0.6 * g.blob(-25, 133, 8, 14))
    haze = extra * 0.04 * (g.blob(30, 112, 10, 16) + g.blob(22, 80, 8, 12))
    # A damping of 3 W m-2 K-1, taken implicitly and added back, keeps month-long steps stable.
    inertia = g.capacity / STEP + 3
    solve = splu(
        (sparse.diags(inertia.ravel()) - p["diffusion"] * g.laplacian()).tocsc(), permc_spec="MMD_AT_PLUS_A"
    ).solve
    lat = g.lat - 0.35 * np.degrees(g.declination)[:, None, None]
    tropics, storms, sinking = (
        np.exp(-(((np.abs(lat) - at) / width) ** 2)) for at, width in ((0, 10), (57, 16), (24, 11))
    )
    moisture = 0.74 + moister + 0.16 * storms - (0.08 + 0.12 * g.land) * sinking - 0.05 * g.land
    stratus = p["low_cloud"] * (2.2 * g.coastal + 0.5 * sinking * (1 - g.land))
    bright = p["cloud_depth"] / (p["cloud_depth"] + 14)
    bare = 0.085 + 0.09 * g.land + 0.1 * np.sin(np.radians(g.lat)) ** 4 + 0.13 * desert + haze
    t = 301 - 42 * np.sin(np.radians(g.lat)) ** 2
    year = list[dict[str, Array]]()
    for step in range(12 * YEARS):
        month = step % 12
        surface = t - 6 * height
        rising = tropics[month] * ramp((t - 297) / 4)
        humidity = moisture[month] + 0.14 * rising
        if noise:
            humidity += noise * (rng.normal(size=t.shape) + rng.normal(size=(len(t), 1)))
        gaps = np.sqrt(1 - ramp(2.2 * (humidity - p["rh_crit"]) / (1 - p["rh_crit"]) - 0.4))
        low = 1 - gaps * np.exp(-stratus[month] * ramp((301 - t) / 8) - 0.9 * upwelling)
        high = 1 - np.exp(-p["anvil"] * (2 * rising + 0.5 * storms[month] + 0.15))
        ground = bare + (p["ice_albedo"] - bare) * ramp((264 - surface) / 8)
        rsut = g.sunlight[month] * (1 - (1 - ground) * (1 - bright * low) * (1 - 0.45 * bright * high))
        greenhouse = 0.25 + p["vapour"] * (0.4 + humidity) * ramp((surface - 296) / 30) * 0.7
        rlut = 5.67e-8 * (surface * surface) ** 2 * (1 - greenhouse) * (1 - 0.06 * low) * (1 - 0.24 * high)
        if step >= 12 * (YEARS - 1):
            clt = 100 * (1 - (1 - low) * (1 - high))
            year.append({"tas": surface, "rsdt": g.sunlight[month], "rsut": rsut, "rlut": rlut, "clt": clt})
        t = solve((inertia * t + g.sunlight[month] - rsut - rlut).ravel()).reshape(t.shape)
    return {name: np.array([state[name] for state in year]) for name in VARIABLES}


def write(path: Path, planet: Planet, fields: dict[str, Array], title: str) -> None:
    ends = np.cumsum(MONTH_DAYS) + 365.0 * (YEARS - 1)
    axes = {
        "time": (ends - MONTH_DAYS / 2, MONTH_DAYS / 2, "days since 0001-01-01"),
        "lat": (planet.lat[:, 0], planet.size / 2, "degrees_north"),
        "lon": (planet.lon[0], planet.size / 2, "degrees_east"),
    }
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts({"Conventions": "CF-1.8", "title": title})
        file.createDimension("bnds", 2)
        for name, (centres, half, units) in axes.items():
            file.createDimension(name, len(centres))
            file.createVariable(name, "f8", (name,))[:] = centres
            file.createVariable(f"{name}_bnds", "f8", (name, "bnds"))[:] = np.column_stack(
                [centres - half, centres + half]
            )
            file[name].setncatts({"units": units, "bounds": f"{name}_bnds"})
        file["time"].calendar = "noleap"
        for name, (standard_name, units) in VARIABLES.items():
            file.createVariable(name, "f4", tuple(axes))[:] = fields[name]
            file[name].setncatts({"standard_name": standard_name, "units": units, "cell_methods": "time: mean"})


def write_observations(path: Path) -> None:
    planet = Planet(OBSERVED_ROWS)
    write(path, planet, simulate(TRUTH, planet, extra=True), "Synthetic observations for climtune's globe example")


if __name__ == "__main__":
    if "--observations" in sys.argv:
        write_observations(Path("synthetic_obs.nc"))
    else:
        weather = float(sys.argv[sys.argv.index("--noise") + 1]) if "--noise" in sys.argv else 0.0
        earth = Planet(ROWS)
        result = simulate(
            json.loads(Path("params.json").read_text()), earth, noise=weather, moister=0.025 * ("--changed" in sys.argv)
        )
        write(Path("output.nc"), earth, result, "climtune's globe example")
        print(f"Finished {YEARS} years.")
