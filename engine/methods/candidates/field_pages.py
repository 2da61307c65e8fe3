"""What the candidates method shows of one field."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.words import count, number
from climtune.engine.methods.candidates.decomposition import run_map
from climtune.engine.methods.candidates.emulated import EmulatedField
from climtune.engine.methods.candidates.selection import Selection
from climtune.engine.views.fields.points import colour_limit, fine_figure
from climtune.engine.views.figures import Map, Page, Plot, Series, level_line

EMULATED_PART = "emulated parametric"
PARTS = ("full", "parametric", EMULATED_PART, "non-parametric")


def error_limit(f: EmulatedField) -> float:
    """Return the end of the colour scale of all a field's maps, which is that of the reference's full error."""
    return colour_limit(run_map(f.study, f.field, f.reference)[f.parts.cells] - f.parts.observed)


def rms(f: EmulatedField, values: Floats) -> float:
    """Return the area-weighted root mean square over the cells that have a value, or NaN if none has."""
    own = values[f.parts.cells]
    known = np.isfinite(own)
    if not known.any():
        return np.nan
    return float(np.sqrt(np.average(own[known] ** 2, weights=f.parts.basis.weights[known] ** 2)))


def error_parts(f: EmulatedField, position: int) -> dict[str, Floats]:
    """Return a run's error, model minus observations, and the two parts that add up to it (Eq. 4)."""
    full = np.where(f.parts.cells, run_map(f.study, f.field, position) - f.field.native().observed, np.nan)
    parametric = f.parts.error_map(f.scores_of(position), f.modes)
    return {"full": full, "parametric": parametric, "non-parametric": full - parametric}


def _map(f: EmulatedField, title: str, values: Floats) -> Map | Plot:
    return fine_figure(f.study, f.field, f"{title}: RMS {number(rms(f, values), 3)}", values, error_limit(f))


def error_maps_page(f: EmulatedField, position: int) -> Page:
    maps = error_parts(f, position)
    maps[EMULATED_PART] = f.parts.error_map(f.bank[0].mean(f.study.unit[[position]])[0], f.modes)
    return Page([_map(f, f"{part} error", maps[part]) for part in PARTS])


def candidate_map_page(s: Selection, f: EmulatedField, c: int) -> Page:
    error = f.parts.error_map(s.emulated_components(f)[c], f.modes)
    return Page([_map(f, f"{f.field.name}, candidate {c + 1}, emulated parametric error", error)])


def _numbers(candidates: Iterable[int]) -> list[str]:
    return [str(c + 1) for c in candidates]


def split_page(s: Selection, f: EmulatedField) -> Page:
    def series(label: str, maps: list[Floats], mark: bool = False) -> Series:
        errors = np.reshape([f.parts.split(values, f.modes) for values in maps], (-1, 2))
        return Series(label, errors[:, 0].tolist(), errors[:, 1].tolist(), "mark" if mark else "dots")

    parametric = f.parts.parametric(f.parts.basis.scores, f.modes)
    others = f.field.native().others()
    made = s.finished(f).values()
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
    full = f.parts.member_errors
    scores = f.parts.basis.scores
    series = [
        Series("all of it", [0.0, full.max()], [0.0, full.max()], "guide"),
        *(Series(count(k, "mode"), f.parts.parametric(scores, k).tolist(), full.tolist()) for k in _truncations(f)),
    ]
    likeness = np.corrcoef(f.parts.parametric(scores, f.modes), full)[0, 1]
    title = f"{f.field.name}: full against parametric error, correlation {likeness:.2f}"
    return Page([Plot(title, f"parametric mean square error, in ({f.field.units})²", "full error", series)])


