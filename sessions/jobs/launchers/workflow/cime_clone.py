"""The command of the preset cime: clones the base case into the working folder, sets the clone up, and submits it.

Usage: python -m climtune.sessions.jobs.launchers.workflow.cime_clone SESSION RUN BASE_CASE
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from itertools import count
from pathlib import Path

from climtune.engine.base.errors import InputError
from climtune.sessions.jobs.launchers.workflow.cime_case import Case

# The folder within a run's that becomes the clone's RUNDIR.
RUN = "run"
# The folder that becomes its DOUT_S_ROOT.
OUTPUT = "output"
# The folder into which earlier attempts are moved.
EARLIER = "earlier"
_CLONE_NAME = re.compile(r"tune-.*-[0-9a-f]{8}")
# CIME puts paths into shell commands without quotes, and xmlchange splits its argument at commas.
_PLAIN_PATH = re.compile(r"[\w./+@-]+", re.ASCII)


def _call(folder: Path, *command: str | Path) -> None:
    words = [str(word) for word in command]
    print("+", shlex.join(words), flush=True)
    if status := subprocess.run(words, cwd=folder, check=False).returncode:
        sys.exit(status)


def _set_earlier_attempt_aside(here: Path) -> None:
    left = [path for path in here.iterdir() if path.name in (RUN, OUTPUT) or _CLONE_NAME.fullmatch(path.name)]
    if left:
        aside = next(path for number in count(1) if not (path := here / EARLIER / str(number)).exists())
        aside.mkdir(parents=True)
        for path in left:
            path.rename(aside / path.name)


def _place_for_clone(here: Path, base: Case, name: str) -> Path:
    """Return the folder in which to make the clone.

    It is the run's folder, unless CIME could not bear that path. Then it is a new one in CIME_OUTPUT_ROOT, to which the
    run's folder gets links.
    """
    root = base.path("CIME_OUTPUT_ROOT")
    if _PLAIN_PATH.fullmatch(str(here)) or not (root and _PLAIN_PATH.fullmatch(str(root))):
        return here
    place = root / "climtune" / name
    place.mkdir(parents=True)
    for part in (name, RUN, OUTPUT):
        (here / part).symlink_to(place / part)
    return place


def _user_files(here: Path) -> list[Path]:
    """Return the run's user_nl files, in whichever folder the settings put them."""
    found = []
    for folder, below, names in os.walk(here):
        below[:] = [name for name in below if Path(folder, name) != here / EARLIER]
        found += [Path(folder, name) for name in names if name.startswith("user_nl_")]
    return found


def _stage_restarts(base: Case, run: Path) -> list[str]:
    """Put the base case's staged restart files into the clone's RUNDIR, and return the XML changes that go with it."""
    files, pointers = base.staged_restarts()
    for path in files:
        (run / path.name).symlink_to(path.resolve())
    for path in pointers:
        # The model will overwrite them.
        shutil.copyfile(path, run / path.name)
    coupler = [path.name for path in pointers if path.name.startswith("rpointer.cpl")]
    if len(coupler) == 1 and "DRV_RESTART_POINTER" in base.entries:
        return [f"DRV_RESTART_POINTER={coupler[0]}"]
    return []


def clone_and_submit(base: Case, run: str, here: Path) -> None:
    name = f"tune-{re.sub(r'[^A-Za-z0-9_-]', '_', run)}-{os.urandom(4).hex()}"
    _set_earlier_attempt_aside(here)
    user_files = _user_files(here)
    place = _place_for_clone(here, base, name)
    clone = place / name
    _call(here, base.create_clone(), "--case", clone, "--clone", base.folder, "--keepexe")
    for path in user_files:
        # The clone's copy is read-only if the base case's is.
        (clone / path.name).unlink(missing_ok=True)
        shutil.copyfile(path, clone / path.name)
    for part in (RUN, OUTPUT):
        (place / part).mkdir(exist_ok=True)
    # A clone keeps the base case's folders if their paths lack $CASE, and always loses its RESUBMIT.
    changes = [f"RUNDIR={place / RUN}", f"DOUT_S_ROOT={place / OUTPUT}", "DOUT_S=TRUE"]
    changes += [f"RESUBMIT={base.resubmit}", "CONTINUE_RUN=FALSE"]
    if base.needs_staged_restarts:
        changes += _stage_restarts(base, place / RUN)
    _call(clone, "./xmlchange", ",".join(changes))
    _call(clone, "./case.setup")
    _call(clone, "./case.submit")


if __name__ == "__main__":
    session, run, case = sys.argv[1:]
    try:
        clone_and_submit(Case.named(case, Path(session)), run, Path.cwd())
    except (InputError, OSError) as error:
        sys.exit(f"climtune: {error}")
