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
    """Return the score of every finished run, by its id. Runs that the method set aside are scored like the rest."""
    whole = outcome.whole
    study = outcome.study
    scores = dict(zip(study.position, outcome.scores.tolist(), strict=True))
    aside = [name for name in whole.position if name not in scores]
    if aside:
        rows = [whole.position[name] for name in aside]
        kept = [whole.field(f.name) for f in study.fields]
        outputs = np.hstack([whole.outputs[rows], *(field.values[rows] for field in kept)])
        scores |= dict(zip(aside, score_of(study, outputs).tolist(), strict=True))
    return scores


def comparison_table(outcome: Outcome, names: Sequence[str]) -> Table:
    """Tabulate the scores, targets and parameters of two runs side by side.

    If only one is named, it stands beside the baseline run; and the baseline run itself stands beside the best.
    """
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
    """Return each run's bias, and for two runs then their difference, in each field that all the runs have.

    A series without levels has the runs' curves in one plot, and for two runs their biases in another.
    """
    study = outcome.whole
    runs = [study.position[name] for name in names]
    figures: list[Figure] = []
    for field in study.fields:
        if not field.has[runs].all():
            continue
        if is_curve(field):
            curves = dict(zip(names, field.values[runs], strict=True))
            figures.append(curves_plot(field, curves))
            if len(runs) > 1:
                figures.append(bias_plot(field, f"{field.name} bias", curves))
        else:
            for name, position in zip(names, runs, strict=True):
                title = f"{field.name} bias, {name}: RMSE {number(field.rmse(field.values[position]), 3)} {field.units}"
                figures.append(replace(run_figure(study, field, position), title=title))
        if len(runs) > 1:
            change = field.values[runs[1]] - field.values[runs[0]]
            title = f"{field.name}, {names[1]} minus {names[0]}: RMS {number(field.rms(change), 3)} {field.units}"
            figures.append(point_figure(field, title, change, bias_limit(study, field)))
    return figures
