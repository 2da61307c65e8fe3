"""The answer on one page: its values, what they do for each target, and how far to believe that."""

from collections.abc import Callable, Sequence

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.values import value_text
from climtune.engine.base.words import number
from climtune.engine.notes import Concern, by_harm, folded
from climtune.engine.objective.aims import Aim, aims
from climtune.engine.trust.checks import Check, last_check
from climtune.engine.trust.outcome import Outcome
from climtune.engine.views.answer.scatter import parameter_plot
from climtune.engine.views.answer.scores import score_plot
from climtune.engine.views.fields.biases import bias_figure, run_figure
from climtune.engine.views.fields.points import is_curve
from climtune.engine.views.fields.series import tuning_plot
from climtune.engine.views.figures import (
    WIDE,
    Board,
    Box,
    Column,
    Figure,
    Gauge,
    Gauges,
    Page,
    Row,
    Table,
    Tone,
    View,
    notes_prose,
)
from climtune.engine.views.runs import start_name

HELP = (
    "The recommended values, each on a bar of its range beside its default. Only refine and posterior give an "
    "interval that holds the right value with a chance of 90%; Trust says what another method's ranges mean. A "
    "switch has the chance that its choice is the right one. The table "
    "has each metric's value and the RMSE of each map and series: in the baseline run, as predicted for the answer, "
    "and as achieved once that has been run. A method that simply recommends a run predicts nothing, so "
    "there the prediction is the emulator's from the other runs. The score is the weighted squared error as a share "
    "of the baseline's.\ne writes the values into copies of your model's files, and t lets you try others."
)
# An error of more than so many stated errors is a miss, and a gain of fewer than so many sds of noise may be luck.
MISSED = 3.0
LUCKY = 2.0
# So many parameters and targets leave room below them on the smallest terminal.
FEW_ROWS = 7


def parameter_gauges(outcome: Outcome) -> Gauges:
    study = outcome.study
    spans = outcome.claim.intervals()
    rows = []
    for p in study.space.parameters:
        default = study.default[p.name]
        value = outcome.point[p.name]
        span = spans.get(p.name, ())
        if p.choices:
            chance = outcome.claim.chances().get(p.name, {}).get(value_text(value))
            odds = "" if chance is None else f"chance {chance:.0%}"
            rows.append(Gauge(p.name, [], ["", "", number(default), number(value), odds]))
            continue
        texts = [*(number(v, digits) for v, digits in ((p.low, 3), (p.high, 3), (default, 4), (value, 4)))]
        digits = next((d for d in range(3, 8) if len({number(end, d) for end in span}) == 2), 3)
        texts.append(" to ".join(number(end, digits) for end in span))
        rows.append(Gauge(p.name, p.to_unit(np.array([default, value, *span])).tolist(), texts))
    for name in (tie.name for tie in study.space.tied):
        rows.append(Gauge(name, [], ["", "", number(study.default[name]), number(outcome.point[name]), "tied"]))
    return Gauges("Parameters, default → answer", rows, outcome.claim.interval * bool(spans))


def _tone(aim: Aim, outputs: Floats) -> Tone:
    if aim.role == "watch":
        return "dim"
    return "bad" if abs(aim.error(outputs)) > MISSED * aim.scale * (aim.role == "tune") else ""


def target_table(outcome: Outcome) -> Table:
    study = outcome.study
    made = outcome.made
    forecast = outcome.prediction
    shown = outcome.best if made is None else made
    blank = np.full(study.all_outputs.shape[1], np.nan)
    states = [study.all_outputs[outcome.start], forecast.outputs if forecast else blank, study.all_outputs[shown]]
    scores = outcome.scores[outcome.start], forecast.score if forecast else None, outcome.scores[shown]
    rows = [Row(["score", *(number(score, 3) for score in scores), ""])]
    for aim in study.derived(aims):
        cells = [number(aim.value(outputs), 3 if aim.has_points else 4) for outputs in states]
        tone = _tone(aim, states[1] if made is None and forecast else states[2])
        rows.append(Row([aim.title, *cells, f"{aim.wanted} {aim.units}".rstrip()], tone))
    titles = ["", start_name(study), "predicted", "best run" if made is None else "achieved", "target"]
    title = "Predicted; not yet run" if made is None else f"Predicted, and achieved by {outcome.name(made)}"
    return Table(title, [Column(each) for each in titles], rows)


