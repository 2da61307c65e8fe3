"""How the saved sessions' expected values, and the synthetic session release-84cb449, were made.

Run it with the release's own code on PYTHONPATH:

    python record.py make FOLDER        makes the synthetic session
    python record.py expect FOLDER      prints the JSON that is saved beside a session
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

import climtune.engine
from climtune.sessions import Session

if (Path(climtune.engine.__file__).parent / "objective").is_dir():
    from climtune.engine.objective.waves import frozen_waves, level_in_all
    from climtune.sessions.tuning.study import build_study
else:
    # Release 17e8e6e had another layout.
    from climtune.engine.methods.history.nroy import frozen_waves
    from climtune.engine.methods.history.wave import level_in_all
    from climtune.sessions.studies import build_study

SETTINGS = """\
name: a synthetic session of release 84cb449
method: history
parameters:
  a: {min: 0, max: 1, default: 0.5}
  b: {min: 0, max: 1, default: 0.5}
regions:
  basin: {mask: {file: mask.nc, variable: basin}}
metrics:
  mean: {file: out.nc, variable: tas, obs: obs.nc, tolerance: 0.3}
  basin: {file: out.nc, variable: tas, region: basin, obs: obs.nc, tolerance: 0.3}
  north: {file: out.nc, variable: tas, region: {lat: [0, 90]}, target: 289, tolerance: 1}
  cloud: {file: out.nc, variable: clt, obs: obs.nc, tolerance: 3}  # The observations stop at 45 degrees.
  cost: {target: [0, 1.3], role: constraint}
fields:
  map: {file: out.nc, variable: tas, obs: obs.nc, tiles: [90, 120], tolerance: 0.5}
  section: {file: out.nc, variable: ta, levels: [850 hPa, 500 hPa], obs: obs.nc, tiles: 45, tolerance: 0.5}
configurations:
  short: {cost: 0.1}
"""
LAT = xr.DataArray([-67.5, -22.5, 22.5, 67.5], dims="lat", attrs={"units": "degrees_north"})
LON = xr.DataArray([60.0, 180.0, 300.0], dims="lon", attrs={"units": "degrees_east"})
PLEV = xr.DataArray([85000.0, 50000.0], dims="plev", attrs={"units": "Pa", "positive": "down"})
ENDS = np.cumsum([0.0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


def model(a, b):
    lat = np.radians(LAT)
    season = xr.DataArray(np.cos(np.arange(12) * np.pi / 6), dims="time")
    tas = 270 + 18 * np.cos(lat) + 5 * a + 4 * b * b * np.sin(np.radians(LON)) + (2 * b + season) * np.sin(lat)
    clt = 70 - 20 * np.cos(lat) + 10 * b - 4 * a + 0 * LON
    ta = 230 + PLEV / 2000 + 10 * a * np.cos(lat) + b * PLEV / 30000 + 0 * LON
    variables = {"tas": (tas, "K"), "clt": (clt, "%"), "ta": (ta, "K")}
    dataset = xr.Dataset(
        {name: x.astype("f4").drop_attrs().assign_attrs(units=u) for name, (x, u) in variables.items()}
    )
    axis = {"units": "days since 2001-01-01", "calendar": "noleap", "bounds": "time_bnds"}
    dataset = dataset.assign_coords(lat=LAT, lon=LON, plev=PLEV, time=("time", (ENDS[1:] + ENDS[:-1]) / 2, axis))
    dataset = dataset.transpose("time", "plev", "lat", "lon")
    return dataset.assign(time_bnds=(("time", "two"), np.column_stack([ENDS[:-1], ENDS[1:]])))


def add_runs(session, prefix, points, bias=0.0, configuration=None):
    lines = ["run,a,b,cost"]
    for k, (a, b) in enumerate(np.round(points, 3).tolist()):
        folder = session.folder / "output" / f"{prefix}{k}"
        folder.mkdir(parents=True)
        model(a + bias, b).to_netcdf(folder / "out.nc", format="NETCDF3_CLASSIC")
        lines.append(f"{prefix}{k},{a},{b},{a + b:.3f}")
    table = session.folder / "table.csv"
    table.write_text("\n".join(lines))
    session.import_runs(table, outputs=f"{session.folder}/output/{{run}}", configuration=configuration)
    table.unlink()


def make(folder):
    folder.mkdir()
    (folder / "session.yaml").write_text(SETTINGS)
    observed = model(0.6, 0.4)
    observed["clt"] = observed.clt.where(abs(observed.lat) < 45)
    observed.to_netcdf(folder / "obs.nc", format="NETCDF3_CLASSIC")
    mask = xr.Dataset({"basin": (("lat", "lon"), np.tile([1.0, 0, 0], (4, 1)))}, {"lat": LAT, "lon": LON})
    mask.to_netcdf(folder / "mask.nc", format="NETCDF3_CLASSIC")
    session = Session(folder)
    add_runs(session, "first", [((k + 0.5) / 8, (3 * k % 8 + 0.5) / 8) for k in range(8)])
    add_runs(session, "short", [((k + 0.5) / 4, (3 * k % 4 + 0.2) / 4) for k in range(4)], 0.05, "short")
    session.advance("history")
    session.set({"metrics.basin.tolerance": 0.15})
    add_runs(session, "second", [(0.5, 0.3), (0.62, 0.45), (0.7, 0.35)])
    session.advance("history")
    shutil.rmtree(folder / "cache")


def expect(folder):
    """The runs' metrics, and for each frozen wave which points of a 25 by 25 lattice it rules out."""
    with tempfile.TemporaryDirectory() as scratch:
        session = Session(shutil.copytree(folder, Path(scratch) / "copy"))
        study = build_study(session.workspace)[0]
        axis = np.linspace(0.02, 0.98, 25)
        unit = np.array([(a, b) for a in axis for b in axis])
        levels = [level_in_all([wave], study.space, unit).reshape(25, 25) for wave in frozen_waves(study)]
        return {
            "metrics": {run["id"]: run["metrics"] for run in session.status()["runs"]},
            "targets": {target.name: target.value for target in study.targets},
            "rmse": {field.name: field.rmse(field.values).tolist() for field in study.fields},
            "ruled_out": [["".join(row) for row in np.where(level > 1, "x", ".")] for level in levels],
        }


if __name__ == "__main__":
    if sys.argv[1] == "make":
        make(Path(sys.argv[2]).absolute())
    else:
        print(json.dumps(expect(Path(sys.argv[2])), indent=1))
