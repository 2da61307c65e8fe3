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

TOLD = "reduced/corrections-told"
LOG_BYTES = 64_000


def _by_configuration(runs: Sequence[RunRecord]) -> dict[str, list[RunRecord]]:
    groups = defaultdict(list)
    for run in runs:
        groups[run.configuration].append(run)
    return groups


def left_out(workspace: Workspace) -> dict[str, str]:
    """The finished runs that analyses do not use, and why. Each is judged among those of its own configuration."""
    groups = _by_configuration(workspace.ledger.having("done")).items()
    return {run: why for name, done in groups for run, why in _left_out(workspace.of(name), done).items()}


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
        sizes = {run.id: run.readings.get(key, {}).get("size") for run in judged}
        values[f"the {key}"] = {run: size for run, size in sizes.items() if size is not None}
    absurd = absurd_runs(values) | short_runs(judged, settings.recipes)
    return reasons | {run.id: absurd[run.id] for run in judged if run.id in absurd and not run.included}


def _unmoved(workspace: Workspace, excluded: dict[str, str]) -> list[str]:
    """Runs with other parameters and the very same output, which is how a value that never arrives shows itself."""
    first: dict[object, RunRecord] = {}
    changes: dict[tuple[str, ...], tuple[str, str]] = {}
    for run in (run for run in workspace.ledger.having("done") if run.id not in excluded):
        output = (*run.metrics.values(), *(reading.get("size") for reading in run.readings.values()))
        # A size is that of the time mean, which says nothing of a cycle, a trend or a pattern.
        checksums = tuple(run.readings.get(key, {}).get("checksum") for key in workspace.settings.vectors)
        twin = first.setdefault((run.configuration, output, checksums), run)
        if twin is not run and any(output):
            moved = tuple(n for n, v in run.parameters.items() if twin.parameters.get(n, v) != v)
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
    """Values that still count, although they could not be taken again when something that they came from changed."""
    found: dict[str, tuple[dict[str, None], dict[str, None]]] = defaultdict(lambda: ({}, {}))
    for run in (run for run in workspace.ledger.having("done") if run.id not in excluded):
        for key, reading in run.readings.items():
            if "stale" in reading and (key in workspace.settings.recipes or key == JSON):
                keys, ids = found[reading["stale"]]
                keys[f"the {key}"] = ids[run.id] = None
    return [
        f"Warning: {listing(keys)} {'are' if len(keys) > 1 else 'is'} stale in {listing(ids)}: {why}. The old value "
        "counts, since the output is no longer whole. Restore the output, or leave the run out."
        for why, (keys, ids) in found.items()
    ]


def _unproven_ends(workspace: Workspace, excluded: dict[str, str]) -> list[str]:
    """Runs that count on the strength of their output alone, since nothing shows that they reached their end."""
    by_doubt = defaultdict(list)
    for run in workspace.ledger.having("done"):
        if run.reason and run.batch and run.id not in excluded and not run.included:
            by_doubt[run.reason].append(run.id)
    return [
        f"Warning: {listing(ids)} may have stopped early: {doubt}. Check the log, and then leave the run out, or "
        f"vouch for it with `climtune include`. A last job that creates {DONE} in the run's folder avoids the doubt."
        for doubt, ids in by_doubt.items()
    ]


def pool_notes(workspace: Workspace, excluded: dict[str, str]) -> list[str]:
    runs = workspace.ledger.runs
    flagged = [name for name in excluded if runs[name].included is not False]
    notes = [f"Run {name} is left out: {excluded[name]}." for name in flagged[:3]]
    if flagged:
        more = f"So {'are' if flagged[4:] else 'is'} {listing(flagged[3:], 20)}. " if flagged[3:] else ""
        notes[-1] += f" {more}To put a run back, use x in the Runs pane, or `climtune include`."
    notes += Concern.COMPARISON.of_all(_missing_values(workspace)) + _stale_values(workspace, excluded)
    notes += Concern.PARAMETER.of_all(_unmoved(workspace, excluded)) + _unproven_ends(workspace, excluded)
    for name, runs_of in _by_configuration(
        [run for run in workspace.ledger.having("done") if run.id not in excluded]
    ).items():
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
    """Says once which values differ from those that an earlier release gave, and notes that it has been said.

    Any command may write that note, without the lock, since losing it only has the user told again.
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
    each = listing((f"the {key} ({changes[key]})" for key in untold), 8)
    news = (
        "Warning: this release compares the model and the observations at the same places and times, and reads some "
        f"files better. That corrected {each}. Frozen steps keep their old values."
    )
    return [Concern.COMPARISON.of(news)]


def log_tail(workspace: Workspace, run: RunRecord, lines: int) -> str:
    """The end of the run's own log, then of what the scheduler said about it."""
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
    """What to show when too many runs have failed, or nothing if none has."""
    failed = workspace.ledger.having(*UNSUCCESSFUL)
    if not failed:
        return ""
    tail = log_tail(workspace, failed[0], 10)
    summary = f"\n{count(len(failed), 'run')} did not succeed. The first is {failed[0].id}: {failed[0].reason}."
    return summary + (f" Its log ends:\n{tail}" if tail else "")


@contextmanager
def showing_failures(workspace: Workspace, notes: Sequence[str] = ()) -> Iterator[None]:
    """Work that fails for want of runs goes on to say what is known of the pool, and how the first failed run ended."""
    try:
        yield
    except WorkError as error:
        raise WorkError(" ".join([str(error), *notes]) + first_failure(workspace)) from None
