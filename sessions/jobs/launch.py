"""Launch, retry and cancel: everything that starts or stops jobs."""

import os
import shlex
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from climtune.engine.base import progress
from climtune.engine.base.errors import ClimtuneError, InputError, WorkError
from climtune.engine.base.words import count, listing, number
from climtune.engine.notes import Concern
from climtune.sessions.disk.lock import this_host
from climtune.sessions.inputs.staging import Staging
from climtune.sessions.inputs.templates import render
from climtune.sessions.jobs.launchers import launcher, records
from climtune.sessions.jobs.launchers.contract import Batch, Refused, Request, TooMany
from climtune.sessions.jobs.launchers.workflow.cime_case import Case
from climtune.sessions.jobs.poll import open_batches, poll
from climtune.sessions.jobs.settling import NO_ROOM_FOR_CHAIN, RETRY_SECONDS, held
from climtune.sessions.store.ledger import ACTIVE, UNSUCCESSFUL, RunRecord, change
from climtune.sessions.store.workspace import Workspace

# A larger file that a command names is not read as a script.
SCRIPT_BYTES = 200_000
CHANGED = Concern.RUNS.of(
    "Warning: the model's command or files have changed since earlier runs were made. If that affects results, use "
    "`climtune retune`, or M in the app. Otherwise new runs are pooled with those as equals."
)
# The fields of a run's record that are put back if its submission is refused.
_UNDONE = ("state", "reason", "attempts", "batch", "held")


class Unconfirmed(WorkError):
    """A submission may or may not have gone through."""


@dataclass(frozen=True)
class Estimate:
    """The expected cost of a launch, with a sentence that describes it. `core_hours` is None if it is unknown."""

    runs: int
    core_hours: float | None
    sentence: str
    warnings: Sequence[str]


def ready_staging(workspace: Workspace, configuration: str = "") -> Staging:
    """Return the staging for a configuration, after checking that its runs can be launched."""
    if workspace.ledger.is_earlier(configuration):
        raise InputError(f"The runs of {configuration} were of an earlier model, and cannot be launched again.")
    workspace = workspace.of(workspace.configuration(configuration))
    if not workspace.settings.can_launch:
        raise InputError(
            "session.yaml has no model command, so nothing can be launched. Add one under model, or "
            "export the planned runs, make them elsewhere and import the results."
        )
    staging = Staging(workspace)
    staging.check(whole=not configuration)
    return staging


def request_for(staging: Staging) -> Request:
    """Return what the settings ask of the launcher.

    Its scripts are the commands, each followed by the templates and other files that it names, and then all templates.
    """
    settings = staging.settings.launcher
    folder = staging.workspace.folder
    scripts = []
    for case in staging.cases:
        scripts.append(case.command)
        with suppress(ValueError, OSError):
            for word in shlex.split(case.command):
                path = Path(os.path.normpath(folder / "runs/id" / case.name / word.replace("{{session}}", str(folder))))
                scripts += [source.text for source in case.templates if source.name == path.name]
                if path.is_file() and path.stat().st_size < SCRIPT_BYTES:
                    scripts.append(path.read_text(errors="replace"))
    scripts += [source.text for case in staging.cases for source in case.templates]
    options = {key: values or [] for key, values in settings.options.items()}
    where = staging.workspace.file.locate("launcher", "setup")
    setup = [render(line, staging.placeholders(), where, shell=True) for line in settings.setup]
    workflow = {"preset": settings.preset or "", "status": settings.status, "cancel": settings.cancel}
    for key in ("status", "cancel"):
        render(workflow[key], staging.placeholders(), staging.workspace.file.locate("launcher", key))
    workflow |= _base_case(staging)
    files = {
        str(Path(case.name, source.name)): source.text
        for case in staging.cases
        for source in (*case.templates, *case.namelists)
    }
    return Request(settings.max_running, options, setup, scripts, settings.cores, settings.pack, workflow, files)


