"""The panels of Home that come from the runs."""

import math
from collections.abc import Sequence
from dataclasses import replace

from climtune.engine.base.words import number, share
from climtune.engine.fields.field import Field
from climtune.engine.objective.aims import Aim, aims
from climtune.engine.trust.outcome import Outcome
from climtune.engine.views.answer.scores import score_plot
from climtune.engine.views.fields.biases import run_figure
from climtune.engine.views.fields.points import is_curve
from climtune.engine.views.fields.series import best_with, tuning_plot
from climtune.engine.views.figures import Figure, Meter, Meters, Tone
from climtune.engine.views.nroy import frozen_fractions
from climtune.engine.views.runs import start_name, step_plot

# The number of pictures: first of the fields, and then of the metrics if there is room.
MOST_PICTURES = 3
# A full bar is at most this many times the baseline's error, so that gains can still be told apart.
LONGEST = 2.0


def _change(before: float, after: float) -> str:
    """Return the change as a percentage, or as a factor if it is tenfold or more."""
    if not before or math.isnan(after / before):
        return ""
    return f"{after / before - 1:+.0%}" if after < 10 * before else f"×{number(after / before, 2)}"


def _growth(outcome: Outcome, aim: Aim) -> float:
    """Return the best run's error over the baseline's."""
    before, after = abs(aim.error(outcome.study.all_outputs[[outcome.start, outcome.best]])).tolist()
    if before:
        return after / before
    return LONGEST if after > 0 else 0.0


def _verdict(miss: float) -> str:
    """Return the word for a constraint that is missed by so much."""
    if math.isnan(miss):
        return "unknown"
    return "BROKEN" if miss else "met"


def _tone(aim: Aim, before: float, after: float) -> Tone:
    """Return the colour of a target's bar. An error that has grown is bad only if it exceeds the target's scale."""
    if aim.role == "watch":
        return "dim"
    if after <= before:
        return "good"
    return "bad" if after > aim.scale else "warn"


def _error_meter(outcome: Outcome, aim: Aim, longest: float) -> Meter:
    """Return the bar of one target's error in the best run. `longest` is the growth that fills the bar."""
    outputs = outcome.study.all_outputs[[outcome.start, outcome.best]]
    before, after = abs(aim.error(outputs)).tolist()
    if aim.role == "constraint":
        values = " → ".join(number(value, 3) for value in aim.value(outputs))
        words = f"{_verdict(after)}: {values} {aim.units}".rstrip() + f", for {aim.wanted}"
        return Meter(aim.name, [words], tone="bad" if after else "good")
    cells = [f"{number(before, 3)} → {number(after, 3)}", aim.units, _change(before, after)]
    filled = None if math.isnan(before + after) else min(_growth(outcome, aim) / longest, 1.0)
    baseline_mark = 1 / longest if longest > 1 else None
    return Meter(aim.marked_name, cells, filled, _tone(aim, before, after), baseline_mark)


def error_meters(outcome: Outcome) -> Meters:
    """Return a bar for each target, of the best run's error against the baseline's.

    Among the metrics, those that the best run misses most come first.
    """
    best = outcome.study.all_outputs[outcome.best]

    def rank(aim: Aim) -> tuple[str, bool, float]:
        missed = float(abs(aim.error(best))) / aim.scale
        return aim.role, not aim.has_points, 0.0 if aim.has_points or math.isnan(missed) else -missed

    ranked = sorted(outcome.study.derived(aims), key=rank)
    growths = [_growth(outcome, aim) for aim in ranked if aim.role != "constraint"]
    longest = min(max([1.0, *(growth for growth in growths if growth > 1)]), LONGEST)
    rows = [_error_meter(outcome, aim, longest) for aim in ranked]
    return Meters(f"Error, {start_name(outcome.study)} → best run {outcome.name(outcome.best)}", rows)


def _nroy_meters(fractions: Sequence[float]) -> Meters:
    rows = [Meter(f"wave {n}", [share(fraction)], fraction) for n, fraction in enumerate(fractions, 1)]
    return Meters("NROY by wave: the space left", rows[::-1])


def _picture(outcome: Outcome, field: Field) -> Figure:
    study = outcome.study
    if is_curve(field):
        return tuning_plot(study, field)
    return replace(run_figure(study, field, best_with(study, field)), title=f"{field.name} bias, best run")


def summary_panels(outcome: Outcome) -> dict[str, Figure]:
    """Return the panels by name: "errors", "score", "nroy" if there are waves, and "picture 1" onwards."""
    study = outcome.study
    errors = error_meters(outcome)
    panels: dict[str, Figure] = {"errors": errors, "score": score_plot(outcome)}
    fractions = outcome.claim.nroy or frozen_fractions(study)
    if fractions:
        panels["nroy"] = _nroy_meters(fractions)
    fields = (study.tuned_fields or study.fields)[:MOST_PICTURES]
    pictures = [_picture(outcome, field) for field in fields]
    metrics = {target.name for target in study.targets}
    worst = [row.label for row in errors.rows if row.label in metrics][: MOST_PICTURES - len(pictures)]
    pictures += [step_plot(study, name) for name in worst]
    return panels | {f"picture {k}": picture for k, picture in enumerate(pictures, 1)}
