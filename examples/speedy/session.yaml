# The SPEEDY general circulation model at T21, against observed annual means. See README.md for obs.nc.
name: SPEEDY
method: quadtune

parameters:
  rhcl1: {min: 0.1, max: 0.6, default: 0.3, description: relative humidity at which cloud starts to form}
  wpcl: {min: 0.02, max: 0.4, default: 0.2, description: cloud cover that comes with rain}
  ablcl2: {min: 0.1, max: 1.5, default: 0.6, description: longwave absorptivity of thin upper cloud}
  rhbl: {min: 0.75, max: 0.98, default: 0.9, description: boundary-layer humidity needed for convection}

model:
  command: "{{python}} {{session}}/speedy.py"
launcher: {kind: local}

# QuadTune measures each bias against its field's mean. The weights bring the three to a like size.
fields:
  rlut: {file: output.nc, variable: rlut, skip: 60 days, obs: {file: obs.nc, variable: rlut}, weight: 6}
  pr: {file: output.nc, variable: pr, skip: 60 days, obs: {file: obs.nc, variable: pr}}
  clt: {file: output.nc, variable: clt, skip: 60 days, obs: {file: obs.nc, variable: clt}, weight: 2}

methods:
  quadtune: {bounds: perturbed, spread: 0.35}
