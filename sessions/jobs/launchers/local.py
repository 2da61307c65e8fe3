"""Runs on this machine, in a process session of their own, so that they outlive the app and the login."""

import os
import signal
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from climtune.engine.base.errors import InputError, WorkError
from climtune.engine.base.threads import users_environment
from climtune.engine.base.words import listing
from climtune.sessions.disk.files import write_text
from climtune.sessions.disk.lock import process_birth, this_host
from climtune.sessions.jobs.launchers import records
from climtune.sessions.jobs.launchers.contract import Batch, Cost, Launcher, Options, Request, Sighting
from climtune.sessions.jobs.launchers.durations import slurm_seconds

# A login node is shared, however many cores it has.
DEFAULT_LANES = min(4, os.cpu_count() or 1)


def _alive(pid: int, batch: Batch) -> bool:
    """Return whether the process exists and is this batch's, not a stranger that was given the same id."""
    if process_birth(pid) is None:
        return False
    with suppress(OSError):
        command = Path(f"/proc/{pid}/cmdline").read_bytes()
        return not command or batch.name.encode() in command
    return True


def _live_lanes(batch: Batch) -> dict[int, int]:
    """Return the process id of each of the batch's lanes that is alive. A lane makes its runs one after another."""
    lanes = {}
    for path in batch.folder.glob("lane.*"):
        with suppress(OSError, ValueError):
            if batch.host == this_host() and _alive(pid := int(path.read_text()), batch):
                lanes[int(path.suffix[1:])] = pid
    return lanes


def _job_pid(batch: Batch, index: int) -> int | None:
    starter = records.starter(batch, index)
    pid = int(starter.rpartition(":")[2]) if starter else None
    return pid if pid and _alive(pid, batch) else None


def _time_limit(request: Request) -> int:
    return slurm_seconds(request.options["time"][-1]) if request.options.get("time") else 0


class Local(Launcher):
    poll_seconds = 5.0

    def check(self, request: Request, batch: Batch) -> str:
        return f"Runs would start {self.cost(request).where}."

    def cost(self, request: Request) -> Cost:
        where = f"on this machine ({this_host()}), {request.max_running or DEFAULT_LANES} at a time"
        return Cost(request.cores or 1, _time_limit(request) / 3600 or None, where)

    def submit(self, request: Request, batch: Batch, earlier: Sequence[Batch]) -> dict[str, Any]:
        records.install_script(batch, "lanes.sh")
        if request.setup:
            write_text(batch.folder / "setup.sh", "\n".join(request.setup) + "\n", durable=False)
        ahead = {lane: f"{other.name}:{pid}" for other in earlier for lane, pid in _live_lanes(other).items()}
        lanes = min(request.max_running or DEFAULT_LANES, len(batch.active) + len(ahead))
        arguments = [batch.name, str(len(batch.run_folders)), str(_time_limit(request))]
        with (batch.folder / "lanes.log").open("wb") as log:
            subprocess.run(
                ["bash", "lanes.sh", *arguments, *(ahead.get(lane, "-") for lane in range(lanes))],
                cwd=batch.folder,
                env=users_environment(),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
                check=False,
            )
        return {"time_limit": _time_limit(request)}

    def submit_command(self, request: Request, folder: Path, command: str, options: Options) -> str:
        raise InputError("A batch job needs a launcher of kind slurm or pbs. Here, use --detach.")

    def remarks(self, request: Request) -> list[str]:
        unused = [key for key in request.options if key != "time"]
        return [f"The local launcher has no use for the options {listing(unused)}."] if unused else []

    def poll(self, batches: Sequence[Batch]) -> dict[tuple[str, int], Sighting]:
        sightings = {}
        for batch in batches:
            waiting = bool(_live_lanes(batch))
            for index in batch.active:
                if sighting := self.sight(batch, index, waiting):
                    sightings[batch.name, index] = sighting
        return sightings

    def sight(self, batch: Batch, index: int, waiting: bool) -> Sighting | None:
        """Return a run's state, or None if only its records can tell. `waiting` says that a lane may still start it."""
        started = records.starter(batch, index)
        if started and (ended := records.exit_of(batch, index)):
            limit = (batch.receipt or {}).get("time_limit")
            late = limit and ended.signal != "none" and ended.seconds >= limit - 1
            return Sighting("timeout", "it reached its time limit") if late else None
        if batch.host != this_host():
            # Another login node's processes cannot be seen, only the records that they leave.
            return Sighting("running" if started else "queued", f"on {batch.host}")
        if started:
            return Sighting("running") if _job_pid(batch, index) else None
        return Sighting("queued") if waiting else None

    def cancel(self, batch: Batch, indices: Sequence[int]) -> None:
        if batch.host != this_host() and any(records.starter(batch, index) for index in indices):
            raise WorkError(f"Those runs are on {batch.host}. Log in there to cancel them.")
        for pid in filter(None, (_job_pid(batch, index) for index in indices)):
            with suppress(ProcessLookupError):
                os.killpg(os.getpgid(pid), signal.SIGTERM)
