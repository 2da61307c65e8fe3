"""Turns a session into the study that methods read."""

from collections.abc import Collection, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from climtune.engine.base import limits
from climtune.engine.base.covariance import Covariance
from climtune.engine.base.errors import InputError
from climtune.engine.base.words import listing, number, suggestion
from climtune.engine.fields.field import Field
from climtune.engine.fields.units import magnitude_warning, sign_warning
from climtune.engine.notes import Concern
from climtune.engine.objective.waves import Match, phase_steps
from climtune.engine.study import Frozen, Run, Study, Target
from climtune.sessions.outputs.coverage import MOST_NOTES, reading_note, suspect_first
from climtune.sessions.outputs.following import collect_again
from climtune.sessions.outputs.pool import left_out, pool_notes
from climtune.sessions.outputs.values import (
    against_targets,
    check_formulas,
    metrics_of,
    parameters_of,
    unknown_choices,
    usual_reading,
    years_of,
)
from climtune.sessions.settings.schema import Settings
from climtune.sessions.store.ledger import UNSUCCESSFUL, RunRecord, StepRecord
from climtune.sessions.store.steps import INHERITED, load_step, step_folder
from climtune.sessions.store.workspace import Workspace
from climtune.sessions.tuning.objective import covariance_of, prior_of, relations_of, space_of, target_of

# A frozen wave's target counts as today's if they differ by less than this share of its error.
NEGLIGIBLE_SHIFT = 0.01
# A relative difference below this is put down to rounding.
ROUNDING = 1e-6


def _check_size(workspace: Workspace) -> None:
    settings = workspace.settings
    runs = len(workspace.ledger.having("done"))
    values = len(settings.parameters) + len(settings.metrics)
    tiles = sum(field.tiles_on_globe for field in settings.fields.values() if not (field.region or field.levels))
    needed = runs * (values * limits.VALUE_BYTES + tiles * limits.TILE_BYTES)
    limits.check_memory(needed, f"Analysing {runs:,} runs", "use fewer metrics or larger tiles")


def _fields(workspace: Workspace, runs: Sequence[Run], notes: list[str]) -> tuple[Field, ...]:
    if not workspace.settings.vectors:
        return ()
    from climtune.sessions.outputs.fields.build import build_field

    records = [workspace.ledger.runs[run.id] for run in runs]
    built = [build_field(workspace, key, records) for key in workspace.settings.vectors]
    notes += [note for _, field_notes in built for note in field_notes]
    return tuple(field for parts, _ in built for field in parts)


def _magnitudes(study: Study, settings: Settings) -> list[str]:
    """Warn of metrics whose size or sign is so unlike their target's that the units or convention may differ.

    A metric such as net flux may well be near zero, so its range over the runs counts towards its size.
    """
    notes = []
    for target, values in zip(study.targets, study.outputs.T, strict=True):
        metric = settings.metrics[target.name]
        if metric.anomaly or metric.time == "trend":
            continue
        finite = values[np.isfinite(values)]
        if target.value and not target.span and len(finite):
            typical = float(np.median(finite))
            slack = float(np.ptp(finite))
            target_is_near_zero = abs(target.value) < 3 * target.sd
            model_size = abs(typical) + slack + (target.sd if target_is_near_zero else 0)
            target_size = abs(target.value) + target.sd + slack
            notes += magnitude_warning(target.name, typical, target.value, (model_size, target_size))
            if 0.5 < abs(typical / target.value) < 2 and abs(target.value) > 5 * target.sd + slack:
                notes += sign_warning(target.name, typical, target.value)
    return notes[:5]


def _impossible_values(study: Study) -> list[str]:
    """Warn of runs whose values lie outside a metric's `possible` range by more than rounding."""
    notes = []
    for target, values in zip(study.targets, study.outputs.T, strict=True):
        excess = np.abs(values - values.clip(*target.possible))
        beyond = np.flatnonzero(excess > ROUNDING * np.fmax.reduce(np.abs(values), initial=0))
        if len(beyond):
            runs = listing(f"{study.done[i].id} ({number(values[i])})" for i in beyond)
            notes.append(
                f"Warning: {target.name} lies outside its possible range in {runs}. Predictions keep within that "
                "range, so check it and the units."
            )
    return notes[:5]


