"""What the batch schedulers have in common: calling their commands, and the script that they are given."""

import os
import re
import shlex
import subprocess
import time
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from climtune.engine.base.errors import WorkError
from climtune.engine.base.threads import users_environment
from climtune.sessions.disk.files import write_text
from climtune.sessions.jobs.launchers import records
from climtune.sessions.jobs.launchers.contract import Batch, Refused, Request, Sighting, TooMany

# When the cluster holds MaxJobCount jobs, sbatch tries again for 120 s before it says so.
PATIENCE_SECONDS = 150
# After these, a submission may have gone through all the same.
_UNCERTAIN = re.compile(r"timed? ?out|zero bytes|connection reset|end of file|transport endpoint|lost contact", re.I)
# With these, a scheduler refuses a job only until others have ended.
NO_ROOM = re.compile(
    r"MaxSubmit|GrpSubmit|would exceed .*limit|Maximum number of jobs|queue is full|"
    r"submission failed: Resource temporarily unavailable",
    re.I,
)
_ARRAY_TOO_LARGE = re.compile(r"Invalid job array spec|MaxArraySize|Array job exceeds", re.I)
# The scheduler reads directives only as far as the script's first command.
_HEAD = re.compile(r"(?:[ \t]*(?:#.*)?\n)*")


def _environment() -> dict[str, str]:
    """Return the environment for a scheduler's commands.

    It leaves out the user's filters on the queue listing, and the resources of any job in which climtune itself runs.
    """
    dropped = r"(SQUEUE|SCANCEL)_"
    if "SLURM_JOB_ID" in os.environ or "PBS_JOBID" in os.environ:
        dropped += r"|SLURM_(?!CONF)|PBS_(?!CONF|DEFAULT|SERVER)"
    return {name: value for name, value in users_environment().items() if not re.match(dropped, name)}


def call(command: Sequence[str], folder: Path | None = None, partly: bool = False) -> str:
    """Run a scheduler's command, and return its output. With `partly`, accept any that it gave before it failed.

    Raises `Refused` if the command certainly did nothing, and `WorkError` if that is uncertain.
    """
    try:
        done = subprocess.run(
            command,
            cwd=folder,
            env=_environment(),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=PATIENCE_SECONDS,
            check=False,
        )
    except FileNotFoundError:
        raise Refused(
            f"There is no {command[0]} on this machine. Is it a login node, and is launcher's kind right?"
        ) from None
    except subprocess.TimeoutExpired:
        raise WorkError(f"{command[0]} gave no answer in {PATIENCE_SECONDS} s.") from None
    if done.returncode and not (partly and done.stdout and done.returncode > 0):
        complaint = " ".join((done.stderr or done.stdout).split())[-500:] or f"exit status {done.returncode}"
        message = f"{command[0]} failed: {complaint}"
        if done.returncode < 0 or _UNCERTAIN.search(complaint):
            raise WorkError(message)
        if NO_ROOM.search(complaint) or _ARRAY_TOO_LARGE.search(complaint):
            raise TooMany(message)
        raise Refused(message)
    if "--test-only" in command:
        return done.stdout or done.stderr
    return done.stdout


def cause_in_log(log: str) -> Sighting | None:
    """Return why a job was stopped, if its scheduler wrote that into its log."""
    if "DUE TO TIME LIMIT" in log or "job killed: walltime" in log:
        return Sighting("timeout", "it reached its time limit")
    if "DUE TO NODE FAILURE" in log or "DUE TO PREEMPTION" in log:
        return Sighting("lost", "its node failed or was taken for another job")
    if "CANCELLED AT" in log:
        return Sighting("cancelled", "cancelled outside climtune")
    return None


def _head(request: Request, mark: str) -> list[str]:
    """Return the opening lines of the first script that has directives. Those of any other are for jobs of its own."""
    heads = (match[0].split("\n") for text in request.scripts if (match := _HEAD.match(text + "\n")))
    return next((lines for lines in heads if any(re.match(rf"{mark}\s", line) for line in lines)), [])


def directives(request: Request, mark: str) -> list[str]:
    """Return the directives in the user's script, like #SBATCH lines, which would be lost when it is wrapped."""
    return [line.strip() for line in _head(request, mark) if re.match(rf"{mark}\s", line) and "{{" not in line]


