"""Each method's analysis and next design on synthetic runs, at the usual size and with one thing ten times as large."""

from contextlib import suppress

import numpy as np

from benchmarks.problems import wide_problem
from benchmarks.synthetic import scalar_study, with_maps
from benchmarks.timing import in_fresh_process, seconds
from climtune.engine.base.errors import TooFewRuns
from climtune.engine.methods import entry
from climtune.sessions.disk.files import plain

# Runs, parameters and scalar metrics.
SIZES = {
    "usual": (100, 5, 10),
    "1,000 runs": (1000, 5, 10),
    "50 parameters": (100, 50, 10),
    "1,600 metrics": (100, 5, 1600),
}
METHODS = ("refine", "quadtune", "candidates", "threestep", "posterior", "history")


def method_seconds(name: str, runs: int, parameters: int, metrics: int) -> float:
    """For candidates, which works on fields alone, the metrics are tiles."""
    # Of so many metrics, a few miss by chance even at the true point.
    settings = {"allowed_misses": metrics // 100} if name == "history" else {}
    method, options = entry(name).method(), entry(name).options().model_validate(settings)
    unit = np.random.default_rng(0).random((runs, parameters))
    study = scalar_study(wide_problem(parameters, 1 if name == "candidates" else metrics), unit)
    study = with_maps(study, max(metrics // 160, 1), 36) if name == "candidates" else study

    def work() -> None:
        plain(method.analyse(study, options).result)
        with suppress(TooFewRuns):
            method.propose(study, options, None)

    return seconds(work, 1)


def main() -> None:
    print(f"  {'':<12}" + "".join(f"{size:>20}" for size in SIZES))
    for name in METHODS:
        print(f"  {name:<12}", end="")
        for size in SIZES.values():
            taken, memory = in_fresh_process(method_seconds, name, *size)
            print(f"{taken:>9.1f} s {memory:>5.0f} MB", end="", flush=True)
        print()