def _assumed_of_observations(workspace: Workspace) -> list[str]:
    """Return notes on what had to be assumed in reading the observations, each with the targets that it affects."""
    names: dict[str, list[str]] = {}
    for key, measured in workspace.settings.measured.items():
        if measured.obs:
            from climtune.sessions.outputs.observations import products

            charts = [product.side.variable.chart for product in products(workspace, measured, measured.obs)]
            for note in dict.fromkeys(note for chart in charts for note in chart.assumed):
                names.setdefault(note, []).append(key.partition(" ")[2])
    shown = suspect_first(names)[:MOST_NOTES]
    return [reading_note(f"The observations of {listing(names[note], 3)}", note) for note in shown]


def _usual_readings(workspace: Workspace, excluded: Collection[str], main: str) -> dict[str, dict[str, Any]]:
    """Return, for each metric that is compared with observations, the reading that gives its target."""
    done = [run for run in workspace.ledger.having("done") if run.id not in excluded]
    main_runs = [run for run in done if run.configuration == main]
    names = [name for name, metric in workspace.settings.metrics.items() if metric.obs and metric.file]
    readings = {name: usual_reading(main_runs, name) or usual_reading(done, name) for name in names}
    return {name: reading for name, reading in readings.items() if reading}


def _product_values(workspace: Workspace, name: str, usual: dict[str, Any] | None) -> dict[str, float]:
    """Return each observational product's value of a metric, under its file's name, numbered if those are alike."""
    from climtune.sessions.outputs.comparing import observations_alone
    from climtune.sessions.outputs.observations import products

    metric = workspace.settings.metrics[name]
    values = usual["observed"] if usual else observations_alone(workspace, metric).comparison.values.ravel().tolist()
    names = [product.name for product in products(workspace, metric, metric.obs)]
    if len(names) != len(values):
        # A stale reading was taken against other products than today's.
        names = ["product"] * len(values)
    names = [label if names.count(label) == 1 else f"{label} {k}" for k, label in enumerate(names, 1)]
    return dict(zip(names, values, strict=True))


def _target(workspace: Workspace, name: str, errors: Covariance, usual: dict[str, Any] | None) -> Target:
    target = target_of(workspace, name, errors, usual)
    if not workspace.settings.metrics[name].obs:
        return target
    return replace(target, products=cache(partial(_product_values, workspace, name, usual)))


def _status(run: RunRecord, excluded: Collection[str]) -> Literal["done", "failed", "left_out", "pending"]:
    if run.state == "done":
        return "left_out" if run.id in excluded else "done"
    return "failed" if run.state in UNSUCCESSFUL else "pending"


def _frozen(workspace: Workspace, folder: Path, step: StepRecord) -> Frozen:
    return workspace.memo.get("step", f"{step.number} {step.key}", partial(load_step, folder, step), keep=1000)


def _differs(then: Any, now: Any, sd: float) -> bool:
    return not np.allclose(then, now, rtol=ROUNDING, atol=NEGLIGIBLE_SHIFT * sd)


def _moved_metrics(study: Study, step: Frozen) -> list[str]:
    """Return the metrics that a frozen wave holds to another target than today's, each with both values."""
    targets = {target.name: target for target in study.targets if target.value is not None}
    moved = []
    for stored in step.state["constraints"]:
        match = Match(**stored)
        factors = match.mix or {match.name: 1.0}
        if not factors.keys() <= targets.keys():
            continue
        target = targets[match.name]
        low, high = match.span or (match.target, match.target)
        then = (-np.inf if low is None else low, np.inf if high is None else high)
        now = sum(factor * np.array(targets[name].ends) for name, factor in factors.items())
        if not _differs(then, now, target.sd):
            continue
        if match.mix:
            moved.append(match.name)
        else:
            old = replace(target, value=match.target, span=then if match.span else None)
            moved.append(f"{match.name} ({old.wanted} then, {target.wanted} now)")
    return moved


def _moved_fields(study: Study, step: Frozen) -> list[str]:
    """Return the fields and series in a frozen wave for which the same run now has another RMSE.

    A wave holds only their principal components, which change with every new run, so its targets cannot be compared.
    """
    outcome = step.result.get("outcome") or {}
    matched = {stored["name"].rpartition(" PC")[0] for stored in step.state["constraints"]}
    moved = []
    for field in (field for field in study.fields if field.name in matched):
        rmses = outcome.get("targets", {}).get(f"{field.name} RMSE", {})
        for role, run in outcome.get("runs", {}).items():
            if rmses.get(role) is None or run not in study.position:
                continue
            now = float(field.rmse(field.values[study.position[run]]))
            if np.isfinite(now) and _differs(rmses[role], now, max(field.sd, now)):
                moved.append(f"{field.name} (the RMSE of {run} was {number(rmses[role])} and is {number(now)})")
                break
    return moved


