"""What the candidates method shows of one field."""

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.words import count, number
from climtune.engine.methods.candidates.decomposition import run_map
from climtune.engine.methods.candidates.emulated import EmulatedField
from climtune.engine.methods.candidates.selection import Selection
from climtune.engine.views.fields.points import colour_limit, fine_figure
from climtune.engine.views.figures import Map, Page, Plot, Series, level_line

PARTS = ("full", "parametric", "emulated parametric", "non-parametric")


def _map(f: EmulatedField, title: str, values: Floats) -> Map | Plot:
    """All on the scale of the reference's full error."""
    limit = colour_limit(run_map(f.study, f.field, f.reference)[f.parts.cells] - f.parts.observed)
    rms = np.linalg.norm(values[f.parts.cells] * f.parts.basis.weights)
    return fine_figure(f.study, f.field, f"{title}: RMS {number(float(rms), 3)}", values, limit)


def error_maps_page(f: EmulatedField, position: int) -> Page:
    full = np.where(f.parts.cells, run_map(f.study, f.field, position) - f.field.native().observed, np.nan)
    parametric = f.parts.error_map(f.scores_of(position), f.modes)
    emulated = f.parts.error_map(f.bank[0].mean(f.study.unit[[position]])[0], f.modes)
    maps = zip(PARTS, (full, parametric, emulated, full - parametric), strict=True)
    return Page([_map(f, f"{part} error", values) for part, values in maps])


def candidate_map_page(s: Selection, f: EmulatedField, c: int) -> Page:
    scores = f.bank[0].mean(s.inputs(s.cloud[s.chosen[[c]]]))[0]
    return Page(
        [_map(f, f"{f.field.name}, candidate {c + 1}, emulated parametric error", f.parts.error_map(scores, f.modes))]
    )


def split_page(s: Selection, f: EmulatedField) -> Page:
    def series(label: str, maps: list[Floats], mark: bool = False) -> Series:
        errors = np.reshape([f.parts.split(values, f.modes) for values in maps], (-1, 2))
        return Series(label, errors[:, 0].tolist(), errors[:, 1].tolist(), "mark" if mark else "dots")

    parametric, others = f.parts.parametric(f.parts.basis.scores, f.modes), f.field.native().others()
    made = [
        position
        for run in s.runs
        if run and (position := s.study.position.get(run.id)) is not None and f.field.has[position]
    ]
    dots = [
        Series("ensemble", parametric.tolist(), (f.parts.member_errors - parametric).tolist()),
        series("candidates", [run_map(f.study, f.field, position) for position in made]),
        series("initial conditions", list(others.get("members", {}).values())),
        series("other models", list(others.get("models", {}).values())),
        series("reference", [run_map(f.study, f.field, f.reference)], mark=True),
    ]
    title = (
        f"{f.field.name}: {parametric.mean() / f.parts.member_errors.mean():.0%} of the ensemble's error is parametric"
    )
    return Page(
        [Plot(title, f"parametric mean square error, in ({f.field.units})²", "non-parametric", dots, log_x=True)]
    )


def _truncations(f: EmulatedField) -> list[int]:
    """Those of the first modes and of the ones that are kept."""
    return sorted({1, min(5, f.modes), f.modes})


def full_against_parametric_page(f: EmulatedField) -> Page:
    full, scores = f.parts.member_errors, f.parts.basis.scores
    series = [
        Series("all of it", [0.0, full.max()], [0.0, full.max()], "guide"),
        *(Series(count(k, "mode"), f.parts.parametric(scores, k).tolist(), full.tolist()) for k in _truncations(f)),
    ]
    likeness = np.corrcoef(f.parts.parametric(scores, f.modes), full)[0, 1]
    title = f"{f.field.name}: full against parametric error, correlation {likeness:.2f}"
    return Page([Plot(title, f"parametric mean square error, in ({f.field.units})²", "full error", series)])


def shares_page(f: EmulatedField) -> Page:
    modes = list(range(1, min(len(f.parts.target), max(2 * f.modes, 10)) + 1))
    each = [100 * f.parts.parametric(f.parts.basis.scores, k).mean() / f.parts.member_errors.mean() for k in modes]
    series = [
        Series("parametric", modes, each, "line"),
        Series("non-parametric", modes, [100 - part for part in each], "line"),
        Series("kept", [f.modes], [each[f.modes - 1]], "mark"),
    ]
    title = f"{f.field.name}: with {count(f.modes, 'mode')}, {each[f.modes - 1]:.0f}% of the error is parametric"
    return Page([Plot(title, "modes kept", "% of the runs' error", series, whole_x=True)])


def truncation_page(f: EmulatedField) -> Page:
    last = min(len(f.parts.target), max(2 * f.modes, 10))
    x, explained, running = list(range(1, last + 1)), f.parts.basis.explained[:last], f.parts.running_skill[:last]

    def curve(values: Floats, least: float) -> list[Series]:
        return [
            level_line("limit", x, least),
            Series("", x, values.tolist(), "line"),
            Series("kept", [f.modes], [values[f.modes - 1]], "mark"),
        ]

    skill = [*curve(running, f.options.skill), Series("each mode", x, f.parts.correlations[:last].tolist(), "cloud")]
    return Page(
        [
            Plot(
                f"{f.field.name}: {f.modes} modes keep {explained[f.modes - 1]:.1%}",
                "modes",
                "variance",
                curve(explained, f.options.variance),
                whole_x=True,
            ),
            Plot("Running mean of out-of-sample skill", "modes", "correlation", skill, whole_x=True),
        ]
    )


def components_page(s: Selection, f: EmulatedField, pair: list[int]) -> Page:
    def emulated(unit: Floats) -> list[list[float]]:
        return [f.bank[0].mean_one(k, s.inputs(unit)).tolist() for k in pair]

    groups = {
        "emulated": (emulated(s.cloud[:2000]), "cloud"),
        "near-optimal": (emulated(s.cloud[s.near_optimal]), "dots"),
        "candidates": (emulated(s.cloud[s.chosen]), "dots"),
        "reference": (f.reference_scores[pair, None].tolist(), "mark"),
        "observed": (f.parts.products[:, pair].T.tolist(), "mark"),
    }
    series = [Series(label, x, y, style) for label, ((x, y), style) in groups.items()]  # type: ignore[arg-type]
    labels = [f"mode {k + 1} ({f.field.units})" for k in pair]
    notes = [
        f"The observations lie beyond the ensemble's reach along mode {k + 1}."
        for k in set(pair)
        if k + 1 in f.beyond_reach()
    ]
    return Page([Plot(f"{f.field.name}: components", labels[0], labels[1], series)], notes)
