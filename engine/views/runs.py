"""The runs themselves, against their targets."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.words import HELD_OUT
from climtune.engine.fields.field import Field
from climtune.engine.objective.loss import baseline
from climtune.engine.study import Study, Target
from climtune.engine.views.figures import Page, Plot, Series, View, level_line

WAVES_HELP = (
    "Each dot is one finished run, grouped by the step that made it. The lines are the target and the band "
    "that its tolerance and observation error allow (one standard deviation). As tuning works, the dots "
    "of later steps close in on the band. If they all stay on one side, the target may be out of reach. "
    "Marks at the right are the observational products, each on its own."
)
# With more products than this the kinds of mark run out, so they share one.
MOST_NAMED = 4


def start_name(study: Study) -> str:
    """Return what to call the run against which the others are scored."""
    return "first run" if study.reference_position is None else "default"


def baseline_name(study: Study, field: Field) -> str:
    """Return what to call the run with which a field is compared: the reference, or else the first that has it."""
    return "default" if baseline(study, field) == study.reference_position else "first run"


def joined(label: str, lines: Sequence[Series], style: Literal["line", "guide"]) -> Series:
    """Make several lines one series, with breaks between them, so that they share a colour and a label."""
    x = [value for line in lines for value in (np.nan, *line.x)]
    y = [value for line in lines for value in (np.nan, *line.y)]
    return Series(label, x[1:], y[1:], style)


def distinct_products(target: Target) -> Mapping[str, float]:
    """Return the values of the target's observational products, unless there is just one and it is the target."""
    products = target.products()
    return {} if list(products.values()) == [target.value] else products


def product_marks(places: Mapping[str, tuple[float, float]]) -> list[Series]:
    """Return a mark for each product, at its x and y."""
    if len(places) > MOST_NAMED:
        x, y = zip(*places.values(), strict=True)
        return [Series(f"{len(places)} products", x, y, "mark")]
    return [Series(name, [x], [y], "mark") for name, (x, y) in places.items()]


def target_lines(target: Target, x: list[float]) -> list[Series]:
    """Return the target and its band across these x, and a mark for each observational product at the right end."""
    if target.value is None:
        return []
    low, high = target.ends
    ends = [end for end in dict.fromkeys((low, high)) if np.isfinite(end)]
    lines = [Series("target" if end == ends[0] else "", [min(x), max(x)], [end, end], "line") for end in ends]
    if target.sd and not target.constrains:
        edges = [edge for edge in (high + target.sd, low - target.sd) if np.isfinite(edge)]
        lines += [level_line("± tolerance" if edge == edges[0] else "", x, edge) for edge in edges]
    return lines + product_marks({name: (max(x), value) for name, value in distinct_products(target).items()})


def by_step(study: Study, x: Floats | None, y: Floats) -> list[Series]:
    """Return the runs' dots: one series for each of the last four steps, and one for all before them.

    `x` and `y` have a value for each finished run. Without `x`, the dots are drawn against the step.
    """
    steps = np.array([run.step for run in study.done])
    if x is None:
        # The golden ratio spreads a step's runs sideways evenly, and always in the same way.
        x = steps + 0.6 * (np.arange(len(steps)) * 0.618034 % 1 - 0.5)
    recent = np.unique(steps)[-4:]
    groups = {"earlier": steps < recent[0], **{f"step {step}": steps == step for step in recent}}
    return [Series(label, x[rows].tolist(), y[rows].tolist()) for label, rows in groups.items() if rows.any()]


def metric_column(study: Study, name: str) -> tuple[Target, Floats]:
    """Return a metric's target, and its value in each finished run."""
    k = [target.name for target in study.targets].index(name)
    return study.targets[k], study.outputs[:, k]


def step_plot(study: Study, name: str) -> Plot:
    """Plot one metric's value in each run against the run's step, beside its target."""
    target, values = metric_column(study, name)
    steps = [run.step for run in study.done]
    series = [*target_lines(target, [min(steps) - 0.5, max(steps) + 0.5]), *by_step(study, None, values)]
    title = f"{name} by step"
    if target.watched:
        title += HELD_OUT if target.held_out else " (watched, not tuned)"
    return Plot(title, "step", target.label, series, whole_x=True)


def run_views(study: Study) -> list[View]:
    names = [target.name for target in study.targets]
    if not names or not study.done:
        return []
    return [View("biases", "metrics by step", WAVES_HELP, lambda name: Page([step_plot(study, name)]), names)]
