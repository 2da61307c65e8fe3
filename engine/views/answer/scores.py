"""How the runs compare with the reference: by score and by pattern."""

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.words import number
from climtune.engine.fields.field import Field
from climtune.engine.objective.loss import Loss, baseline, ranked_runs, residuals, tuned_columns
from climtune.engine.objective.scores import BANDS, band_scores
from climtune.engine.study import Study
from climtune.engine.trust.outcome import Outcome
from climtune.engine.views.figures import Column, Page, Plot, Row, Series, Table, View, level_line
from climtune.engine.views.runs import start_name

SCORE_HELP = (
    "The score is a run's weighted squared error as a share of the baseline run's, so below 1 is better. The baseline "
    "is the reference run, which is usually at the defaults, or without one the first run. The dotted "
    "lines are how far noise moves the best run's score, as one standard deviation: runs between them cannot be told "
    "from it. Without replicates or yearly values, the noise is what the emulators leave unexplained."
)
PARTS_HELP = "The best run's squared error in each target and band of latitude, as a share of the baseline run's."
TAYLOR_HELP = (
    "A Taylor diagram, over a field's tiles or a series' points. The distance from the origin is the spread as a "
    "share of the observed, and the angle from the horizontal grows as the correlation falls. The nearer to the mark "
    "at (1, 0), the better. The dotted rays are correlations of 0.99, 0.9 and 0.5."
)
LOSS_HELP = (
    "Each target's weighted squared error, counted in its stated errors, or for a map or a series without any in "
    "the baseline run's RMSE. The score is their sum over the baseline run's."
)


def _best(study: Study) -> int:
    return study.position[ranked_runs(study)[0][0].id]


def score_plot(outcome: Outcome) -> Plot:
    """Plot each finished run's score against the number of runs spent, with the noise about the best."""
    study = outcome.study
    scores = outcome.scores
    spent = [n for n, run in enumerate(study.runs, 1) if run.status == "done"]
    least = float(scores[outcome.best])
    edges = [edge for edge in (least + outcome.noise, least - outcome.noise) if edge > least / 10]
    series = [
        Series(start_name(study), [spent[0], spent[-1]], [scores[outcome.start]] * 2, "line"),
        *(level_line("± noise" if edge == edges[0] else "", spent, edge) for edge in edges),
        Series("runs", spent, scores.tolist()),
        Series("best", [spent[outcome.best]], [least], "mark"),
    ]
    title = f"Score by run: {number(least, 3)}"
    if edges:
        title += f" ± {number(outcome.noise, 1)}"
    return Plot(title, "runs spent", "score", series, log_y=scores.min() > 0, whole_x=True)


def _loss_page(outcome: Outcome) -> Page:
    """Tabulate the loss of the baseline run and of the best, in all and for each field and metric."""
    study = outcome.study
    runs = [outcome.start, outcome.best]
    loss = study.derived(Loss.of)
    squares = study.derived(residuals)[runs] ** 2
    # Where each part of the loss lies among the residuals.
    parts = {"all": slice(None)}
    for (field, _), columns in zip(loss.fields, loss.parts, strict=True):
        parts[field.name] = columns
    for i, k in enumerate(loss.columns[: loss.metrics].tolist()):
        parts[study.targets[k].name] = slice(i, i + 1)
    rows = [[name, *map(number, squares[:, columns].sum(axis=1))] for name, columns in parts.items()]
    return Page([Table.of("The raw loss", ["", start_name(study), f"best run, {outcome.name(outcome.best)}"], rows)])


def _parts_page(study: Study) -> Page:
    """Tabulate the best run's score for each target and band of latitude, as in Fig. 5 of Zhang et al. (2015)."""
    best = _best(study)
    start = study.reference_position or 0
    parts = {field.name: list(band_scores(study, field, best).values()) for field in study.fields}
    for k in tuned_columns(study):
        after, before = study.targets[k].miss(study.outputs[[best, start], k]) ** 2
        parts[study.targets[k].name] = [after / before if before else np.nan, np.nan, np.nan, np.nan]
    has_bands = any(np.isfinite(values[1:]).any() for values in parts.values())
    titles = ["all", *list(BANDS)[1:]] if has_bands else ["all"]
    rows = [
        Row([name, *(number(v, 3) for v in values[: len(titles)])], "good" if values[0] < 1 else "bad")
        for name, values in parts.items()
    ]
    title = f"Scores of {study.done[best].id}, by variable" + (" and region" if has_bands else "")
    return Page([Table(title, [Column(""), *map(Column, titles)], rows)])


def taylor_point(field: Field, values: Floats) -> tuple[float, float]:
    """Return the place (x, y) of a map in a normalised Taylor diagram (Taylor 2001).

    With the ratio s of its area-weighted standard deviation to the observed one, and its correlation r with the
    observations, x = s r and y = s √(1 - r²). Both are NaN if the observations are uniform.
    """
    anomaly = values - values @ field.tile_area
    observed_anomaly = field.observed - field.observed @ field.tile_area
    observed_sd = field.rms(observed_anomaly) or np.nan
    x = (anomaly * observed_anomaly) @ field.tile_area / observed_sd**2
    sd_ratio = field.rms(anomaly) / observed_sd
    return float(x), float(np.sqrt(max(sd_ratio**2 - x**2, 0)))


def _correlation_ray(angle: float) -> Series:
    """Return the guide along which the correlation is the cosine of this angle."""
    radii = (0.75, 1.25)
    return Series(
        "", [radius * np.cos(angle) for radius in radii], [radius * np.sin(angle) for radius in radii], "guide"
    )


def _taylor_page(study: Study) -> Page:
    """Plot each field of the best run and of the baseline run in a Taylor diagram."""
    best = _best(study)
    untuned = [taylor_point(field, field.values[baseline(study, field)]) for field in study.fields]
    tuned = {field.name: taylor_point(field, field.values[best]) for field in study.fields}
    angles = [np.arctan2(y, x) for x, y in (*untuned, *tuned.values())]
    widest = min(1.25 * np.nanmax([0.15, *angles]), np.pi)
    arc = np.linspace(0, widest, 30)
    series = [
        Series("observed spread", np.cos(arc).tolist(), np.sin(arc).tolist(), "guide"),
        *(_correlation_ray(angle) for angle in np.arccos([0.99, 0.9, 0.5]) if angle < widest),
        *(Series(name, [x], [y]) for name, (x, y) in tuned.items()),
        Series("baseline", [x for x, _ in untuned], [y for _, y in untuned], "mark"),
        Series("observed", [1.0], [0.0], "mark"),
    ]
    title = f"Taylor diagram of {study.done[best].id}"
    return Page([Plot(title, "spread along the observed pattern", "across it", series)])


def score_views(outcome: Outcome) -> list[View]:
    study = outcome.study
    views = [
        View("result", "score", SCORE_HELP, lambda _: Page([score_plot(outcome)])),
        View("result", "score by part", PARTS_HELP, lambda _: _parts_page(study)),
    ]
    if study.fields:
        views.append(View("result", "Taylor diagram", TAYLOR_HELP, lambda _: _taylor_page(study)))
    views.append(View("result", "raw loss", LOSS_HELP, lambda _: _loss_page(outcome)))
    return views
