"""Runs climlab's seasonal energy-balance model with the parameters in params.json. It writes output.nc."""

import json
import warnings
from pathlib import Path

import numpy as np
import xarray

SPIN_UP_YEARS = 12


def main() -> None:
    with warnings.catch_warnings(action="ignore"):
        import climlab

    model = climlab.EBM_seasonal(num_lat=45, water_depth=10.0, **json.loads(Path("params.json").read_text()))
    model.integrate_years(SPIN_UP_YEARS, verbose=False)
    model.integrate_years(1, verbose=False)
    outputs = {"tas": ("Ts", "degC"), "rlut": ("OLR", "W m-2")}
    variables = {
        name: ("lat", np.ravel(model.timeave[key]), {"units": units}) for name, (key, units) in outputs.items()
    }
    xarray.Dataset(variables, {"lat": ("lat", model.lat, {"units": "degrees_north"})}).to_netcdf("output.nc")


if __name__ == "__main__":
    main()
