"""Takes a finished run's metrics and fields from its outputs."""

import glob
import hashlib
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

from climtune.engine.base.errors import InputError
from climtune.engine.base.words import listing, suggestion
from climtune.sessions.netcdf.source import fingerprint
from climtune.sessions.outputs import sources
from climtune.sessions.outputs.provenance import origins
from climtune.sessions.outputs.provenance.sharing import disowned
from climtune.sessions.readers.metrics_json import read_metrics
from climtune.sessions.readers.names import respelt
from climtune.sessions.settings.schema import Settings
from climtune.sessions.store.ledger import DONE, RunRecord
from climtune.sessions.store.workspace import Workspace

# The key of the reading that holds a checksum of a run's metrics.json.
JSON = "file metrics.json"


def _json_files(workspace: Workspace, run: RunRecord) -> dict[str, Path]:
    """Return the run's metrics.json files that exist, by case. That in the run's own folder has an empty key."""
    paths = {case: workspace.run_folder(run) / case / "metrics.json" for case in [*workspace.settings.model.cases, ""]}
    return {case: path for case, path in paths.items() if path.exists()}


def json_checksum(workspace: Workspace, run: RunRecord) -> str:
    """Return a checksum of the run's metrics.json files. It is empty if there is none, or one cannot be opened."""
    checksums = []
    try:
        for case, path in _json_files(workspace, run).items():
            with path.open("rb") as file:
                checksums.append((case, hashlib.file_digest(file, "sha256").hexdigest()))
    except OSError:
        return ""
    return fingerprint(checksums) if checksums else ""


def _expected_in_json(settings: Settings) -> list[str]:
    """Return the names of the metrics that metrics.json is to give: those with neither a file nor a formula."""
    computed = {name for name, metric in settings.metrics.items() if metric.file or metric.formula}
    return [name for name in settings.reported if name not in computed]


def _from_json(
    workspace: Workspace, run: RunRecord, known: dict[str, float], years: dict[str, Any]
) -> dict[str, float]:
    """Return the metrics in the run's metrics.json files, added to those `known` from an imported table.

    A case's metric is called case.name, or just name if that is expected and no other case has it. For each metric that
    is given year by year, a reading with the number of years is added to `years`.
    """
    wanted = _expected_in_json(workspace.settings)
    yearly = dict[str, list[float]]()
    by_case = {case: read_metrics(path, yearly) for case, path in _json_files(workspace, run).items()}
    uses = Counter(name for found in by_case.values() for name in found)
    found = {}
    counted = dict[str, Any]()
    for case, values in by_case.items():
        for name, value in values.items():
            stem = name.removesuffix("_sd") if name.removesuffix("_sd") in yearly else name
            full = f"{case}.{name}" if case and (uses[stem] > 1 or stem not in wanted) else name
            found[full] = value
            if name in yearly:
                counted[f"years {full}"] = {"years": len(yearly[name])}
    metrics = known | respelt(found, wanted)
    years |= counted
    watched = [name for name, metric in workspace.settings.metrics.items() if metric.role == "watch"]
    needed = [name for name in wanted if not workspace.settings.recipes or name not in watched]
    if needed and not any(name in metrics for name in wanted) and not (run.imported and workspace.settings.recipes):
        if not by_case:
            raise InputError("the model ended without writing metrics.json")
        hint = suggestion(wanted[0], metrics) if metrics else "It holds no finite number."
        raise InputError(f"metrics.json has no value for {listing(wanted)}. {hint}")
    return metrics


