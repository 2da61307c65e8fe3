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
# The parts of a run's error that are mapped, in the order in which they are shown.
PARTS = ("full", "parametric", EMULATED_PART, "non-parametric")


def error_limit(emulated: EmulatedField) -> float:
    """Return the end of the colour scale of all a field's maps, which is that of the reference's full error."""
    return colour_limit(
        run_map(emulated.study, emulated.field, emulated.reference)[emulated.parts.cells] - emulated.parts.observed
    )


def rms(emulated: EmulatedField, values: Floats) -> float:
    """Return the area-weighted root mean square over the cells that have a value, or NaN if none has."""
    used = values[emulated.parts.cells]
    known = np.isfinite(used)
    if not known.any():
        return np.nan
    return float(np.sqrt(np.average(used[known] ** 2, weights=emulated.parts.basis.weights[known] ** 2)))


def error_parts(emulated: EmulatedField, position: int) -> dict[str, Floats]:
    """Return a run's error, model minus observations, and the two parts that add up to it (Eq. 4)."""
    bias = run_map(emulated.study, emulated.field, position) - emulated.field.native().observed
    full = np.where(emulated.parts.cells, bias, np.nan)
    parametric = emulated.parts.error_map(emulated.scores_of(position), emulated.modes)
    return {"full": full, "parametric": parametric, "non-parametric": full - parametric}


def _map(emulated: EmulatedField, title: str, values: Floats) -> Map | Plot:
    title = f"{title}: RMS {number(rms(emulated, values), 3)}"
    return fine_figure(emulated.study, emulated.field, title, values, error_limit(emulated))


def error_maps_page(emulated: EmulatedField, position: int) -> Page:
    """Map each part of one finished run's error (Fig. 4)."""
    maps = error_parts(emulated, position)
    components = emulated.bank[0].mean(emulated.study.unit[[position]])[0]
    maps[EMULATED_PART] = emulated.parts.error_map(components, emulated.modes)
    return Page([_map(emulated, f"{part} error", maps[part]) for part in PARTS])


def candidate_map_page(selection: Selection, emulated: EmulatedField, candidate: int) -> Page:
    """Map the emulated parametric error of one candidate, which is counted from 0."""
    error = emulated.parts.error_map(selection.emulated_components(emulated)[candidate], emulated.modes)
    return Page([_map(emulated, f"{emulated.name}, candidate {candidate + 1}, emulated parametric error", error)])


def _numbers(candidates: Iterable[int]) -> list[str]:
    return [str(c + 1) for c in candidates]


def split_page(selection: Selection, emulated: EmulatedField) -> Page:
    """Plot the non-parametric error against the parametric, for the runs and for any other models (Fig. 1)."""

    def series(label: str, maps: list[Floats], mark: bool = False) -> Series:
        errors = np.reshape([emulated.parts.split(values, emulated.modes) for values in maps], (-1, 2))
        return Series(label, errors[:, 0].tolist(), errors[:, 1].tolist(), "mark" if mark else "dots")

    parametric = emulated.parts.parametric(emulated.parts.basis.scores, emulated.modes)
    others = emulated.field.native().others()
    finished = selection.finished(emulated).values()
    dots = [
        Series("ensemble", parametric.tolist(), (emulated.parts.member_errors - parametric).tolist()),
        series("candidates", [run_map(emulated.study, emulated.field, position) for position in finished]),
        series("initial conditions", list(others.get("members", {}).values())),
        series("other models", list(others.get("models", {}).values())),
        series("reference", [run_map(emulated.study, emulated.field, emulated.reference)], mark=True),
    ]
    parametric_share = parametric.mean() / emulated.parts.member_errors.mean()
    title = f"{emulated.name}: {parametric_share:.0%} of the ensemble's error is parametric"
    x_label = f"parametric mean square error, in ({emulated.field.units})²"
    return Page([Plot(title, x_label, "non-parametric", dots, log_x=True)])


def _truncations(emulated: EmulatedField) -> list[int]:
    """Return the numbers of modes to compare: one, five if so many are kept, and all that are kept."""
    return sorted({1, min(5, emulated.modes), emulated.modes})


def full_against_parametric_page(emulated: EmulatedField) -> Page:
    """Plot the members' full errors against their parametric errors, at a few truncations (Fig. 1)."""
    full = emulated.parts.member_errors
    scores = emulated.parts.basis.scores
    series = [Series("all of it", [0.0, full.max()], [0.0, full.max()], "guide")]
    for modes in _truncations(emulated):
        series.append(Series(count(modes, "mode"), emulated.parts.parametric(scores, modes).tolist(), full.tolist()))
    correlation = np.corrcoef(emulated.parts.parametric(scores, emulated.modes), full)[0, 1]
    title = f"{emulated.name}: full against parametric error, correlation {correlation:.2f}"
    return Page([Plot(title, f"parametric mean square error, in ({emulated.field.units})²", "full error", series)])


