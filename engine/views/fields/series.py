"""A series against time: the observed curve, those of some runs, the predicted one, and the ensemble's spread."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.words import number
from climtune.engine.fields.field import Field
from climtune.engine.objective.loss import baseline, ranked_runs
from climtune.engine.study import Study
from climtune.engine.trust.outcome import Forecast, Outcome
from climtune.engine.views.fields.points import curve, is_curve, point_cards, time_plot, with_units
from climtune.engine.views.figures import Cards, Page, Plot, Series, View
from climtune.engine.views.runs import baseline_name

SERIES_HELP = (
    "The observed series, with the baseline run, the best run, and the prediction for the answer. The grey band "
    "holds 90% of the runs. A label with ± has a band of one standard deviation: the observations' error, or the "
    "emulator's. The title has the RMSE of each curve in turn. Where the observed curve leaves the grey band, few "
    "runs or none can follow it.\nThe arrow keys move along the dates, and + and - change the weight of the one "
    "under the cursor. Targets has the weights of whole periods. The next views show the biases alone."
)
# The band of the ensemble runs between these quantiles, so that it holds 90% of the runs.
ENSEMBLE_QUANTILES = (0.05, 0.95)
# With fewer runs than this, the band is not drawn.
FEWEST_FOR_BAND = 3


def best_with(study: Study, field: Field) -> int:
    """Return the position of the best run that has this field."""
    positions = (study.position[run.id] for run, _ in ranked_runs(study))
    return next(position for position in positions if field.has[position])


def observed_error(field: Field) -> Floats:
    """Return the observations' standard deviation at each point: as stated, or else that between the products."""
    if field.errors is not None:
        # The field's obs_error has the RMS of the points' errors in it. The rest is common to them all.
        common = max(field.obs_error**2 - field.rms(field.errors) ** 2, 0.0)
        return np.sqrt(field.errors**2 + common)
    if len(field.products) > 1 and not field.obs_error:
        return field.products.std(axis=0, ddof=1)
    return np.full(len(field.regions), field.obs_error)


def _line(field: Field, label: str, values: Floats, sd: Floats | None = None) -> Series:
    line = curve(field, label, values, sd)
    return replace(line, label=f"{label} ±") if line.spread else line


def _ensemble(field: Field) -> list[Series]:
    """Return the band that holds most of the runs, if there are enough of them."""
    if field.has.sum() < FEWEST_FOR_BAND:
        return []
    low, high = np.quantile(field.values[field.has], ENSEMBLE_QUANTILES, axis=0)
    return [replace(curve(field, "runs", (low + high) / 2, (high - low) / 2), style="band")]


def bias_plot(field: Field, title: str, curves: Mapping[str, Floats], cards: Cards | None = None) -> Plot:
    """Plot each curve minus the observations, which are then the line at zero."""
    zero = _line(field, "observed", np.zeros(len(field.regions)), observed_error(field))
    lines = [_line(field, label, values - field.observed) for label, values in curves.items()]
    return time_plot(field, title, with_units("bias", field), [*lines, replace(zero, style="observed")], cards)


def _cards(field: Field, curves: Mapping[str, Floats]) -> Cards:
    def facts(i: int) -> list[str]:
        return [f"{label} {number(values[i], 4)}" for label, values in {"obs": field.observed, **curves}.items()]

    last_curve = list(curves.values())[-1]
    return point_cards(field, last_curve - field.observed, facts)


def curves_plot(
    field: Field, curves: Mapping[str, Floats], predicted_sd: Floats | None = None, cards: bool = False
) -> Plot:
    """Plot the curves beside the observed one, with their RMSEs in the title."""
    lines = [
        _line(field, label, values, predicted_sd if label == "predicted" else None) for label, values in curves.items()
    ]
    observed = replace(_line(field, "observed", field.observed, observed_error(field)), style="observed")
    errors = " → ".join(number(field.rmse(values), 3) for values in curves.values())
    return time_plot(
        field,
        f"{field.name} RMSE {errors} {field.units}".rstrip(),
        with_units(field.name, field),
        [observed, *lines, *_ensemble(field)],
        _cards(field, curves) if cards else None,
    )


def tuning_plot(study: Study, field: Field, forecast: Forecast | None = None, cards: bool = False) -> Plot:
    """Plot the series in the baseline run, in the best run, and in the forecast if that has it."""
    curves = {
        baseline_name(study, field): field.values[baseline(study, field)],
        "best": field.values[best_with(study, field)],
    }
    columns = study.field_columns[field.name]
    sd = None
    if forecast and np.isfinite(forecast.outputs[columns]).any():
        curves["predicted"] = forecast.outputs[columns]
        sd = None if forecast.output_sd is None else forecast.output_sd[columns]
    return curves_plot(field, curves, sd, cards)


def series_views(outcome: Outcome) -> list[View]:
    study = outcome.study

    def page(name: str) -> Page:
        return Page([tuning_plot(study, study.field(name), outcome.prediction, cards=True)])

    names = [field.name for field in study.fields if is_curve(field)]
    return [View("biases", "series", SERIES_HELP, page, names)] if names else []
