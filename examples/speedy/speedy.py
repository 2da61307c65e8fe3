"""Runs SPEEDY at T21, from the jcm package, with the parameters in params.json. It writes output.nc."""

import json
from importlib.resources import files
from pathlib import Path

from jax import numpy as jnp
from jcm.forcing import ForcingData
from jcm.model import Model
from jcm.physics.speedy.params import Parameters
from jcm.physics.speedy.speedy_coords import get_speedy_coords
from jcm.physics.speedy.speedy_terms import speedy_physics
from jcm.terrain import TerrainData

# Sixty days of spin-up, and then one calendar year.
START = "1998-11-02"
DAYS = 60 + 365
STEP_MINUTES = 40
SCHEMES = ("convection", "condensation", "shortwave_radiation")
OUTPUTS = {"longwave_rad.ftop": "rlut", "surface_exchange.precipitation": "pr", "shortwave_rad.cloudc": "clt"}


def main() -> None:
    parameters = Parameters.default()
    for name, value in json.loads(Path("params.json").read_text()).items():
        [scheme] = (scheme for scheme in SCHEMES if hasattr(getattr(parameters, scheme), name))
        parameters = parameters.replace(**{scheme: getattr(parameters, scheme).replace(**{name: jnp.array(value)})})
    coords = get_speedy_coords(spectral_truncation=21)
    boundary = files("jcm") / "data/bc/t30/clim"
    model = Model(
        coords=coords,
        time_step=STEP_MINUTES,
        terrain=TerrainData.from_file(boundary / "terrain.nc", coords),
        physics=speedy_physics(parameters, checkpoint_terms=False),
        start_time=START,
    )
    forcing = ForcingData.from_file(boundary / "forcing.nc", coords)
    output = model.run(forcing=forcing, save_interval=5, total_time=DAYS, output_averages=True).to_xarray()
    output[[*OUTPUTS, "time_bounds"]].rename(OUTPUTS).drop_attrs(deep=False).to_netcdf("output.nc")


if __name__ == "__main__":
    main()
