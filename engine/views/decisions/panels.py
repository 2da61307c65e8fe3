"""What every view of a tuning shows: its parameters, its predicted errors, and one line on how it stands."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from climtune.engine.base.words import number
from climtune.engine.decisions.tuning import Tuning
from climtune.engine.objective.aims import Aim, aims
from climtune.engine.objective.loss import baseline
from climtune.engine.space import Parameter
from climtune.engine.study import Target
from climtune.engine.views.fields.biases import bias_figure
from climtune.engine.views.fields.points import is_curve
from climtune.engine.views.fields.series import curves_plot
from climtune.engine.views.figures import WIDE, Board, Figure, Gauge, Gauges, Meter, Meters, Page, Steering, Tone
from climtune.engine.views.runs import baseline_name, start_name

PLAN_HELP = "p plans a run at the tuning that is shown, and esc goes back to where the view began."
# The name of the one slider in a view that walks through several tunings.
ALONG = "along"
# The number of maps or curves that are made of one tuning.
MOST_PICTURES = 2


def parameter_gauge(parameter: Parameter, tuning: Tuning) -> Gauge:
    default = tuning.study.default[parameter.name]
    value = tuning.parameters[parameter.name]
    if parameter.choices:
        words = " ".join(f"[{number(choice)}]" if choice == value else number(choice) for choice in parameter.choices)
        return Gauge(parameter.name, [], ["", "", number(default), number(value), ""], words)
    texts = [number(parameter.low, 3), number(parameter.high, 3), number(default, 3), number(value, 3), ""]
    return Gauge(parameter.name, [parameter.position(default), parameter.position(value)], texts)


def parameter_gauges(tuning: Tuning) -> Gauges:
    """Return a gauge for each parameter, with those that differ most from their defaults first."""
    space = tuning.study.space
    moves = np.abs(tuning.unit - space.unit([tuning.study.default])[0])
    rows = [parameter_gauge(space.parameters[j], tuning) for j in np.argsort(-moves, kind="stable")]
    return Gauges("Parameters, default → here", rows, mark="here")


def _meter(tuning: Tuning, aim: Aim) -> Meter:
    """Return one target's line: its predicted value beside the baseline's, or a constraint's chance of holding."""
    study = tuning.study
    start = study.all_outputs[study.reference_position or 0]
    here = tuning.estimate(aim)
    digits = 3 if aim.has_points else 4
    predicted = f"{number(here.value, digits)} ± {number(here.sd, 1)}"
    if aim.role == "constraint" and isinstance(aim.source, Target):
        chance = tuning.chances[aim.name]
        if chance is None:
            return Meter(aim.name, ["unknown"], tone="warn")
        tone: Tone = "good" if chance >= aim.source.confidence - 0.005 else "bad"
        return Meter(aim.name, [f"{predicted}, holds with {chance:.0%}"], tone=tone)
    worse = tuning.error(aim) > max(abs(aim.error(start)), aim.source.sd)
    if aim.role == "watch":
        tone = "dim"
    elif worse:
        tone = "bad"
    else:
        tone = "good"
    wanted = "" if aim.has_points else f", for {aim.wanted}"
    words = f"{number(aim.value(start), digits)} → {predicted} {aim.units}".rstrip() + wanted
    return Meter(aim.marked_name, [words], tone=tone)


def error_meters(tuning: Tuning) -> Meters:
    """Return a line for each target: a metric's predicted value, or the predicted RMSE of a map or a series.

    Metrics without a target come last.
    """
    study = tuning.study
    rows = [_meter(tuning, aim) for aim in study.derived(aims)]
    for k, target in enumerate(study.targets):
        if target.value is not None:
            continue
        here = tuning.metric(target.name)
        before = number(study.outputs[study.reference_position or 0, k])
        words = f"{before} → {number(here.value)} ± {number(here.sd, 1)} {target.units}".rstrip()
        rows.append(Meter(target.name, [words], tone="dim"))
    return Meters(f"Predicted, {start_name(study)} → here", rows)


def pictures(tuning: Tuning, first: str = "") -> dict[str, Figure]:
    """Return the predicted maps and curves, beginning with that of the field named `first`."""
    study = tuning.study
    fields = sorted(study.fields, key=lambda field: not field.tuned)
    names = [field.name for field in fields]
    start = names.index(first) if first in names else 0
    figures: dict[str, Figure] = {}
    for field in [*fields[start:], *fields[:start]][:MOST_PICTURES]:
        columns = study.field_columns[field.name]
        values = tuning.forecast.outputs[columns]
        if not np.isfinite(values).any():
            continue
        if is_curve(field):
            assert tuning.forecast.output_sd is not None
            curves = {baseline_name(study, field): field.values[baseline(study, field)], "predicted": values}
            figure: Figure = curves_plot(field, curves, tuning.forecast.output_sd[columns])
        else:
            figure = bias_figure(study, field, "here", values)
        title = f"{field.name} here" if is_curve(field) else f"{field.name} bias here"
        figures[f"picture {len(figures) + 1}"] = replace(figure, title=title)
    return figures


def standing_line(tuning: Tuning, answer: Tuning) -> str:
    """Return a line with the tuning's predicted score beside the answer's, and whether it is ruled out."""
    score = f"Score {number(tuning.forecast.score, 3)} ± {number(tuning.forecast.sd, 1)}"
    if tuning.parameters == answer.parameters:
        score += ", at the answer."
    else:
        score += f"; the answer has {number(answer.forecast.score, 3)}."
    verdict = [] if tuning.ruled_out_by or tuning.implausible else ["Not ruled out."]
    return " ".join([score, *verdict, *tuning.warnings])


def chosen(steering: Steering, count: int, home: int) -> int:
    """Return the index of the tuning, among `count`, to which the slider has been moved; or else `home`."""
    if ALONG not in steering:
        return home
    position = min(max(steering[ALONG], 0), 1)
    return round(position * (count - 1))


def walk(title: str, ends: Sequence[str], count: int, at: int, home: int, text: str, tuning: Tuning) -> Gauges:
    """Return a slider that moves through `count` tunings.

    It began at the index `home`, and is now `at` the index of `tuning`, which `text` describes. `ends` label its ends.
    """
    stops = np.linspace(0, 1, count).tolist()
    gauge = Gauge(ALONG, [stops[home], stops[at]], [*ends, "", text, ""], stops=stops, position=stops[at])
    return Gauges(title, [gauge], mark="", point=dict(tuning.parameters))


def walk_page(slider: Gauges, main: Figure, tuning: Tuning, answer: Tuning, notes: Sequence[str]) -> Page:
    """Return a page with the slider, the view's `main` figure, and the errors and parameters of the tuning."""
    panels = {"main": main, "errors": error_meters(tuning), "parameters": parameter_gauges(tuning)}
    board = Board({"slider": slider, **panels, **pictures(tuning)})
    narrow = board.beside((9, "main"), (11, board.stack("errors", "parameters")))
    wide = board.beside((1, board.stack("main", "errors")), (1, board.stack("parameters", spare=["picture 1"])))
    layouts = {0: board.stack("slider", narrow), WIDE: board.stack("slider", wide)}
    return board.page(layouts, [standing_line(tuning, answer), *notes])
