"""Launch, retry and cancel: everything that starts or stops jobs."""

import os
import shlex
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from climtune.engine.base import progress
from climtune.engine.base.errors import InputError, WorkError
from climtune.engine.base.words import count, listing, number
from climtune.sessions.disk.lock import this_host
from climtune.sessions.inputs.staging import Staging
from climtune.sessions.inputs.templates import render
from climtune.sessions.jobs.launchers import launcher, records
from climtune.sessions.jobs.launchers.contract import Batch, Refused, Request
from climtune.sessions.jobs.poll import open_batches, poll
from climtune.sessions.store.ledger import ACTIVE, UNSUCCESSFUL, RunRecord, change
from climtune.sessions.store.workspace import Workspace

SCRIPT_BYTES = 200_000


@dataclass(frozen=True)
class Estimate:
    runs: int
    core_hours: float | None
    sentence: str
    warnings: Sequence[str]


def ready_staging(space: Workspace) -> Staging:
    if not space.settings.can_launch:
        raise InputError(
            "session.yaml has no model command, so nothing can be launched. Add one under model, or "
            "export the planned runs, make them elsewhere and import the results."
        )
    staging = Staging(space)
    staging.check()
    return staging


def request_for(staging: Staging) -> Request:
    """The scripts are the commands, the templates, and any other file that a command names."""
    settings, folder = staging.settings.launcher, staging.space.folder
    scripts = [text for case in staging.cases for text in (case.command, *(source.text for source in case.templates))]
    for case in staging.cases:
        with suppress(ValueError, OSError):
            for word in shlex.split(case.command):
                path = Path(os.path.normpath(folder / "runs/id" / case.name / word.replace("{{session}}", str(folder))))
                if path.is_file() and path.stat().st_size < SCRIPT_BYTES:
                    scripts.append(path.read_text(errors="replace"))
    options = {key: values or [] for key, values in settings.options.items()}
    where = staging.space.file.locate("launcher", "setup")
    setup = [render(line, staging.placeholders(), where, shell=True) for line in settings.setup]
    return Request(settings.max_running, options, setup, scripts, settings.cores)


def estimate(space: Workspace, runs: int) -> Estimate:
    staging = ready_staging(space)
    cost = launcher(space.settings.launcher.kind).cost(request_for(staging))
    done = space.ledger.having("done")
    spent = [run.core_hours / run.attempts for run in done if run.core_hours and run.attempts]
    hours = runs * median(spent) if spent else cost.hours and runs * cost.cores * cost.hours
    sentence = f"{count(runs, 'run')} {cost.where}."
    if hours:
        basis = "About {} core-hours, going by the runs so far." if spent else "At most {} core-hours."
        if cost.whole_nodes and not spent:
            basis = "At most {} node-hours; for core-hours, give launcher the cores of a run."
        sentence += " " + basis.format(number(hours, 3))
    warnings = []
    if any(run.version not in ("", staging.version) and run.included is not False for run in done):
        warnings.append(
            "Warning: the command or templates have changed since earlier runs were made. The new runs "
            "will be pooled with those, unless you leave the earlier ones out."
        )
    return Estimate(runs, hours, sentence, warnings)


def launch(space: Workspace, runs: Sequence[RunRecord]) -> None:
    staging, most = ready_staging(space), launcher(space.settings.launcher.kind).most_runs
    for start in range(0, len(runs), most):
        _launch_batch(space, staging, runs[start : start + most])


def _launch_batch(space: Workspace, staging: Staging, runs: Sequence[RunRecord]) -> None:
    """The intent is journalled first, so that a crash at any point can be told from a job that was queued."""
    kind = space.settings.launcher.kind
    driver, request = launcher(kind), request_for(staging)
    cores = driver.cost(request).cores
    for run in progress.each("Preparing runs", runs):
        staging.stage(run)
    name = f"b{len(space.ledger.batches) + 1:03d}-{os.urandom(4).hex()}"
    folders = [space.folder / "runs" / run.folder_name for run in runs]
    batch = Batch(name, space.folder / "jobs" / name, folders, this_host(), range(len(runs)))
    records.prepare(batch)
    earlier = open_batches(space).get(kind, [])
    intent = {"batch": name, "kind": kind, "host": batch.host, "cores": cores, "version": staging.version}
    before = [change(run, state=run.state, reason=run.reason, attempts=run.attempts, batch=run.batch) for run in runs]
    space.record({"event": "submitting", "runs": [run.id for run in runs], **intent})
    try:
        receipt = driver.submit(request, batch, earlier)
    except Refused:
        space.record(*(event for index, event in enumerate(before) if records.revoke(batch, index)))
        raise
    except WorkError as doubt:
        poll(space)
        if any(space.run(run.id).state == "planned" for run in runs):
            raise
        if space.ledger.batches[name].receipt is None and space.run(runs[0].id).state == "queued":
            raise WorkError(
                f"{doubt} The next poll will find out whether the jobs were queued; none will run twice."
            ) from None
        return
    space.record({"event": "submitted", "batch": name, "receipt": receipt})


def chosen(space: Workspace, names: Sequence[str], states: Sequence[str], verb: str) -> list[RunRecord]:
    """The named runs, or all those in these states."""
    runs = [space.run(name) for name in dict.fromkeys(names)] or space.ledger.having(*states)
    if wrong := [f"{run.id} ({run.state})" for run in runs if run.state not in states]:
        raise InputError(f"Cannot {verb} {listing(wrong)}: that is only for runs that are {'/'.join(states)}.")
    return runs


def retry(space: Workspace, names: Sequence[str]) -> list[RunRecord]:
    runs = chosen(space, names, UNSUCCESSFUL, "retry")
    if not runs:
        raise WorkError("No run has failed, so there is nothing to retry.")
    launch(space, runs)
    return runs


def cancel(space: Workspace, names: Sequence[str]) -> list[RunRecord]:
    runs = chosen(space, names, ("planned", *ACTIVE), "cancel")
    ids = {run.id for run in runs}
    space.record(*(change(run, state="cancelled", reason="cancelled by you") for run in runs if run.state == "planned"))
    space.record(*(change(run, cancelling=True) for run in runs if run.state in ACTIVE))
    for kind, batches in open_batches(space).items():
        for batch in batches:
            members = space.ledger.batches[batch.name].runs
            indices = [index for index in batch.active if members[index] in ids]
            unstarted = {index for index in indices if records.revoke(batch, index)}
            stopped = (space.run(members[index]) for index in sorted(unstarted))
            space.record(*(change(run, state="cancelled", reason="cancelled by you") for run in stopped))
            if indices:
                launcher(kind).cancel(batch, indices)
    return runs
