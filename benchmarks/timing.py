"""Measuring, and printing what was measured."""

import resource
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

from climtune.engine.base.words import number

ROOT = Path(__file__).parents[1]


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """Return the shortest time that the work takes in several tries."""
    taken = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        taken.append(time.perf_counter() - start)
    return min(taken)


def peak_megabytes() -> float:
    """Return the peak memory of this process alone, in MB.

    VmHWM is read where it exists, since `ru_maxrss` starts from the parent's peak.
    """
    status = Path("/proc/self/status")
    if not status.exists():
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return next(int(line.split()[1]) for line in status.read_text().splitlines() if line.startswith("VmHWM")) / 1024


def in_fresh_process(function: Callable[..., float], *arguments: object, folder: Path = ROOT) -> tuple[float, float]:
    """Call the function in a new process, and return its result and the peak memory in MB.

    Packages in the `folder` come before those installed.
    """
    code = (
        f"from {function.__module__} import {function.__name__} as f; from benchmarks.timing import peak_megabytes as m"
    )
    done = subprocess.run(
        [sys.executable, "-c", f"{code}; print(f(*{arguments!r}), m())"], cwd=folder, stdout=subprocess.PIPE, check=True
    )
    result, memory = map(float, done.stdout.split()[-2:])
    return result, memory


def show(what: str, ours: float, units: str, peer: str = "", theirs: float = 0.0) -> None:
    beside = f"   {peer}: {number(theirs, 3)} {units}, {number(theirs / ours, 3)} times that" if peer else ""
    print(f"  {what:<62} {number(ours, 3)} {units}{beside}", flush=True)