def collect(workspace: Workspace, run: RunRecord) -> dict[str, Any]:
    """Read a finished run's output, and return the fields to set in its record.

    Output that cannot be read fails this one run.
    """
    workspace = workspace.of(run.configuration)
    readings: dict[str, Any] = {}
    # The files are looked at before they are read, so that one which changes meanwhile is read again.
    state: dict[str, Any] = {}
    if workspace.settings.recipes:
        state["sources"] = sources.run_state(workspace, run, sources.shared_state(workspace))
    if checksum := json_checksum(workspace, run):
        readings[JSON] = {"checksum": checksum}
    try:
        metrics = _from_json(workspace, run, run.metrics if run.outputs else {}, readings)
    except InputError as error:
        return {"state": "failed", "reason": str(error).rstrip("."), "readings": {}}
    if workspace.settings.recipes:
        from climtune.sessions.outputs.measure import measure

        measured, taken = measure(workspace, run, workspace.settings.recipes, {})
        metrics = metrics | measured
        readings = readings | taken
    if gap := next((f"{key}: {reading['gap']}" for key, reading in readings.items() if "gap" in reading), ""):
        return {"state": "failed", "reason": gap, "readings": readings, **state}
    if run.batch and not run.outputs:
        files = origins.files_by_target(workspace, run, _json_files(workspace, run).values())
        if why := origins.too_old(workspace, run, files):
            return disowned(readings, why) | state
        if (elsewhere := origins.outside(workspace, run, files)) != run.elsewhere:
            state["elsewhere"] = elsewhere
    return {"state": "done", "reason": "", "metrics": metrics, "readings": readings, **state}


def read_json_again(workspace: Workspace, run: RunRecord) -> dict[str, Any]:
    """Return the fields to set in a finished run's record if its metrics.json has changed since it was read."""
    checksum = json_checksum(workspace, run)
    earlier = run.readings.get(JSON)
    if not checksum or (earlier and earlier["checksum"] == checksum):
        return {}
    reading = {"checksum": checksum}
    if earlier is None:
        # Earlier releases noted no checksum, and a table may have corrected the values since they were read.
        return {"readings": run.readings | {JSON: reading}}
    cases = workspace.settings.model.cases
    if cases and not set(cases) <= _json_files(workspace, run).keys():
        # Some cases' files have been purged, and the rest alone would give the metrics other names.
        return {}
    years: dict[str, Any] = {}
    try:
        found = _from_json(workspace, run, {}, years)
    except InputError:
        return {"readings": run.readings | {JSON: reading | {"stale": "it has changed, and can no longer be read"}}}
    stems = [name for name, metric in workspace.settings.metrics.items() if metric.file]
    from_files = {*stems, *(f"{name}_sd" for name in stems)}
    # An imported run may also have values from a table, which stand.
    standing = {name: value for name, value in run.metrics.items() if run.outputs or name in from_files}
    metrics = standing | {name: value for name, value in found.items() if name not in from_files}
    readings = {key: old for key, old in run.readings.items() if not key.startswith("years ")}
    return {"metrics": metrics, "readings": readings | years | {JSON: reading}}


def yearly_values(workspace: Workspace, run: RunRecord, name: str) -> list[float]:
    """Return a metric's value in each year of a run. They are not kept, so there are none once the output is gone."""
    workspace = workspace.of(run.configuration)
    with suppress(InputError, OSError):
        if f"metric {name}" in workspace.settings.recipes:
            from climtune.sessions.outputs.measure import yearly_means

            return yearly_means(workspace, run, name)
        for case, path in _json_files(workspace, run).items():
            read_metrics(path, yearly := dict[str, list[float]]())
            if found := yearly.get(name) or yearly.get(name.removeprefix(f"{case}.")):
                return found
    return []


def collect_if_whole(workspace: Workspace, run: RunRecord) -> dict[str, Any]:
    """Collect a run that the user makes by hand if all its output is there, and otherwise keep it queued.

    Files that match a wildcard may be only the first of many, so they do not show that the output is complete.
    """
    settings = workspace.of(run.configuration).settings
    folder = workspace.run_folder(run)
    names = set()
    for pattern in (pattern for patterns, _ in settings.output_patterns for pattern in patterns):
        spellings = sources.run_patterns(run, pattern)
        names.add(next((name for name in spellings if (folder / name).exists()), spellings[0]))
    if _expected_in_json(settings):
        names |= {str(Path(case, "metrics.json")) for case in settings.model.cases or [""]}
    plain = sorted(name for name in names if not glob.has_magic(name))
    if len(plain) < len(names) and not _json_files(workspace, run):
        return {"state": "queued", "reason": f"waiting for {DONE} in its folder"}
    if missing := [name for name in plain if not (folder / name).exists()]:
        return {"state": "queued", "reason": f"waiting for {listing(missing)} in its folder"}
    fields = collect(workspace, run)
    return fields if fields["state"] == "done" else {"state": "queued", "reason": fields["reason"]}
