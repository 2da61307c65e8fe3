"""Everything that the candidates method shows, and what it means."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from climtune.engine.base.words import number, share
from climtune.engine.methods.candidates import field_pages
from climtune.engine.methods.candidates.emulated import KINDS, EmulatedField
from climtune.engine.methods.candidates.grid_page import grid_pages
from climtune.engine.methods.candidates.medoids import dunn_index, inertia
from climtune.engine.methods.candidates.score_page import score_page
from climtune.engine.methods.candidates.selection import Selection
from climtune.engine.views.figures import Column, Page, Plot, Row, Series, Table, Tone, View

Outcomes = Sequence[Mapping[str, Any]]
# A view's pages, by their subjects. A page is made only when it is looked at.
Pages = dict[str, Callable[[], Page]]
# Error maps are offered for this many runs: the reference, then the candidates, and then members.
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


def _starred(text: str, has_star: bool) -> str:
    return f"{text}*" if has_star else text


def _modes_page(selection: Selection) -> Page:
    """Tabulate each field's number of modes, which can be edited, and the skill of each kind of emulator."""
    rows = []
    for emulated in selection.fields:
        explained = emulated.parts.basis.explained[emulated.modes - 1]
        skills = [_starred(f"{emulated.comparison[kind]:.2f}", kind == emulated.kind) for kind in KINDS]
        cells = [emulated.name, str(emulated.modes), share(explained), *skills]
        rows.append(Row(cells, path=("methods", "candidates", "modes", emulated.name)))
    columns = [Column("field"), Column("modes", ""), Column("variance"), *map(Column, KINDS)]
    return Page([Table("Modes and emulators", columns, rows)])


def _clusters_page(selection: Selection) -> Page:
    """Plot the inertia and the Dunn index against the number of clusters (Appendix B)."""
    wanted = {*range(2, 25, 2), selection.options.count}
    possible = set(range(1, len(selection.squared) + 1))
    counts = sorted(wanted & possible) or [1]
    medoids = [selection.medoids(k) for k in counts]
    plots = []
    for name, measure in (("inertia", inertia), ("Dunn index", dunn_index)):
        values = [measure(selection.squared, chosen) for chosen in medoids]
        here = [
            Series("chosen", [k], [value], "mark")
            for k, value in zip(counts, values, strict=True)
            if k == selection.options.count
        ]
        plots.append(Plot(f"The {name}", "candidates", name, [Series("", counts, values, "line"), *here], whole_x=True))
    return Page(plots)


def _tone(achieved: float | None) -> Tone:
    if achieved is None:
        return ""
    return "good" if achieved < 1 else "bad"


def _candidates_page(selection: Selection, outcomes: Outcomes) -> Page:
    """Tabulate each candidate's predicted and achieved scores, in all and in each part of the loss."""
    names = [part.name for part in selection.parts]
    key = "achieved_by_field" if any(outcome["achieved_by_field"] for outcome in outcomes) else "predicted_by_field"
    best = {name: min(outcome[key][name] for outcome in outcomes if outcome[key]) for name in names}
    chosen_by = ["parametric"] if selection.options.ranking == "paper" else []
    rows = []
    for c, outcome in enumerate(outcomes):
        cells = [str(c + 1), outcome["run"] or "-"]
        cells += [number(outcome[name], 3) for name in chosen_by]
        cells += [number(outcome["predicted"], 3), f"{outcome['chance']:.0%}", number(outcome["achieved"], 3)]
        for name in names:
            ratio = outcome[key].get(name)
            cells.append(_starred(number(ratio, 3), ratio == best[name]))
        rows.append(Row(cells, _tone(outcome["achieved"])))
    columns = [Column(title) for title in ("", "run", *chosen_by, "predicted", "chance", "achieved", *names)]
    where = "" if all(emulated.field.is_series for emulated in selection.fields) else " on the model's own grid"
    return Page([Table(f"Candidates: their scores{where}", columns, rows)])


