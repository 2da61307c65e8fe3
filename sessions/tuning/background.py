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
# How long that file counts as fresh.
HANDOVER_SECONDS = 120


def wanted(folder: Path) -> bool:
    """Return whether a background `auto` is asking for this session."""
    file_stamp = stamp(folder / WANTED)
    return file_stamp is not None and time.time() - file_stamp[0] / 1e9 < HANDOVER_SECONDS


def _command(workspace: Workspace, order: auto.Order) -> list[str]:
    """Check that `auto` can start, clear any request to stop, and return the command line that runs it."""
    order.check()
    launch.ready_staging(workspace, order.configuration)
    if (holder := workspace.lock.holder()) and not holder.dead and holder.purpose == "auto":
        raise Busy(holder)
    (workspace.folder / auto.STOP_FILE).unlink(missing_ok=True)
    return [sys.executable, "-P", "-m", "climtune.sessions.unattended", str(workspace.folder), json.dumps(vars(order))]


def detach(workspace: Workspace, order: auto.Order) -> dict[str, Any]:
    """Start `auto` in a background process, and return once that process holds the session."""
    command = _command(workspace, order)
    with (workspace.folder / LOG).open("ab") as log:
        write_text(workspace.folder / WANTED, "", durable=False)
        workspace.lock.release()
        process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, cwd=workspace.folder, start_new_session=True
        )
    while wanted(workspace.folder) and process.poll() is None:
        time.sleep(0.05)
    if process.poll():
        (workspace.folder / WANTED).unlink(missing_ok=True)
        raise WorkError(log_tail(workspace, 1))
    return {"detached": True, "pid": process.pid, "log": str(workspace.folder / LOG)}


def submit(workspace: Workspace, order: auto.Order) -> dict[str, Any]:
    """Submit `auto` as a batch job.

    The job asks for the launcher's `auto_options`. Of the runs' options, it takes only those that say who pays, and
    where.
    """
    command = _command(workspace, order)
    settings = workspace.settings.launcher
    request = launch.request_for(launch.ready_staging(workspace))
    options = {key: values or [] for key, values in settings.auto_options.items()}
    job = launcher(settings.kind).submit_command(request, workspace.folder, f"exec {shlex.join(command)}", options)
    return {"detached": True, "job": job, "log": str(workspace.folder / LOG)}


def log_tail(workspace: Workspace, lines: int) -> str:
    with suppress(OSError):
        return "\n".join((workspace.folder / LOG).read_text(errors="replace").splitlines()[-lines:])
    return ""
