"""Takes a finished run's metrics from its outputs."""

from typing import Any

from climtune.engine.errors import InputError
from climtune.engine.words import listing, suggestion
from climtune.sessions.ledger import RunRecord
from climtune.sessions.readers.metrics_json import read_metrics
from climtune.sessions.readers.names import respelt
from climtune.sessions.workspace import Workspace


def collect(space: Workspace, run: RunRecord) -> dict[str, Any]:
    """The fields that the run's record should take. Output that cannot be read fails this one run."""
    wanted = list(space.settings.metrics)
    path = space.run_folder(run) / "metrics.json"
    try:
        if wanted and not path.exists():
            raise InputError("the model ended without writing metrics.json")
        metrics = respelt(read_metrics(path), wanted) if path.exists() else {}
        if wanted and not any(name in metrics for name in wanted):
            hint = suggestion(wanted[0], metrics) if metrics else "It holds no finite number."
            raise InputError(f"metrics.json has no value for {listing(wanted)}. {hint}")
    except InputError as error:
        return {"state": "failed", "reason": str(error).rstrip(".")}
    return {"state": "done", "reason": "", "metrics": metrics}


def collect_again(space: Workspace) -> None:
    """Nothing yet depends on the settings."""
