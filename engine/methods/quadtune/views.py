"""Everything that QuadTune shows, and what it means."""

from collections.abc import Callable, Sequence
from functools import partial

from climtune.engine.methods.quadtune import plots
from climtune.engine.methods.quadtune.maps import FieldMaps
from climtune.engine.methods.quadtune.solution import Solution
from climtune.engine.views.fields.biases import bias_help
from climtune.engine.views.figures import Page, View

SOLVED_AGAIN = " Everything is solved again at once. A card's bars are what each parameter's move does there."
HELP = {
    "loss change": "Where tuning lowers the loss (blue, or below zero) and where it pays for that, "
    "on a square-root scale.",
    "verdicts": (
        "Improved: the bias shrinks. Traded off: it grows, so that other regions can gain. Overcorrected: it changes "
        "sign. Stubborn: no parameter moves it much. Zugzwang: parameters move it, but every move makes it worse. "
        "Stubborn biases and trade-offs are the model's structural error: they need new physics, not more tuning."
    ),
    "bias against sensitivity": (
        "A dot for each region. Those far to the left or right respond strongly, and on opposite sides they respond "
        "in opposite ways. Tuning can remove biases that lie along a line through the origin. Dots high or low but "
        "near the middle are stubborn."
    ),
    "one region": "One region's bias before tuning, what each parameter's move adds to it, and what is left.",
    "three dots": (
        "How one region responds to each parameter, through the low, default and high runs. A strong bend means that "
        "the prediction is less sure beyond those runs.\ntab shows more parameters."
    ),
    "contributions": "How much each parameter's move changes the regions: in size, and on average with its sign.",
    "parameter maps": "The pattern by which one parameter moves a field or a series. Compare it with the bias.",
    "SVD": (
        "The patterns that the parameters can make together, strongest first, and the mix of parameters that makes "
        "each. A bias that looks like none of them cannot be tuned away."
    ),
    "correlations": (
        "Parameters with a correlation near 1 or -1 make the same pattern, so one can stand in for the other. "
        "The last row shows which parameters make a pattern like the bias."
    ),
    "raw loss": (
        "What QuadTune minimises, as in its paper, and each target's part in it. It weighs the fields otherwise than "
        "the score does, so it cannot be compared between methods."
    ),
    "minima": "The loss has several minima. One that is nearly as low as the best is a real alternative.",
}
MOST_PATTERNS = 3


def _map_views(s: Solution) -> list[View]:
    fields = s.star.study.fields
    maps = {field.name: FieldMaps(s, field) for field in fields}
    helps = {**HELP, "bias": bias_help(fields) + SOLVED_AGAIN}

    def view(pane: str, name: str, about: str, page: Callable[[FieldMaps], Page]) -> View:
        return View(pane, name, helps[about], lambda field: page(maps[field]), list(maps))

    def family(stem: str, about: str, parts: Sequence[str], page: Callable[[FieldMaps, int], Page]) -> list[View]:
        """One view for the maps and one for the series, if there are any."""
        subjects = {f"{field}: {part}": (maps[field], k) for field in maps for k, part in enumerate(parts)}
        views = []
        for noun, is_series in (("maps", False), ("series", True)):
            if names := [name for name, (each, _) in subjects.items() if each.field.is_series == is_series]:
                views.append(View("sensitivity", f"{stem} {noun}", HELP[about], lambda n: page(*subjects[n]), names))
        return views

    patterns = [f"pattern {k + 1}" for k in range(min(MOST_PATTERNS, len(s.d)))]
    return [
        view("biases", "predicted", "bias", FieldMaps.bias_page),
        view("biases", "recommended run", "bias", partial(FieldMaps.bias_page, achieved=True)),
        view("biases", "gains and losses", "loss change", FieldMaps.loss_change_page),
        view("biases", "what tuning can fix", "verdicts", FieldMaps.verdict_page),
        *family("parameter", "parameter maps", s.star.names, FieldMaps.sensitivity_page),
        *family("SVD", "SVD", patterns, FieldMaps.svd_page),
        view("sensitivity", "SVD matrix", "SVD", FieldMaps.svd_matrix_page),
    ]


def quadtune_views(s: Solution) -> list[View]:
    groups, regions = (
        [*s.loss.slices, *["metrics"] * bool(s.loss.columns)],
        [s.loss.names[i] for i in plots.notable_outputs(s)],
    )
    with_subjects = [
        ("biases", "bias against sensitivity", plots.bias_sensitivity_page, groups),
        ("biases", "one region", plots.matrix_equation_page, regions),
        ("sensitivity", "contributions", plots.contributions_page, groups),
        ("sensitivity", "correlations", plots.correlation_page, groups),
        ("emulators", "three dots", plots.three_dot_page, regions),
    ]
    return [
        *(_map_views(s) if s.loss.slices else []),
        *(View(pane, name, HELP[name], partial(page, s), subjects) for pane, name, page, subjects in with_subjects),
        View("result", "raw loss", HELP["raw loss"], lambda _: plots.loss_page(s)),
        View("result", "minima", HELP["minima"], lambda _: plots.minima_page(s)),
    ]
