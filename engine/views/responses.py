"""How each metric responds to each parameter, and how that compares with the noise."""

from collections.abc import Callable

import numpy as np

from climtune.engine.emulators.sobol import emulated_indices
from climtune.engine.emulators.surrogate import Surrogate
from climtune.engine.objective.loss import ranked_runs
from climtune.engine.study import Study
from climtune.engine.views.emulators import no_emulator
from climtune.engine.views.figures import Page, Plot, Series, View
from climtune.engine.views.runs import by_step, metric_column, target_lines

CURVE_HELP = (
    "The emulator's curve as one parameter moves and the others stay at the best run, with dotted lines two standard "
    "deviations either side. Where it crosses the target is where that parameter alone would match it. The parameters "
    "that matter most come first.\ntab shows more."
)
SCATTER_HELP = (
    "Each run's metric against each of its parameters, marked by the step that made it. Marks at the right are the "
    "observational products, each on its own.\ntab shows more."
)


def _curves_page(study: Study, surrogate: Surrogate, name: str) -> Page:
    """Plot one metric's emulated response to each parameter, with the others held at the best run."""
    if name not in surrogate.column:
        return no_emulator(surrogate, name)
    k = surrogate.column[name]
    target, _ = metric_column(study, name)
    space = study.space
    start = space.unit([ranked_runs(study)[0][0].parameters])
    plots = []
    for j in np.argsort(-emulated_indices(study, surrogate).total[k]).tolist():
        parameter = space.parameters[j]
        if parameter.choices:
            positions = np.array([parameter.position(choice) for choice in parameter.choices])
        else:
            positions = np.linspace(0, 1, 25)
        unit = np.where(np.arange(len(space)) == j, positions[:, None], start)
        predicted = surrogate.bank.predict_one(k, space.mapping_to(surrogate.space)(unit))
        x = parameter.from_unit(positions).tolist()
        low = (predicted.mean - 2 * predicted.sd).tolist()
        high = (predicted.mean + 2 * predicted.sd).tolist()
        if parameter.choices:
            # Nothing lies between two choices, so each has a mark and an error bar.
            errors = [Series("", [at, at], ends, "guide") for at, *ends in zip(x, low, high, strict=True)]
        else:
            errors = [Series("", x, side, "guide") for side in (low, high)]
        mean = Series("emulator ± 2 sd", x, predicted.mean.tolist(), "mark" if parameter.choices else "line")
        series = [*target_lines(target, [parameter.low, parameter.high]), mean, *errors]
        title = f"{name} against {parameter.name}"
        plots.append(Plot(title, parameter.label, target.label, series, parameter.log, whole_x=parameter.discrete))
    return Page(plots)


def _scatter_page(study: Study, name: str) -> Page:
    """Plot one metric's value in each run against each parameter."""
    target, values = metric_column(study, name)
    plots = []
    parameter_values = study.space.values(run.parameters for run in study.done)
    for parameter, x in zip(study.space.parameters, parameter_values.T, strict=True):
        series = [*target_lines(target, [parameter.low, parameter.high]), *by_step(study, x, values)]
        title = f"{name} against {parameter.name}"
        plots.append(Plot(title, parameter.label, target.label, series, parameter.log, whole_x=parameter.discrete))
    return Page(plots)


def response_views(study: Study, surrogate: Callable[[], Surrogate]) -> list[View]:
    names = [target.name for target in study.targets]
    return [
        View("biases", "by parameter", SCATTER_HELP, lambda name: _scatter_page(study, name), names),
        View("sensitivity", "curves", CURVE_HELP, lambda name: _curves_page(study, surrogate(), name), names),
    ]