def emulated_against_run_page(selection: Selection, emulated: EmulatedField) -> Page:
    """Plot real full errors against emulated parametric ones plus the members' mean non-parametric error (Fig. 6)."""
    parts = emulated.parts
    non_parametric = (parts.member_errors - parts.parametric(parts.basis.scores, emulated.modes)).mean()

    def predicted(components: Floats) -> list[float]:
        return (parts.parametric(components, emulated.modes) + non_parametric).tolist()

    def real(positions: Iterable[int]) -> list[float]:
        return [
            sum(parts.split(run_map(emulated.study, emulated.field, position), emulated.modes))
            for position in positions
        ]

    finished = selection.finished(emulated)
    of_candidates = selection.emulated_components(emulated)[list(finished)]
    of_reference = emulated.bank[0].mean(emulated.study.unit[[emulated.reference]])
    dots = [
        Series("ensemble, hidden", predicted(emulated.bank[0].checked.mean), parts.member_errors.tolist()),
        Series("candidates", predicted(of_candidates), real(finished.values()), names=_numbers(finished)),
        Series("reference", predicted(of_reference), real([emulated.reference]), "mark"),
    ]
    errors = np.array([error for series in dots for error in (*series.x, *series.y)])
    positive = errors[errors > 0]
    ends = [float(positive.min()), float(positive.max())]
    plot = Plot(
        f"{emulated.name}: errors as emulated and as run",
        f"emulated mean square error, in ({emulated.field.units})²",
        "as run",
        [Series("equal", ends, ends, "guide"), *dots],
        log_x=True,
        log_y=True,
    )
    return Page([plot], [] if finished else ["The candidates join this plot once they have been run."])


def shares_page(emulated: EmulatedField) -> Page:
    """Plot the parts of the error against the modes kept, as shares of the members' mean full error (Fig. 2b)."""
    parts = emulated.parts
    modes = list(range(1, len(parts.target) + 1))
    percent = 100 / parts.member_errors.mean()

    def by_truncation(components: Floats) -> Floats:
        """Return the parametric error with 1, 2, … modes, in percent. Shape (maps, truncations)."""
        return percent * np.cumsum((components - parts.target) ** 2, axis=1)

    def curve(label: str, shares: Floats) -> Series:
        sd = shares.std(axis=0, ddof=1).tolist() if len(shares) > 1 else []
        return Series(label, modes, shares.mean(axis=0).tolist(), "line", sd)

    parametric = by_truncation(parts.basis.scores)
    kept = float(parametric[:, emulated.modes - 1].mean())
    split = [
        curve("parametric", parametric),
        curve("non-parametric", percent * parts.member_errors[:, None] - parametric),
        Series("kept", [emulated.modes], [kept], "mark"),
    ]
    reference = by_truncation(parts.scores_of(run_map(emulated.study, emulated.field, emulated.reference))[None])
    compared = [Series("ensemble", modes, split[0].y, "line"), curve("reference", reference)]
    if members := emulated.field.native().others().get("members"):
        components = np.array([parts.scores_of(values) for values in members.values()])
        compared.append(curve("initial conditions", by_truncation(components)))
    title = f"{emulated.name}: with {count(emulated.modes, 'mode')}, {kept:.0f}% of the error is parametric"
    y_label = "% of the runs' error"
    return Page(
        [
            Plot(title, "modes kept", y_label, split, whole_x=True),
            Plot("Parametric errors", "modes kept", y_label, compared, whole_x=True, y_span=[0]),
        ]
    )


def truncation_page(emulated: EmulatedField) -> Page:
    """Plot the explained variance and the out-of-sample skill against the number of modes (Fig. 2a)."""
    last = min(len(emulated.parts.target), max(2 * emulated.modes, 10))
    x = list(range(1, last + 1))
    explained = emulated.parts.basis.explained[:last]
    running = emulated.parts.running_skill[:last]

    def curve(values: Floats, threshold: float) -> list[Series]:
        return [
            level_line("limit", x, threshold),
            Series("", x, values.tolist(), "line"),
            Series("kept", [emulated.modes], [values[emulated.modes - 1]], "mark"),
        ]

    skill = [
        *curve(running, emulated.options.skill),
        Series("each mode", x, emulated.parts.correlations[:last].tolist(), "cloud"),
    ]
    return Page(
        [
            Plot(
                f"{emulated.name}: {emulated.modes} modes keep {explained[emulated.modes - 1]:.1%}",
                "modes",
                "variance",
                curve(explained, emulated.options.variance),
                whole_x=True,
            ),
            Plot("Running mean of out-of-sample skill", "modes", "correlation", skill, whole_x=True),
        ]
    )


def components_page(selection: Selection, emulated: EmulatedField, pair: list[int]) -> Page:
    """Plot the emulated points, the candidates and the observations in the plane of a pair of modes (Fig. 3)."""

    def predicted(unit: Floats) -> list[list[float]]:
        return [emulated.bank[0].mean_one(k, selection.inputs(unit)).tolist() for k in pair]

    finished = selection.finished(emulated)
    # Each of the lists below holds the x values and then the y values.
    run_components = [emulated.scores_of(position)[pair] for position in finished.values()]
    as_run = np.reshape(run_components, (-1, 2)).T.tolist()
    cloud = predicted(selection.cloud[:2000])
    near_optimal = predicted(selection.cloud[selection.near_optimal])
    candidates = predicted(selection.cloud[selection.chosen])
    reference = emulated.reference_scores[pair, None].tolist()
    observed = emulated.parts.products[:, pair].T.tolist()
    series = [
        Series("emulated", cloud[0], cloud[1], "cloud"),
        Series("near-optimal", near_optimal[0], near_optimal[1]),
        Series("candidates", candidates[0], candidates[1], names=_numbers(range(len(selection.chosen)))),
        Series("as run", as_run[0], as_run[1], names=_numbers(finished)),
        Series("reference", reference[0], reference[1], "mark"),
        Series("observed", observed[0], observed[1], "mark"),
    ]
    labels = [f"mode {k + 1} ({emulated.field.units})" for k in pair]
    notes = [
        f"The observations lie beyond the ensemble's reach along mode {k + 1}."
        for k in set(pair)
        if k + 1 in emulated.beyond_reach()
    ]
    unnumbered = [replace(dots, names=()) for dots in series]
    whole = Plot(f"{emulated.name}: components", labels[0], labels[1], unnumbered)
    close_up = Plot("The candidates, by number", labels[0], labels[1], series[2:])
    return Page([whole, close_up], notes)
