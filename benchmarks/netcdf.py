"""Reducing 100 synthetic runs, each a year of monthly one-degree output, to 20-degree tiles."""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.timing import seconds, show
from climtune.examples.globe import globe
from climtune.sessions import Session
from climtune.sessions.tuning.study import build_study

RUNS = 100
TILES = "gridtype = lonlat\nxsize = 18\nysize = 9\nxfirst = 10\nxinc = 20\nyfirst = 80\nyinc = -20\n"
REDUCE = """
from climtune.sessions import Session
from climtune.sessions.tuning.study import build_study
session = Session('.')
session.import_runs('runs.csv', outputs='{run}')
build_study(session.workspace)
"""


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        planet = globe.Planet(180)
        rng = np.random.default_rng(0)
        values = dict.fromkeys(globe.VARIABLES, planet.sunlight + rng.normal(size=planet.sunlight.shape))
        globe.write(folder / "obs.nc", planet, values, "synthetic")
        for run in range(RUNS):
            (folder / f"r{run}").mkdir()
            (folder / f"r{run}/out.nc").hardlink_to(folder / "obs.nc")
        field = {"file": "out.nc", "variable": "rlut", "obs": "obs.nc"}
        (folder / "session.yaml").write_text(
            json.dumps({"parameters": {"a": {"min": 0, "max": RUNS}}, "fields": {"f": field}})
        )
        (folder / "runs.csv").write_text("run,a\n" + "".join(f"r{run},{run}\n" for run in range(RUNS)))
        (folder / "tiles").write_text(TILES)

        def call(*command: str) -> None:
            subprocess.run(command, cwd=folder, check=True, stderr=subprocess.DEVNULL)

        def cdo(*remap: str) -> None:
            for run in range(RUNS):
                call("cdo", "-s", "-O", *remap, "-timmean", "-selname,rlut", f"r{run}/out.nc", "tiled.nc")

        ours = seconds(lambda: call(sys.executable, "-c", REDUCE), 1)
        if not shutil.which("cdo"):
            show("from a cold start (CDO is not installed)", ours, "s")
            return
        show("from a cold start", ours, "s", "CDO remapcon", seconds(lambda: cdo("remapcon,tiles"), 1))
        call("cdo", "-s", "gencon,tiles", "-selname,rlut", "obs.nc", "weights.nc")
        show("the same", ours, "s", "CDO with its weights made once", seconds(lambda: cdo("remap,tiles,weights.nc"), 1))
        show("again, from the maps that were kept", seconds(lambda: build_study(Session(folder).workspace)), "s")
