"""One run, or two side by side: their parameters, their errors, their maps and their series."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from climtune.engine.base.words import number
from climtune.engine.objective.aims import aims
from climtune.engine.objective.scores import score_of
from climtune.engine.trust.outcome import Outcome
from climtune.engine.views.fields.biases import bias_limit, run_figure
from climtune.engine.views.fields.points import is_curve, point_figure
from climtune.engine.views.fields.series import bias_plot, curves_plot
from climtune.engine.views.figures import Column, Figure, Row, Table


def run_scores(outcome: Outcome) -> dict[str, float]:
    """Of every finished run. Those that the method set aside are scored as it scores the rest."""
    whole = outcome.whole
    study = outcome.study
    found = dict(zip(study.position, outcome.scores.tolist(), strict=True))
    if aside := [name for name in whole.position if name not in found]:
        rows = [whole.position[name] for name in aside]
        kept = [whole.field(f.name) for f in study.fields]
        outputs = np.hstack([whole.outputs[rows], *(field.values[rows] for field in kept)])
        found |= dict(zip(aside, score_of(study, outputs).tolist(), strict=True))
    return found


def comparison_table(outcome: Outcome, names: Sequence[str]) -> Table:
    """With one run, the other column is the one against which it is scored, or for that one the best."""
    study = outcome.whole
    scores = run_scores(outcome)
    other = outcome.best if names[0] == outcome.name(outcome.start) else outcome.start
    names = [outcome.name(other), *names][-2:]
    runs = [study.position[name] for name in names]
    rows = [Row(["score", *(number(scores[name], 3) for name in names), ""])]
    for aim in study.derived(aims):
        rows.append(Row([aim.title, *map(number, aim.value(study.all_outputs[runs])), aim.units]))
    for name in study.default:
        first, second = (study.done[i].parameters[name] for i in runs)
        rows.append(Row([name, number(first), number(second), ""], "dim" if first == second else ""))
    return Table(f"{names[1]} beside {names[0]}", [Column(title) for title in ("", *names, "units")], rows)


def comparison_figures(outcome: Outcome, names: Sequence[str]) -> list[Figure]:
    """For each field that all the runs have: each run's bias, and for two runs then their difference.

    A series without levels has the runs' curves in one plot, and for two runs their biases in another.
    """
    study = outcome.whole
    runs = [study.position[name] for name in names]
    found: list[Figure] = []
    for field in (field for field in study.fields if field.has[runs].all()):
        if is_curve(field):
            curves = dict(zip(names, field.values[runs], strict=True))
            found.append(curves_plot(field, curves))
            if runs[1:]:
                found.append(bias_plot(field, f"{field.name} bias", curves))
        else:
            for name, i in zip(names, runs, strict=True):
                title = f"{field.name} bias, {name}: RMSE {number(field.rmse(field.values[i]), 3)} {field.units}"
                found.append(replace(run_figure(study, field, i), title=title))
        if runs[1:]:
            change = field.values[runs[1]] - field.values[runs[0]]
            title = f"{field.name}, {names[1]} minus {names[0]}: RMS {number(field.rms(change), 3)} {field.units}"
            found.append(point_figure(field, title, change, bias_limit(study, field)))
    return found
