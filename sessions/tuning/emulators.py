"""Questions put straight to the emulators of all finished runs."""

from pathlib import Path
from typing import Any, cast

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.errors import ClimtuneError, InputError
from climtune.engine.base.values import Value
from climtune.engine.base.words import count, nearest
from climtune.engine.emulators.regimes.mixture import over_all_regimes
from climtune.engine.emulators.sobol import design_warnings, emulated_indices
from climtune.engine.emulators.surrogate import Surrogate, emulate_metrics
from climtune.engine.methods.history.live import plausible
from climtune.engine.methods.history.options import Options
from climtune.engine.notes import as_warnings
from climtune.engine.objective.allowed import Allowed
from climtune.engine.objective.demands import crash_demands
from climtune.engine.objective.field_targets import with_field_targets
from climtune.engine.objective.regime import regime_warnings, without_other_regimes
from climtune.engine.study import Study
from climtune.engine.trust.coverage import star_notes
from climtune.engine.trust.signal import noise_ratios, signal_to_noise
from climtune.engine.trust.skill import coverage_warnings
from climtune.engine.trust.twins import verified
from climtune.sessions.disk.files import plain
from climtune.sessions.outputs.pool import showing_failures
from climtune.sessions.outputs.values import with_ties
from climtune.sessions.readers.run_table import read_runs
from climtune.sessions.store.workspace import Workspace
from climtune.sessions.tuning.study import build_study


def _emulators(workspace: Workspace, whole: Study) -> tuple[Study, Surrogate, list[str]]:
    """Return the study without the runs of other regimes, its emulator, and the warnings on both."""
    study = whole.derived(without_other_regimes)
    with showing_failures(workspace):
        surrogate = emulate_metrics(with_field_targets(study)[0])
    return study, surrogate, [*regime_warnings(whole), *surrogate.warnings()]


def _points(workspace: Workspace, table: Path) -> tuple[list[dict[str, Value]], list[str]]:
    """Read the points to predict at, and return them with a note for each default that stood in for a column."""
    settings = workspace.settings
    source = read_runs(table, list(settings.parameters), settings.switches)
    known = [*settings.parameters, *settings.metrics]
    absent = {
        name: parameter
        for name, parameter in settings.parameters.items()
        if name not in source.columns and not parameter.formula
    }
    for name, parameter in absent.items():
        if parameter.resting is None or nearest(name, set(source.columns) - set(known), cutoff=0.8):
            raise source.missing_column(name, known)
    points = [
        {name: parameter.resting for name, parameter in absent.items() if parameter.resting is not None} | row.values
        for row in source.rows
    ]
    points = [with_ties(point, settings) for point in points]
    for row, point in zip(source.rows, points, strict=True):
        for name, parameter in settings.parameters.items():
            if name not in point or (parameter.tuned and parameter.scale == "log" and float(point[name]) <= 0):
                condition = " above 0." if parameter.scale == "log" else ""
                raise source.table.refuse(row.line, f'"{name}" needs a value{condition}')
    return points, [
        f'There is no column for "{name}", so its default was used.'
        for name, parameter in absent.items()
        if parameter.tuned
    ]


def _plausible(workspace: Workspace, study: Study, unit: Floats, notes: list[str]) -> list[bool | None]:
    """Return whether each point, in the unit cube, is in NROY. Without an NROY, add a note and return Nones."""
    try:
        return plausible(study, cast(Options, workspace.settings.options("history")), unit).tolist()
    except ClimtuneError as error:
        notes.append(f"There is no NROY to judge the rows by. {error}")
        return [None] * len(unit)


def predict(workspace: Workspace, table: Path) -> dict[str, Any]:
    """Return the result of `Session.predict`."""
    points, assumed = _points(workspace, table)
    whole, notes = build_study(workspace)
    study, surrogate, warnings = _emulators(workspace, whole)
    notes += [*coverage_warnings(study), *warnings]
    x = surrogate.space.unit(points)
    for j, switch in surrogate.space.switches.items():
        if np.isnan(x[:, j]).any():
            raise InputError(f"{table.name} has a choice of {switch.name} that no run had, so it cannot be predicted.")
    if outside := int((np.abs(x - 0.5) > 0.5 + 1e-9).any(axis=1).sum()):
        notes.append(f"Outside the parameters' ranges, where the emulators are least sure: {count(outside, 'row')}.")
    unit = study.space.unit(points)
    if risky := int((Allowed(study, crash_demands(study)).worst(unit) > 0).sum()):
        notes.append(f"Warning: the model may fail or leave its regime at {count(risky, 'row')}. See viable.")
    inside = _plausible(workspace, study, unit, notes)
    mixture = over_all_regimes(whole, with_field_targets(study)[0], surrogate, x)
    tables = {"mean": mixture.mean, "sd": mixture.sd, "low": mixture.low, "high": mixture.high}
    by_metric = {key: dict(zip(surrogate.names, table.T, strict=True)) for key, table in tables.items()}
    return plain(
        {**by_metric, "viable": mixture.viable, "plausible": inside, "warnings": as_warnings([*assumed, *notes])}
    )


def sensitivity(workspace: Workspace) -> dict[str, Any]:
    """Return the result of `Session.sensitivity`."""
    whole, notes = build_study(workspace)
    study, surrogate, warnings = _emulators(workspace, whole)
    notes += warnings
    result = {
        key: {name: dict(zip(study.space.names, table[k], strict=True)) for name, k in surrogate.column.items()}
        for key, table in vars(emulated_indices(study, surrogate)).items()
    }
    notes += [*design_warnings(study), *star_notes(study)]
    return plain(
        {**result, "noise_ratio": noise_ratios(study), "noise": signal_to_noise(study), "warnings": as_warnings(notes)}
    )


def verify(workspace: Workspace) -> dict[str, Any]:
    """Return the result of `Session.verify`."""
    study, notes = build_study(workspace)
    with showing_failures(workspace, notes):
        twins = study.derived(verified)
    return plain({**twins.to_json(), "warnings": as_warnings([*twins.notes, *regime_warnings(study), *notes])})