def emulated_against_run_page(s: Selection, f: EmulatedField) -> Page:
    """Plot real full errors against emulated parametric ones plus the members' mean non-parametric error (Fig. 6)."""
    parts = f.parts
    rest = (parts.member_errors - parts.parametric(parts.basis.scores, f.modes)).mean()

    def emulated(components: Floats) -> list[float]:
        return (parts.parametric(components, f.modes) + rest).tolist()

    def real(positions: Iterable[int]) -> list[float]:
        return [sum(parts.split(run_map(f.study, f.field, position), f.modes)) for position in positions]

    finished = s.finished(f)
    of_candidates = s.emulated_components(f)[list(finished)]
    of_reference = f.bank[0].mean(f.study.unit[[f.reference]])
    dots = [
        Series("ensemble, hidden", emulated(f.bank[0].checked.mean), parts.member_errors.tolist()),
        Series("candidates", emulated(of_candidates), real(finished.values()), names=_numbers(finished)),
        Series("reference", emulated(of_reference), real([f.reference]), "mark"),
    ]
    errors = np.array([error for series in dots for error in (*series.x, *series.y)])
    positive = errors[errors > 0]
    ends = [float(positive.min()), float(positive.max())]
    plot = Plot(
        f"{f.name}: errors as emulated and as run",
        f"emulated mean square error, in ({f.field.units})²",
        "as run",
        [Series("equal", ends, ends, "guide"), *dots],
        log_x=True,
        log_y=True,
    )
    return Page([plot], [] if finished else ["The candidates join this plot once they have been run."])


def shares_page(f: EmulatedField) -> Page:
    """Plot the parts of the error against the modes kept, as shares of the members' mean full error (Fig. 2b)."""
    parts = f.parts
    modes = list(range(1, len(parts.target) + 1))
    percent = 100 / parts.member_errors.mean()

    def by_truncation(components: Floats) -> Floats:
        """Shape (maps, truncations)."""
        return percent * np.cumsum((components - parts.target) ** 2, axis=1)

    def curve(label: str, shares: Floats) -> Series:
        spread = shares.std(axis=0, ddof=1).tolist() if len(shares) > 1 else []
        return Series(label, modes, shares.mean(axis=0).tolist(), "line", spread)

    parametric = by_truncation(parts.basis.scores)
    kept = float(parametric[:, f.modes - 1].mean())
    split = [
        curve("parametric", parametric),
        curve("non-parametric", percent * parts.member_errors[:, None] - parametric),
        Series("kept", [f.modes], [kept], "mark"),
    ]
    reference = by_truncation(parts.scores_of(run_map(f.study, f.field, f.reference))[None])
    compared = [Series("ensemble", modes, split[0].y, "line"), curve("reference", reference)]
    if members := f.field.native().others().get("members"):
        components = np.array([parts.scores_of(values) for values in members.values()])
        compared.append(curve("initial conditions", by_truncation(components)))
    title = f"{f.field.name}: with {count(f.modes, 'mode')}, {kept:.0f}% of the error is parametric"
    y_label = "% of the runs' error"
    return Page(
        [
            Plot(title, "modes kept", y_label, split, whole_x=True),
            Plot("Parametric errors", "modes kept", y_label, compared, whole_x=True, y_span=[0]),
        ]
    )


def truncation_page(f: EmulatedField) -> Page:
    last = min(len(f.parts.target), max(2 * f.modes, 10))
    x = list(range(1, last + 1))
    explained = f.parts.basis.explained[:last]
    running = f.parts.running_skill[:last]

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

    finished = s.finished(f)
    as_run = np.reshape([f.scores_of(position)[pair] for position in finished.values()], (-1, 2)).T.tolist()
    cloud = emulated(s.cloud[:2000])
    near_optimal = emulated(s.cloud[s.near_optimal])
    candidates = emulated(s.cloud[s.chosen])
    reference = f.reference_scores[pair, None].tolist()
    observed = f.parts.products[:, pair].T.tolist()
    series = [
        Series("emulated", cloud[0], cloud[1], "cloud"),
        Series("near-optimal", near_optimal[0], near_optimal[1]),
        Series("candidates", candidates[0], candidates[1], names=_numbers(range(len(s.chosen)))),
        Series("as run", as_run[0], as_run[1], names=_numbers(finished)),
        Series("reference", reference[0], reference[1], "mark"),
        Series("observed", observed[0], observed[1], "mark"),
    ]
    labels = [f"mode {k + 1} ({f.field.units})" for k in pair]
    notes = [
        f"The observations lie beyond the ensemble's reach along mode {k + 1}."
        for k in set(pair)
        if k + 1 in f.beyond_reach()
    ]
    whole = Plot(f"{f.field.name}: components", labels[0], labels[1], [replace(each, names=()) for each in series])
    close = Plot("The candidates, by number", labels[0], labels[1], series[2:])
    return Page([whole, close], notes)
