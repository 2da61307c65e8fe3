"""What a preset knows of a model's own files. The plain presets know nothing, and go by the scheduler alone."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from climtune.sessions.jobs.launchers.contract import Request

OTHERWISE = "For another scheduler, give launcher a `status:` command that prints queued, running, done or failed."


def text_of(path: Path) -> str:
    with suppress(OSError):
        return path.read_text(errors="replace")
    return ""


def modified(path: Path) -> float:
    with suppress(OSError):
        return path.stat().st_mtime
    return 0.0


def staged_at(folder: Path) -> float:
    """When the run's latest attempt was prepared, by the clock of its file system."""
    return modified(folder / "params.json")


def marked_folders(folder: Path, mark: str) -> list[Path]:
    """The folders that hold a file of this name: the run's own, or those that lie or are linked up to two below."""
    found: dict[Path, Path] = {}
    for depth in range(3):
        for path in sorted(folder.glob("*/" * depth + mark)):
            found.setdefault(path.parent.resolve(), path.parent)
    return list(found.values())


class Preset:
    """Each `folder` is that of a run."""

    # Whether its verdict holds even if some job failed.
    knows_best = False

    def __init__(self, name: str) -> None:
        self.name = name

    def vet(self, request: Request) -> None:
        """Raise `InputError` if it is known before launch that the runs could not be made or followed."""

    def remarks(self, request: Request) -> list[str]:
        """Warnings to give before launch."""
        return []

    def description(self, request: Request) -> str:
        """A sentence for `check` about what each run will be."""
        return ""

    def segments(self, request: Request) -> int:
        """The least number of segments that each run is to have, as far as the request tells."""
        return 1

    def prepare(self, folder: Path) -> None:
        """Make the staged folder ready for its command."""

    def homes(self, folder: Path) -> Sequence[Path]:
        """The folders from which the run's jobs are submitted, besides its own."""
        return []

    def batch_system(self, folder: Path) -> str:
        """slurm, pbs, or the name of a scheduler that cannot be listed. Nothing if the run has no jobs."""
        return self.name if self.name in ("slurm", "pbs") else ""

    def objection(self, folder: Path) -> str:
        """Why the run's output would not be its own, however well it ends."""
        return ""

    def progress(self, folder: Path) -> str:
        """queued or running, by the run's files alone. Nothing if they show an end, good or bad."""
        return ""

    def verdict(self, folder: Path, segments: int) -> str:
        """For a chain that has ended: what its own files say went wrong."""
        return ""

    def newest_log(self, folder: Path) -> Path | None:
        """That of the job which ran last."""
        patterns = ("*.out", "*.err", "*.[oe][0-9]*", "*/*.out", "CaseStatus")
        places = {folder, *self.homes(folder)}
        logs = [path for place in places for pattern in patterns for path in place.glob(pattern) if path.is_file()]
        return max((path for path in logs if path.stat().st_size), key=modified, default=None)
