"""Runs FaIR's three-layer energy balance model from 1750, with the parameters in params.json.

It takes the path of the table of forcings. It writes annual means to output.csv, and the equilibrium climate
sensitivity and the transient climate response to metrics.json.
"""

import json
import sys
from pathlib import Path

import numpy as np
from fair.earth_params import earth_radius, seconds_per_year
from fair.energy_balance_model import EnergyBalanceModel

# The effective radiative forcing of doubled CO2 in IPCC AR6, in W m-2.
FORCING_2XCO2 = 3.93
# The heat capacity of the deepest layer in W m-2 yr K-1, on which the record so far has little bearing.
DEEP_CAPACITY = 100.0
# The ocean has taken up about this share of the Earth's gain of heat.
OCEAN_SHARE = 0.9
# FaIR passes the forcing through a filter with this rate per year. A high rate lets it through at once.
FORCING_RATE = 1000.0
ZETTAJOULES_PER_WATT_YEAR = 4 * np.pi * earth_radius**2 * seconds_per_year / 1e21


def main() -> None:
    parameters = json.loads(Path("params.json").read_text())
    table = np.genfromtxt(sys.argv[1], delimiter=",", names=True)
    forcing = table["total"] + (parameters["aerosol_scale"] - 1) * table["aerosol"]
    capacities = np.array([parameters["surface_capacity"], parameters["middle_capacity"], DEEP_CAPACITY])
    model = EnergyBalanceModel(
        ocean_heat_capacity=capacities,
        ocean_heat_transfer=[parameters["feedback"], parameters["upper_exchange"], parameters["lower_exchange"]],
        forcing_4co2=2 * FORCING_2XCO2,
        gamma_autocorrelation=FORCING_RATE,
    )
    # FaIR gives the state at the start of each year, so it takes one more step to reach the end of the last.
    model.add_forcing(np.append(forcing, forcing[-1]), timestep=1)
    model.run()
    model.emergent_parameters()

    temperatures = (model.temperature[:-1] + model.temperature[1:]) / 2
    heat = OCEAN_SHARE * ZETTAJOULES_PER_WATT_YEAR * temperatures @ capacities
    columns = np.column_stack([table["time"], temperatures[:, 0], heat])
    np.savetxt("output.csv", columns, fmt="%.6f", delimiter=",", header="time,warming,heat", comments="")
    Path("metrics.json").write_text(json.dumps({"ecs": float(model.ecs), "tcr": float(model.tcr)}))


if __name__ == "__main__":
    main()
