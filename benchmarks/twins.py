"""Twins on the PlaSim ensemble: each member in turn is the observations, and is taken out of the pool."""

import csv
import os
from dataclasses import replace
from functools import cache, partial
from multiprocessing import Pool
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.problems import DATA
from climtune.engine.base.arrays import Floats
from climtune.engine.base.memo import Memo
from climtune.engine.methods import entry
from climtune.engine.study import Study
from climtune.engine.trust.twins import twin_of
from climtune.sessions import Session
from climtune.sessions.tuning.study import build_study

# Runs with rcritmod at or above this do not play the observations.
CLIFF = 1.017


def session(folder: Path, observed: str, tiles: float = 22.5) -> Session:
    """Create a session of all the runs but `observed`, which plays the observations."""
    data = DATA / "plasim"
    rows = list(csv.DictReader((data / "parameters.csv").read_text().splitlines()))
    parameters = "".join(
        f"  {r['name']}: {{min: {r['min']}, max: {r['max']}, default: {r['default']}}}\n" for r in rows
    )
    obs = data / "runs" / observed / "out.nc"
    fields = "".join(
        f"  {name}: {{file: out.nc, variable: {name}, obs: {obs}, tiles: {tiles}}}\n"
        for name in ("rsnt", "rlut", "clt", "pr")
    )
    (folder / "session.yaml").write_text(f"parameters:\n{parameters}fields:\n{fields}")
    lines = (data / "ensemble.csv").read_text().splitlines()
    (folder / "pool.csv").write_text("\n".join(line for line in lines if not line.startswith(f"{observed},")))
    made = Session(folder)
    made.import_runs(folder / "pool.csv", outputs=str(data / "runs" / "{run}"))
    return made


@cache
def pool(tiles: float = 22.5) -> Study:
    with TemporaryDirectory() as folder:
        return replace(build_study(session(Path(folder), "control11", tiles).workspace)[0], memo=Memo())


def members() -> list[str]:
    """The runs that may play the observations: no control run, and none beyond the cliff."""
    return [run.id for run in pool().done if run.id.startswith("m") and run.parameters["rcritmod"] < CLIFF]


def twin(study: Study, method: str, run: str) -> Floats:
    """Tune to one run's outputs, and return how well its parameters are found, shape (3, parameters).

    The rows are the error, whether the interval holds the truth, and its width, in the unit cube.
    """
    i = study.position[run]
    about = entry(method)
    result = about.method().analyse(twin_of(study, i), about.options()()).result
    ends = study.space.unit({name: span[k] for name, span in result["intervals"]().items()} for k in (0, 1))
    truth = study.unit[i]
    error = np.abs(study.space.unit([result["recommended"]])[0] - truth)
    return np.array([error, (ends[0] <= truth) & (truth <= ends[1]), ends[1] - ends[0]])


def _one(method: str, run: str) -> Floats:
    return twin(pool(), method, run)


def main() -> None:
    if not DATA.is_dir():
        return
    playing = members()
    with Pool(int(os.environ.get("CLIMTUNE_JOBS", 2))) as workers:
        for method in ("refine", "posterior"):
            found = np.array(workers.map(partial(_one, method), playing))
            for title, part in (("even", found[::2]), ("odd", found[1::2])):
                error, held, width = part.mean(axis=(0, 2))
                print(
                    f"  {method:<10}{len(part)} {title:<5} twins: error {error:.3f}, held {held:.0%}, width {width:.2f}"
                )
