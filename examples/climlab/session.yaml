# climlab's seasonal energy-balance model, against observed zonal means. See README.md for obs.nc.
name: climlab
method: refine

parameters:
  A: {min: 200, max: 218, default: 210, units: W m-2, description: outgoing longwave at 0 degC}
  B: {min: 1.5, max: 2.5, default: 2, units: W m-2 K-1, description: its rise with temperature}
  D: {min: 0.3, max: 0.9, default: 0.555, units: W m-2 K-1, description: poleward heat transport}
  a0: {min: 0.28, max: 0.36, default: 0.33, description: mean albedo}
  a2: {min: 0.1, max: 0.35, default: 0.25, description: rise of albedo towards the poles}

model:
  command: "{{python}} {{session}}/ebm.py"
launcher: {kind: local}

# The model has only latitudes, so its tiles are bands, and the observations are averaged around each.
fields:
  tas: {file: output.nc, variable: tas, obs: {file: obs.nc, variable: tas}, tiles: 10}
  rlut: {file: output.nc, variable: rlut, obs: {file: obs.nc, variable: rlut}, tiles: 10}
