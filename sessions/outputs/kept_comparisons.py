"""Each run's comparisons with the observations, as they are kept under reduced/."""

import json
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from climtune.sessions.disk.array_files import UNREADABLE, load_arrays, save_arrays
from climtune.sessions.netcdf.dates import Calendar
from climtune.sessions.netcdf.phrases import Duration
from climtune.sessions.outputs.kept import FOLDER
from climtune.sessions.sampling.comparison import Comparison
from climtune.sessions.sampling.intervals import Intervals
from climtune.sessions.store.workspace import Workspace

_ARRAYS = ("values", "areas", "errors", "weather")


@dataclass(frozen=True)
class Compared:
    """A comparison, with what it came from.

    `inputs` and `sampling` are the `Pairing`'s. `units` and `positive` are those of the variable. `stale` says why the
    model's values are older than their sources, if they are.
    """

    comparison: Comparison
    inputs: str = ""
    sampling: str = ""
    units: str = ""
    positive: str = ""
    stale: str = ""


def save(space: Workspace, name: str, compared: Compared, durable: bool = True) -> None:
    """One that can be made again from what else is kept need not be `durable`."""
    if not space.writable:
        space.unsaved[name] = compared
        return
    space.unsaved.pop(name, None)
    comparison = compared.comparison
    arrays = {key: value for key in _ARRAYS if (value := getattr(comparison, key)) is not None}
    about = {
        "source": {key: value for key, value in vars(compared).items() if key != "comparison"},
        "words": {"units": comparison.units, "line": comparison.line, "notes": comparison.notes},
    }
    if (intervals := comparison.intervals) is not None:
        arrays["spans"] = intervals.spans
        about["intervals"] = {"calendar": intervals.calendar.name, "every": intervals.every, "cyclic": intervals.cyclic}
    save_arrays(space.folder / FOLDER / f"{name}.npz", arrays | {"about": np.array(json.dumps(about))}, durable)


def load(space: Workspace, name: str) -> Compared | None:
    if name in space.unsaved:
        compared: Compared = space.unsaved[name]
        save(space, name, compared)
        return compared
    with suppress(*UNREADABLE, KeyError):
        arrays = load_arrays(space.folder / FOLDER / f"{name}.npz")
        about = json.loads(str(arrays["about"]))
        intervals = None
        if said := about.get("intervals"):
            intervals = Intervals(arrays["spans"], Calendar(said["calendar"]), Duration(*said["every"]), said["cyclic"])
        numbers: dict[str, Any] = {key: arrays[key] for key in _ARRAYS if key in arrays}
        return Compared(Comparison(intervals=intervals, **numbers, **about["words"]), **about["source"])
    return None
