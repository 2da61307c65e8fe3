"""How the runs compare with the reference: by score, pattern and latitude."""

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.words import number
from climtune.engine.fields.field import Field
from climtune.engine.objective.loss import baseline, ranked_runs, tuned_columns
from climtune.engine.objective.scores import BANDS, band_scores, scores
from climtune.engine.study import Study
from climtune.engine.views.figures import Column, Page, Plot, Row, Series, Table, View, level_line

SCORE_HELP = (
    "The score is a run's weighted squared error as a share of the reference run's, so below 1 is better. The line is "
    "the best so far. When it has been flat for long, more runs of this kind will hardly pay."
)
PARTS_HELP = "The best run's squared error in each field, band and metric, as a share of the reference run's."
TAYLOR_HELP = (
    "A Taylor diagram, over the tiles. A field's distance from the origin is its spatial spread as a share of the "
    "observed, and its angle from the horizontal grows as its pattern correlation falls. The nearer to the mark at "
    "(1, 0), the better. The dotted rays are correlations of 0.99, 0.9 and 0.5."
)
ZONAL_HELP = "The bias averaged around each latitude, for the reference run and the best one."


def _best(study: Study) -> int:
    return study.position[ranked_runs(study)[0][0].id]


def _progress_page(study: Study) -> Page:
    each = scores(study)
    spent = [n for n, run in enumerate(study.runs, 1) if run.status == "done"]
    series = [
        level_line("reference" if study.reference_position is not None else "first run", spent, 1.0),
        Series("best so far", spent, np.minimum.accumulate(each).tolist(), "line"),
        Series("runs", spent, each.tolist()),
    ]
    return Page(
        [
            Plot(
                f"Best score: {number(each.min(), 3)}",
                "runs spent",
                "score",
                series,
                log_y=each.min() > 0,
                whole_x=True,
            )
        ]
    )


def _parts_page(study: Study) -> Page:
    best, start = _best(study), study.reference_position or 0
    parts = {field.name: list(band_scores(study, field, best).values()) for field in study.fields}
    for k in tuned_columns(study):
        after, before = study.targets[k].miss(study.outputs[[best, start], k]) ** 2
        parts[study.targets[k].name] = [after / before if before else np.nan, np.nan, np.nan, np.nan]
    rows = [
        Row([name, *(number(v, 3) for v in values)], "good" if values[0] < 1 else "bad")
        for name, values in parts.items()
    ]
    return Page(
        [Table(f"Scores of {study.done[best].id}, by variable and region", [Column(""), *map(Column, BANDS)], rows)]
    )


def taylor_point(field: Field, values: Floats) -> tuple[float, float]:
    ours, theirs = (v - v @ field.tile_area for v in (values, field.observed))
    spread = field.rms(theirs) or np.nan
    along = (ours * theirs) @ field.tile_area / spread**2
    return float(along), float(np.sqrt(max((field.rms(ours) / spread) ** 2 - along**2, 0)))


def _taylor_page(study: Study) -> Page:
    best = _best(study)
    points = {f.name: [taylor_point(f, f.values[i]) for i in (baseline(study, f), best)] for f in study.fields}
    widest = min(1.25 * np.nanmax([0.15, *(np.arctan2(y, x) for pair in points.values() for x, y in pair)]), np.pi)
    arc, rays = np.linspace(0, widest, 30), [angle for angle in np.arccos([0.99, 0.9, 0.5]) if angle < widest]
    series = [
        Series("observed spread", np.cos(arc).tolist(), np.sin(arc).tolist(), "guide"),
        *(
            Series("", [0.75 * np.cos(a), 1.25 * np.cos(a)], [0.75 * np.sin(a), 1.25 * np.sin(a)], "guide")
            for a in rays
        ),
        *(Series(name, [pair[1][0]], [pair[1][1]]) for name, pair in points.items()),
        Series("reference", [pair[0][0] for pair in points.values()], [pair[0][1] for pair in points.values()], "mark"),
        Series("observed", [1.0], [0.0], "mark"),
    ]
    return Page(
        [Plot(f"Taylor diagram of {study.done[best].id}", "spread along the observed pattern", "across it", series)]
    )


def _zonal_page(study: Study, name: str) -> Page:
    field = study.field(name)
    area, lat = np.nan_to_num(field.on_tiles(field.area)), field.tiles.grid.lat[:: field.tiles.shape[1]]
    rows, series = area.sum(axis=1) > 0, [level_line("", lat.tolist(), 0.0)]
    for label, position in (("reference", baseline(study, field)), ("best", _best(study))):
        bias = (
            np.nansum(field.on_tiles(field.values[position] - field.observed) * area, axis=1)[rows]
            / area.sum(axis=1)[rows]
        )
        series.append(Series(f"{label} ({study.done[position].id})", lat[rows].tolist(), bias.tolist(), "line"))
    return Page([Plot(f"{name}: zonal-mean bias", "latitude", field.units or "bias", series)])


def score_views(study: Study) -> list[View]:
    names = [field.name for field in study.fields]
    of_fields = [
        View("result", "Taylor diagram", TAYLOR_HELP, lambda _: _taylor_page(study)),
        View("biases", "zonal mean", ZONAL_HELP, lambda name: _zonal_page(study, name), names),
    ]
    return [
        View("result", "score", SCORE_HELP, lambda _: _progress_page(study)),
        View("result", "score by part", PARTS_HELP, lambda _: _parts_page(study)),
        *(of_fields if names else []),
    ]
