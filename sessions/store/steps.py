"""Frozen steps on disk: steps/003/ holds the settings it used, its result and its arrays."""

import json
from functools import partial
from pathlib import Path

from climtune.engine.base.arrays import Arrays
from climtune.engine.base.errors import WorkError
from climtune.engine.methods.contract import Analysis
from climtune.engine.study import Frozen
from climtune.sessions.disk.array_files import UNREADABLE, load_arrays, save_arrays
from climtune.sessions.disk.files import write_json, write_text
from climtune.sessions.store.ledger import StepRecord

INHERITED = "inherited"


def step_folder(session: Path, number: int) -> Path:
    return session / "steps" / f"{number:03d}"


def save_step(folder: Path, analysis: Analysis, runs: list[str], settings_text: str) -> None:
    """Write a step's settings, arrays and result into its folder.

    These files count for nothing until the journal says that the step was advanced.
    """
    write_text(folder / "session.yaml", settings_text)
    save_arrays(folder / "arrays.npz", analysis.arrays())
    write_json(folder / "step.json", {"runs": runs, "result": analysis.result, "state": analysis.state})


def _damaged(path: Path) -> WorkError:
    return WorkError(f"{path} is missing or damaged. Restore it, or undo back to that step and advance again.")


def _arrays(path: Path) -> Arrays:
    try:
        return load_arrays(path)
    except UNREADABLE:
        raise _damaged(path) from None


def load_step(folder: Path, record: StepRecord) -> Frozen:
    try:
        data = json.loads((folder / "step.json").read_bytes())
    except (OSError, ValueError):
        raise _damaged(folder / "step.json") from None
    arrays = partial(_arrays, folder / "arrays.npz")
    return Frozen(record.number, record.method, record.key, data["runs"], data["result"], data["state"], arrays)
