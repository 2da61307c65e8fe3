"""A dry convective boundary layer in one column, mixed by a turbulent kinetic energy (TKE) scheme.

The case, parameters and metrics follow section 4 of Couvreux et al. (2021). Run in a folder that holds
params.json, it writes metrics.json. With --reference it prints the synthetic reference instead, which comes
from a finer grid with a countergradient heat flux that the model itself lacks.
"""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Profile = NDArray[np.floating[Any]]

TOP = 2400.0  # m
HOURS = 5.0
BUOYANCY = 9.81 / 300  # m s-2 K-1
HEAT_FLUX = 0.24  # K m s-1, or 270 W m-2
GEOSTROPHIC_WIND = 15.0  # m s-1
CORIOLIS = 1e-4  # s-1
ROUGHNESS = 0.16  # m
REFERENCE = {"A_U": 0.35, "A_eps": 0.18, "A_T": 0.6}


def initial_theta(z: Profile) -> Profile:
    """Return the initial profile: a mixed layer under a capping inversion."""
    return np.interp(z, [0, 830, 1010, 1050, TOP], [301.1, 301.2, 303.5, 308.2, 312.3])


def mixing_length(z: Profile, theta: Profile, tke: Profile) -> Profile:
    """Return the mixing length of Bougeault and Lacarrère (1989).

    It combines how far a parcel's energy carries it up and down against buoyancy.
    """
    dz = z[1] - z[0]
    heat = np.cumsum(theta) * dz - theta * dz / 2
    work = BUOYANCY * (heat - heat[:, None] - theta[:, None] * (z - z[:, None]))
    rows = np.arange(len(z))
    reaches = []
    for direction, wall in ((1, TOP - z), (-1, z)):
        ahead = work[::direction, ::direction]
        energy = tke[::direction]
        spent = np.triu(ahead >= energy[:, None], 1)
        stop = spent.argmax(axis=1)
        before = ahead[rows, stop - 1]
        after = ahead[rows, stop]
        reach = (stop - 1 - rows + (energy - before) / np.maximum(after - before, 1e-12)) * dz
        reaches.append(np.where(spent.any(axis=1), reach, wall[::direction])[::direction])
    up, down = np.maximum(reaches, 1.0)
    return ((up ** (-2 / 3) + down ** (-2 / 3)) / 2) ** -1.5


def diffuse(values: NDArray[Any], exchange: Profile, loss: Profile) -> NDArray[Any]:
    """Take one implicit step of diffusion, by the Thomas algorithm. `exchange` is K dt / dz² between layers."""
    couple = [0.0, *exchange.tolist(), 0.0]
    result = values.tolist()
    pivots = (1 + loss + np.array(couple[:-1]) + np.array(couple[1:])).tolist()
    for k in range(1, len(result)):
        ratio = couple[k] / pivots[k - 1]
        pivots[k] -= ratio * couple[k]
        result[k] += ratio * result[k - 1]
    above = 0.0
    for k in reversed(range(len(result))):
        above = result[k] = (result[k] + couple[k + 1] * above) / pivots[k]
    return np.array(result)


def simulate(p: dict[str, float], dz: float = 30.0, dt: float = 60.0, countergradient: float = 0.0) -> dict[str, float]:
    z = np.arange(dz / 2, TOP, dz)
    theta = initial_theta(z)
    tke = np.where(z < 830, 0.5, 1e-4)
    wind = np.full(len(z), complex(GEOSTROPHIC_WIND))
    lowest = (z < dz).astype(float)
    drag = (0.4 / np.log(z[0] / ROUGHNESS)) ** 2
    for _ in range(round(HOURS * 3600 / dt)):
        length = mixing_length(z, theta, tke)
        stirring = length * np.sqrt(tke)
        stirring = (stirring[1:] + stirring[:-1]) / 2
        k_wind = p["A_U"] * stirring
        k_heat = p["A_T"] * stirring
        depth = z[np.argmax(np.diff(theta))]
        carried = countergradient * HEAT_FLUX * np.clip(4 * z[1:] / depth * (1 - z[1:] / depth), 0, None)
        heating = -np.diff([HEAT_FLUX, *carried, 0.0]) / dz
        theta = diffuse(theta + dt * heating, k_heat * dt / dz**2, 0 * z)
        wind = GEOSTROPHIC_WIND + (wind - GEOSTROPHIC_WIND) * np.exp(-1j * CORIOLIS * dt)
        wind = diffuse(wind, k_wind * dt / dz**2, lowest * drag * abs(wind[0]) * dt / dz)

        heat_flux = np.array([HEAT_FLUX, *(carried - k_heat * np.diff(theta) / dz), 0.0])
        shear = np.array([drag * abs(wind[0]) ** 3 / dz, *(k_wind * np.abs(np.diff(wind) / dz) ** 2), 0.0])
        source = BUOYANCY * heat_flux + shear
        source = (source[1:] + source[:-1]) / 2
        # Sinks are implicit, which keeps the energy positive.
        loss = dt * (p["A_eps"] * np.sqrt(tke) / length + np.maximum(-source, 0) / tke)
        tke = np.maximum(diffuse(tke + dt * np.maximum(source, 0), 2.7 * k_wind * dt / dz**2, loss), 1e-4)

    layer = np.linspace(400, 600, 21)
    return {
        "theta": float(np.interp(layer, z, theta).mean()),
        "entrainment": float(np.maximum(initial_theta(z) - theta, 0).sum() * dz / (HOURS * 3600)),
        "wind": float(np.interp(layer, z, np.abs(wind)).mean()),
    }


def reference() -> dict[str, float]:
    return simulate(REFERENCE, dz=10.0, dt=20.0, countergradient=0.3)


if __name__ == "__main__":
    if "--reference" in sys.argv:
        print(json.dumps(reference()))
    else:
        metrics = simulate(json.loads(Path("params.json").read_text()))
        Path("metrics.json").write_text(json.dumps(metrics))
        print("Finished:", metrics)
