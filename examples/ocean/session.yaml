# A toy ocean column, against synthetic observations from a mooring. They were made with the scheme richardson.
name: ocean
method: refine
budget: 45

parameters:
  scheme: {choices: [slab, ekman, richardson], default: slab, description: how the wind mixes the water}
  wind_mixing: {min: 0.002, max: 0.05, default: 0.005, scale: log, units: m2 s-1, description: mixing by the usual wind}
  background: {min: 1e-5, max: 2e-4, default: 2e-5, scale: log, units: m2 s-1, description: mixing in calm water}
  light_depth: {min: 5, max: 25, default: 17, units: m, description: how deep sunlight reaches}
  exchange: {min: 25, max: 55, default: 32, units: W m-2 K-1, description: exchange of heat with the air}

model:
  command: "{{python}} {{session}}/ocean.py"
launcher: {kind: local}

series:
  sst:
    file: ocean.nc
    variable: temp
    level: 2.5 m
    every: 10 days
    period: [2001, 2001]
    obs: synthetic_obs.nc
    tolerance: 0.2
  column:
    file: ocean.nc
    variable: temp
    levels: 10 to 100 m by 10
    every: 1 month
    period: [2001, 2001]
    obs: synthetic_obs.nc
    tolerance: 0.2
  # The second year is kept out of the tuning, to test it.
  year_2:
    file: ocean.nc
    variable: temp
    level: 2.5 m
    every: 10 days
    period: [2002, 2002]
    obs: synthetic_obs.nc
    hold_out: true
