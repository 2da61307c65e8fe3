"""What a preset knows of a model's own files. The plain presets know nothing, and go by the scheduler alone."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from climtune.sessions.jobs.launchers.contract import Request

OTHERWISE = "For another scheduler, give launcher a `status:` command that prints queued, running, done or failed."


def text_of(path: Path) -> str:
    """Return a file's text, which is empty if it cannot be read."""
    with suppress(OSError):
        return path.read_text(errors="replace")
    return ""


def modified(path: Path) -> float:
    """Return a file's modification time, or 0 if it cannot be read."""
    with suppress(OSError):
        return path.stat().st_mtime
    return 0.0


def staged_at(folder: Path) -> float:
    """Return when the run's latest attempt was prepared, by the clock of its file system."""
    return modified(folder / "params.json")


def marked_folders(folder: Path, mark: str) -> list[Path]:
    """Return the folders that hold a file of this name, among the run's own and those up to two levels below it.

    Linked folders count too.
    """
    found: dict[Path, Path] = {}
    for depth in range(3):
        for path in sorted(folder.glob("*/" * depth + mark)):
            found.setdefault(path.parent.resolve(), path.parent)
    return list(found.values())


class Preset:
    """Knowledge of one kind of workflow. This base class has none. Each `folder` argument is that of a run."""

    # Whether its verdict holds even if some job failed.
    knows_best = False

    def __init__(self, name: str) -> None:
        self.name = name

    def vet(self, request: Request) -> None:
        """Raise `InputError` if it is known before launch that the runs could not be made or followed."""

    def remarks(self, request: Request) -> list[str]:
        """Return warnings to give before launch."""
        return []

    def description(self, request: Request) -> str:
        """Return a sentence for `check` about what each run will be."""
        return ""

    def segments(self, request: Request) -> int:
        """Return the least number of segments that each run is to have, as far as the request tells."""
        return 1

    def prepare(self, folder: Path) -> None:
        """Make the staged folder ready for its command."""

    def homes(self, folder: Path) -> Sequence[Path]:
        """Return the folders from which the run's jobs are submitted, besides its own."""
        return []

    def batch_system(self, folder: Path) -> str:
        """Return slurm, pbs, the name of a scheduler that cannot be listed, or an empty text if the run has no jobs."""
        return self.name if self.name in ("slurm", "pbs") else ""

    def objection(self, folder: Path) -> str:
        """Return why the run's output would not be its own, however well it ends, or an empty text."""
        return ""

    def progress(self, folder: Path) -> str:
        """Return queued or running, by the run's files alone, or an empty text if they show an end, good or bad."""
        return ""

    def verdict(self, folder: Path, segments: int) -> str:
        """Return what the files of a chain that has ended say went wrong, or an empty text."""
        return ""

    def newest_log(self, folder: Path) -> Path | None:
        """Return the log of the job that ran last, if there is one."""
        patterns = ("*.out", "*.err", "*.[oe][0-9]*", "*/*.out", "CaseStatus")
        places = {folder, *self.homes(folder)}
        logs = [path for place in places for pattern in patterns for path in place.glob(pattern) if path.is_file()]
        return max((path for path in logs if path.stat().st_size), key=modified, default=None)
