"""What a launcher is. It holds no state: all it needs is in the batch, so any process can take over."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from climtune.engine.base.errors import WorkError

Options = Mapping[str, Sequence[str]]
# How the reason begins for a queued run whose own command has yet to hand it to the scheduler.
SUBMITTING = "being submitted"


@dataclass(frozen=True)
class Batch:
    """Runs submitted together. Each is known by its index; `active` lists those not known to have ended.

    Each job has `pack` of them. `server` is the cluster or server that was asked to take it, if not the usual one.
    """

    name: str
    folder: Path
    run_folders: Sequence[Path]
    host: str
    active: Sequence[int]
    receipt: Mapping[str, Any] | None = None
    pack: int = 1
    server: str = ""
    time: float = 0.0
    patience: float = 0.0

    @property
    def jobs(self) -> int:
        """The number of jobs in the batch."""
        return -(-len(self.run_folders) // self.pack)

    @property
    def active_jobs(self) -> set[int]:
        return {index // self.pack for index in self.active}

    def runs_of(self, job: int) -> range:
        return range(job * self.pack, min((job + 1) * self.pack, len(self.run_folders)))


@dataclass(frozen=True)
class Request:
    """What the user asks of the launcher. `scripts` are the texts that may hold scheduler directives.

    `workflow` has its preset, and its commands for status and cancel. `files` has the text of each template and
    namelist, by its name in the run's folder.
    """

    max_running: int | None = None
    options: Options = field(default_factory=dict)
    setup: Sequence[str] = ()
    scripts: Sequence[str] = ()
    cores: int | None = None
    pack: int = 1
    workflow: Mapping[str, str] = field(default_factory=dict)
    files: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Cost:
    """For one job. `hours` is its time limit, if it has one. With `whole_nodes`, `cores` counts nodes."""

    cores: int
    hours: float | None
    where: str
    whole_nodes: bool = False


@dataclass(frozen=True)
class Sighting:
    """What the launcher knows of one job. `state` is a run state; `done` only means that it has ended.

    A run that has no job is `awaited` until its results appear, or `ready` once it is marked as finished. One whose
    own command found no room for its jobs is `refused`. An ending that is `certain` needs no record to bear it out.
    """

    state: str
    reason: str = ""
    certain: bool = False


class Refused(WorkError):
    """The batch was certainly not queued. Any other error from `submit` leaves that open."""


class TooMany(Refused):
    """Fewer at a time might be taken: at most `most`, if that is known."""

    def __init__(self, message: str, most: int | None = None) -> None:
        super().__init__(message)
        self.most = most


class Launcher(ABC):
    """A way to start, follow and cancel batches of runs."""

    poll_seconds: float

    def most_runs(self, request: Request) -> int:
        """Return the largest number of runs that one batch may have."""
        return 1_000_000

    def keeps_cap(self, request: Request) -> bool:
        """Return whether the launcher enforces `max_running` itself. If not, it is given runs only as others end."""
        return True

    def server(self, request: Request) -> str:
        """Return the cluster or server that the request names, or an empty text for the usual one."""
        return ""

    def gate(self, batch: Batch) -> Batch:
        """Return the batch in whose folder the `.started` links say whether a run has started."""
        return batch

    def core_hours(self, batch: Batch, index: int) -> float | None:
        """Return what a run cost, or None if that is to be taken from its exit record."""
        return None

    def doubt(self, batch: Batch, index: int) -> str:
        """Return why a run whose output has been read may not have reached its end, or an empty text."""
        return ""

    def vet(self, request: Request) -> None:  # noqa: B027  (most launchers have nothing to refuse)
        """Raise `InputError` if runs launched so could not be followed. It asks no scheduler."""

    def remarks(self, request: Request) -> list[str]:
        """Return warnings of what will not be as the user has asked."""
        return []

    @abstractmethod
    def check(self, request: Request, batch: Batch) -> str:
        """Return a sentence on what would happen to the batch, or raise if it would be refused. It starts nothing."""

    @abstractmethod
    def cost(self, request: Request) -> Cost:
        """Return the cores and the time limit of one job, and where it would run."""

    @abstractmethod
    def submit(self, request: Request, batch: Batch, earlier: Sequence[Batch]) -> dict[str, Any]:
        """Submit the batch, and return a receipt. `earlier` batches count against the cap on running jobs."""

    @abstractmethod
    def submit_command(self, request: Request, folder: Path, command: str, options: Options) -> str:
        """Submit one shell command as a job that writes to auto.log in the folder, and return the job's id.

        The job gets the `options`, and from the request only those that say who pays and where it runs.
        """

    @abstractmethod
    def poll(self, batches: Sequence[Batch]) -> dict[tuple[str, int], Sighting]:
        """Return a sighting of each known run, by batch name and index.

        Raise `WorkError` if that cannot be found out.
        """

    @abstractmethod
    def cancel(self, batch: Batch, indices: Sequence[int]) -> None: ...
