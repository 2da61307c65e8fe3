"""Reading time means of synthetic one-degree output, beside release 84cb449; and memory against a run's length."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import netCDF4
import numpy as np

from benchmarks.release import SECOND_RELEASE, release
from benchmarks.timing import ROOT, show

# Runs, and the years of monthly output in each.
SIZES = ((100, 1), (20, 10))
LENGTHS = (10, 100)
REPEATS = 3
READ = """
import time
started = time.perf_counter()
from climtune.sessions import Session
from climtune.sessions.tuning.study import build_study
from benchmarks.timing import peak_megabytes
session = Session(FOLDER)
session.import_runs(FOLDER + '/runs.csv', outputs='{run}')
build_study(session.workspace)
print(time.perf_counter() - started, peak_megabytes())
"""


def _write(path: Path, years: int) -> None:
    rng = np.random.default_rng(years)
    with netCDF4.Dataset(path, "w") as file:
        axes = {
            "time": (15 + 30 * np.arange(12 * years), "days since 2001-01-01"),
            "lat": (np.arange(-89.5, 90), "degrees_north"),
            "lon": (np.arange(0.5, 360), "degrees_east"),
        }
        for name, (values, units) in axes.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", (name,))[:] = values
            file[name].units = units
        file["time"].calendar = "360_day"
        variable = file.createVariable("rlut", "f4", tuple(axes))
        for year in range(years):
            variable[12 * year : 12 * year + 12] = 240 + rng.standard_normal((12, 180, 360), np.float32)


def _session(folder: Path, runs: int, years: int) -> None:
    """Write a session with a field and a metric of one variable, and the output of its runs."""
    _write(folder / "out.nc", years)
    _write(folder / "obs.nc", 1)
    for run in range(runs):
        (folder / f"r{run}").mkdir()
        (folder / f"r{run}/out.nc").hardlink_to(folder / "out.nc")
    target = {"file": "out.nc", "variable": "rlut", "obs": "obs.nc"}
    settings = {"parameters": {"a": {"min": 0, "max": runs}}, "fields": {"f": target}, "metrics": {"m": target}}
    (folder / "session.yaml").write_text(json.dumps(settings))
    (folder / "runs.csv").write_text("run,a\n" + "".join(f"r{run},{run}\n" for run in range(runs)))


def _read(folder: Path, code: Path) -> tuple[float, float]:
    """Return the seconds from a cold start, and the peak memory in MB, with the climtune that lies in `code`."""
    shutil.rmtree(folder / "reduced", ignore_errors=True)
    (folder / "journal.jsonl").unlink(missing_ok=True)
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
    command = [sys.executable, "-c", f"FOLDER = {str(folder)!r}{READ}"]
    seconds, memory = subprocess.run(command, cwd=code, env=environment, capture_output=True, check=True).stdout.split()
    return float(seconds), float(memory)


def main() -> None:
    with release(SECOND_RELEASE) as earlier:
        for runs, years in SIZES:
            with tempfile.TemporaryDirectory() as name:
                folder = Path(name)
                _session(folder, runs, years)
                times = [[_read(folder, code)[0] for code in (earlier, ROOT)] for _ in range(REPEATS)]
                theirs, ours = np.min(times, axis=0)
                show(f"{runs} runs of {12 * years} months", ours, "s", f"release {SECOND_RELEASE}", theirs)
                kept = sum(path.stat().st_size for path in (folder / "reduced/runs/r0").iterdir())
                show("  kept on disk, for each run", kept / 1e6, "MB")
    for years in LENGTHS:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            _session(folder, 2, years)
            show(f"peak memory, with runs of {years} years", _read(folder, ROOT)[1], "MB")
