"""`auto` in a process or a batch job of its own, which goes on after logout."""

import json
import shlex
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from climtune.engine.base.errors import WorkError
from climtune.sessions.disk.files import stamp, write_text
from climtune.sessions.disk.lock import Busy
from climtune.sessions.jobs import launch
from climtune.sessions.jobs.launchers import launcher
from climtune.sessions.store.workspace import Workspace
from climtune.sessions.tuning import auto

LOG = "auto.log"
# While this file is fresh, an app lets go of the session, and only watches.
WANTED = "auto.wanted"
HANDOVER_SECONDS = 120


def wanted(folder: Path) -> bool:
    found = stamp(folder / WANTED)
    return found is not None and time.time() - found[0] / 1e9 < HANDOVER_SECONDS


def _command(space: Workspace, order: auto.Order) -> list[str]:
    order.check()
    launch.ready_staging(space, order.configuration)
    if (holder := space.lock.holder()) and not holder.dead and holder.purpose == "auto":
        raise Busy(holder)
    (space.folder / auto.STOP_FILE).unlink(missing_ok=True)
    return [sys.executable, "-P", "-m", "climtune.sessions.unattended", str(space.folder), json.dumps(vars(order))]


def detach(space: Workspace, order: auto.Order) -> dict[str, Any]:
    """Returns once the process has the session."""
    command = _command(space, order)
    with (space.folder / LOG).open("ab") as log:
        write_text(space.folder / WANTED, "", durable=False)
        space.lock.release()
        process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, cwd=space.folder, start_new_session=True
        )
    while wanted(space.folder) and process.poll() is None:
        time.sleep(0.05)
    if process.poll():
        (space.folder / WANTED).unlink(missing_ok=True)
        raise WorkError(log_tail(space, 1))
    return {"detached": True, "pid": process.pid, "log": str(space.folder / LOG)}


def submit(space: Workspace, order: auto.Order) -> dict[str, Any]:
    """The job asks for `auto_options`, and of the runs' options only for those that say who pays, and where."""
    command, settings = _command(space, order), space.settings.launcher
    request = launch.request_for(launch.ready_staging(space))
    options = {key: values or [] for key, values in settings.auto_options.items()}
    job = launcher(settings.kind).submit_command(request, space.folder, f"exec {shlex.join(command)}", options)
    return {"detached": True, "job": job, "log": str(space.folder / LOG)}


def log_tail(space: Workspace, lines: int) -> str:
    with suppress(OSError):
        return "\n".join((space.folder / LOG).read_text(errors="replace").splitlines()[-lines:])
    return ""
