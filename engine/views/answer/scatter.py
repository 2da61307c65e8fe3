"""Metric against metric, and parameter against parameter: the runs by step, with what is wanted in a box."""

from collections.abc import Sequence

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.objective.aims import Aim, aims
from climtune.engine.study import Target
from climtune.engine.trust.outcome import Outcome
from climtune.engine.views.figures import Page, Plot, Series, View
from climtune.engine.views.runs import by_step, distinct_products, product_marks, start_name

# One page sets a metric or a parameter against at most this many others.
MOST_PLOTS = 9
METRICS_HELP = (
    "Each dot is a run, coloured by its step. The box is the target, widened by its tolerance and observation error; "
    "a map or a series is shown by its RMSE. If the dots form a line that misses the box, the two cannot both be met. "
    "Each observational product has a mark. One that gives only one of the two metrics is at the edge of the plot."
)
PARAMETERS_HELP = (
    "Where the runs lie, coloured by step. Later steps should gather about the answer. The box is the answer's "
    "interval or range, where the method gives one. Its label says which."
)


def _box(label: str, x: Sequence[float], y: Sequence[float]) -> Series:
    return Series(label, [x[0], x[1], x[1], x[0], x[0]], [y[0], y[0], y[1], y[1], y[0]], "line")


def _accepted(aim: Aim, values: Sequence[float]) -> list[float]:
    """Return the two ends of the target's box along one axis. An open end is closed where the `values` end."""
    target = aim.source
    if not isinstance(target, Target):
        return [0.0, target.sd]
    low, high = target.ends
    slack = 0.0 if target.constrains else target.sd
    ends = low - slack, high + slack
    seen = [end for end in (*ends, *values) if np.isfinite(end)]
    return [max(ends[0], min(seen)), min(ends[1], max(seen))]


def _products(across: Aim, up: Aim, x: Floats, y: Floats) -> list[Series]:
    """Mark the observational products. One that lacks either metric goes at the lowest of the `x` or `y` drawn."""
    first, second = (distinct_products(aim.source) if isinstance(aim.source, Target) else {} for aim in (across, up))
    left = float(np.nanmin([*x, *first.values()]))
    bottom = float(np.nanmin([*y, *second.values()]))
    places = {}
    for name in {**first, **second}:
        if name not in second:
            places[f"{name} ({across.title} only)"] = first[name], bottom
        elif name not in first:
            places[f"{name} ({up.title} only)"] = left, second[name]
        else:
            places[name] = first[name], second[name]
    return product_marks(places)


def _metric_plot(outcome: Outcome, across: Aim, up: Aim) -> Plot:
    study = outcome.study
    x = across.value(study.all_outputs)
    y = up.value(study.all_outputs)
    box = _box("target", _accepted(across, x), _accepted(up, y))
    marks = {start_name(study): outcome.start, "best": outcome.best}
    series = [
        box if np.ptp(box.x) or np.ptp(box.y) else Series("target", box.x[:1], box.y[:1], "mark"),
        *by_step(study, x, y),
        *(Series(label, [x[i]], [y[i]], "mark") for label, i in marks.items()),
        *_products(across, up, np.append(x, box.x), np.append(y, box.y)),
    ]
    return Plot(f"{up.title} against {across.title}", across.label, up.label, series)


def parameter_plot(outcome: Outcome, across: str, up: str) -> Plot:
    """Plot the runs in the plane of two parameters, with the answer, the default and any box of intervals."""
    study = outcome.study
    intervals = outcome.claim.intervals()
    columns = [study.space.names.index(name) for name in (across, up)]
    first, second = (study.space.parameters[j] for j in columns)
    x, y = study.space.values(run.parameters for run in study.done)[:, columns].T
    marks = study.space.values([outcome.point, study.default])[:, columns]
    series = []
    if across in intervals and up in intervals:
        series.append(_box(outcome.claim.interval, intervals[across], intervals[up]))
    series += by_step(study, x, y)
    for label, point in zip(("answer", "default"), marks, strict=True):
        series.append(Series(label, [point[0]], [point[1]], "mark"))
    return Plot(f"{up} against {across}", first.label, second.label, series, first.log, second.log, first.discrete)


def _others(names: Sequence[str], name: str) -> list[str]:
    """Return the names to plot against `name`: those that follow it, going round, so that each gets its turn."""
    k = names.index(name)
    return [*names[k + 1 :], *names[:k]][:MOST_PLOTS]


def scatter_views(outcome: Outcome) -> list[View]:
    by_title = {aim.title: aim for aim in outcome.study.derived(aims)}
    names = list(outcome.study.space.names)

    def metrics(name: str) -> Page:
        return Page([_metric_plot(outcome, by_title[name], by_title[other]) for other in _others(list(by_title), name)])

    def parameters(name: str) -> Page:
        return Page([parameter_plot(outcome, name, other) for other in _others(names, name)])

    views = []
    if len(by_title) > 1:
        views.append(View("biases", "metric against metric", METRICS_HELP, metrics, list(by_title)))
    if len(names) > 1:
        views.append(View("result", "parameter against parameter", PARAMETERS_HELP, parameters, names))
    return views
