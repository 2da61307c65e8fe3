"""How long a decision takes: a key in Try on the demo, and the three searches on the CNRM ensemble."""

import os
import shutil
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

from benchmarks.app import screen
from benchmarks.problems import DATA, cnrm_session
from benchmarks.timing import show
from climtune.examples import make_demo
from climtune.sessions import Session

RIGHT = "\x1b[C"
LEFT = "\x1b[D"


def _key_in_try(folder: Path) -> float:
    """Return the median time from an arrow key to the new score, on a pseudo-terminal."""
    make_demo(folder)
    Session(folder).design()
    Session(folder).launch(wait=True)
    with screen("-m", "climtune.tui.cli", "open", str(folder)) as app:
        app.wait("saved")
        app.wait("at the answer", "t")
        os.write(app.fd, RIGHT.encode())
        delays = []
        for key in [RIGHT, RIGHT, LEFT, RIGHT, LEFT, RIGHT, LEFT, RIGHT, LEFT]:
            app.rest(0.5)
            delays.append(app.wait(r"Score \d", key))
    return median(delays)


def _searches(folder: Path) -> None:
    """Time the three searches on the CNRM ensemble.

    Each starts from a new `Session`, with nothing in the cache but what an analysis leaves.
    """
    session = cnrm_session(folder / "cnrm")
    session.set({"metrics.net": {"file": "radiation.nc", "variable": "rsnt - rlut", "role": "watch"}})
    session.status()
    started = time.perf_counter()
    session.analyse("refine")
    analysis = time.perf_counter() - started
    calls: dict[str, Callable[[Session], object]] = {
        "front": lambda session: session.front("pr", "rsnt"),
        "fewest": Session.fewest,
        "extremes": lambda session: session.extremes("net"),
    }
    for name, call in calls.items():
        copy = Session(shutil.copytree(session.folder, folder / name))
        copy.status()
        started = time.perf_counter()
        call(copy)
        show(f"{name} on CNRM", time.perf_counter() - started, "s", "the first analysis, with its fit", analysis)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        show("from a key in Try to the redrawn page", 1000 * _key_in_try(Path(name) / "globe"), "ms")
        if DATA.is_dir():
            _searches(Path(name))