def _base_case(staging: Staging) -> dict[str, str]:
    """Return what the preset cime is told: the base case, the line that names it, and whether to clone it."""
    settings = staging.settings.launcher
    file = staging.workspace.file
    if not settings.case:
        return {}
    blocks = [("configurations", name) for name in file.settings.configurations]
    path = next((path for path in blocks if file.text_at([*path, "launcher", "case"]) == settings.case), ())
    return {
        "case": str(Case.named(settings.case, staging.workspace.folder).folder),
        "case_line": file.locate(*path, "launcher", "case"),
        "clones": "yes" if any(case.command == settings.command for case in staging.cases) else "",
        "post": "\n".join([staging.post, *(case.post for case in staging.cases)]),
    }


def has_changed(workspace: Workspace) -> bool:
    """Return whether the model's command or files differ from those of any run that counts."""
    versions = {
        run.version for run in workspace.ledger.having("done") if not run.configuration and run.included is not False
    }
    with suppress(InputError):
        return bool(versions - {""}) and bool(versions - {"", Staging(workspace).version})
    return False


def estimate(workspace: Workspace, runs: int) -> Estimate:
    """Estimate the cost of launching so many runs.

    If that is the number of planned runs, each is costed by its own configuration. Otherwise all are by the main one.
    """
    counts = Counter(run.configuration for run in workspace.ledger.having("planned"))
    runs_by_configuration = counts if runs and counts.total() == runs else {"": runs}
    parts = [estimate_of(workspace, n, name) for name, n in runs_by_configuration.items()]
    hours = [part.core_hours for part in parts if part.core_hours is not None]
    warnings = list(dict.fromkeys(note for part in parts for note in part.warnings))
    if has_changed(workspace):
        warnings.append(CHANGED)
    total_hours = sum(hours) if len(hours) == len(parts) else None
    return Estimate(runs, total_hours, " ".join(part.sentence for part in parts), warnings)


