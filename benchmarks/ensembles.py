"""The skill of `predict` on real ensembles with skewed outputs, by five folds, each in a session of its own.

The ensembles are those of JULES-ES (McNeall et al., 2024), in which the vegetation often dies, and CAM6 (Eidhammer et
al., 2024).
"""

import csv
import os
import tempfile
from dataclasses import dataclass
from functools import partial
from multiprocessing import Pool
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.surfaces import ENSEMBLES, read_rows
from climtune.sessions import Session

FOLDS = 5
OUTPUTS = {
    "jules": "nbp npp cSoil cVeg lai treeFrac",
    "cam6": "netrad_toa albedo olr_ave sw_cre lw_cre pwv qv_925hpa T_200hpa T_925hpa CLWP_no_precip_cond prec tcc",
}
NEVER_NEGATIVE = ("npp", "cSoil", "cVeg", "lai", "treeFrac")
# JULES's vegetation counts as dead below this net primary production.
DEAD_NPP = 1.0


@dataclass(frozen=True)
class Skill:
    """The skill of `predict` on one ensemble.

    `r2` and `coverage` are means over the outputs. `impossible` counts negative predictions of outputs that cannot be
    negative. `told` is the share of runs that are rightly classed as dead or alive.
    """

    r2: float
    coverage: float
    impossible: int
    told: float


def _write(path: Path, rows: list[dict[str, str]], columns: list[str]) -> Path:
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, columns, extrasaction="ignore")
        writer.writeheader()
        writer.writerows(rows)
    return path


def _predicted(name: str, fold: int) -> dict[str, Any]:
    home = ENSEMBLES / name
    outputs = OUTPUTS[name].split()
    runs = read_rows(home / "ensemble.csv")
    parameters = [row["name"] for row in read_rows(home / "parameters.csv")]
    targets = read_rows(home / "targets.csv") if name == "jules" else []
    metrics: dict[str, dict[str, Any]] = {output: {"role": "watch"} for output in outputs}
    metrics |= {row["name"]: {"target": float(row["target"]), "tolerance": float(row["tolerance"])} for row in targets}
    for output in metrics.keys() & NEVER_NEGATIVE:
        metrics[output]["possible"] = [0, None]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        session = Session.init(folder / "session", home / "parameters.csv")
        session.set({f"metrics.{output}": settings for output, settings in metrics.items()})
        shown = [run for i, run in enumerate(runs) if i % FOLDS != fold]
        session.import_runs(_write(folder / "shown.csv", shown, ["run", *parameters, *outputs]))
        return session.predict(_write(folder / "hidden.csv", runs[fold::FOLDS], parameters))


def skill(name: str) -> Skill:
    with Pool(int(os.environ.get("CLIMTUNE_JOBS", 2))) as pool:
        folds = pool.map(partial(_predicted, name), range(FOLDS), chunksize=1)
    outputs = OUTPUTS[name].split()
    rows = read_rows(ENSEMBLES / name / "ensemble.csv")
    runs = [run for fold in range(FOLDS) for run in rows[fold::FOLDS]]
    actual = np.array([[float(run[output] or "nan") for output in outputs] for run in runs])
    finished = np.isfinite(actual).all(axis=1)
    mean, low, high = (
        np.vstack([np.column_stack([fold[key][output] for output in outputs]) for fold in folds])[finished]
        for key in ("mean", "low", "high")
    )
    actual = actual[finished]
    r2 = 1 - ((mean - actual) ** 2).mean(axis=0) / actual.var(axis=0)
    coverage = np.mean((low <= actual) & (actual <= high))
    impossible = (np.minimum(mean, low) < 0) & np.isin(outputs, NEVER_NEGATIVE)
    viable = np.concatenate([fold["viable"] for fold in folds])[finished]
    alive = actual[:, outputs.index("npp")] >= DEAD_NPP if name == "jules" else True
    return Skill(float(r2.mean()), float(coverage), int(impossible.sum()), float(np.mean((viable > 0.5) == alive)))


def main() -> None:
    for name in OUTPUTS if ENSEMBLES.is_dir() else ():
        found = skill(name)
        print(
            f"  {name:<8}R² {found.r2:.3f}, coverage {found.coverage:.3f}, {found.impossible} impossible predictions; "
            f"dead is told from alive in {found.told:.1%} of the finished runs"
        )
