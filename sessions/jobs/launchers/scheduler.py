"""What the batch schedulers have in common: calling their commands, and the script that they are given."""

import os
import re
import shlex
import subprocess
from collections.abc import Sequence
from pathlib import Path

from climtune.engine.base.errors import WorkError
from climtune.engine.base.threads import users_environment
from climtune.sessions.disk.files import write_text
from climtune.sessions.jobs.launchers.contract import Batch, Refused, Request

PATIENCE_SECONDS = 120
# After these, a submission may have gone through all the same.
_UNCERTAIN = re.compile(r"timed? ?out|zero bytes|connection reset|end of file|transport endpoint|lost contact", re.I)


def _environment() -> dict[str, str]:
    """Without the user's filters on the queue listing, or the resources of a job in which climtune itself runs."""
    dropped = r"(SQUEUE|SCANCEL)_" + r"|SLURM_(?!CONF)|PBS_(?!CONF|DEFAULT|SERVER)" * bool(
        {"SLURM_JOB_ID", "PBS_JOBID"} & os.environ.keys()
    )
    return {name: value for name, value in users_environment().items() if not re.match(dropped, name)}


def call(command: Sequence[str], folder: Path | None = None) -> str:
    """The command's output. Raises `Refused` if it certainly did nothing, and otherwise `WorkError`."""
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
    if done.returncode:
        said = " ".join((done.stderr or done.stdout).split())[-500:] or f"exit status {done.returncode}"
        raise (WorkError if done.returncode < 0 or _UNCERTAIN.search(said) else Refused)(f"{command[0]} failed: {said}")
    return done.stdout or done.stderr * ("--test-only" in command)


def directives(request: Request, mark: str) -> list[str]:
    """The user's own lines, which would be lost when their script is wrapped."""
    lines = (line.strip() for text in request.scripts for line in text.split("\n"))
    return list(dict.fromkeys(line for line in lines if re.match(rf"{mark}\s", line) and "{{" not in line))


def directive_words(request: Request, mark: str) -> list[str]:
    words = []
    for line in directives(request, mark):
        try:
            words += shlex.split(line.removeprefix(mark), comments=True)
        except ValueError:
            raise Refused(f"A quote is never closed in: {line}") from None
    return words


def write_script(path: Path, request: Request, mark: str, command: str) -> None:
    lines = [
        "#!/bin/bash",
        *directives(request, mark),
        *request.setup,
        f"cd {shlex.quote(str(path.parent))} || exit",
        command,
    ]
    write_text(path, "\n".join(lines) + "\n", durable=False)


def must_wait(request: Request, batch: Batch, earlier: Sequence[Batch]) -> bool:
    """An array caps only itself, so under a cap it waits for the batches before it, unless all fit together."""
    return bool(earlier and request.max_running and sum(len(b.active) for b in [batch, *earlier]) > request.max_running)


def owners(batches: Sequence[Batch]) -> str:
    """Those who submitted the batches, which in a shared session may be someone else."""
    import getpass

    return ",".join(
        sorted({(batch.receipt or {}).get("user") or getpass.getuser() for batch in batches} or {getpass.getuser()})
    )
