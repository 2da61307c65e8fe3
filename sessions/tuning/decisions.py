"""The questions that lead from an answer to a decision, and runs at points that the user chooses."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from climtune.engine.base.errors import ClimtuneError, InputError
from climtune.engine.base.numerals import parse_number
from climtune.engine.base.values import Value, find_choice, value_text
from climtune.engine.base.words import listing, number, suggestion
from climtune.engine.decisions import extremes as extremes_search
from climtune.engine.decisions import fewest as fewest_search
from climtune.engine.decisions import front as front_search
from climtune.engine.decisions.tuning import Tuning
from climtune.engine.notes import as_warnings
from climtune.engine.objective.demands import broken_relations
from climtune.engine.objective.regime import regime_warnings, without_other_regimes
from climtune.engine.space import Parameter, Point
from climtune.engine.study import Study
from climtune.engine.trust.checks import to_keep
from climtune.engine.trust.skill import emulator_warnings, too_few_runs
from climtune.sessions.disk.files import plain
from climtune.sessions.store.workspace import Workspace
from climtune.sessions.tuning import analyse, design
from climtune.sessions.tuning.study import build_study

# These methods recommend the answer of the statistical model. Each of the others has an answer of its own.
SAME_ANSWER = ("refine", "posterior")


def _emulated_study(workspace: Workspace) -> tuple[Study, list[str]]:
    """Return the study without the runs of other regimes, and the warnings on it and its emulator."""
    whole, notes = build_study(workspace)
    study = whole.derived(without_other_regimes)
    return study, [*emulator_warnings(study), *regime_warnings(whole), *notes]


def front(workspace: Workspace, first: str, second: str) -> dict[str, Any]:
    """Return the result of `Session.front`."""
    study, notes = _emulated_study(workspace)
    trade_off = front_search.front(study, first, second)
    names = [aim.name for aim in trade_off.aims]
    points = [
        point.tuning.to_json() | {"weights": dict(zip(names, point.weights, strict=True))} for point in trade_off.points
    ]
    if workspace.method not in SAME_ANSWER:
        notes.append(f"The answer here is refine's. The open step's method is {workspace.method}, which has its own.")
    keys = [aim.key for aim in trade_off.aims]
    return plain(
        {
            "targets": keys,
            "points": points,
            "answer": trade_off.today,
            "warnings": as_warnings([*trade_off.notes, *notes]),
        }
    )


def fewest(workspace: Workspace) -> dict[str, Any]:
    """Return the result of `Session.fewest`."""
    study, notes = _emulated_study(workspace)
    search = fewest_search.fewest(study)
    steps = [{"changed": step.changed, **step.to_json()} for step in search.steps]
    return plain(
        {
            "steps": steps,
            "left_to_gain": search.left,
            "noise": search.noise,
            "warnings": as_warnings([*search.notes, *notes]),
        }
    )


def extremes(workspace: Workspace, metric: str) -> dict[str, Any]:
    """Return the result of `Session.extremes`."""
    study, notes = _emulated_study(workspace)
    search = extremes_search.extremes(study, metric)
    ends = {
        key: {"value": tuning.metric(metric).value, "value_sd": tuning.metric(metric).sd, **tuning.to_json()}
        for key, tuning in (("low", search.low), ("high", search.high))
    }
    return plain({"metric": metric, **ends, "worth": search.worth, "warnings": as_warnings([*search.notes, *notes])})


def _named_values(at: Mapping[str, Value] | Iterable[str]) -> dict[str, Value]:
    if isinstance(at, Mapping):
        return dict(at)
    values: dict[str, Value] = {}
    for word in [at] if isinstance(at, str) else at:
        name, sign, value = word.partition("=")
        if not sign or name.strip() in values:
            raise InputError(f'"{word}" must be like NAME=VALUE, and each parameter may be named once.')
        values[name.strip()] = value
    return values


def _checked_value(parameter: Parameter, given: Value) -> Value:
    if parameter.choices:
        if (choice := find_choice(given, parameter.choices)) is None:
            hint = suggestion(str(given), map(value_text, parameter.choices))
            raise InputError(f'{parameter.name} has no choice "{given}". {hint}')
        return choice
    try:
        value = parse_number(given) if isinstance(given, str) else float(given)
    except ValueError:
        raise InputError(f'{parameter.name} must be a number (it is "{given}").') from None
    if not parameter.low <= value <= parameter.high and value != parameter.default:
        raise InputError(
            f"{parameter.name} = {number(value)} lies outside {number(parameter.low)} to {number(parameter.high)}. "
            "Widen its range."
        )
    if parameter.integer and value % 1:
        raise InputError(f"{parameter.name} must be a whole number (it is {number(value)}).")
    return value


def _chosen_point(
    workspace: Workspace, study: Study, method: str, given: Mapping[str, Value], notes: list[str]
) -> Point:
    """Return the full point for the given values, and add to `notes` what was assumed.

    Parameters that are not named are at the answer. A fixed or tied one may be named only with its own value.
    """
    tuned = {p.name: p for p in study.space.parameters}
    for name in given:
        if name not in study.default:
            raise InputError(f'There is no parameter "{name}". {suggestion(name, tuned)}')
    values = {name: _checked_value(p, given[name]) for name, p in tuned.items() if name in given}
    if len(values) < len(tuned):
        try:
            rest = analyse.analyse(workspace, method)[1].recommended
            if method not in SAME_ANSWER:
                notes.append(
                    f"Parameters that were not named are at the answer of {method}. --method refine takes the "
                    "emulator's optimum."
                )
        except ClimtuneError:
            rest = study.default
            notes.append("There is no answer yet, so the parameters that were not named are at their defaults.")
        values = {name: values.get(name, rest[name]) for name in tuned}
    point = study.space.completed(values)
    for name in given:
        if name not in tuned and find_choice(given[name], [point[name]]) is None:
            raise InputError(
                f"{name} is fixed or tied, and here it is {number(point[name])}. Change that in session.yaml."
            )
    if broken := broken_relations(study, point):
        raise InputError(f"That point breaks the relation {listing(broken)}.")
    return point


def plan_at(workspace: Workspace, method: str, at: Mapping[str, Value] | Iterable[str]) -> design.Plan:
    """Plan one run at a point of the user's, and keep what is predicted for it. Other planned runs stay."""
    whole, _ = build_study(workspace)
    notes: list[str] = []
    point = _chosen_point(workspace, whole, method, _named_values(at), notes)
    if existing := whole.find(point):
        planned = [existing.id] if workspace.run(existing.id).state == "planned" else []
        if planned:
            design.keep(workspace, existing.id)
        cure = "" if planned else f" To run it again, use `climtune design --repeat {existing.id}`."
        return design.Plan(planned, [*notes, f"Run {existing.id} is at that point already.{cure}"], False)
    predicted = {}
    study = whole.derived(without_other_regimes)
    if not too_few_runs(study):
        with suppress(ClimtuneError):
            tuning = Tuning(study, point)
            predicted = plain(to_keep(study, tuning.forecast))
            notes += [f"The predicted score is {number(tuning.forecast.score, 3)}.", *tuning.warnings]
    return design.Plan([design.by_hand(workspace, point, predicted)], notes, False)
