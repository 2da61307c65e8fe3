"""Each method's analysis and next design on large synthetic problems, and on very many runs."""

import resource
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np

from benchmarks.problems import wide_problem
from benchmarks.synthetic import scalar_session, scalar_study, with_maps
from benchmarks.timing import in_fresh_process, seconds
from climtune.engine.base.errors import TooFewRuns
from climtune.engine.methods import entry
from climtune.sessions import Session
from climtune.sessions.disk.files import plain

# Runs, parameters and scalar metrics.
SIZES = {
    "usual": (100, 5, 10),
    "1,000 runs": (1000, 5, 10),
    "50 parameters": (100, 50, 10),
    "1,600 metrics": (100, 5, 1600),
    "40 by 80": (100, 40, 80),
}
METHODS = ("refine", "quadtune", "candidates", "posterior", "history")
POOLS = (2_500, 5_000, 20_000)
# The limit on a timed call's address space, in bytes.
CAP = 2_000_000_000


def method_seconds(name: str, runs: int, parameters: int, metrics: int) -> float:
    """Time a method's analysis and next design on synthetic runs.

    For candidates, which works on fields alone, the metrics are tiles.
    """
    # Of so many metrics, a few miss by chance even at the true point.
    settings = {"allowed_misses": metrics // 100} if name == "history" else {}
    method = entry(name).method()
    options = entry(name).options().model_validate(settings)
    unit = np.random.default_rng(0).random((runs, parameters))
    study = scalar_study(wide_problem(parameters, 1 if name == "candidates" else metrics), unit)
    study = with_maps(study, max(metrics // 160, 1), 36) if name == "candidates" else study

    def work() -> None:
        plain(method.analyse(study, options).result)
        with suppress(TooFewRuns):
            method.propose(study, options, None)

    return seconds(work, 1)


def call_seconds(folder: str, call: str, argument: str) -> float:
    resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP))
    return seconds(lambda: getattr(Session(folder), call)(argument), 1)


def _large_problems() -> None:
    print("  Seconds, and peak memory")
    print(f"  {'':<12}" + "".join(f"{size:>19}" for size in SIZES))
    for name in METHODS:
        print(f"  {name:<12}", end="")
        for size in SIZES.values():
            taken, memory = in_fresh_process(method_seconds, name, *size)
            print(f"{taken:>9.2f} s {memory:>4.0f} MB", end="", flush=True)
        print()


def _large_pools(root: Path) -> None:
    calls = {method: ("analyse", method) for method in ("history", "refine", "posterior", "quadtune", "kalman")}
    calls |= {"predict": ("predict", str(root / "points.csv")), "report": ("report", str(root / "report.html"))}
    print(f"  Seconds for the first call and for a second, with 10 parameters and 10 metrics, in {CAP / 1e9:g} GB")
    print(f"  {'':<12}" + "".join(f"{runs:>25,} runs" for runs in POOLS))
    folders = [scalar_session(root / str(runs), runs).folder for runs in POOLS]
    (root / "points.csv").write_text("\n".join((folders[0] / "runs.csv").read_text().splitlines()[:100]))
    for name, call in calls.items():
        print(f"  {name:<12}", end="")
        for folder in folders:
            shutil.rmtree(folder / "cache", ignore_errors=True)
            (first, memory), (second, _) = (in_fresh_process(call_seconds, str(folder), *call) for _ in range(2))
            print(f"{first:>12.1f} s {second:>5.1f} s {memory:>4.0f} MB", end="", flush=True)
        print()


def main() -> None:
    _large_problems()
    with tempfile.TemporaryDirectory() as name:
        _large_pools(Path(name))
    for runs in POOLS:
        taken, memory = in_fresh_process(method_seconds, "candidates", runs, 5, 10)
        print(f"  candidates, from {runs:,} maps of 2,592 cells: {taken:.1f} s, {memory:.0f} MB", flush=True)
