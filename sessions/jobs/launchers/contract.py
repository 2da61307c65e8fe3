"""What a launcher is. It holds no state: all it needs is in the batch, so any process can take over."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from climtune.engine.base.errors import WorkError


@dataclass(frozen=True)
class Batch:
    """Runs submitted together. Each is known by its index; `active` lists those not known to have ended."""

    name: str
    folder: Path
    run_folders: Sequence[Path]
    host: str
    active: Sequence[int]
    receipt: Mapping[str, Any] | None = None


@dataclass(frozen=True)
class Request:
    """What the user asks of the launcher. `scripts` are the texts that may hold scheduler directives."""

    max_running: int | None = None
    options: Mapping[str, Sequence[str]] = field(default_factory=dict)
    setup: Sequence[str] = ()
    scripts: Sequence[str] = ()
    cores: int | None = None


@dataclass(frozen=True)
class Cost:
    """For one run. `hours` is its time limit, if it has one. With `whole_nodes`, `cores` counts nodes."""

    cores: int
    hours: float | None
    where: str
    whole_nodes: bool = False


@dataclass(frozen=True)
class Sighting:
    """What the launcher knows of one job. `state` is a run state; `done` only means that it has ended.

    A run that has no job is `awaited` until its results appear, or `ready` once it is marked as finished.
    """

    state: str
    reason: str = ""


class Refused(WorkError):
    """The batch was certainly not queued. Any other error from `submit` leaves that open."""


class Launcher(Protocol):
    poll_seconds: float
    most_runs: int

    def check(self, request: Request, batch: Batch) -> str:
        """Raises if the batch would be refused; starts nothing."""

    def cost(self, request: Request) -> Cost: ...

    def submit(self, request: Request, batch: Batch, earlier: Sequence[Batch]) -> dict[str, Any]:
        """Returns a receipt. `earlier` batches count against the cap on running jobs."""

    def submit_command(self, request: Request, folder: Path, command: str) -> str:
        """Runs one shell command as a job, writing to auto.log in the folder. Returns the job's id."""

    def poll(self, batches: Sequence[Batch]) -> dict[tuple[str, int], Sighting]:
        """By batch name and index, for the jobs it knows of. Raises `WorkError` if it cannot find out."""

    def cancel(self, batch: Batch, indices: Sequence[int]) -> None: ...
