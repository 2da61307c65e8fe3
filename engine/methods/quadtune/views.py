"""Everything that QuadTune shows, and what it means."""

from collections.abc import Callable, Sequence
from functools import partial

from climtune.engine.methods.quadtune import ensemble, plots, regions
from climtune.engine.methods.quadtune.maps import FieldMaps
from climtune.engine.methods.quadtune.solution import Solution
from climtune.engine.views.fields.biases import bias_help
from climtune.engine.views.figures import Page, View

SOLVED_AGAIN = (
    " Everything is solved again at once. A card's bars are what each parameter's move does there. enter opens the "
    "one under the cursor, or all that you have marked with space."
)
CHOOSING = (
    "Unless you choose the regions, they are those that you weighted up, and the costliest with each label. Regions of "
    "different fields are divided by their fields' scales.\nTo choose, mark tiles on a map with space, and press enter."
)
NOT_A_PROBABILITY = (
    "It shows how much the answer depends on the choice of tiles. It leaves out the emulator's error, and gives no "
    "probability for what a run will do."
)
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
    "one region": (
        "One region's bias before tuning, what each parameter's move adds to it, and what is left.\nenter on a map "
        "opens any tile here, and enter again shows its three dots."
    ),
    "several regions": (
        "Each region's bias before tuning, what each parameter's move adds to it, and what is left. Two regions are "
        f"traded off where the same moves shrink one bias and swell the other. {CHOOSING}"
    ),
    "three dots of several regions": (
        "How the biases of several regions respond to each parameter, through the low, default and high runs. The "
        f"observations lie at zero. {CHOOSING}"
    ),
    "bootstrap ranges": (
        "The predicted biases, each with a range from the 5th to the 95th percentile over the near-optimal sets. "
        f"{NOT_A_PROBABILITY}\ntab goes to the map, whose cards give each range."
    ),
    "near-optimal sets": (
        "An ensemble of tunings. Each is the optimum when the tiles, dates or metrics are drawn again with "
        f"replacement. {NOT_A_PROBABILITY}"
    ),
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
# The number of leading singular patterns that are shown for each field.
MOST_PATTERNS = 3


def _map_views(solution: Solution) -> list[View]:
    """Return the views that draw on the points of a field."""
    fields = solution.star.study.fields
    maps = {field.name: FieldMaps(solution, field) for field in fields}
    helps = {**HELP, "bias": bias_help(fields) + SOLVED_AGAIN}

    def view(pane: str, name: str, about: str, page: Callable[[FieldMaps], Page]) -> View:
        return View(pane, name, helps[about], lambda field: page(maps[field]), list(maps))

    def family(stem: str, about: str, parts: Sequence[str], page: Callable[[FieldMaps, int], Page]) -> list[View]:
        """Return a view of the maps and one of the series, if there are any, with a subject for each field's part."""
        subjects = {f"{field}: {part}": (maps[field], k) for field in maps for k, part in enumerate(parts)}
        views = []
        for noun, is_series in (("maps", False), ("series", True)):
            names = [name for name, (field_maps, _) in subjects.items() if field_maps.field.is_series == is_series]
            if names:
                views.append(View("sensitivity", f"{stem} {noun}", HELP[about], lambda n: page(*subjects[n]), names))
        return views

    patterns = [f"pattern {k + 1}" for k in range(min(MOST_PATTERNS, len(solution.d)))]
    return [
        view("biases", "predicted", "bias", FieldMaps.bias_page),
        view("biases", "recommended run", "bias", partial(FieldMaps.bias_page, achieved=True)),
        view("biases", "gains and losses", "loss change", FieldMaps.loss_change_page),
        view("biases", "what tuning can fix", "verdicts", FieldMaps.verdict_page),
        *family("parameter", "parameter maps", solution.star.names, FieldMaps.sensitivity_page),
        *family("SVD", "SVD", patterns, FieldMaps.svd_page),
        view("sensitivity", "SVD matrix", "SVD", FieldMaps.svd_matrix_page),
    ]


def quadtune_views(solution: Solution) -> list[View]:
    groups = list(solution.loss.slices)
    if solution.loss.columns:
        groups.append("metrics")
    every_region = [solution.loss.names[i] for i in regions.ranked_regions(solution)]

    def view(pane: str, name: str, page: Callable[[Solution, str], Page], subjects: Sequence[str]) -> View:
        return View(pane, name, HELP[name], partial(page, solution), subjects)

    def comparison(pane: str, name: str, page: Callable[[Solution, str], Page]) -> View:
        """Return a view whose subject is any regions joined by `VERSUS`. Such subjects are too many to list."""
        return View(pane, name, HELP[name], partial(page, solution), takes_runs=True)

    return [
        *(_map_views(solution) if solution.loss.slices else []),
        view("biases", "bias against sensitivity", plots.bias_sensitivity_page, groups),
        view("biases", "one region", regions.one_region_page, every_region),
        comparison("biases", "several regions", regions.several_regions_page),
        view("biases", "bootstrap ranges", ensemble.ranges_page, groups),
        view("sensitivity", "contributions", plots.contributions_page, groups),
        view("sensitivity", "correlations", plots.correlation_page, groups),
        view("emulators", "three dots", regions.three_dot_page, every_region),
        comparison("emulators", "three dots of several regions", regions.several_three_dots_page),
        View("result", "raw loss", HELP["raw loss"], lambda _: plots.loss_page(solution)),
        View("result", "minima", HELP["minima"], lambda _: plots.minima_page(solution)),
        View("result", "near-optimal sets", HELP["near-optimal sets"], lambda _: ensemble.sets_page(solution)),
        View("result", "table of sets", HELP["near-optimal sets"], lambda _: ensemble.sets_table_page(solution)),
    ]
