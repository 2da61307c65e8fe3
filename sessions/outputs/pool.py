"""Which finished runs count, and what is doubtful about them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from climtune.engine.base.errors import WorkError
from climtune.engine.base.words import count, listing, number
from climtune.engine.emulators.outliers import absurd_runs
from climtune.engine.notes import Concern
from climtune.sessions.disk.files import write_text
from climtune.sessions.outputs.collect import JSON
from climtune.sessions.outputs.coverage import coverage_notes, short_runs
from climtune.sessions.outputs.values import parameters_of, unknown_choices
from climtune.sessions.store.ledger import DONE, REPLICATE, UNSUCCESSFUL, RunRecord
from climtune.sessions.store.workspace import Workspace

# The file that lists the targets of whose corrections the user has been told.
TOLD = "reduced/corrections-told"
# How much of the end of a log is read.
LOG_BYTES = 64_000


def _by_configuration(runs: Sequence[RunRecord]) -> dict[str, list[RunRecord]]:
    groups = defaultdict(list)
    for run in runs:
        groups[run.configuration].append(run)
    return groups


def left_out(workspace: Workspace) -> dict[str, str]:
    """Return, by run id, why each finished run that analyses do not use is left out.

    Each run is judged among those of its own configuration.
    """
    reasons: dict[str, str] = {}
    for configuration, done in _by_configuration(workspace.ledger.having("done")).items():
        reasons |= _left_out(workspace.of(configuration), done)
    return reasons


def _left_out(workspace: Workspace, done: Sequence[RunRecord]) -> dict[str, str]:
    settings = workspace.settings
    reasons = {run.id: "left out by you" for run in done if run.included is False}
    for run in done:
        known = parameters_of(run, settings)
        if known is not run.parameters and (missing := [name for name in settings.parameters if name not in known]):
            reasons[run.id] = f"its value of {listing(missing)} is unknown; give that a default"
        for name in unknown_choices(run, settings):
            reasons[run.id] = f"it had {name} = {number(run.parameters[name])}, which is no longer among the choices"
    judged = [run for run in done if run.id not in reasons]
    values = {name: {run.id: run.metrics[name] for run in judged if name in run.metrics} for name in settings.metrics}
    for key in settings.vectors:
        magnitudes = {run.id: run.readings.get(key, {}).get("size") for run in judged}
        values[f"the {key}"] = {run: magnitude for run, magnitude in magnitudes.items() if magnitude is not None}
    absurd = absurd_runs(values) | short_runs(judged, settings.recipes)
    return reasons | {run.id: absurd[run.id] for run in judged if run.id in absurd and not run.included}


def _unmoved(workspace: Workspace, excluded: dict[str, str]) -> list[str]:
    """Warn of runs with different parameters and identical output, a sign that a value never reaches the model."""
    first: dict[object, RunRecord] = {}
    changes: dict[tuple[str, ...], tuple[str, str]] = {}
    for run in (run for run in workspace.ledger.having("done") if run.id not in excluded):
        output = (*run.metrics.values(), *(reading.get("size") for reading in run.readings.values()))
        # A size is that of the time mean, which says nothing of a cycle, a trend or a pattern.
        checksums = tuple(run.readings.get(key, {}).get("checksum") for key in workspace.settings.vectors)
        twin = first.setdefault((run.configuration, output, checksums), run)
        if twin is not run and any(output):
            moved = tuple(name for name, value in run.parameters.items() if twin.parameters.get(name, value) != value)
            if moved or run.label.startswith(REPLICATE):
                changes.setdefault(moved or ("{{member}}",), (run.id, twin.id))
    return [
        f"Warning: changing {listing(moved, 3)} gave the same output in {run} as in {twin}. Does it reach the model?"
        for moved, (run, twin) in list(changes.items())[:3]
    ]


def _missing_values(workspace: Workspace) -> list[str]:
    notes = []
    for key in workspace.settings.recipes:
        causes = {}
        for run in workspace.ledger.having("done"):
            reading = run.readings.get(key, {})
            if ("gap" in reading or "unmatched" in reading) and key.removeprefix("metric ") not in run.metrics:
                causes[run.id] = reading.get("gap") or reading["unmatched"]
        if first := next(iter(causes), None):
            notes.append(f"The {key} is missing from {count(len(causes), 'run')}. In {first}, {causes[first]}.")
    return notes


def _stale_values(workspace: Workspace, excluded: dict[str, str]) -> list[str]:
    """Warn of values that still count, although they could not be taken again when their sources changed."""
    by_reason: dict[str, tuple[dict[str, None], dict[str, None]]] = defaultdict(lambda: ({}, {}))
    for run in (run for run in workspace.ledger.having("done") if run.id not in excluded):
        for key, reading in run.readings.items():
            if "stale" in reading and (key in workspace.settings.recipes or key == JSON):
                keys, ids = by_reason[reading["stale"]]
                keys[f"the {key}"] = ids[run.id] = None
    return [
        f"Warning: {listing(keys)} {'are' if len(keys) > 1 else 'is'} stale in {listing(ids)}: {why}. The old value "
        "counts, since the output is no longer whole. Restore the output, or leave the run out."
        for why, (keys, ids) in by_reason.items()
    ]


def _unproven_ends(workspace: Workspace, excluded: dict[str, str]) -> list[str]:
    """Warn of runs that count by their output alone, since nothing shows that they reached their end."""
    by_reason = defaultdict(list)
    for run in workspace.ledger.having("done"):
        if run.reason and run.batch and run.id not in excluded and not run.included:
            by_reason[run.reason].append(run.id)
    return [
        f"Warning: {listing(ids)} may have stopped early: {reason}. Check the log, and then leave the run out, or "
        f"vouch for it with `climtune include`. A last job that creates {DONE} in the run's folder avoids the doubt."
        for reason, ids in by_reason.items()
    ]


def pool_notes(workspace: Workspace, excluded: dict[str, str]) -> list[str]:
    """Return all notes on the finished runs: those left out, missing or stale values, coverage and mixed versions."""
    runs = workspace.ledger.runs
    flagged = [name for name in excluded if runs[name].included is not False]
    notes = [f"Run {name} is left out: {excluded[name]}." for name in flagged[:3]]
    if flagged:
        more = f"So {'are' if flagged[4:] else 'is'} {listing(flagged[3:], 20)}. " if flagged[3:] else ""
        notes[-1] += f" {more}To put a run back, use x in the Runs pane, or `climtune include`."
    notes += Concern.COMPARISON.of_all(_missing_values(workspace)) + _stale_values(workspace, excluded)
    notes += Concern.PARAMETER.of_all(_unmoved(workspace, excluded)) + _unproven_ends(workspace, excluded)
    counted = [run for run in workspace.ledger.having("done") if run.id not in excluded]
    for name, runs_of in _by_configuration(counted).items():
        notes += coverage_notes(runs_of, workspace.settings.of(name).recipes)
        versions = defaultdict(list)
        for run in (run for run in runs_of if run.version and not workspace.ledger.is_earlier(name)):
            versions[run.version].append(run.id)
        if len(versions) > 1:
            groups = listing(f"{count(len(ids), 'run')} from {ids[0]} on" for ids in versions.values())
            notes.append(
                f"Warning: the pool mixes {len(versions)} versions of the model's command and files ({groups}). If the "
                "change affects results, `climtune retune` keeps the older runs apart and still learns from them."
            )
    return Concern.RUNS.of_all(dict.fromkeys(notes))


def untold_corrections(workspace: Workspace) -> list[str]:
    """Return a warning, once only, of the values that differ from those that an earlier release gave.

    A file notes which have been told. Any command may write it without the lock, since losing it only has the user told
    again.
    """
    changes: dict[str, str] = {}
    for run in workspace.ledger.having("done"):
        for key, reading in run.readings.items():
            if "corrected" in reading and key in workspace.settings.recipes:
                changes.setdefault(key, reading["corrected"])
    path = workspace.folder / TOLD
    told = path.read_text("utf-8", "replace").splitlines() if changes and path.is_file() else []
    untold = [key for key in changes if ascii(key) not in told]
    if not untold:
        return []
    with suppress(OSError):
        write_text(path, "".join(f"{line}\n" for line in [*told, *map(ascii, untold)]))
    corrections = listing((f"the {key} ({changes[key]})" for key in untold), 8)
    news = (
        "Warning: this release compares the model and the observations at the same places and times, and reads some "
        f"files better. That corrected {corrections}. Frozen steps keep their old values."
    )
    return [Concern.COMPARISON.of(news)]


def log_tail(workspace: Workspace, run: RunRecord, lines: int) -> str:
    """Return the last lines of the run's own log followed by the scheduler's output for its job."""
    paths = [workspace.run_folder(run) / "log"]
    if run.batch:
        batch = workspace.ledger.batches[run.batch]
        paths.append(workspace.folder / "jobs" / run.batch / f"{batch.runs.index(run.id) // batch.pack}.out")
    text = ""
    for path in filter(lambda path: path.is_file(), paths):
        with path.open("rb") as file:
            file.seek(max(0, path.stat().st_size - LOG_BYTES))
            text += file.read().decode("utf-8", "replace")
    return "\n".join(text.splitlines()[-lines:])


def first_failure(workspace: Workspace) -> str:
    """Return a text with the number of failed runs and the end of the first one's log. It is empty if none failed."""
    failed = workspace.ledger.having(*UNSUCCESSFUL)
    if not failed:
        return ""
    tail = log_tail(workspace, failed[0], 10)
    summary = f"\n{count(len(failed), 'run')} did not succeed. The first is {failed[0].id}: {failed[0].reason}."
    return summary + (f" Its log ends:\n{tail}" if tail else "")


@contextmanager
def showing_failures(workspace: Workspace, notes: Sequence[str] = ()) -> Iterator[None]:
    """Add the notes and the first failed run to any `WorkError` from the block, which may be for want of runs."""
    try:
        yield
    except WorkError as error:
        raise WorkError(" ".join([str(error), *notes]) + first_failure(workspace)) from None
