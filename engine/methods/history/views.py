"""What history matching shows."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from climtune.engine.base.words import number
from climtune.engine.emulators.surrogate import POOR_R2
from climtune.engine.methods.history import insight
from climtune.engine.methods.history.distance import DISTANCE
from climtune.engine.methods.history.matrix import matrix_page
from climtune.engine.methods.history.nroy import Nroy
from climtune.engine.methods.history.shapley import fewest_points, shapley_effects
from climtune.engine.objective.allowed import stage_size, within
from climtune.engine.trust.coverage import star_notes
from climtune.engine.views.emulators import no_emulator, skill_views
from climtune.engine.views.figures import Bars, Matrix, Page, View
from climtune.engine.views.nroy import HELP as FRACTION_HELP
from climtune.engine.views.nroy import fraction_page

MATRIX_HELP = (
    "Each small map is one pair of parameters, with the most constrained first. Above the diagonal, brighter means "
    "that more of the other parameters' values are still allowed there. Below it is the least implausibility that any "
    "such values give: blue is under the cutoff, and red is ruled out whatever the others are."
)
BUDGET_HELP = (
    "The three errors that decide how near its target a metric must be. While the emulator's is the largest, another "
    "wave will shrink NROY. Once the tolerance or the observation's is, only those can."
)
CONSTRAINED_HELP = (
    "What the targets have taught you. For one parameter: how much of its range is in effect ruled out. For a pair: "
    "how much more is ruled out than by their two ranges alone, which is high when one can make up for the other."
)
SHAPLEY_HELP = (
    "Which parameters still move a metric among the tunings that are not ruled out. There the parameters depend on "
    "each other, so Sobol's total index gives way to the Shapley effect: a fair share of the metric's variance, with "
    "what parameters do together split between them. First-order is the share that you could tell from that parameter "
    "alone. It is low when others make up for the parameter, and high too for one that only goes along with another."
)
# The points of NROY from which the Shapley effects are estimated.
SHAPLEY_POINTS = 10_000
# A regression that misses more of the variance than this draws a warning.
MOST_UNEXPLAINED = 0.1


def _budget_page(nroy: Nroy) -> Page:
    budget = insight.error_budget(nroy)
    totals = {name: sum(sd**2 for sd in parts.values()) or 1.0 for name, parts in budget.items()}
    groups = {
        part: [100 * budget[name][part] ** 2 / totals[name] for name in budget]
        for part in ("emulator", "observation", "tolerance")
    }
    return Page([Bars("Error budget inside NROY", "% of the variance", list(budget), groups, limit=100)])


def _constrained_page(nroy: Nroy, pairs: bool) -> Page:
    points = nroy.sample.points
    names = nroy.study.space.names
    if not len(points):
        return Page([], ["NROY is empty."])
    if pairs:
        table = insight.constrained_together(points).tolist()
        return Page([Matrix("How far NROY ties each pair together", "share ruled out", names, names, table, 1.0)])
    shares = insight.constrained(points)
    order = np.argsort(-shares).tolist()
    labels = [names[j] for j in order]
    percentages = {"": (100 * shares[order]).tolist()}
    return Page([Bars("How far NROY constrains each parameter", "% of its range", labels, percentages, limit=100)])


def _shapley_page(nroy: Nroy, name: str) -> Page:
    study = nroy.study
    surrogate = nroy.live.surrogate
    if name not in surrogate.column:
        return no_emulator(surrogate, name)
    points = nroy.sample.points[:SHAPLEY_POINTS]
    if not len(points):
        return Page([], ["NROY is empty."])
    if len(points) < SHAPLEY_POINTS // 4:
        size = max(stage_size(nroy.waves), fewest_points(study.space.choice_counts) // 2)
        points = max(points, within(study, nroy.waves).in_stages(size).points, key=len)
    if len(points) < fewest_points(study.space.choice_counts):
        return Page([], [f"Only {len(points)} points of NROY were found, which are too few to share out a variance."])
    points = study.space.snapped(points)
    predicted = nroy.live.predictor(study.space.mapping_to(surrogate.space)(points))(name)
    if not np.ptp(predicted.mean) > 0:
        return Page([], [f"{name} is predicted to be the same throughout NROY."])

    effects = shapley_effects(points, predicted.mean.astype(float), study.space.choice_counts, study.rng("shapley"))
    order = np.argsort(-effects.shapley)
    bars = Bars(
        f"Shapley effects on {name} within NROY",
        "share of variance",
        [study.space.names[j] for j in order],
        {"Shapley": effects.shapley[order].tolist(), "first-order": effects.first[order].tolist()},
        limit=1.0,
    )
    sd = float(predicted.mean.std())
    error = float(np.median(predicted.sd))
    notes = [f"Within NROY its predicted sd is {number(sd, 2)}; the emulator's error and noise are {number(error, 2)}."]
    r2 = surrogate.validation.r2[surrogate.column[name]]
    if not r2 >= POOR_R2:
        notes.append(f"This emulator is poor (R² {r2:.2f}), so trust these little.")
    elif error > sd:
        notes.append("The emulator can hardly tell these points apart, so trust these little. Another wave may help.")
    if effects.unexplained > MOST_UNEXPLAINED:
        notes.append(f"{effects.unexplained:.0%} of the variance has too intricate a form to be shared out.")
    return Page([bars], notes)


def history_views(
    nroy: Nroy, fractions: Sequence[float], cuts: Callable[[], Mapping[str, float]], notes: Sequence[str]
) -> list[View]:
    metrics = [target.name for target in nroy.study.targets if target.name != DISTANCE]

    def fraction(_: str) -> Page:
        by_wave = dict(enumerate(fractions, 1))
        return fraction_page("wave", by_wave, nroy.sample.error, cuts(), [*notes, *star_notes(nroy.study)])

    return [
        View("nroy", "fraction", FRACTION_HELP, fraction),
        View("nroy", "matrix", MATRIX_HELP, lambda _: matrix_page(nroy)),
        View("nroy", "error budget", BUDGET_HELP, lambda _: _budget_page(nroy)),
        View("nroy", "constrained", CONSTRAINED_HELP, lambda _: _constrained_page(nroy, pairs=False)),
        View("nroy", "constrained pairs", CONSTRAINED_HELP, lambda _: _constrained_page(nroy, pairs=True)),
        View("nroy", "Shapley effects", SHAPLEY_HELP, lambda name: _shapley_page(nroy, name), metrics),
        *skill_views(nroy.study, lambda: nroy.live.surrogate),
    ]
