"""The default emulator beside scikit-learn's, on 100 synthetic runs, 10 parameters and 10 metrics."""

import warnings

import numpy as np

from benchmarks.problems import wide_problem
from benchmarks.synthetic import scalar_study
from benchmarks.timing import in_fresh_process, seconds, show
from climtune.engine.designs.sampling import by_rejection
from climtune.engine.emulators.bank import Bank, Training
from climtune.engine.emulators.surrogate import emulate_metrics
from climtune.engine.methods.history.nroy import CLOUD
from climtune.engine.objective.waves import Match, Wave, level_in_all

POINTS = 1_000_000


def nroy_seconds() -> float:
    """Time the sampling of NROY after three waves of 100 runs, each drawn from the NROY of those before."""
    problem = wide_problem(10, 10)
    rng = np.random.default_rng(0)
    waves = list[Wave]()

    def level(unit: np.ndarray, ceiling: float) -> np.ndarray:
        return level_in_all(waves, problem.space, unit, ceiling)

    for _ in range(3):
        study = scalar_study(problem, by_rejection(level, 10, rng, 2000, POINTS).points[:100].astype(float))
        constraints = tuple(Match(t.name, t.value or 0.0, t.sd**2) for t in study.targets)
        waves.append(Wave(emulate_metrics(study), constraints, 3.0))
    return seconds(lambda: by_rejection(level, 10, rng, POINTS, POINTS), 2)


def main() -> None:
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    rng = np.random.default_rng(0)
    study = scalar_study(wide_problem(10, 10), rng.random((100, 10)))
    points = rng.random((CLOUD, 10))
    kernel = kernels.ConstantKernel() * kernels.Matern(np.ones(10), nu=2.5) + kernels.WhiteKernel()
    peers = [GaussianProcessRegressor(kernel, normalize_y=True) for _ in study.targets]
    with warnings.catch_warnings(action="ignore"):
        theirs = seconds(lambda: [peer.fit(study.unit, y) for peer, y in zip(peers, study.outputs.T, strict=True)], 2)
    show(
        "fitting", seconds(lambda: Bank.fit("gp", Training.of(study.unit, study.outputs))), "s", "scikit-learn", theirs
    )
    bank = Bank.fit("gp", Training.of(study.unit, study.outputs))

    def compare(x: np.ndarray) -> float:
        theirs = seconds(lambda: [peer.predict(x, return_std=True) for peer in peers])
        show(
            f"predicting {len(x):,} points with variance",
            seconds(lambda: bank.predict(x), 5),
            "s",
            "scikit-learn",
            theirs,
        )
        return theirs / len(x)

    per_point = min(compare(points[:20_000]), compare(points))
    ours, memory = in_fresh_process(nroy_seconds)
    show(
        "NROY over 1,000,000 points and three waves",
        ours,
        "s",
        "scikit-learn, scaled up",
        3 * per_point * POINTS,
    )
    show("its peak memory", memory, "MB")
