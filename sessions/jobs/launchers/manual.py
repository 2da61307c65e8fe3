"""For sites with a workflow of their own: the run folders are prepared, and the user runs them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from climtune.engine.base.errors import InputError
from climtune.sessions.jobs.launchers.contract import Batch, Cost, Launcher, Options, Request, Sighting
from climtune.sessions.store.ledger import DONE, FAILED


class Manual(Launcher):
    poll_seconds = 10.0

    def check(self, request: Request, batch: Batch) -> str:
        return "Each run's folder would be prepared under runs/, for you to run."

    def cost(self, request: Request) -> Cost:
        return Cost(request.cores or 1, None, "prepared under runs/, for you to run")

    def submit(self, request: Request, batch: Batch, earlier: Sequence[Batch]) -> dict[str, Any]:
        return {}

    def submit_command(self, request: Request, folder: Path, command: str, options: Options) -> str:
        raise InputError("The manual launcher submits no jobs. Use --detach.")

    def poll(self, batches: Sequence[Batch]) -> dict[tuple[str, int], Sighting]:
        def sight(folder: Path) -> Sighting:
            if (folder / FAILED).exists():
                return Sighting("failed", f"marked by {FAILED}")
            return Sighting("ready") if (folder / DONE).exists() else Sighting("awaited")

        return {(batch.name, index): sight(batch.run_folders[index]) for batch in batches for index in batch.active}

    def cancel(self, batch: Batch, indices: Sequence[int]) -> None:
        """There is no job to stop."""
