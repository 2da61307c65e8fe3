# FaIR's energy balance model, against the observed warming and ocean heat uptake. See README.md for the three tables.
name: fair
method: refine

parameters:
  feedback: {min: 0.6, max: 2.2, default: 1, units: W m-2 K-1, description: radiative damping of warming}
  upper_exchange: {min: 1, max: 4, default: 2, units: W m-2 K-1, description: from the surface to the middle layer}
  lower_exchange: {min: 0.3, max: 1.5, default: 0.8, units: W m-2 K-1, description: from the middle to the deep layer}
  surface_capacity: {min: 3, max: 10, default: 5, units: W m-2 yr K-1, description: heat capacity of the surface layer}
  middle_capacity: {min: 8, max: 40, default: 20, units: W m-2 yr K-1, description: heat capacity of the middle layer}
  aerosol_scale: {min: 0.4, max: 1.6, default: 1, description: factor on the aerosol forcing}

model:
  command: "{{python}} {{session}}/energy_balance.py {{session}}/ERF_best_aggregates_1750-2024.csv"
launcher: {kind: local}

series:
  warming:
    file: output.csv
    variable: warming
    file_units: K
    every: 1 year
    anomaly: [1850, 1900]
    obs: {file: annual_averages.csv, variable: GMST, units: K}
    tolerance: 0.1
    hold_out: {period: [2005, 2024]}
  # The observed heat is counted from 1971 and the model's from 1750, so both are taken about their mean of 1971 to 2004.
  heat:
    file: output.csv
    variable: heat
    file_units: ZJ
    every: 1 year
    anomaly: [1971, 2004]
    obs: {file: earth_energy_imbalance.csv, variable: ocean_full-depth, error: ocean_full-depth_error, units: ZJ}
    hold_out: {period: [2005, 2024]}

metrics:
  # The likely range in IPCC AR6.
  ecs: {target: [2.5, 4], role: constraint, units: K, description: equilibrium climate sensitivity}
  tcr: {role: watch, units: K, description: transient climate response}
