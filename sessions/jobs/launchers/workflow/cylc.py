"""Follows a Cylc 8 workflow by its run folder, which any host can read."""

import re
import sqlite3
import time
from contextlib import closing, suppress
from pathlib import Path

from climtune.sessions.jobs.launchers import scheduler
from climtune.sessions.jobs.launchers.contract import Refused, Sighting
from climtune.sessions.jobs.launchers.workflow.presets import text_of

# A scheduler whose log has been silent for so long is asked whether it lives.
SILENCE_SECONDS = 600


def workflow_of(folder: Path) -> str:
    """Return the id of a run's workflow, as `cylc install` or `cylc vip` printed it, or an empty text."""
    return "".join(re.findall(r"^(?:RE)?INSTALLED (\S+) from", text_of(folder / "log"), re.M)[-1:])


def _home(workflow: str) -> Path:
    return Path.home() / "cylc-run" / workflow


def log_of(workflow: str) -> Path:
    """Return the log of the last task that failed, or else the scheduler's."""
    scheduler_log = _home(workflow) / "log/scheduler/log"
    failed = re.findall(r"\[([^\s/\]]+/[^\s/:\]]+)[^]]*] => failed", text_of(scheduler_log))
    return _home(workflow) / "log/job" / failed[-1] / "NN/job.err" if failed else scheduler_log


def sight(workflow: str) -> Sighting | None:
    """Return a workflow's state by its scheduler's log, or None if there is no sign of it."""
    log = _home(workflow) / "log/scheduler/log"
    log_text = text_of(log)
    if ending := re.findall(r"Workflow shutting down - (.*)", log_text):
        if ending[-1].startswith("AUTOMATIC") and "RESTART" not in ending[-1]:
            return Sighting("done")
        return Sighting("cancelled" if ending[-1].startswith("REQUEST") else "failed", f"cylc stopped: {ending[-1]}")
    if not (_home(workflow) / ".service/contact").exists():
        return None
    if "Workflow stalled" in log_text and "=> " not in log_text.rpartition("Workflow stalled")[2]:
        return Sighting("failed", f"the workflow {workflow} has stalled")
    if log_text and time.time() - log.stat().st_mtime > SILENCE_SECONDS:
        # If it has died, this makes cylc remove its contact file.
        with suppress(Refused):
            scheduler.call(["cylc", "ping", workflow])
    return Sighting("running" if "=> running" in log_text else "queued")


def hours(workflow: str) -> float:
    """Return the hours for which a workflow's tasks ran, added up."""
    query = "SELECT SUM(julianday(time_run_exit) - julianday(time_run)) FROM task_jobs"
    with (
        suppress(sqlite3.Error),
        closing(sqlite3.connect(f"{(_home(workflow) / 'log/db').as_uri()}?mode=ro", uri=True)) as db,
    ):
        return 24 * float(db.execute(query).fetchone()[0] or 0)
    return 0.0


def cancel(workflow: str) -> None:
    if (_home(workflow) / ".service/contact").exists():
        scheduler.call(["cylc", "stop", "--kill", workflow])
