"""The calls that users wait for longest, beside release 84cb449. Each is timed in a new process."""

import shutil
import tempfile
from pathlib import Path

from benchmarks.problems import DATA
from benchmarks.scale import SIZES, method_seconds
from benchmarks.synthetic import scalar_session
from benchmarks.timing import ROOT, in_fresh_process, seconds, show
from climtune.sessions import Session

ENSEMBLES = ("e3sm", "clm5", "jules", "ukesm")
LARGE_POOL = 20_000


def three_methods_seconds(ensemble: str) -> float:
    """Time refine, history and posterior, one after another, on a real ensemble that has just been imported."""
    home = Path(ensemble)
    with tempfile.TemporaryDirectory() as scratch:
        session = Session.init(Path(scratch, home.name), home / "parameters.csv", home / "targets.csv")
        session.import_runs(home / "ensemble.csv")
        return seconds(lambda: [session.analyse(method) for method in ("refine", "history", "posterior")], 1)


def pool_seconds(folder: str, call: str) -> float:
    """Time a report, or `verify`, on a large synthetic pool. The pool is made if the folder has none."""
    session = Session(folder) if Path(folder).exists() else scalar_session(Path(folder), LARGE_POOL)
    return seconds(session.verify if call == "verify" else lambda: session.report(Path(folder, "report.html")), 1)


def _timings(code: Path, pool: Path) -> dict[str, float]:
    """Return the seconds for each call, with the climtune that Python imports in the folder `code`."""
    taken = {}
    for name in ENSEMBLES if DATA.is_dir() else ():
        what = f"refine, history and posterior on {name}"
        ensemble = str(DATA.absolute() / "ensembles" / name)
        taken[what] = in_fresh_process(three_methods_seconds, ensemble, folder=code)[0]
    for method, size in (("history", "40 by 80"), ("refine", "usual")):
        taken[f"{method}, {size}"] = in_fresh_process(method_seconds, method, *SIZES[size], folder=code)[0]
    for what, call in (("a first report", "report"), ("a second report", "report"), ("verify", "verify")):
        if call == "verify":
            shutil.rmtree(pool / "cache")
        taken[f"{what}, of {LARGE_POOL:,} runs"] = in_fresh_process(pool_seconds, str(pool), call, folder=code)[0]
    return taken


def main() -> None:
    # Imported here, since the release runs a copy of this module, and lacks SECOND_RELEASE.
    from benchmarks.release import SECOND_RELEASE, release

    with release(SECOND_RELEASE) as earlier, tempfile.TemporaryDirectory() as scratch:
        shutil.copy(__file__, earlier / "benchmarks")
        ours = _timings(ROOT, Path(scratch, "ours"))
        theirs = _timings(earlier, Path(scratch, "theirs"))
    for what in ours:
        show(what, ours[what], "s", f"release {SECOND_RELEASE}", theirs[what])