def _outdated_waves(study: Study) -> list[str]:
    """Warns of frozen waves that rule points out by other targets than today's."""
    moved = {step.number: [*_moved_metrics(study, step), *_moved_fields(study, step)] for step in phase_steps(study)}
    outdated = [step for step, names in moved.items() if names]
    if not outdated:
        return []
    first = outdated[0]
    return [
        f"Warning: the wave frozen in step {first} still rules points out by earlier targets for "
        f"{listing(moved[first], 4)}. To use today's, undo back to that step and advance again."
    ]


def build_study(workspace: Workspace, without: Collection[str] = (), main: str = "") -> tuple[Study, list[str]]:
    """Return the session's study, and what the user should know about its runs.

    `without` has the ids of runs to omit. `main` makes another configuration the main one.
    """
    with nullcontext() if workspace.writable else workspace.rehearsing():
        collect_again(workspace, polling=True, exactly=True)
        return _study(workspace, without, main)


def _study(workspace: Workspace, without: Collection[str], main: str) -> tuple[Study, list[str]]:
    _check_size(workspace)
    settings = workspace.settings
    ledger = workspace.ledger
    parameter_space = space_of(settings)
    excluded = left_out(workspace)
    usual = _usual_readings(workspace, excluded, main)
    runs = []
    for run in ledger.runs.values():
        parameters = parameters_of(run, settings)
        has_all_parameters = parameters.keys() >= settings.parameters.keys() and not unknown_choices(run, settings)
        if has_all_parameters and run.id not in without:
            crashed = run.state in ("failed", "timeout") or (run.id in excluded and run.included is None)
            metrics = against_targets(run, metrics_of(run, settings), usual)
            years = years_of(run, settings)
            origin = run.step, run.method, run.label, run.imported
            rest = crashed, years, bool(run.included), run.configuration
            made = Run(run.id, parameters, _status(run, excluded), metrics, *origin, *rest)
            runs.append(replace(made, predicted=run.predicted) if run.predicted else made)
    frozen = tuple(_frozen(workspace, step_folder(workspace.folder, step.number), step) for step in ledger.steps)
    inherited = tuple(
        _frozen(workspace, workspace.folder / INHERITED / key, StepRecord(0, "history", key, ""))
        for key in ledger.inherited
    )
    if settings.reference and ledger.runs and settings.reference not in ledger.runs:
        hint = suggestion(settings.reference, ledger.runs)
        raise InputError(f'{workspace.file.locate("reference")}: there is no run "{settings.reference}". {hint}')
    check_formulas(workspace)
    notes = pool_notes(workspace, excluded)
    errors = covariance_of(workspace, "covariance", notes)
    study = Study(
        parameter_space,
        tuple(_target(workspace, name, errors, usual.get(name)) for name in settings.metrics),
        tuple(runs),
        frozen,
        settings.seed,
        workspace.memo,
        _fields(workspace, [run for run in runs if run.status == "done"], notes),
        settings.reference,
        inherited,
        relations_of(settings),
        prior_of(workspace, notes),
        errors,
        covariance_of(workspace, "noise_covariance", notes),
        settings.structural_error,
        settings.obs_weather,
        retuned_at=ledger.retunes[-1][1] if ledger.retunes else 0,
    )
    if names := {run.configuration for run in runs} - {main}:
        from climtune.engine.trust.configurations import apart

        costs = {}
        for name in names:
            # After a retune, the configuration "short" of the earlier model is called like "v1/short".
            base_name = name.rpartition("/")[2]
            if base_name in settings.configurations:
                costs[name] = settings.configurations[base_name].cost
        study = apart(study, costs, set(filter(ledger.is_earlier, names)), main)
    notes += _assumed_of_observations(workspace)
    notes += Concern.COMPARISON.of_all([*_magnitudes(study, settings), *_impossible_values(study)])
    return study, [*notes, *Concern.WAVE.of_all(_outdated_waves(study))]
