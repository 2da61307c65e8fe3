"""Finds every fault it can before core-hours are spent. It writes nothing into the session."""

import re
import shlex
import shutil
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from climtune.engine.base.errors import ClimtuneError, InputError
from climtune.engine.base.words import count, listing
from climtune.engine.objective.allowed import check_demands
from climtune.sessions.disk.lock import this_host
from climtune.sessions.jobs.launch import CHANGED, estimate_of, has_changed, ready_staging, request_for
from climtune.sessions.jobs.launchers import launcher, records
from climtune.sessions.jobs.launchers.contract import Batch
from climtune.sessions.outputs.comparing import line_of, observations_alone
from climtune.sessions.outputs.fields.weights import unknown_places
from climtune.sessions.outputs.observations import region_of
from climtune.sessions.outputs.values import comparison_lines
from climtune.sessions.store.ledger import RunRecord
from climtune.sessions.store.workspace import Workspace
from climtune.sessions.tuning.objective import space_of
from climtune.sessions.tuning.study import build_study


@dataclass
class Findings:
    """What `check` has found. Faults make it fail. `changes` are those that a run would make to the model's files."""

    faults: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    facts: list[str] = field(default_factory=list)
    changes: list[str] = field(default_factory=list)


def _targets(workspace: Workspace, findings: Findings) -> None:
    """Check that there is something to tune against, and that the metrics have errors."""
    settings = workspace.settings
    findings.warnings += workspace.file.warnings()
    tuned = {name: metric for name, metric in settings.metrics.items() if metric.role != "watch"}
    kinds = [count(len(tuned), "metric"), count(len(settings.fields), "field")]
    against = listing([*kinds, f"{len(settings.series)} series"] if settings.series else kinds)
    findings.facts.append(f"{count(len(settings.tuned), 'parameter')} to tune against {against}.")
    if not tuned and not settings.vectors:
        findings.faults.append("session.yaml has nothing to tune against. Add a metric, a field or a series.")
    exact = [
        name
        for name, metric in tuned.items()
        if not (metric.tolerance or metric.obs_error or metric.obs or metric.span)
    ]
    if exact and not settings.covariance:
        findings.warnings.append(
            f"No tolerance or obs_error for {listing(exact)}: history matching may rule out everything."
        )


def _comparisons(workspace: Workspace) -> list[str]:
    """Return a line for each target on what it compares. Until a run is read, that covers the observations only."""
    settings = workspace.settings
    lines = comparison_lines(workspace)
    for key, measured in settings.measured.items():
        region_of(workspace, settings.region(measured.region, measured.tiles))
        if measured.obs and key not in lines:
            try:
                alone = observations_alone(workspace, measured).comparison
            except InputError as error:
                raise InputError(f"The observations of the {key}: {error}") from None
            lines[key] = f"{line_of(measured, alone)} (the observations alone, as no run has been read)"
    return [f"{key.partition(' ')[2]}: {lines[key]}." for key in settings.measured if key in lines]


def _pool(workspace: Workspace, findings: Findings) -> None:
    """Check that the study can be built from the runs and observations, and that the frozen steps can be read."""
    study, notes = build_study(workspace)
    findings.warnings += notes
    check_demands(study)
    findings.facts += _comparisons(workspace)
    built = {built_field.name for built_field in study.fields}
    for name in (name for name in workspace.settings.fields if name not in built):
        findings.warnings += unknown_places(workspace, name)
    for step in study.frozen:
        step.arrays()
    absent = [t.name for t in study.targets if not any(t.name in run.metrics for run in study.done)]
    if study.done and absent:
        findings.warnings.append(f"No finished run has a value for {listing(absent)}.")


def _command(workspace: Workspace, case: str, command: str, files: dict[str, bytes], findings: Findings) -> None:
    """Check that the program which the command starts, and any script that it is given, exist."""
    where = workspace.file.locate("model", "command")
    try:
        words = shlex.split(command.split("\n")[0], comments=True)
    except ValueError:
        return
    shell_words = (
        "cd",
        "source",
        ".",
        "export",
        "module",
        "for",
        "if",
        "set",
        "exit",
        "ulimit",
        "exec",
        "time",
    )
    if not words or words[0] in shell_words or not re.fullmatch(r"[\w./+-]+", words[0]):
        return
    if "/" not in words[0] and not shutil.which(words[0]) and not workspace.settings.launcher.setup:
        findings.warnings.append(f'{where}: "{words[0]}" is not a command on this machine.')
    interpreted = re.fullmatch(r"(ba|k|z)?sh|python[\d.]*|Rscript|perl|julia", Path(words[0]).name)
    named_files = []
    if "/" in words[0]:
        named_files.append(words[0])
    if interpreted and len(words) > 1 and re.fullmatch(r"[\w./][\w./ -]*", words[1]):
        named_files.append(words[1])
    for word in named_files:
        path = Path(word) if Path(word).is_absolute() else (workspace.folder / "runs" / "id" / case / word).resolve()
        if str(Path(case, word)) not in files and not path.exists():
            findings.faults.append(
                f"{where}: the command runs in the run's folder, where there is no {word}. "
                f"List it under templates, or write {{{{session}}}}/{Path(word).name}."
            )


def _model(workspace: Workspace, findings: Findings) -> None:
    """Check that each configuration of the model can be launched."""
    settings = workspace.settings
    if not settings.can_launch:
        findings.facts.append("There is no model command, so runs can only be imported.")
        return
    _launching(workspace, "", findings)
    for name in settings.configurations:
        findings.facts.append(f"The configuration {name}:")
        _launching(workspace, name, findings)


def _launching(workspace: Workspace, configuration: str, findings: Findings) -> None:
    """Prepare a trial run of one configuration, and check its files, its commands and the launcher."""
    staging = ready_staging(workspace, configuration)
    settings = workspace.settings.of(configuration)
    run = RunRecord("check", space_of(settings).centre)
    files = staging.files(run)
    findings.facts.append(f"A run's folder would hold {listing(files)}.")
    changes, entry_warnings = staging.preview()
    findings.changes = findings.changes or changes
    warnings = [*entry_warnings, *estimate_of(workspace, 1, configuration).warnings]
    if has_changed(workspace):
        warnings.append(CHANGED)
    findings.warnings += [note for note in warnings if note not in findings.warnings]
    for case, command, _ in staging.commands(run.parameters, run):
        _command(workspace, case, command, files, findings)
    with tempfile.TemporaryDirectory() as scratch:
        batch = Batch("check", Path(scratch), [Path(scratch) / "check"], this_host(), [0], pack=settings.launcher.pack)
        records.prepare(batch)
        findings.facts.append(launcher(settings.launcher.kind).check(request_for(staging), batch))


CHECKS: list[Callable[[Workspace, Findings], None]] = [_targets, _pool, _model]


def check(workspace: Workspace) -> Findings:
    """Run every check, and return the findings. If there are faults, raise one `InputError` that lists them all."""
    findings = Findings()
    for step in CHECKS:
        try:
            step(workspace, findings)
        except ClimtuneError as error:
            if str(error) not in findings.faults:
                findings.faults.append(str(error))
    if findings.faults:
        raise InputError("\n".join([*findings.faults, *findings.warnings]))
    return findings
