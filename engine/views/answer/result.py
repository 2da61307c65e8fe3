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
# An error of more than so many stated errors is a miss.
MISSED = 3.0
# A gain of fewer than so many standard deviations of the noise may be luck.
LUCKY = 2.0
# So many parameters and targets leave room below them on the smallest terminal.
FEW_ROWS = 7


def _digits_to_tell_apart(ends: Sequence[float]) -> int:
    """Return the fewest digits, from 3 to 7, at which an interval's two ends differ; or 3 if they never do."""
    for digits in range(3, 8):
        if len({number(end, digits) for end in ends}) == 2:
            return digits
    return 3


def parameter_gauges(outcome: Outcome) -> Gauges:
    """Return a gauge for each parameter, with its default, its value in the answer and any interval."""
    study = outcome.study
    intervals = outcome.claim.intervals()
    rows = []
    for parameter in study.space.parameters:
        default = study.default[parameter.name]
        value = outcome.point[parameter.name]
        interval = intervals.get(parameter.name, ())
        if parameter.choices:
            chance = outcome.claim.chances().get(parameter.name, {}).get(value_text(value))
            odds = "" if chance is None else f"chance {chance:.0%}"
            rows.append(Gauge(parameter.name, [], ["", "", number(default), number(value), odds]))
            continue
        texts = [number(parameter.low, 3), number(parameter.high, 3), number(default, 4), number(value, 4)]
        digits = _digits_to_tell_apart(interval)
        texts.append(" to ".join(number(end, digits) for end in interval))
        rows.append(Gauge(parameter.name, parameter.to_unit(np.array([default, value, *interval])).tolist(), texts))
    for name in (tie.name for tie in study.space.tied):
        rows.append(Gauge(name, [], ["", "", number(study.default[name]), number(outcome.point[name]), "tied"]))
    return Gauges("Parameters, default → answer", rows, outcome.claim.interval if intervals else "")


def _tone(aim: Aim, outputs: Floats) -> Tone:
    if aim.role == "watch":
        return "dim"
    # A constraint may not be missed at all.
    allowed_miss = MISSED * aim.scale if aim.role == "tune" else 0.0
    return "bad" if abs(aim.error(outputs)) > allowed_miss else ""


def target_table(outcome: Outcome) -> Table:
    """Tabulate each target in the baseline run, as predicted, and in the answer's run or else the best one."""
    study = outcome.study
    made = outcome.made
    forecast = outcome.prediction
    shown = outcome.best if made is None else made
    blank = np.full(study.all_outputs.shape[1], np.nan)
    start = study.all_outputs[outcome.start]
    predicted = forecast.outputs if forecast else blank
    achieved = study.all_outputs[shown]
    scores = outcome.scores[outcome.start], forecast.score if forecast else None, outcome.scores[shown]
    rows = [Row(["score", *(number(score, 3) for score in scores), ""])]
    for aim in study.derived(aims):
        cells = [number(aim.value(outputs), 3 if aim.has_points else 4) for outputs in (start, predicted, achieved)]
        tone = _tone(aim, predicted if made is None and forecast else achieved)
        rows.append(Row([aim.title, *cells, f"{aim.wanted} {aim.units}".rstrip()], tone))
    titles = ["", start_name(study), "predicted", "best run" if made is None else "achieved", "target"]
    title = "Predicted; not yet run" if made is None else f"Predicted, and achieved by {outcome.name(made)}"
    return Table(title, [Column(heading) for heading in titles], rows)


def _earlier_check(outcome: Outcome) -> Check | None:
    """Return the last run that checked a prediction, if the answer has moved on from it."""
    check = last_check(outcome.study)
    return None if check and outcome.study.position[check.run.id] == outcome.made else check


def _check_table(check: Check) -> Table:
    rows = [["score", number(check.predicted_score, 3), number(check.score, 3)]]
    rows += [[title, number(check.predicted[title]), number(value)] for title, value in check.achieved.items()]
    return Table.of(f"Last checked: {check.run.id}", ["", "predicted", "achieved"], rows)


def _checks(outcome: Outcome) -> list[str]:
    """Return the notes that hold for any method: whether the gain may be luck, and whether the answer was run."""
    start = outcome.start
    best = outcome.best
    made = outcome.made
    forecast = outcome.claim.forecast
    scores = outcome.scores
    notes = []
    if 0 < scores[start] - scores[best] < LUCKY * outcome.noise:
        lucky = "Warning: the best run's gain is within the noise. p in Runs plans replicates to measure it."
        notes.append(Concern.NOISE.of(lucky))
    if made is None:
        notes.append("The answer has not been run, so its figures are predictions.")
    elif forecast and np.isfinite(forecast.score):
        notes.append(
            f"The answer was run: it scored {number(scores[made], 3)}, for {number(forecast.score, 3)} predicted."
        )
    else:
        notes.append(f"The answer is a finished run, {outcome.name(made)}.")
    if forecast and forecast.is_rosy:
        expected = number(forecast.score + forecast.weather, 2)
        notes.append(f"The prediction leaves out noise, such as weather. One run should score about {expected}.")
    return notes


def trust_notes(outcome: Outcome, notes: Sequence[str]) -> list[str]:
    """Return these notes and those that hold for any method, with the most harmful first."""
    return by_harm([*_checks(outcome), *notes])


def _picture(outcome: Outcome) -> Figure | None:
    """Return a figure of the first tuned field or series that is known at the answer, as run or as predicted."""
    study = outcome.study
    forecast = outcome.prediction
    for field in study.tuned_fields:
        if is_curve(field):
            return tuning_plot(study, field, forecast)
        if outcome.made is not None and field.has[outcome.made]:
            return run_figure(study, field, outcome.made, "achieved")
        if forecast:
            values = forecast.outputs[study.field_columns[field.name]]
            if np.isfinite(values).any():
                return bias_figure(study, field, "predicted", values)
    return None


def _most_moved(outcome: Outcome) -> Figure | None:
    """Plot the runs in the two parameters that the answer moves most, if there are two."""
    space = outcome.study.space
    moves = np.ptp(space.unit([outcome.point, outcome.study.default]), axis=0)
    names = [space.names[j] for j in np.argsort(-moves, kind="stable")[:2]]
    return parameter_plot(outcome, *names) if len(names) == 2 else None


def result_view(outcome: Outcome, notes: Callable[[], Sequence[str]]) -> View:
    """Return the view of the answer. `notes` is called for the method's notes only when the page is drawn."""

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
