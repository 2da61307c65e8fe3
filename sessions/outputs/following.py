"""Takes a run's values again when a setting or a file that they came from has changed."""

import time
from functools import cache
from typing import Any

from climtune.engine.base import progress
from climtune.sessions.netcdf.source import READER
from climtune.sessions.outputs import sources
from climtune.sessions.outputs.collect import collect, read_json_again
from climtune.sessions.outputs.provenance.sharing import fail_runs_that_share_output
from climtune.sessions.settings.schema import Settings
from climtune.sessions.store.ledger import RunRecord, change
from climtune.sessions.store.workspace import Workspace

# Polling spends at most this share of its time on looking at the files of finished runs, once that is slow.
SHARE_OF_TIME = 0.05
# A look at those files counts as slow if it takes longer than this.
SLOW_SECONDS = 0.2


def _changed_settings(run: RunRecord, settings: Settings) -> list[str]:
    """Return the keys of the readings that were taken under other settings, or by an earlier reader."""
    changed = []
    for key, recipe in settings.recipes.items():
        reading = run.readings.get(key, {})
        taken = (reading.get("recipe"), reading.get("reader"), reading.get("against"))
        if taken != (recipe, READER, settings.against.get(key)):
            changed.append(key)
    return changed


def _without_output(workspace: Workspace, key: str, old: dict[str, Any], new: dict[str, Any]) -> dict[str, Any] | None:
    """Return a reading that keeps a metric's old value now that its output is gone, or None if it cannot be kept."""
    settings = workspace.settings
    if not key.startswith("metric ") or "gap" in old or "unmatched" in old:
        return None
    if old.get("recipe") not in (new["recipe"], settings.legacy_recipe(key)):
        return None
    reading = {name: value for name, value in old.items() if name not in ("observed", "error", "inputs", "against")}
    reading |= {name: new[name] for name in ("recipe", "reader", "against") if name in new}
    metric = settings.measured[key]
    region = settings.region(metric.region, metric.tiles)
    if metric.obs or metric.grid or (region and region.mask and region.mask.file):
        reading["stale"] = "it cannot be checked against the present observations, masks and grids"
    return reading


def _read_again(workspace: Workspace, run: RunRecord, keys: list[str]) -> dict[str, Any]:
    """Take a finished run's readings for these keys again, and return the fields of its record that change.

    The run stays finished. If its output is gone, it lacks whatever a changed setting asks for.
    """
    from climtune.sessions.outputs.corrections import corrected, earlier_biases
    from climtune.sessions.outputs.measure import measure, metrics_under

    before = earlier_biases(workspace, run, keys)
    measured, readings = measure(workspace, run, keys, run.readings)
    metrics = dict(run.metrics)
    for key in keys:
        # A value that came in a table was never read by any recipe, and stands.
        old = run.readings.get(key, {"gap": ""})
        if readings[key].get("gone") and (standing := _without_output(workspace, key, old, readings[key])):
            readings[key] = standing
        elif "gap" not in old:
            for name in metrics_under(key, run.metrics):
                del metrics[name]
    for key, text in corrected(workspace, run, before).items():
        readings[key]["corrected"] = text
    for key in (key for key in keys if "corrected" in run.readings.get(key, {})):
        readings[key].setdefault("corrected", run.readings[key]["corrected"])
    fields = {"metrics": metrics | measured, "readings": run.readings | readings}
    return {name: value for name, value in fields.items() if value != getattr(run, name)}


def _failed_in_the_reading(run: RunRecord) -> bool:
    return run.state == "failed" and any("gap" in reading for reading in run.readings.values())


def _follow_json(workspace: Workspace) -> None:
    """Record the new metrics of each finished run whose metrics.json has changed."""
    runs = [run for run in workspace.ledger.having("done") if run.outputs or run.attempts]
    changes = ((run, read_json_again(workspace.of(run.configuration), run)) for run in runs)
    workspace.record(*(change(run, **fields) for run, fields in changes if fields))


def collect_again(workspace: Workspace, polling: bool = False, exactly: bool = False) -> None:
    """Read runs again whose settings or files have changed, also those that failed only in the reading.

    While `polling`, the files of a large pool are not looked at every time. `exactly` reads a copied session once more,
    in case a file was replaced by one of the same size and time.
    """
    settings = workspace.settings
    started = time.monotonic()
    checks_files = not polling or started >= workspace.next_look_at_files
    if checks_files:
        _follow_json(workspace)
    runs = [run for run in workspace.ledger.runs.values() if run.state == "done" or _failed_in_the_reading(run)]
    runs = [run for run in runs if settings.of(run.configuration).recipes]
    shared = cache(lambda configuration: sources.shared_state(workspace.of(configuration)))
    outdated = []
    for run in runs:
        configured = workspace.of(run.configuration)
        state = sources.run_state(configured, run, shared(run.configuration)) if checks_files else run.sources
        unchanged = sources.same_state(state, run.sources, exactly)
        keys = _changed_settings(run, configured.settings) if unchanged else list(configured.settings.recipes)
        if keys:
            outdated.append((configured, run, keys, run.sources if unchanged else state))
    if checks_files:
        seconds = time.monotonic() - started
        workspace.next_look_at_files = started + seconds / SHARE_OF_TIME if seconds > SLOW_SECONDS else 0.0

    events = []
    try:
        for configured, run, keys, state in progress.each("Reading runs", outdated):
            fields = (
                collect(workspace, run)
                if run.state == "failed"
                else _read_again(configured, run, keys) | {"sources": state}
            )
            events.append(change(run, **fields))
    finally:
        workspace.record(*events)
    fail_runs_that_share_output(workspace)