def unheeded(request: Request, mark: str) -> list[str]:
    """Return warnings of directives that look as if they were meant for the runs, and will not reach them."""
    head = _head(request, mark)
    lines = (line.strip() for text in ([*head] if head else request.scripts) for line in text.split("\n"))
    lost = [line for line in lines if re.match(rf"{mark}\s", line) and line not in directives(request, mark)]
    why = "it is indented, holds a placeholder or follows a command"
    return [f'Warning: "{line}" will have no effect, since {why}.' for line in lost[:3]]


def directive_words(request: Request, mark: str) -> list[str]:
    words = []
    for line in directives(request, mark):
        try:
            words += shlex.split(line.removeprefix(mark), comments=True)
        except ValueError:
            raise Refused(f"A quote is never closed in: {line}") from None
    return words


def write_script(path: Path, request: Request, mark: str, command: str) -> None:
    """Write a job script with the user's directives and set-up lines, which runs a command in its own folder."""
    login = re.match(r"#!.*sh +(-\w*l|--login)", next(iter(_head(request, mark)), ""))
    lines = [
        "#!/bin/bash -l" if login else "#!/bin/bash",
        *directives(request, mark),
        *request.setup,
        f"cd {shlex.quote(str(path.parent))} || exit",
        command,
    ]
    write_text(path, "\n".join(lines) + "\n", durable=False)


def start_line(request: Request, job: str, node_cores: int = 0) -> str:
    """Return the shell line with which a job starts its runs.

    `job` is the shell's word for its number in the array. `node_cores` are the cores on its first node, if known.
    """
    if request.pack > 1:
        return f"exec bash pack.sh {job} {request.pack} {request.cores or 0} {node_cores}"
    return f"exec bash job.sh {job}"


def must_wait(request: Request, batch: Batch, earlier: Sequence[Batch]) -> bool:
    """Return whether a batch must wait for the earlier ones to stay within `max_running`.

    An array caps only itself, so it must wait unless all fit together.
    """
    jobs = sum(len(each.active_jobs) for each in [batch, *earlier])
    return bool(earlier and request.max_running and jobs > request.max_running)


def too_new_to_be_listed(batches: Sequence[Batch], listed: Collection[str]) -> list[Batch]:
    """Return the batches that were submitted so recently that the scheduler's listing may merely be behind."""
    recent = (batch for batch in batches if time.time() - batch.time < batch.patience and batch.name not in listed)
    return [batch for batch in recent if (batch.receipt or {}).get("job")]


def by_run(batches: Sequence[Batch], jobs: Iterable[tuple[str, int, Sighting]]) -> dict[tuple[str, int], Sighting]:
    """Turn sightings of jobs, each as (batch name, job number, sighting), into sightings by batch name and run index.

    In a pack that is running, only the records tell one run's state from another's.
    """
    named = {batch.name: batch for batch in batches}
    sightings = {}
    for name, job, sighting in jobs:
        batch = named[name]
        for index in batch.runs_of(job):
            if batch.pack == 1 or sighting.state != "running":
                sightings[name, index] = sighting
            elif not (ended := records.exit_of(batch, index)) or ended.signal != "none":
                sightings[name, index] = (
                    sighting if records.starter(batch, index) else Sighting("queued", "in its pack")
                )
                if ended and time.time() - ended.time > batch.patience:
                    del sightings[name, index]
    return sightings


def whole_jobs(batch: Batch, indices: Sequence[int]) -> list[int]:
    """Return the jobs that can be cancelled whole, since they have no active run besides these.

    A run that shares its job with one that goes on is marked instead, for pack.sh to stop.
    """
    kept = {index // batch.pack for index in batch.active if index not in indices}
    for index in (index for index in indices if index // batch.pack in kept):
        (batch.folder / f"{index}.cancel").touch()
    return sorted({index // batch.pack for index in indices} - kept)


def owners(batches: Sequence[Batch]) -> str:
    """Return the users who submitted the batches, joined by commas, or the present user if there are no batches."""
    import getpass

    return ",".join(
        sorted({(batch.receipt or {}).get("user") or getpass.getuser() for batch in batches} or {getpass.getuser()})
    )
