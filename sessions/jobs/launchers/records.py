"""What job.sh leaves in a batch's folder. These records outlast any scheduler's memory."""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from climtune.sessions.disk.files import write_text
from climtune.sessions.jobs.launchers.contract import Batch

# The target of a run's `.started` link if the run must never start. Otherwise the target is its job's HOST:PID.
REVOKED = "revoked"


@dataclass(frozen=True)
class Exit:
    """A job's record of how a run ended.

    `files` is how many the job left in the run's folder, and `time` is when it wrote the record.
    """

    status: int
    signal: str
    seconds: float
    files: int = 0
    time: float = 0.0

    @property
    def clean(self) -> bool:
        return self.status == 0 and self.signal == "none"


def install_script(batch: Batch, name: str) -> None:
    write_text(batch.folder / name, Path(__file__).with_name(name).read_text(), durable=False)


def prepare(batch: Batch) -> None:
    """Write the job scripts and the list of runs into the batch's folder."""
    install_script(batch, "job.sh")
    if batch.pack > 1:
        install_script(batch, "pack.sh")
    write_text(batch.folder / "runs", "".join(f"{folder.name}\n" for folder in batch.run_folders), durable=False)


def starter(batch: Batch, index: int) -> str | None:
    """Return the HOST:PID of the job that took the run, or None if none has."""
    with suppress(OSError):
        owner = str((batch.folder / f"{index}.started").readlink())
        return None if owner == REVOKED else owner
    return None


def is_revoked(batch: Batch, index: int) -> bool:
    with suppress(OSError):
        return str((batch.folder / f"{index}.started").readlink()) == REVOKED
    return False


def revoke(batch: Batch, index: int) -> bool:
    """Make sure that the run will never start from this batch. Return False if it already has."""
    with suppress(FileExistsError, FileNotFoundError):
        (batch.folder / f"{index}.started").symlink_to(REVOKED)
    # A link that could not be made, and cannot be read yet, is another host's.
    return is_revoked(batch, index) or not batch.folder.exists()


def exit_of(batch: Batch, index: int) -> Exit | None:
    with suppress(OSError, ValueError):
        path = batch.folder / f"{index}.exit"
        status, signal, seconds, *files = path.read_text().split()
        return Exit(int(status), signal, float(seconds), int(next(iter(files), 0)), path.stat().st_mtime)
    return None


def scheduler_output(batch: Batch, index: int) -> str:
    with suppress(OSError):
        return (batch.folder / f"{index // batch.pack}.out").read_text(errors="replace")
    return ""


def cores_of(batch: Batch, index: int) -> int:
    """Return the number of cores that the job was given, from its note like 72(x2),36, or 0 if it left none."""
    with suppress(OSError):
        groups = re.findall(r"(\d+)(?:\(x(\d+)\))?", (batch.folder / f"{index}.cores").read_text())
        return sum(int(cores) * int(nodes or 1) for cores, nodes in groups)
    return 0
