"""Views that walk through a few tunings: along a trade-off, by the number of changes, and between two extremes."""

from dataclasses import replace

import numpy as np

from climtune.engine.base.words import count, number
from climtune.engine.decisions.extremes import Extremes
from climtune.engine.decisions.fewest import Fewest
from climtune.engine.decisions.front import Front
from climtune.engine.decisions.tuning import Tuning
from climtune.engine.fields.field import Field
from climtune.engine.objective.aims import Aim
from climtune.engine.views.decisions.panels import PLAN_HELP, chosen, walk, walk_page
from climtune.engine.views.figures import Column, Page, Plot, Row, Series, Steering, Table
from climtune.engine.views.runs import start_name

FRONT_HELP = (
    "The trade-off between two targets. Each point of the curve is the answer under other weights on the two, and the "
    "dots are runs. Where the curve is steep or flat, one target gains much while the other loses little. The scores "
    f"are under today's weights.\n← and → walk along the curve, and f shows the next pair. enter sets the weights "
    f"that make this point the answer. {PLAN_HELP}"
)
FEWEST_HELP = (
    "The best score that changing one parameter can give, then two, and so on, with the others at their defaults. The "
    "list ends where all further changes would gain less than the noise in a run's score.\n← and → change the number. "
    f"enter or {PLAN_HELP}"
)
EXTREMES_HELP = (
    "How low and how high a metric can be among tunings that fit about as well, which means within the 90% region of "
    "the posterior. The further rows give the range that there would be without each target: the wider that is, the "
    "more that observation matters. With many parameters, the range is wider than the metric's own 90% interval."
    f"\n← and → go between the two tunings, and f shows the next metric. enter or {PLAN_HELP}"
)
# Runs whose errors are over this many times the largest on the curve or the baseline's would squeeze the curve.
WIDEST_VIEW = 1.3
# A terminal has few cells, so its plot reaches only so many of the curve's own lengths beyond the curve.
CLOSE_UP = 1.0


def _error_label(aim: Aim) -> str:
    return aim.label if aim.has_points else f"error of {aim.label}"


def front_plot(front: Front, here: int | None = None) -> Plot:
    """Plot the trade-off between two targets' errors, with the runs that lie near it.

    `here` is the point that the user has walked to. A distant baseline is then drawn at the edge of the plot.
    """
    study = front.points[0].tuning.study
    curve = np.array([[point.tuning.error(aim) for aim in front.aims] for point in front.points])
    runs = np.abs([aim.error(study.all_outputs) for aim in front.aims]).T
    start = runs[study.reference_position or 0]
    label = start_name(study)
    limit = WIDEST_VIEW * np.fmax(curve.max(axis=0), start)
    close_up = curve.max(axis=0) + CLOSE_UP * np.ptp(curve, axis=0)
    has_length = (np.ptp(curve, axis=0) > [1e-3 * aim.scale for aim in front.aims]).all()
    if here is not None and has_length and (start > close_up).any():
        label += ", off scale"
        limit = close_up
        start = np.minimum(start, close_up)
    near = runs[(runs <= limit).all(axis=1)]
    marks = {label: start, "answer": curve[front.today]}
    if here is not None:
        marks["here"] = curve[here]
    series = [
        Series("runs", near[:, 0].tolist(), near[:, 1].tolist(), "cloud"),
        Series("front", curve[:, 0].tolist(), curve[:, 1].tolist(), "line"),
        *(Series(label, [x], [y], "mark") for label, (x, y) in marks.items()),
    ]
    first, second = front.aims
    return Plot(f"{second.name} against {first.name}", _error_label(first), _error_label(second), series)


def _weight_path(aim: Aim) -> list[str]:
    """Return the keys in session.yaml that lead to this target's weight."""
    if isinstance(aim.source, Field):
        return ["series" if aim.source.is_series else "fields", aim.name, "weight"]
    return ["metrics", aim.name, "weight"]


def front_page(front: Front, recommended: Tuning, steering: Steering) -> Page:
    """Return the page that walks along a trade-off.

    `recommended` is the method's answer, which need not be that of the statistical model.
    """
    at = chosen(steering, len(front.points), front.today)
    point = front.points[at]
    ends = [f"best {aim.name}" for aim in front.aims]
    text = "weights " + " and ".join(map(number, point.weights))
    slider = walk("Walk along the trade-off with ← →", ends, len(front.points), at, front.today, text, point.tuning)
    changes = [[_weight_path(aim), weight] for aim, weight in zip(front.aims, point.weights, strict=True)]
    answer = front.points[front.today].tuning
    notes = front.notes
    if not np.allclose(answer.unit, recommended.unit):
        notes = [*notes, "The answer here is refine's, and not this method's. Press m to choose refine."]
    return walk_page(replace(slider, changes=changes), front_plot(front, at), point.tuning, answer, notes)


def fewest_table(fewest: Fewest, here: int | None = None) -> Table:
    """Tabulate the score for each number of changes, and which parameters join or leave. Row `here` is marked."""
    rows = []
    before: list[str] = []
    for k, step in enumerate(fewest.steps):
        moves = [f"+{name}" for name in step.changed if name not in before]
        moves += [f"-{name}" for name in before if name not in step.changed]
        cells = [str(len(step.changed)), number(step.forecast.score, 3), " ".join(moves)]
        rows.append(Row(cells, "good" if k == here else ""))
        before = step.changed
    return Table("The fewest changes", [Column(title) for title in ("changes", "score", "which")], rows)


def fewest_page(fewest: Fewest, answer: Tuning, steering: Steering) -> Page:
    if not fewest.steps:
        return Page([], ["No change is worth making.", *fewest.notes])
    at = chosen(steering, len(fewest.steps), 0)
    step = fewest.steps[at]
    ends = [str(len(fewest.steps[k].changed)) for k in (0, -1)]
    text = count(len(step.changed), "change")
    slider = walk("Change more or fewer with ← →", ends, len(fewest.steps), at, 0, text, step)
    return walk_page(slider, fewest_table(fewest, at), step, answer, fewest.notes)


def extremes_table(extremes: Extremes) -> Table:
    """Tabulate the metric's range with all the targets, and then without each of them."""
    widest_first = sorted(extremes.worth.items(), key=lambda item: item[1][0] - item[1][1])
    spans = [("with all targets", extremes.ends), *((f"without {name}", span) for name, span in widest_first)]
    rows = [[name, *map(number, span)] for name, span in spans]
    study = extremes.low.study
    return Table.of(f"The range of {study.targets[study.column[extremes.metric]].label}", ["", "low", "high"], rows)


def extremes_page(extremes: Extremes, answer: Tuning, steering: Steering) -> Page:
    at = chosen(steering, 2, 0)
    tuning = (extremes.low, extremes.high)[at]
    text = f"{extremes.metric} {number(extremes.ends[at])}"
    slider = walk("Go between the extremes with ← →", ["low", "high"], 2, at, at, text, tuning)
    return walk_page(slider, extremes_table(extremes), tuning, answer, extremes.notes)
