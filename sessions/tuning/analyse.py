"""Analyses the open step with a method, and freezes that analysis as a step."""

from dataclasses import replace
from typing import Any

from climtune.engine.base.errors import WorkError
from climtune.engine.base.memo import digest
from climtune.engine.base.words import count, share
from climtune.engine.methods import entry
from climtune.engine.methods.contract import Analysis
from climtune.engine.methods.history.cheap import cheap_guide, cheap_note
from climtune.engine.notes import Concern, as_warnings
from climtune.engine.objective.overtuning import overtuning_warnings
from climtune.engine.study import Study
from climtune.sessions.disk.files import plain
from climtune.sessions.outputs.pool import first_failure, showing_failures
from climtune.sessions.store.ledger import ACTIVE, UNSUCCESSFUL
from climtune.sessions.store.steps import save_step, step_folder
from climtune.sessions.store.workspace import Workspace
from climtune.sessions.tuning.study import build_study


def analyse(workspace: Workspace, method: str, built: tuple[Study, list[str]] | None = None) -> tuple[Study, Analysis]:
    """Return the study as the method saw it, and the method's analysis with the session's warnings added.

    `built` is the result of `build_study`, for a caller that has it already.
    """
    implementation = entry(method).method()
    options = workspace.settings.options(method)
    study, notes = built or build_study(workspace)
    guide = cheap_guide(study) if entry(method).cheap_first else None
    if guide:
        study, notes = build_study(workspace, main=guide.name)
        notes = [Concern.EMULATOR.of(cheap_note(guide)), *notes]
    elif study.related and not study.done:
        raise WorkError(
            "The answer is always for the model itself, and no run of it has finished. Design and launch some, or use "
            "the method history, which can begin with another configuration's runs."
        )
    with showing_failures(workspace, notes):
        analysis = implementation.analyse(study, options)
        study = implementation.seen(study, options)
    if guide:
        analysis = analysis.with_details(configuration=guide.name)
    if adopted := workspace.ledger.adopted:
        notes = [f"Run {adopted} is adopted, so export writes its values and not the answer's.", *notes]
    analysis = analysis.with_details(adopted=adopted or None)
    overtuning = Concern.OVERTUNING.of_all(overtuning_warnings(study))
    return study, replace(analysis, notes=[*analysis.notes, *notes, *overtuning])


def as_json(method: str, step: int, analysis: Analysis) -> dict[str, Any]:
    summary = {"method": method, "step": step, "headline": analysis.headline, "advice": analysis.advice}
    return plain({**summary, **analysis.result, "warnings": as_warnings([*analysis.notes, *analysis.costly_notes()])})


def _check_enough_done(workspace: Workspace) -> None:
    """Raise `WorkError` unless the share `min_done` of the open step's launched runs are done."""
    ledger = workspace.ledger
    launched = [run for run in ledger.having("done", *ACTIVE, *UNSUCCESSFUL) if run.step == ledger.step]
    launched = [run for run in launched if run.included is not False and run.state != "cancelled"]
    done = sum(run.state == "done" for run in launched)
    if done < workspace.settings.min_done * len(launched):
        raise WorkError(
            f"Only {done} of this step's {count(len(launched), 'run')} are done, and advancing needs "
            f"{share(workspace.settings.min_done)}. Wait, retry those that failed, or lower min_done in "
            f"session.yaml.{first_failure(workspace)}"
        )


def _inputs_of(study: Study) -> list[object]:
    """Return all that an analysis takes from the runs and from files, as parts for a digest."""
    crashes = [run.parameters for run in study.runs if run.crashed]
    finished = [(run.id, run.parameters, run.metrics, run.years, run.included) for run in study.done]
    parts: list[object] = [finished, crashes, study.targets, [step.key for step in study.inherited]]
    for field in study.fields:
        parts += [field.key, field.factors]
    for given in (study.prior, study.covariance, study.noise_covariance):
        parts += [given.names, given.matrix]
    for other in study.related:
        parts += [other.name, *_inputs_of(other.study)]
    return parts


def advance(workspace: Workspace, method: str, again: bool = False) -> tuple[int, Analysis]:
    """Freeze the open step, and return its number and its analysis.

    If nothing has changed since the last step was frozen, that is an error. With `again`, that step's number is
    returned instead.
    """
    _check_enough_done(workspace)
    study, analysis = analyse(workspace, method)
    ledger = workspace.ledger
    runs = [run.id for run in study.done]
    settings = workspace.settings.model_dump(exclude={"name", "launcher", "model", "configurations", "acknowledged"})
    key = digest(method, settings, *_inputs_of(study))
    if ledger.steps and ledger.steps[-1].key.startswith(key):
        if again:
            return ledger.step - 1, analysis
        raise WorkError(f"Nothing has changed since step {ledger.step - 1} was frozen. Design the next runs.")
    number = ledger.step
    save_step(step_folder(workspace.folder, number), analysis, runs, workspace.file.text)
    key += digest([step.key for step in ledger.steps])[:8]
    workspace.record({"event": "advanced", "method": method, "key": key, "headline": analysis.headline})
    return number, analysis
