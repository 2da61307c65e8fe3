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
ALONG = "along"
MOST_PICTURES = 2


def parameter_gauge(p: Parameter, tuning: Tuning) -> Gauge:
    default = tuning.study.default[p.name]
    value = tuning.parameters[p.name]
    if p.choices:
        words = " ".join(f"[{number(choice)}]" if choice == value else number(choice) for choice in p.choices)
        return Gauge(p.name, [], ["", "", number(default), number(value), ""], words)
    texts = [number(p.low, 3), number(p.high, 3), number(default, 3), number(value, 3), ""]
    return Gauge(p.name, [p.position(default), p.position(value)], texts)


def parameter_gauges(tuning: Tuning) -> Gauges:
    """The parameters that differ most from their defaults come first."""
    space = tuning.study.space
    moves = np.abs(tuning.unit - space.unit([tuning.study.default])[0])
    rows = [parameter_gauge(space.parameters[j], tuning) for j in np.argsort(-moves, kind="stable")]
    return Gauges("Parameters, default → here", rows, mark="here")


def _meter(tuning: Tuning, aim: Aim) -> Meter:
    study = tuning.study
    start = study.all_outputs[study.reference_position or 0]
    here = tuning.estimate(aim)
    predicted = f"{number(here.value, 3 if aim.has_points else 4)} ± {number(here.sd, 1)}"
    if aim.role == "constraint" and isinstance(aim.source, Target):
        chance = tuning.chances[aim.name]
        if chance is None:
            return Meter(aim.name, ["unknown"], tone="warn")
        tone: Tone = "good" if chance >= aim.source.confidence - 0.005 else "bad"
        return Meter(aim.name, [f"{predicted}, holds with {chance:.0%}"], tone=tone)
    worse = tuning.error(aim) > max(abs(aim.error(start)), aim.source.sd)
    tone = "dim" if aim.role == "watch" else "bad" if worse else "good"
    wanted = "" if aim.has_points else f", for {aim.wanted}"
    words = f"{number(aim.value(start), 3 if aim.has_points else 4)} → {predicted} {aim.units}".rstrip() + wanted
    return Meter(aim.marked_name, [words], tone=tone)


def error_meters(tuning: Tuning) -> Meters:
    """A metric has its value, and a map or a series its RMSE. Metrics without a target come last."""
    study = tuning.study
    rows = [_meter(tuning, aim) for aim in study.derived(aims)]
    for k, target in ((k, target) for k, target in enumerate(study.targets) if target.value is None):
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
    found: dict[str, Figure] = {}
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
        found[f"picture {len(found) + 1}"] = replace(
            figure, title=f"{field.name}{'' if is_curve(field) else ' bias'} here"
        )
    return found


def standing_line(tuning: Tuning, answer: Tuning) -> str:
    score = f"Score {number(tuning.forecast.score, 3)} ± {number(tuning.forecast.sd, 1)}"
    if tuning.parameters == answer.parameters:
        score += ", at the answer."
    else:
        score += f"; the answer has {number(answer.forecast.score, 3)}."
    verdict = [] if tuning.ruled_out_by or tuning.implausible else ["Not ruled out."]
    return " ".join([score, *verdict, *tuning.warnings])


def chosen(steering: Steering, count: int, home: int) -> int:
    """Return which of so many tunings the user has moved to."""
    return round(min(max(steering[ALONG], 0), 1) * (count - 1)) if ALONG in steering else home


def walk(title: str, ends: Sequence[str], count: int, at: int, home: int, text: str, tuning: Tuning) -> Gauges:
    """Return a slider that moves through so many tunings."""
    stops = np.linspace(0, 1, count).tolist()
    gauge = Gauge(ALONG, [stops[home], stops[at]], [*ends, "", text, ""], stops=stops, position=stops[at])
    return Gauges(title, [gauge], mark="", point=dict(tuning.parameters))


def walk_page(slider: Gauges, main: Figure, tuning: Tuning, answer: Tuning, notes: Sequence[str]) -> Page:
    panels = {"main": main, "errors": error_meters(tuning), "parameters": parameter_gauges(tuning)}
    board = Board({"slider": slider, **panels, **pictures(tuning)})
    narrow = board.beside((9, "main"), (11, board.stack("errors", "parameters")))
    wide = board.beside((1, board.stack("main", "errors")), (1, board.stack("parameters", spare=["picture 1"])))
    layouts = {0: board.stack("slider", narrow), WIDE: board.stack("slider", wide)}
    return board.page(layouts, [standing_line(tuning, answer), *notes])
