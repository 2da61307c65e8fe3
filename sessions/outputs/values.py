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
    term = parse_formula(formula)
    value = float(term.value(known)) if all(name in known for name in term.names) else math.nan
    return value if math.isfinite(value) else None


def with_ties(parameters: Mapping[str, Value], settings: Settings) -> dict[str, Value]:
    """Those that are tied, and have no value yet, get one."""
    known = dict(parameters)
    for name in (name for name in settings.ties if name not in known):
        if (value := _computed(settings.parameters[name].formula, known)) is not None:
            known[name] = float(round(value)) if settings.parameters[name].integer else value
    return known


def unknown_choices(run: RunRecord, settings: Settings) -> list[str]:
    """Name the parameters that cannot have the run's value any more, because their choices have been changed."""
    found = []
    for name, value in run.parameters.items():
        if name in settings.switches:
            if find_choice(value, settings.switches[name]) is None:
                found.append(name)
        elif isinstance(value, str) and name in settings.parameters:
            found.append(name)
    return found


def parameters_of(run: RunRecord, settings: Settings) -> dict[str, Value]:
    """A parameter added since the run was made had its default then, unless an imported column says more."""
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
    if not settings.formulas or not run.metrics or unknown_choices(run, settings):
        return run.metrics
    metrics = dict(run.metrics)
    parameters = parameters_of(run, settings)
    for name in settings.formulas:
        if (value := _computed(settings.metrics[name].formula, {**parameters, **metrics})) is not None:
            metrics[name] = value
    return metrics


def check_matched(runs: Sequence[RunRecord], key: str) -> None:
    """Refuses a target that could be compared with its observations in no run, since the fault then lies with those."""
    readings = [run.readings[key] for run in runs if key in run.readings]
    faults = [reading["unmatched"] for reading in readings if "unmatched" in reading]
    if faults and not any("inputs" in reading for reading in readings):
        raise InputError(f"{faults[0]}.")


def usual_reading(runs: Sequence[RunRecord], name: str) -> dict[str, Any] | None:
    """The reading of a metric whose observed values most of these runs met. Those are the metric's target."""
    readings = [reading for run in runs if "observed" in (reading := run.readings.get(f"metric {name}", {}))]
    counts = Counter(tuple(reading["observed"]) for reading in readings)
    return max(readings, key=lambda reading: counts[tuple(reading["observed"])], default=None)


def comparison_lines(workspace: Workspace) -> dict[str, str]:
    """What each target compares in most runs of the main configuration, by keys like "field swcf"."""
    done = workspace.ledger.having("done")
    runs = [run for run in done if not run.configuration] or done
    lines = {}
    for key in workspace.settings.recipes:
        counts = Counter(line for run in runs if (line := run.readings.get(key, {}).get("line")))
        if counts:
            lines[key] = counts.most_common(1)[0][0]
    return lines


def against_targets(run: RunRecord, metrics: dict[str, float], usual: Mapping[str, dict[str, Any]]) -> dict[str, float]:
    """The metrics of a run whose own gaps or dates made it meet other observed values than the targets.

    Each is moved by that difference, so that its miss is the one found where and when both sides had values.
    """
    moved = {}
    for name, reading in usual.items():
        own = run.readings.get(f"metric {name}", {}).get("observed")
        if own and own != reading["observed"] and name in metrics:
            moved[name] = metrics[name] + fmean(reading["observed"]) - fmean(own)
    return metrics | moved if moved else metrics


def years_of(run: RunRecord, settings: Settings) -> dict[str, float]:
    """How many years lie behind each metric that has a spread between years."""
    found = {}
    for name in (key.removesuffix("_sd") for key in run.metrics if key.endswith("_sd")):
        counted = (run.readings.get(f"{kind} {name}", {}).get("years") for kind in ("metric", "years"))
        if years := next(filter(None, [*counted, run.metrics.get(f"{name}_years"), settings.years]), None):
            found[name] = years
    return found


def check_formulas(workspace: Workspace) -> None:
    """Once runs have finished, a name that none of them gives is a slip."""
    settings = workspace.settings
    if not settings.formulas or not (
        given := {name for run in workspace.ledger.having("done") for name in run.metrics}
    ):
        return
    known = [*settings.metrics, *sorted(given), *settings.parameters]
    for key in settings.formulas:
        for name in (name for name in parse_formula(settings.metrics[key].formula).names if name not in known):
            where = workspace.file.locate("metrics", key, "formula")
            hint = suggestion(name, known)
            raise InputError(f'{where}: the formula of "{key}" uses "{name}", which no run gives. {hint}')