def _parameters_page(selection: Selection) -> Page:
    points = [selection.study.done[selection.fields[0].reference].parameters, *selection.candidates]
    rows = [[name, *(number(point[name], 3) for point in points)] for name in selection.study.space.names]
    numbers = [str(c + 1) for c in range(len(selection.candidates))]
    return Page([Table.of("The candidates' parameters", ["", "reference", *numbers], rows)])


def _view(pane: str, name: str, about: str, pages: Pages) -> View:
    return View(pane, name, about, lambda subject: pages[subject](), list(pages))


def _field_view(selection: Selection, pane: str, name: str, page: Callable[[EmulatedField], Page]) -> View:
    """Return a view that has one page for each field."""
    return _view(pane, name, HELP[name], {emulated.name: partial(page, emulated) for emulated in selection.fields})


def _run_map_pages(selection: Selection) -> Pages:
    """Return a page of error maps for each field of the reference, the finished candidates and the first members."""
    study = selection.study
    finished = [study.position[run.id] for run in selection.runs if run and run.id in study.position]
    shown = [selection.fields[0].reference, *finished, *selection.fields[0].members][:MOST_RUNS_MAPPED]
    pages: Pages = {}
    for position in shown:
        for emulated in selection.fields:
            if emulated.field.has[position]:
                pages[f"{emulated.name}: {study.done[position].id}"] = partial(
                    field_pages.error_maps_page, emulated, position
                )
    return pages


def _component_pages(selection: Selection) -> Pages:
    """Return a page for modes 1 and 2, 3 and 4, and so on to 10. A mode that is left over is paired with the first."""
    pages: Pages = {}
    for emulated in selection.fields:
        for first in range(0, min(emulated.modes, 10), 2):
            second = first + 1 if first + 1 < emulated.modes else 0
            subject = f"{emulated.name}: modes {first + 1} and {second + 1}"
            pages[subject] = partial(field_pages.components_page, selection, emulated, [first, second])
    return pages


def _candidate_map_views(selection: Selection, candidates: int) -> list[View]:
    """Return the views of the candidates' emulated errors: one for any maps, and one for any series."""
    by_view: dict[str, Pages] = {}
    for emulated in selection.fields:
        pages = by_view.setdefault("candidate series" if emulated.field.is_series else "candidate maps", {})
        for c in range(candidates):
            pages[f"{emulated.name}: candidate {c + 1}"] = partial(
                field_pages.candidate_map_page, selection, emulated, c
            )
    return [_view("biases", name, HELP["candidate maps"], pages) for name, pages in by_view.items()]


def _score_pages(selection: Selection) -> Pages:
    pages: Pages = {emulated.name: partial(score_page, selection, [emulated]) for emulated in selection.fields}
    if len(selection.fields) > 1:
        pages = {"all fields": partial(score_page, selection, selection.fields), **pages}
    return pages


def candidate_views(selection: Selection, outcomes: Outcomes) -> list[View]:
    grids = grid_pages(selection)
    grid_views = [_view("biases", "candidate grid", HELP["candidate grid"], grids)] if grids else []
    return [
        _view("biases", "tunable and not", MAPS_HELP, _run_map_pages(selection)),
        _field_view(selection, "biases", "error split", partial(field_pages.split_page, selection)),
        _field_view(selection, "biases", "full against parametric", field_pages.full_against_parametric_page),
        _field_view(selection, "biases", "shares by truncation", field_pages.shares_page),
        *_candidate_map_views(selection, len(outcomes)),
        *grid_views,
        _field_view(selection, "emulators", "truncation", field_pages.truncation_page),
        View("emulators", "modes", HELP["modes"], lambda _: _modes_page(selection)),
        View("result", "candidates", HELP["candidates"], lambda _: _candidates_page(selection, outcomes)),
        View("result", "parameters", HELP["parameters"], lambda _: _parameters_page(selection)),
        _view("result", "components", HELP["components"], _component_pages(selection)),
        _view("result", "among models", HELP["among models"], _score_pages(selection)),
        _field_view(
            selection, "result", "emulated against run", partial(field_pages.emulated_against_run_page, selection)
        ),
        View("result", "clusters", HELP["clusters"], lambda _: _clusters_page(selection)),
    ]
