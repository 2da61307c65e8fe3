# The first phase of Bonnet et al. (2025). There is no model command: runs are imported.
name: ICON-A

# Wide enough to hold every published run.
parameters:
  entrmid: {min: 2e-5, max: 3e-4, description: entrainment in mid-level convection}
  entrpen: {min: 2e-5, max: 7e-4, description: entrainment in deep convection}
  entrdd: {min: 5e-5, max: 6e-4, description: entrainment in downdrafts}
  cmftau: {min: 200, max: 10500, description: time scale of convective adjustment}
  pr0: {min: 0.5, max: 1.2, description: neutral turbulent Prandtl number}
  crt: {min: 0.5, max: 0.9, description: critical relative humidity aloft}

# The targets are the paper's. The tolerances are a choice of ours, and include the observations' error.
metrics:
  rsnt: {target: 240.5, tolerance: 0.5, units: W m-2}
  rlnt: {target: -240.5, tolerance: 0.5, units: W m-2}
  net_toa: {target: 0.5, tolerance: 0.3, units: W m-2}
  clt: {target: 63.9, tolerance: 1.5, units: "%"}
  prw: {target: 24.16, tolerance: 0.4, units: kg m-2}