def estimate_of(workspace: Workspace, runs: int, configuration: str) -> Estimate:
    """Estimate the cost of so many runs of one configuration.

    It comes from the model's stated `core_hours`, or else the median of finished runs, or else the jobs' time limit.
    """
    staging = ready_staging(workspace, configuration)
    driver = launcher(staging.settings.launcher.kind)
    request = request_for(staging)
    driver.vet(request)
    cost = driver.cost(request)
    done = [run for run in workspace.ledger.having("done") if run.configuration == configuration]
    spent = [run.core_hours / run.attempts for run in done if run.core_hours and run.attempts]
    stated = staging.settings.model.core_hours
    hours: float | None
    is_in_node_hours = False
    if stated:
        hours = runs * stated
        basis = "About {} core-hours."
    elif spent:
        hours = runs * median(spent)
        basis = "About {} core-hours, going by the runs so far."
    else:
        jobs = -(-runs // request.pack)
        hours = cost.hours and jobs * cost.cores * cost.hours
        basis = "At most {} core-hours."
        is_in_node_hours = cost.whole_nodes
        if is_in_node_hours:
            basis = "At most {} node-hours; for core-hours, give launcher the cores of a run."
    of_configuration = f" of {configuration}" if configuration else ""
    packing = f", {request.pack} in each job" if request.pack > 1 else ""
    sentence = f"{count(runs, 'run')}{of_configuration} {cost.where}{packing}."
    if hours:
        sentence += " " + basis.format(number(hours, 3))
    core_hours = None if is_in_node_hours else hours
    return Estimate(runs, core_hours, sentence, [*driver.remarks(request), *staging.warnings()])


def launch(workspace: Workspace, runs: Sequence[RunRecord]) -> None:
    """Submit as many of the runs as there is room for, and hold the rest until there is more."""
    stagings = {name: ready_staging(workspace, name) for name in dict.fromkeys(run.configuration for run in runs)}
    for name, staging in stagings.items():
        _launch(staging.workspace, staging, [run for run in runs if run.configuration == name])


def _launch(workspace: Workspace, staging: Staging, runs: Sequence[RunRecord]) -> None:
    """Submit runs of one configuration in batches, which are made smaller if the scheduler finds them too large."""
    driver = launcher(workspace.settings.launcher.kind)
    request = request_for(staging)
    driver.vet(request)
    left = list(runs)
    size = driver.most_runs(request)
    staged = set[str]()
    while left:
        active = [run for run in workspace.ledger.having(*ACTIVE) if run.batch]
        submitted = len(active)
        on_this_launcher = sum(
            workspace.ledger.batches[run.batch].kind == workspace.settings.launcher.kind for run in active
        )
        cap = None if driver.keeps_cap(request) else request.max_running
        room = size if cap is None else min(size, max(cap * request.pack - on_this_launcher, 0))
        next_runs = left[:room]
        if not next_runs:
            return _hold(workspace, left, "waiting for its turn under max_running", RETRY_SECONDS, submitted)
        for run in progress.each("Preparing runs", [run for run in next_runs if run.id not in staged]):
            staging.stage(run)
            staged.add(run.id)
        try:
            _launch_batch(workspace, staging, request, next_runs)
            left = left[len(next_runs) :]
        except TooMany as limit:
            if len(next_runs) <= request.pack:
                seconds = (
                    RETRY_SECONDS
                    if submitted
                    else workspace.settings.launcher.patience_of(workspace.settings.launcher.kind)
                )
                return _hold(workspace, left, f"waiting for room; {limit}", seconds, submitted)
            size = limit.most or max(len(next_runs) // request.pack // 2, 1) * request.pack
        except Unconfirmed:
            _hold(workspace, left[len(next_runs) :], "waiting for the scheduler to answer", 0, submitted)
            raise
    return None


def _hold(workspace: Workspace, runs: Sequence[RunRecord], why: str, seconds: float, out: int) -> None:
    """Record the runs as held for `seconds`, or until fewer than `out` runs are submitted and unfinished."""
    workspace.record(*(change(run, **held(why, seconds, out), cancelling=False) for run in runs))


def _due(workspace: Workspace) -> list[RunRecord]:
    """Return the held runs for which there may now be room.

    A workflow learns that there is none only by running its command, which may take minutes. So of the runs that met
    such a refusal, only as many are tried as have ended since, or else one. The rest wait to see how those fare.
    """
    waiting = [run for run in workspace.ledger.having("queued") if not run.batch]
    out = sum(bool(run.batch) for run in workspace.ledger.having(*ACTIVE))

    def has_waited(run: RunRecord) -> bool:
        until, out_before = run.held[:2]
        return time.time() >= until or out < out_before

    refused = [run for run in waiting if run.reason.startswith(NO_ROOM_FOR_CHAIN)]
    others = [run for run in waiting if not run.reason.startswith(NO_ROOM_FOR_CHAIN)]
    due = others if any(map(has_waited, others)) else []
    latest = max(refused, key=lambda run: run.held[2], default=None)
    if latest and has_waited(latest):
        room = max(int(latest.held[1]) - out, 1)
        patience = workspace.settings.of(latest.configuration).launcher.patience_of("workflow")
        # The latest to be held speaks for all.
        _hold(workspace, refused[room : room + 1], latest.reason, patience, out + room)
        due = refused[:room] + due
    return due


def follow(workspace: Workspace) -> str:
    """Poll, and submit the held runs for which there may now be room. Return why the states are stale, if they are."""
    if stale := poll(workspace):
        return stale
    runs = _due(workspace)
    if not runs:
        return ""
    try:
        launch(workspace, runs)
    except Unconfirmed as error:
        return str(error)
    except ClimtuneError as refusal:
        waiting = (run for run in runs if workspace.run(run.id).state == "queued" and not workspace.run(run.id).batch)
        workspace.record(*(change(run, state="planned", reason=str(refusal), held=[]) for run in waiting))
        return str(refusal)
    return ""


def _launch_batch(workspace: Workspace, staging: Staging, request: Request, runs: Sequence[RunRecord]) -> None:
    """Submit the runs as one batch.

    The intent is journalled first, so that a crash at any point can be told from a job that was queued.
    """
    kind = workspace.settings.launcher.kind
    driver = launcher(kind)
    name = f"b{len(workspace.ledger.batches) + 1:03d}-{os.urandom(4).hex()}"
    folders = [workspace.folder / "runs" / run.folder_name for run in runs]
    server = driver.server(request)
    batch = Batch(
        name, workspace.folder / "jobs" / name, folders, this_host(), range(len(runs)), None, request.pack, server
    )
    records.prepare(batch)
    earlier = open_batches(workspace).get(kind, [])
    cores = driver.cost(request).cores
    intent = {"batch": name, "kind": kind, "host": batch.host, "cores": cores, "version": staging.version}
    if batch.pack > 1:
        intent["pack"] = batch.pack
    if server:
        intent["server"] = server
    before = [change(run, **{key: getattr(run, key) for key in _UNDONE}) for run in runs]
    workspace.record({"event": "submitting", "runs": [run.id for run in runs], **intent})
    try:
        receipt = driver.submit(request, batch, earlier)
    except Refused:
        workspace.record(*(event for index, event in enumerate(before) if records.revoke(driver.gate(batch), index)))
        raise
    except WorkError as error:
        poll(workspace)
        if workspace.ledger.batches[name].receipt is None and workspace.run(runs[0].id).state == "queued":
            more = (
                "Later polls will find out whether the jobs were queued, and if not submit them; none will run twice."
            )
            raise Unconfirmed(f"{error} {more}") from None
        return
    workspace.record({"event": "submitted", "batch": name, "receipt": receipt})


def chosen(workspace: Workspace, names: Sequence[str], states: Sequence[str], verb: str) -> list[RunRecord]:
    """Return the named runs, which must be in these states, or all runs in these states if none is named."""
    runs = [workspace.run(name) for name in dict.fromkeys(names)] or workspace.ledger.having(*states)
    if wrong := [f"{run.id} ({run.state})" for run in runs if run.state not in states]:
        raise InputError(f"Cannot {verb} {listing(wrong)}: that is only for runs that are {'/'.join(states)}.")
    return runs


def retry(workspace: Workspace, names: Sequence[str]) -> list[RunRecord]:
    """Launch the named runs again, or all unsuccessful ones of the present model, and return them."""
    runs = chosen(workspace, names, UNSUCCESSFUL, "retry")
    runs = [run for run in runs if names or not workspace.ledger.is_earlier(run.configuration)]
    if not runs:
        raise WorkError("No run has failed, so there is nothing to retry.")
    launch(workspace, runs)
    return runs


def cancel(workspace: Workspace, names: Sequence[str]) -> list[RunRecord]:
    """Cancel the named runs, or all planned and active ones, and return them."""
    runs = chosen(workspace, names, ("planned", *ACTIVE), "cancel")
    ids = {run.id for run in runs}
    workspace.record(
        *(
            change(run, state="cancelled", reason="cancelled by you")
            for run in runs
            if run.state == "planned" or not run.batch
        )
    )
    workspace.record(*(change(run, cancelling=True) for run in runs if run.state in ACTIVE))
    for kind, batches in open_batches(workspace).items():
        for batch in batches:
            members = workspace.ledger.batches[batch.name].runs
            indices = [index for index in batch.active if members[index] in ids]
            unstarted = {index for index in indices if records.revoke(launcher(kind).gate(batch), index)}
            stopped = (workspace.run(members[index]) for index in sorted(unstarted))
            workspace.record(*(change(run, state="cancelled", reason="cancelled by you") for run in stopped))
            if indices:
                launcher(kind).cancel(batch, indices)
    return runs
