"""Everything that the candidates method shows, and what it means."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from climtune.engine.base.words import number, share
from climtune.engine.methods.candidates import field_pages
from climtune.engine.methods.candidates.emulated import KINDS
from climtune.engine.methods.candidates.grid_page import grid_pages
from climtune.engine.methods.candidates.medoids import dunn_index, inertia
from climtune.engine.methods.candidates.score_page import score_page
from climtune.engine.methods.candidates.selection import Selection
from climtune.engine.views.figures import Column, Page, Plot, Row, Series, Table, View

Outcomes = Sequence[Mapping[str, Any]]
MOST_RUNS_MAPPED = 30
MAPS_HELP = (
    "A run's error, model minus observations, in two parts. The parametric part is made of the patterns in which the "
    "ensemble varies, so other parameter values might remove it; the emulated one is the emulator's guess at it. The "
    "non-parametric part is the rest, which no tuning will remove.\nz shows one figure larger, and tab the next."
)
HELP = {
    "error split": (
        "Each run's error in two parts that add up to the whole. Tuning moves a run to the left, but hardly down. "
        "Initial-condition members show what is mere weather, and other models what different physics can do."
    ),
    "full against parametric": (
        "Each run's whole error against the part of it that the leading modes hold. Where the dots lie along a "
        "line beside the dotted one, those modes are enough to tell good runs from bad."
    ),
    "shares by truncation": (
        "How much of the runs' error counts as parametric, as more modes are kept. What is still non-parametric "
        "once the curves have flattened is beyond any tuning. The shading is one standard deviation. Beside that are "
        "the parametric errors of the reference and of any initial-condition members, on the same scale."
    ),
    "emulated against run": (
        "Each run's real error against the emulator's, which is the emulated parametric error plus the non-parametric "
        "error of the average member. Each member was hidden from the emulator that predicts it. Candidates above the "
        "dotted line did worse than predicted."
    ),
    "candidate grid": (
        "The errors of the reference and the candidates, model minus observations, with a row for each field. A row "
        "has one colour scale. The parametric errors show how the candidates differ, and the non-parametric ones "
        "should be much alike. Until candidates are run, only their emulated parametric error is known; it stands "
        "beside the reference's real one.\nThe arrow keys reach the maps that do not fit."
    ),
    "among models": (
        "Full errors over the reference's, averaged over the fields, for any other models, the ensemble, the "
        "candidates as emulated and as run, and any initial-condition members. Scalar metrics have no part here. "
        "The band is one standard deviation of the other models on each side of the reference. A score within it, or "
        "below, counts as no worse than the reference's."
    ),
    "candidate maps": "The parametric error that the emulator predicts for each candidate.",
    "components": (
        "Two of the patterns in which the ensemble varies. The cloud is what "
        "the parameters can do. If the observations "
        "lie outside it, no parameter values will match them in that pattern. The second plot numbers the "
        "candidates, as emulated and, once they have been run, as run."
    ),
    "truncation": (
        "Modes are kept while a linear regression can on average predict them for hidden runs, and at least until they "
        "hold enough of the variance.\nThe view called modes lets you overrule that."
    ),
    "modes": "The modes kept for each field, which you can edit, and each emulator's "
    "R² on hidden runs. * is the one in use.",
    "clusters": (
        "How well k candidates stand for the near-optimal set. Choose a count "
        "where the inertia stops falling fast, and "
        "where the Dunn index, which is high when the groups are distinct, has not yet dropped.\no edits it."
    ),
    "candidates": (
        "Maps are scored here on the model's own grid, which includes what the tiles average away. The "
        "chance is that of beating the reference, given what the emulator does not know. For each field, * marks the "
        "best candidate; once they are run, those columns hold what was achieved. With ranking: paper, the column "
        "called parametric has the ratio of parametric errors by which they were chosen."
    ),
    "parameters": "Each candidate's parameter values.",
}


def _modes_page(s: Selection) -> Page:
    rows = [
        Row(
            [
                f.field.name,
                str(f.modes),
                share(f.parts.basis.explained[f.modes - 1]),
                *(f"{f.comparison[k]:.2f}" + "*" * (k == f.kind) for k in KINDS),
            ],
            path=("methods", "candidates", "modes", f.field.name),
        )
        for f in s.fields
    ]
    return Page(
        [
            Table(
                "Modes and emulators",
                [Column("field"), Column("modes", ""), Column("variance"), *map(Column, KINDS)],
                rows,
            )
        ]
    )


def _clusters_page(s: Selection) -> Page:
    counts = sorted({*range(2, 25, 2), s.options.count} & set(range(1, len(s.squared) + 1))) or [1]
    medoids = [s.medoids(k) for k in counts]
    plots = []
    for name, measure in (("inertia", inertia), ("Dunn index", dunn_index)):
        values = [measure(s.squared, chosen) for chosen in medoids]
        here = [
            Series("chosen", [k], [value], "mark")
            for k, value in zip(counts, values, strict=True)
            if k == s.options.count
        ]
        plots.append(Plot(f"The {name}", "candidates", name, [Series("", counts, values, "line"), *here], whole_x=True))
    return Page(plots)


def _candidates_page(s: Selection, outcomes: Outcomes) -> Page:
    names = [part.name for part in s.parts]
    key = "achieved_by_field" if any(outcome["achieved_by_field"] for outcome in outcomes) else "predicted_by_field"
    best = {name: min(outcome[key][name] for outcome in outcomes if outcome[key]) for name in names}
    chosen_by = ["parametric"] if s.options.ranking == "paper" else []
    rows = [
        Row(
            [
                *(
                    str(c + 1),
                    o["run"] or "-",
                    *(number(o[name], 3) for name in chosen_by),
                    number(o["predicted"], 3),
                    f"{o['chance']:.0%}",
                    number(o["achieved"], 3),
                ),
                *(number(o[key].get(name), 3) + "*" * (o[key].get(name) == best[name]) for name in names),
            ],
            "" if o["achieved"] is None else "good" if o["achieved"] < 1 else "bad",
        )
        for c, o in enumerate(outcomes)
    ]
    columns = [Column(title) for title in ("", "run", *chosen_by, "predicted", "chance", "achieved", *names)]
    where = "" if all(f.field.is_series for f in s.fields) else " on the model's own grid"
    return Page([Table(f"Candidates: their scores{where}", columns, rows)])


def _parameters_page(s: Selection) -> Page:
    points = [s.study.done[s.fields[0].reference].parameters, *s.candidates]
    rows = [[name, *(number(point[name], 3) for point in points)] for name in s.study.space.names]
    return Page(
        [
            Table.of(
                "The candidates' parameters", ["", "reference", *(str(c + 1) for c in range(len(s.candidates)))], rows
            )
        ]
    )


def _view(pane: str, name: str, about: str, pages: Mapping[str, Callable[[], Page]]) -> View:
    return View(pane, name, about, lambda subject: pages[subject](), list(pages))


def candidate_views(s: Selection, outcomes: Outcomes) -> list[View]:
    study = s.study
    pages = field_pages
    made = [study.position[run.id] for run in s.runs if run and run.id in study.position]
    shown = [s.fields[0].reference, *made, *s.fields[0].members][:MOST_RUNS_MAPPED]
    runs = {f"{f.field.name}: {study.done[i].id}": (f, i) for i in shown for f in s.fields if f.field.has[i]}
    pairs = {
        f"{f.field.name}: modes {k + 1} and {second + 1}": partial(pages.components_page, s, f, [k, second])
        for f in s.fields
        for k in range(0, min(f.modes, 10), 2)
        for second in [k + 1 if k + 1 < f.modes else 0]
    }
    emulated: dict[str, dict[str, Callable[[], Page]]] = {}
    for f in s.fields:
        own = emulated.setdefault("candidate series" if f.field.is_series else "candidate maps", {})
        for c in range(len(outcomes)):
            own[f"{f.field.name}: candidate {c + 1}"] = partial(pages.candidate_map_page, s, f, c)
    scores: dict[str, Callable[[], Page]] = {f.name: partial(score_page, s, [f]) for f in s.fields}
    if len(s.fields) > 1:
        scores = {"all fields": partial(score_page, s, s.fields), **scores}
    grids = []
    if subjects := grid_pages(s):
        grids.append(_view("biases", "candidate grid", HELP["candidate grid"], subjects))
    return [
        _view("biases", "tunable and not", MAPS_HELP, {k: partial(pages.error_maps_page, *r) for k, r in runs.items()}),
        *(
            _view("biases", name, HELP[name], {f.field.name: partial(page, f) for f in s.fields})
            for name, page in (
                ("error split", partial(pages.split_page, s)),
                ("full against parametric", pages.full_against_parametric_page),
                ("shares by truncation", pages.shares_page),
            )
        ),
        *(_view("biases", name, HELP["candidate maps"], own) for name, own in emulated.items()),
        *grids,
        _view(
            "emulators",
            "truncation",
            HELP["truncation"],
            {f.field.name: partial(pages.truncation_page, f) for f in s.fields},
        ),
        View("emulators", "modes", HELP["modes"], lambda _: _modes_page(s)),
        View("result", "candidates", HELP["candidates"], lambda _: _candidates_page(s, outcomes)),
        View("result", "parameters", HELP["parameters"], lambda _: _parameters_page(s)),
        _view("result", "components", HELP["components"], pairs),
        _view("result", "among models", HELP["among models"], scores),
        _view(
            "result",
            "emulated against run",
            HELP["emulated against run"],
            {f.name: partial(pages.emulated_against_run_page, s, f) for f in s.fields},
        ),
        View("result", "clusters", HELP["clusters"], lambda _: _clusters_page(s)),
    ]
