# PlaSim at T21, in a twin experiment: the observations are synthetic, from a run with other parameter values.
name: PlaSim twin
method: refine

parameters:
  acllwr: {min: 0.05, max: 0.16, default: 0.1, description: longwave absorption of clouds}
  tswr1: {min: 0.05, max: 0.11, default: 0.077, description: cloud albedo in the visible}
  tswr3: {min: 0.003, max: 0.009, default: 0.0055, description: cloud single-scattering albedo in the near infrared}
  th2oc: {min: 0.012, max: 0.036, default: 0.024, description: water vapour continuum}
  rcritmod: {min: 0.94, max: 1.03, default: 1.0, description: factor on the critical humidity}

model:
  command: "{{python}} {{session}}/plasim.py run --member {{member}}"
  namelists: [radmod_namelist, rainmod_namelist]
launcher: {kind: local}

fields:
  rsnt: {file: out.nc, variable: rsnt, skip: 10 days, tiles: 22.5, obs: {file: twin_obs.nc, skip: 10 days}}
  rlut: {file: out.nc, variable: rlut, skip: 10 days, tiles: 22.5, obs: {file: twin_obs.nc, skip: 10 days}}
  clt: {file: out.nc, variable: clt, skip: 10 days, tiles: 22.5, obs: {file: twin_obs.nc, skip: 10 days}}
  pr: {file: out.nc, variable: pr, skip: 10 days, tiles: 22.5, obs: {file: twin_obs.nc, skip: 10 days}}

methods:
  refine: {reach: 0.5}
