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
    study = outcome.study
    each = outcome.scores
    spent = [n for n, run in enumerate(study.runs, 1) if run.status == "done"]
    least = float(each[outcome.best])
    edges = [edge for edge in (least + outcome.noise, least - outcome.noise) if edge > least / 10]
    series = [
        Series(start_name(study), [spent[0], spent[-1]], [each[outcome.start]] * 2, "line"),
        *(level_line("± noise" * (edge == edges[0]), spent, edge) for edge in edges),
        Series("runs", spent, each.tolist()),
        Series("best", [spent[outcome.best]], [least], "mark"),
    ]
    title = f"Score by run: {number(least, 3)}" + f" ± {number(outcome.noise, 1)}" * bool(edges)
    return Plot(title, "runs spent", "score", series, log_y=each.min() > 0, whole_x=True)


def _loss_page(outcome: Outcome) -> Page:
    study = outcome.study
    runs = [outcome.start, outcome.best]
    loss = study.derived(Loss.of)
    squares = study.derived(residuals)[runs] ** 2
    parts = {study.targets[k].name: slice(i, i + 1) for i, k in enumerate(loss.columns[: loss.metrics].tolist())}
    parts = {"all": slice(None), **{f.name: at for (f, _), at in zip(loss.fields, loss.parts, strict=True)}, **parts}
    rows = [[name, *map(number, squares[:, at].sum(axis=1))] for name, at in parts.items()]
    return Page([Table.of("The raw loss", ["", start_name(study), f"best run, {outcome.name(outcome.best)}"], rows)])


def _parts_page(study: Study) -> Page:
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
    ours, theirs = (v - v @ field.tile_area for v in (values, field.observed))
    spread = field.rms(theirs) or np.nan
    along = (ours * theirs) @ field.tile_area / spread**2
    return float(along), float(np.sqrt(max((field.rms(ours) / spread) ** 2 - along**2, 0)))


def _taylor_page(study: Study) -> Page:
    best = _best(study)
    points = {f.name: [taylor_point(f, f.values[i]) for i in (baseline(study, f), best)] for f in study.fields}
    widest = min(1.25 * np.nanmax([0.15, *(np.arctan2(y, x) for pair in points.values() for x, y in pair)]), np.pi)
    arc = np.linspace(0, widest, 30)
    rays = [angle for angle in np.arccos([0.99, 0.9, 0.5]) if angle < widest]
    series = [
        Series("observed spread", np.cos(arc).tolist(), np.sin(arc).tolist(), "guide"),
        *(
            Series("", [0.75 * np.cos(a), 1.25 * np.cos(a)], [0.75 * np.sin(a), 1.25 * np.sin(a)], "guide")
            for a in rays
        ),
        *(Series(name, [pair[1][0]], [pair[1][1]]) for name, pair in points.items()),
        Series("baseline", [pair[0][0] for pair in points.values()], [pair[0][1] for pair in points.values()], "mark"),
        Series("observed", [1.0], [0.0], "mark"),
    ]
    return Page(
        [Plot(f"Taylor diagram of {study.done[best].id}", "spread along the observed pattern", "across it", series)]
    )


def score_views(outcome: Outcome) -> list[View]:
    study = outcome.study
    return [
        View("result", "score", SCORE_HELP, lambda _: Page([score_plot(outcome)])),
        View("result", "score by part", PARTS_HELP, lambda _: _parts_page(study)),
        *[View("result", "Taylor diagram", TAYLOR_HELP, lambda _: _taylor_page(study))] * bool(study.fields),
        View("result", "raw loss", LOSS_HELP, lambda _: _loss_page(outcome)),
    ]
