"""Tuning problems whose model is a neural network fitted to a real ensemble, and so owes nothing to our emulators.

The ensembles are those of E3SMv2 (Yarger et al., 2024), CLM5 (Dagon et al., 2020), JULES-ES (McNeall et al., 2024)
and CAM6 (Eidhammer et al., 2024). Each model takes one point of the unit cube, or many of shape (points, parameters).
"""

import csv
import os
import warnings
from dataclasses import asdict, dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.problems import DATA, ROOT, Problem
from climtune.engine.base.arrays import Floats
from climtune.engine.base.memo import digest
from climtune.engine.space import Parameter, Space

SURFACES = ("e3sm", "clm5", "jules", "cam6")
ENSEMBLES = DATA / "ensembles"
CACHE = ROOT / "build" / "surfaces"
NETWORKS = 4
SETTINGS = {"hidden_layer_sizes": (32,), "activation": "tanh", "solver": "lbfgs", "alpha": 1.0, "max_iter": 500}


@dataclass(frozen=True)
class Network:
    """One hidden layer of tanh units, from the unit cube to the outputs in their own units."""

    hidden_weights: Floats
    hidden_bias: Floats
    output_weights: Floats
    output_bias: Floats

    def __call__(self, unit: Floats) -> Floats:
        hidden = np.tanh((2 * unit - 1) @ self.hidden_weights + self.hidden_bias)
        return hidden @ self.output_weights + self.output_bias


def _fit(unit: Floats, outputs: Floats) -> Network:
    """Fit several networks to the standardised outputs, and return their mean as one wider network."""
    from sklearn.neural_network import MLPRegressor

    mean = outputs.mean(axis=0)
    sd = outputs.std(axis=0)
    standardised = (outputs - mean) / sd
    with warnings.catch_warnings(action="ignore"):
        fits = [MLPRegressor(random_state=k, **SETTINGS).fit(2 * unit - 1, standardised) for k in range(NETWORKS)]
    return Network(
        hidden_weights=np.hstack([fit.coefs_[0] for fit in fits]),
        hidden_bias=np.hstack([fit.intercepts_[0] for fit in fits]),
        output_weights=np.vstack([fit.coefs_[1] for fit in fits]) * sd / NETWORKS,
        output_bias=np.mean([fit.intercepts_[1] for fit in fits], axis=0) * sd + mean,
    )


def _cached_fit(name: str, unit: Floats, outputs: Floats) -> Network:
    """Load the weights, fitting them first if these data and settings have not been seen."""
    path = CACHE / f"{name}-{digest(unit, outputs, NETWORKS, repr(SETTINGS))}.npz"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        # Written by rename, since several processes may fit at once.
        draft = path.with_suffix(f".{os.getpid()}.npz")
        np.savez(draft, **asdict(_fit(unit, outputs)))
        draft.replace(path)
    with np.load(path) as weights:
        return Network(**weights)


def read_rows(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text().splitlines()))


def _parameter(row: dict[str, str]) -> Parameter:
    """Read a row of parameters.csv. The range is widened to hold the default, which if absent is the middle."""
    parameter = Parameter(row["name"], float(row["min"]), float(row["max"]), log=row["scale"] == "log")
    default = float(row["default"] or parameter.centre)
    return replace(parameter, low=min(parameter.low, default), high=max(parameter.high, default), default=default)


@cache
def surface_problem(name: str) -> Problem:
    """Build the problem for one of `SURFACES`. A run's noise is a third of each target's error.

    CAM6 has no observations. Its last run plays them, with errors of a tenth of each output's standard deviation.
    """
    folder = ENSEMBLES / name
    space = Space(tuple(_parameter(row) for row in read_rows(folder / "parameters.csv")))
    runs = read_rows(folder / "ensemble.csv")
    targets = read_rows(folder / "targets.csv") if name != "cam6" else []
    metrics = [row["name"] for row in targets] or [key for key in runs[0] if key not in ("run", *space.names)]

    finished = [run for run in runs if all(run[metric] for metric in metrics)]
    unit = space.unit({key: float(run[key]) for key in space.names} for run in finished)
    outputs = np.array([[float(run[metric]) for metric in metrics] for run in finished])
    if targets:
        observed = np.array([float(row["target"]) for row in targets])
        errors = np.array([np.hypot(float(row["obs_error"]), float(row["tolerance"])) for row in targets])
    else:
        observed = outputs[-1]
        errors = outputs.std(axis=0) / 10
    return Problem(space, _cached_fit(name, unit, outputs), observed, errors, errors / 3)
