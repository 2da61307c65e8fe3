"""A run's parameters and metrics as the settings now define them, with those that formulas give."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any

from climtune.engine.base.errors import InputError
from climtune.engine.base.formulas import parse_formula
from climtune.engine.base.values import Value, find_choice
from climtune.engine.base.words import suggestion
from climtune.sessions.settings.schema import Settings
from climtune.sessions.store.ledger import RunRecord
from climtune.sessions.store.workspace import Workspace


def _computed(formula: str, known: Mapping[str, Value]) -> float | None:
    """Return a formula's value, or None if a name in it is unknown or the result is not finite."""
    term = parse_formula(formula)
    value = float(term.value(known)) if all(name in known for name in term.names) else math.nan
    return value if math.isfinite(value) else None


def with_ties(parameters: Mapping[str, Value], settings: Settings) -> dict[str, Value]:
    """Return the parameters, with a value from its formula for each tied one that has none yet."""
    known = dict(parameters)
    for name in (name for name in settings.ties if name not in known):
        if (value := _computed(settings.parameters[name].formula, known)) is not None:
            known[name] = float(round(value)) if settings.parameters[name].integer else value
    return known


def unknown_choices(run: RunRecord, settings: Settings) -> list[str]:
    """Name the parameters that cannot have the run's value any more, because their choices have been changed."""
    names = []
    for name, value in run.parameters.items():
        if name in settings.switches:
            if find_choice(value, settings.switches[name]) is None:
                names.append(name)
        elif isinstance(value, str) and name in settings.parameters:
            names.append(name)
    return names


def parameters_of(run: RunRecord, settings: Settings) -> dict[str, Value]:
    """Return a run's value of each parameter that the settings now have.

    A parameter added since the run was made had its default then, unless an imported column gives its value.
    """
    known = run.parameters
    if not known.keys() >= settings.parameters.keys():
        added = {name: run.metrics.get(name, p.resting) for name, p in settings.parameters.items()}
        if run.configuration:
            # Another configuration need not have every parameter.
            added |= {name: p.middle for name, p in settings.parameters.items() if added[name] is None and p.tuned}
        known = {name: value for name, value in added.items() if value is not None} | known
    for name in settings.switches.keys() & known.keys():
        if (choice := find_choice(known[name], settings.switches[name])) is not None:
            known = known | {name: choice}
    if known is run.parameters or unknown_choices(run, settings):
        return known
    return with_ties(known, settings)


def metrics_of(run: RunRecord, settings: Settings) -> dict[str, float]:
    """Return a run's metrics, with those that formulas give added."""
    if not settings.formulas or not run.metrics or unknown_choices(run, settings):
        return run.metrics
    metrics = dict(run.metrics)
    parameters = parameters_of(run, settings)
    for name in settings.formulas:
        if (value := _computed(settings.metrics[name].formula, {**parameters, **metrics})) is not None:
            metrics[name] = value
    return metrics


def check_matched(runs: Sequence[RunRecord], key: str) -> None:
    """Raise `InputError` if no run could be compared with a target's observations, which are then at fault."""
    readings = [run.readings[key] for run in runs if key in run.readings]
    faults = [reading["unmatched"] for reading in readings if "unmatched" in reading]
    if faults and not any("inputs" in reading for reading in readings):
        raise InputError(f"{faults[0]}.")


def usual_reading(runs: Sequence[RunRecord], name: str) -> dict[str, Any] | None:
    """Return a reading of a metric with the observed values that most runs met. Those are the metric's target."""
    readings = [reading for run in runs if "observed" in (reading := run.readings.get(f"metric {name}", {}))]
    counts = Counter(tuple(reading["observed"]) for reading in readings)
    return max(readings, key=lambda reading: counts[tuple(reading["observed"])], default=None)


def comparison_lines(workspace: Workspace) -> dict[str, str]:
    """Return what each target compares in most runs of the main configuration, by keys like "field swcf"."""
    done = workspace.ledger.having("done")
    runs = [run for run in done if not run.configuration] or done
    lines = {}
    for key in workspace.settings.recipes:
        counts = Counter(line for run in runs if (line := run.readings.get(key, {}).get("line")))
        if counts:
            lines[key] = counts.most_common(1)[0][0]
    return lines


def against_targets(run: RunRecord, metrics: dict[str, float], usual: Mapping[str, dict[str, Any]]) -> dict[str, float]:
    """Return a run's metrics, shifted where its gaps or dates matched it with other observed values than the targets.

    Each is shifted by that difference, so that its bias is the one found where and when both sides had values.
    """
    moved = {}
    for name, reading in usual.items():
        observed = run.readings.get(f"metric {name}", {}).get("observed")
        if observed and observed != reading["observed"] and name in metrics:
            moved[name] = metrics[name] + fmean(reading["observed"]) - fmean(observed)
    return metrics | moved if moved else metrics


def years_of(run: RunRecord, settings: Settings) -> dict[str, float]:
    """Return the number of years behind each metric that has an interannual standard deviation."""
    year_counts = {}
    for name in (key.removesuffix("_sd") for key in run.metrics if key.endswith("_sd")):
        counted = (run.readings.get(f"{kind} {name}", {}).get("years") for kind in ("metric", "years"))
        if years := next(filter(None, [*counted, run.metrics.get(f"{name}_years"), settings.years]), None):
            year_counts[name] = years
    return year_counts


def check_formulas(workspace: Workspace) -> None:
    """Raise `InputError` if runs have finished, and a formula uses a name that none of them gives."""
    settings = workspace.settings
    if not settings.formulas:
        return
    given = {name for run in workspace.ledger.having("done") for name in run.metrics}
    if not given:
        return
    known = [*settings.metrics, *sorted(given), *settings.parameters]
    for key in settings.formulas:
        for name in (name for name in parse_formula(settings.metrics[key].formula).names if name not in known):
            where = workspace.file.locate("metrics", key, "formula")
            hint = suggestion(name, known)
            raise InputError(f'{where}: the formula of "{key}" uses "{name}", which no run gives. {hint}')
