"""Each run's comparisons with the observations, as they are kept under reduced/."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.memo import Memo
from climtune.sessions.disk.array_files import UNREADABLE, load_arrays, save_arrays
from climtune.sessions.netcdf.dates import Calendar
from climtune.sessions.netcdf.formats.library import Library
from climtune.sessions.netcdf.phrases import Duration
from climtune.sessions.netcdf.variable import OutputGone, RecordReader
from climtune.sessions.outputs.kept import FOLDER
from climtune.sessions.sampling.comparison import Comparison, compare
from climtune.sessions.sampling.intervals import Intervals
from climtune.sessions.sampling.question import Question, Side
from climtune.sessions.store.ledger import RunRecord
from climtune.sessions.store.workspace import Workspace

_ARRAYS = ("values", "areas", "errors", "weather")
# Two results agree if they differ by less than this share of their size, which allows for single precision.
SAME_RESULT = 1e-5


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


def save(workspace: Workspace, name: str, compared: Compared, durable: bool = True) -> None:
    """Keep a comparison under reduced/, or in memory for as long as the workspace cannot write.

    One that can be made again from what else is kept need not be `durable`.
    """
    if not workspace.writable:
        workspace.unsaved[name] = compared
        return
    workspace.unsaved.pop(name, None)
    comparison = compared.comparison
    arrays = {key: value for key in _ARRAYS if (value := getattr(comparison, key)) is not None}
    about = {
        "source": {key: value for key, value in vars(compared).items() if key != "comparison"},
        "words": {"units": comparison.units, "line": comparison.line, "notes": comparison.notes},
    }
    if (intervals := comparison.intervals) is not None:
        arrays["spans"] = intervals.spans
        about["intervals"] = {"calendar": intervals.calendar.name, "every": intervals.every, "cyclic": intervals.cyclic}
    save_arrays(workspace.folder / FOLDER / f"{name}.npz", arrays | {"about": np.array(json.dumps(about))}, durable)


def load(workspace: Workspace, name: str) -> Compared | None:
    """Return the comparison that is kept under this name, or None.

    One held only in memory is saved now if it can be.
    """
    if name in workspace.unsaved:
        compared: Compared = workspace.unsaved[name]
        save(workspace, name, compared)
        return compared
    with suppress(*UNREADABLE, KeyError):
        arrays = load_arrays(workspace.folder / FOLDER / f"{name}.npz")
        about = json.loads(str(arrays["about"]))
        intervals = None
        if timing := about.get("intervals"):
            intervals = Intervals(
                arrays["spans"], Calendar(timing["calendar"]), Duration(*timing["every"]), timing["cyclic"]
            )
        numbers: dict[str, Any] = {key: arrays[key] for key in _ARRAYS if key in arrays}
        return Compared(Comparison(intervals=intervals, **numbers, **about["words"]), **about["source"])
    return None


def from_monthly_means(question: Question, sides: list[Side], library: Library, memo: Memo) -> Comparison | None:
    """Compare from the model's twelve monthly means, or return None if its lost records would give another result.

    The two agree if all records of a calendar month count alike, as under a mask that is the same in every year. To
    test that, the comparison is made again with added noise whose mean in each calendar month is zero.
    """
    model = sides[0].variable
    if model.months is None or model.times is None or not model.steady:
        return None
    try:
        means = model.months()
    except OutputGone:
        return None
    month = model.times.months
    weights = model.times.weights
    noise = (np.nanmax(np.abs(means)) or 1.0) * np.random.default_rng(0).standard_normal(len(month))
    noise -= (np.bincount(month, weights * noise) / np.maximum(np.bincount(month, weights), 1e-300))[month]

    def compared_with(added: Floats, label: str) -> Comparison:
        def records(_: Library) -> RecordReader:
            return lambda wanted: means[month[wanted]] + added[wanted, None, None]

        variable = replace(model, records=records, key=f"{model.key} {label}")
        return compare(question, [replace(sides[0], variable=variable), *sides[1:]], library, memo)

    plain = compared_with(np.zeros(len(month)), "by month")
    noisy = compared_with(noise, "by month, with noise")
    allowed = SAME_RESULT * np.nanmax(np.abs(plain.values[0]))
    return plain if np.allclose(noisy.values, plain.values, rtol=0, atol=allowed, equal_nan=True) else None


def with_journal_value(estimate: Comparison, run: RunRecord, key: str, recipes: Mapping[str, str]) -> Comparison:
    """Return the estimate with the metric's value from the journal, if that has the same recipe, units and sign."""
    reading = run.readings.get(key, {})
    value = run.metrics.get(key.removeprefix("metric "))
    if value is None or reading.get("recipe") != recipes[key] or reading.get("units") != estimate.units:
        return estimate
    if value * estimate.values[0].item() < 0:
        return estimate
    values = estimate.values.copy()
    values[0] = value
    return replace(estimate, values=values)
