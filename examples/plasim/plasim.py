"""Builds and runs PlaSim at T21, from the sources in the exoplasim package.

`python plasim.py build`, in the session's folder, compiles it, spins it up and makes the twin's observations.
`python plasim.py run`, in a run's folder, runs it with the namelists there and writes out.nc.
"""

import argparse
import shutil
import subprocess
import sys
from collections import defaultdict
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.io import FortranEOFError, FortranFile

HERE = Path(__file__).absolute().parent
MODEL = HERE / "model"
LATITUDES = 32
LONGITUDES = 64
DAYS_PER_RECORD = 2
TUNED = ("radmod_namelist", "rainmod_namelist")
TRUTH = {
    "radmod_namelist": "&radmod_nl co2 = 360.0, acllwr = 0.13, tswr1 = 0.095, th2oc = 0.02, tswr3 = 0.007 /\n",
    "rainmod_namelist": "&rainmod_nl rcritmod = 0.97 /\n",
}
# The package's namelists are for another planet. These make it the Earth, with fixed sea temperatures and ice.
EARTH = {
    "planet_namelist": "&planet_nl eccen = 0.016715, mvelp = 102.7, obliq = 23.441, gsol0 = 1367.0, nfixorb = 1 /\n",
    "oceanmod_namelist": "&oceanmod_nl nocean = 0 /\n",
    "icemod_namelist": "&icemod_nl nice = 0 /\n",
    "carbonmod_namelist": "&carbonmod_nl ncarbon = 0 /\n",
}
MAKE = {
    "MOST_F90": "gfortran",
    "MOST_F90_OPTS": "-O3 -cpp -w -ffixed-line-length-132 -finit-real=zero -ffpe-summary=none",
    "MOST_CC": "gcc",
    "MPIMOD": "mpimod_stub",
    "UTILMOD": "utilities_stub",
    "GUIMOD": "guimod_stub",
    "PUMAX": "pumax_stub",
    "OCEANCOUP": "cpl_stub",
}
# Each variable's units, and the factors on the model's own codes whose sum it is.
VARIABLES = {
    "rsnt": ("W m-2", {178: 1.0}),
    "rlut": ("W m-2", {179: -1.0}),
    "clt": ("%", {164: 100.0}),
    "pr": ("mm/day", {142: 8.64e7, 143: 8.64e7}),
}


def read_output(path: Path) -> xr.Dataset:
    """Read PlaSim's output into a dataset.

    The file is Fortran records: a header of integers whose first is a code, and then that code's values.
    """
    maps = defaultdict(list)
    with FortranFile(path) as file, suppress(FortranEOFError):
        while True:
            maps[int(file.read_ints(np.int32)[0])].append(file.read_reals(np.float32))
    fields = {}
    for name, (units, codes) in VARIABLES.items():
        values = np.sum([factor * np.array(maps[code]) for code, factor in codes.items()], axis=0)
        fields[name] = (("time", "lat", "lon"), values.reshape(-1, LATITUDES, LONGITUDES), {"units": units})
    edges = DAYS_PER_RECORD * np.arange(len(maps[178]) + 1.0)
    clock = {"units": "days since 0001-01-01", "calendar": "360_day", "bounds": "time_bnds"}
    sines = np.polynomial.legendre.leggauss(LATITUDES)[0][::-1]
    return xr.Dataset(
        {**fields, "time_bnds": (("time", "ends"), np.column_stack([edges[:-1], edges[1:]]))},
        {
            "time": ("time", edges[1:] - DAYS_PER_RECORD / 2, clock),
            "lat": ("lat", np.degrees(np.arcsin(sines)), {"units": "degrees_north"}),
            "lon": ("lon", np.arange(LONGITUDES) * 360 / LONGITUDES, {"units": "degrees_east"}),
        },
    )


def simulate(folder: Path, days: int, member: int) -> xr.Dataset:
    """Run PlaSim with the tuned namelists that are in the folder, and return its output.

    A tiny change of the solar constant gives each member weather of its own.
    """
    work = shutil.copytree(MODEL / "start", folder / "work", dirs_exist_ok=True)
    for name in TUNED:
        shutil.copy(folder / name, work)
    (work / "plasim_namelist").write_text(
        f"&plasim_nl n_run_years = 0, n_run_days = {days}, n_days_per_year = 360, mpstep = 45.0, noutput = 1, "
        f"nlowio = 1, nstpw = {32 * DAYS_PER_RECORD}, nsnapshot = 0, ndiag = 0, l_aero = 0, seed = 1 /\n"
    )
    sun = f"gsol0 = {1367 + member % 100 / 1e3}"
    (work / "planet_namelist").write_text(EARTH["planet_namelist"].replace("gsol0 = 1367.0", sun))
    subprocess.run([MODEL / "source/plasim.x"], cwd=work, check=True)
    if (work / "Abort_Message").exists():
        sys.exit((work / "Abort_Message").read_text())
    output = read_output(work / "plasim_output")
    (work / "plasim_status").replace(folder / "restart")
    shutil.rmtree(work)
    return output


def build(days: int, spin_up: int) -> None:
    if not (package := find_spec("exoplasim")) or not package.origin:
        sys.exit('The sources are missing. Install them with: pip install ".[plasim]"')
    if missing := [tool for tool in ("make", "gcc", "gfortran") if not shutil.which(tool)]:
        sys.exit(f"The build needs {' and '.join(missing)}.")
    original = Path(package.origin).with_name("plasim")
    shutil.rmtree(MODEL, ignore_errors=True)
    source = shutil.copytree(original / "src", MODEL / "source")
    sizes = f"NLAT_ATM = {LATITUDES}, NLEV_ATM = 10, NPRO_ATM = 1"
    (source / "resmod.f90").write_text(f"module resmod\nparameter({sizes})\nend module resmod\n")
    subprocess.run(["make", "-s", "-f", "make_plasim", *map("=".join, MAKE.items())], cwd=source, check=True)

    start = shutil.copytree(original / "dat/T21", MODEL / "start")
    twin = MODEL / "twin"
    for path in (original / "run").glob("*_namelist"):
        (start / path.name).write_text(EARTH.get(path.name) or path.read_text())
    twin.mkdir()
    for name in TUNED:
        shutil.copy(HERE / name, twin)
    simulate(twin, spin_up, 0)
    (twin / "restart").replace(start / "plasim_restart")
    for name, text in TRUTH.items():
        (twin / name).write_text(text)
    simulate(twin, days, 99).to_netcdf(HERE / "twin_obs.nc")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job", choices=["build", "run"])
    parser.add_argument("--days", type=int, default=40, help="the length of a run, and of the observations")
    parser.add_argument("--spin-up", type=int, default=60, help="days before every run starts")
    parser.add_argument("--member", type=int, default=0)
    given = parser.parse_args()
    if given.job == "build":
        build(given.days, given.spin_up)
    elif not (MODEL / "start/plasim_restart").exists():
        sys.exit(f"PlaSim is not built. Run: python {__file__} build")
    else:
        simulate(Path.cwd(), given.days, given.member).to_netcdf("out.nc")


if __name__ == "__main__":
    main()