def _earlier_check(outcome: Outcome) -> Check | None:
    """Return the last run that checked a prediction, if the answer has moved on from it."""
    check = last_check(outcome.study)
    return None if check and outcome.study.position[check.run.id] == outcome.made else check


def _check_table(check: Check) -> Table:
    rows = [["score", number(check.predicted_score, 3), number(check.score, 3)]]
    rows += [[title, number(check.predicted[title]), number(value)] for title, value in check.achieved.items()]
    return Table.of(f"Last checked: {check.run.id}", ["", "predicted", "achieved"], rows)


def _checks(outcome: Outcome) -> list[str]:
    """What can be said of any answer, from the runs alone."""
    start = outcome.start
    best = outcome.best
    made = outcome.made
    forecast = outcome.claim.forecast
    scores = outcome.scores
    found = []
    if 0 < scores[start] - scores[best] < LUCKY * outcome.noise:
        lucky = "Warning: the best run's gain is within the noise. p in Runs plans replicates to measure it."
        found.append(Concern.NOISE.of(lucky))
    if made is None:
        found.append("The answer has not been run, so its figures are predictions.")
    elif forecast and np.isfinite(forecast.score):
        found.append(
            f"The answer was run: it scored {number(scores[made], 3)}, for {number(forecast.score, 3)} predicted."
        )
    else:
        found.append(f"The answer is a finished run, {outcome.name(made)}.")
    if forecast and forecast.is_rosy:
        expected = number(forecast.score + forecast.weather, 2)
        found.append(f"The prediction leaves out noise, such as weather. One run should score about {expected}.")
    return found


def trust_notes(outcome: Outcome, notes: Sequence[str]) -> list[str]:
    return by_harm([*_checks(outcome), *notes])


def _picture(outcome: Outcome) -> Figure | None:
    """The first field or series at the answer."""
    study = outcome.study
    forecast = outcome.prediction
    for field in study.tuned_fields:
        if is_curve(field):
            return tuning_plot(study, field, forecast)
        if outcome.made is not None and field.has[outcome.made]:
            return run_figure(study, field, outcome.made, "achieved")
        if forecast and np.isfinite(values := forecast.outputs[study.field_columns[field.name]]).any():
            return bias_figure(study, field, "predicted", values)
    return None


def _most_moved(outcome: Outcome) -> Figure | None:
    space = outcome.study.space
    moves = np.ptp(space.unit([outcome.point, outcome.study.default]), axis=0)
    names = [space.names[j] for j in np.argsort(-moves, kind="stable")[:2]]
    return parameter_plot(outcome, *names) if names[1:] else None


def result_view(outcome: Outcome, notes: Callable[[], Sequence[str]]) -> View:
    def page(_: str) -> Page:
        gauges = parameter_gauges(outcome)
        table = target_table(outcome)
        check = _earlier_check(outcome)
        board = Board(
            {
                "parameters": gauges,
                "targets": table,
                "checked": _check_table(check) if check else None,
                "trust": notes_prose("Trust", folded(trust_notes(outcome, [*notes(), *outcome.claim.remarks]))),
                "picture": _picture(outcome),
                "score": score_plot(outcome),
                "moved": _most_moved(outcome),
            }
        )
        few = len(gauges.rows) + len(table.rows) <= FEW_ROWS
        below: list[str | Box] = [board.beside((3, "targets"), (2, "checked")), "trust"]
        if not few:
            below = [board.beside((2, "targets"), (1, "trust"))]
        left = board.stack("parameters", "targets", "checked", spare=["score"])
        right = board.stack("trust", spare=["picture", "moved"])
        narrow = board.stack("parameters", *below, spare=["score"] if few else ["checked", "score"])
        return board.page({0: narrow, WIDE: board.beside((6, left), (5, right))}, [check.note] if check else [])

    return View("result", "recommended", HELP, page)
