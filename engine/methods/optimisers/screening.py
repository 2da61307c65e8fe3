"""Morris screening, with its Sobol cross-check; and the fixed designs, as methods."""

from functools import partial
from typing import Any

import numpy as np

from climtune.engine.base import limits
from climtune.engine.base.arrays import Floats
from climtune.engine.base.words import listing, number
from climtune.engine.designs.factorial import central_composite, full_factorial
from climtune.engine.designs.morris import elementary_effects, morris_indices, morris_paths
from climtune.engine.emulators.sobol import sobol_indices
from climtune.engine.methods.optimisers.replay import FAILED, Replayed, Trial
from climtune.engine.objective.inference.emulated_loss import EmulatedLoss
from climtune.engine.objective.scores import score_unit
from climtune.engine.study import Study
from climtune.engine.views.figures import Column, Page, Plot, Row, Series, Table, View

MORRIS_HELP = (
    "Morris screening moves one parameter at a time, from several places. Far to the right, a parameter changes the "
    "score much; high up, its effect depends on where the others are. One that is low in both is screened out. The "
    "Sobol index is a second opinion, from an emulator.\nTo overrule the screening, press o and edit keep or drop."
)
# The plot names this many of the parameters with the largest effects. The other kept ones share a label.
NAMED = 6
# A parameter that is screened out draws a warning if its total Sobol index is above this.
SOBOL_MATTERS = 0.1


def screen(trial: Trial) -> list[str]:
    """Screen the parameters by the method of Morris (1991), and return the names of the insensitive ones.

    A parameter is insensitive if the mean absolute value μ* (Campolongo et al. 2007) and the standard deviation σ
    of its elementary effects are both below `threshold` times the largest μ*. A parameter with no known effect is
    kept, and one with too few for a σ is judged by μ* alone. The indices and the names are also stored in the trial.
    """
    dimensions = len(trial.start)
    trajectories = trial.options.trajectories
    trial.stage = "screening"
    limits.check_design_size(trajectories * (dimensions + 1))
    paths = morris_paths(trajectories, dimensions, trial.study.rng("morris"))
    values = trial(paths.reshape(-1, dimensions)).reshape(trajectories, dimensions + 1)
    effects = elementary_effects(paths, np.where(values >= FAILED, np.nan, values))
    trial.morris = morris_indices(effects)
    mu_star, sigma = trial.morris
    limit = trial.options.threshold * np.nan_to_num(mu_star).max()
    # Unlike `<`, `not >=` is true for a σ of NaN.
    trial.screened_out = [
        name for j, name in enumerate(trial.study.space.names) if mu_star[j] < limit and not sigma[j] >= limit
    ]
    return trial.screened_out


def _sobol(study: Study) -> Floats:
    """Return each parameter's total Sobol index for the emulated loss. Shape (parameters,)."""
    loss = study.derived(EmulatedLoss.of)
    key = f"{loss.key} {study.space} {study.inputs} {study.seed}"
    compute = partial(sobol_indices, lambda unit: loss(unit)[:, None], len(study.space), study.rng("sobol"), 7)
    return study.memo.get("score sobol", key, compute).total[0]


def _plot_page(study: Study, mu_star: Floats, sigma: Floats, screened_out: list[str]) -> Page:
    """Plot σ against μ* for each parameter, as in Fig. 1 of Zhang et al. (2015)."""
    names = study.space.names
    order = [j for j in np.argsort(-mu_star).tolist() if names[j] not in screened_out]
    groups = {names[j]: [j] for j in order[:NAMED]} | {"others": order[NAMED:]}
    series = [Series(label, mu_star[rows].tolist(), sigma[rows].tolist()) for label, rows in groups.items()]
    dropped = [names.index(name) for name in screened_out]
    series.append(Series("screened out", mu_star[dropped].tolist(), sigma[dropped].tolist(), "mark"))
    return Page([Plot("Morris screening", "mean size of the effect on the score", "its spread", series)])


def _table_page(study: Study, mu_star: Floats, sigma: Floats, screened_out: list[str]) -> Page:
    """Tabulate the Morris indices beside the total Sobol indices, and warn where they disagree."""
    names = study.space.names
    total = _sobol(study)
    rows = []
    for j in np.argsort(-mu_star).tolist():
        cells = [names[j], number(mu_star[j], 3), number(sigma[j], 3), f"{total[j]:.2f}"]
        if names[j] in screened_out:
            rows.append(Row([*cells, "screened out"], "dim"))
        else:
            rows.append(Row([*cells, "kept"]))
    disputed = [name for name in screened_out if total[names.index(name)] > SOBOL_MATTERS]
    notes = []
    if disputed:
        notes.append(f"Warning: the Sobol indices say that {listing(disputed)} should stay. Press o, and edit keep.")
    columns = [Column(title) for title in ("parameter", "effect", "spread", "Sobol", "")]
    return Page([Table("Morris against Sobol", columns, rows)], notes)


def describe_screening(trial: Trial) -> tuple[dict[str, Any], list[str], list[View]]:
    """Return the screening's results, notes and views. The effects are given in units of the score."""
    study = trial.study
    screened_out = trial.screened_out
    if trial.morris is None:
        return {"screened_out": screened_out}, [], []
    mu_star, sigma = (index / score_unit(study) for index in trial.morris)

    def by_name(values: Floats) -> dict[str, float]:
        return dict(zip(study.space.names, values, strict=True))

    def sobol() -> dict[str, float]:
        return by_name(_sobol(study)) if len(study.done) > len(mu_star) + 3 else {}

    result = {
        "screened_out": screened_out,
        "morris": {"effect": by_name(mu_star), "spread": by_name(sigma)},
        "sobol": sobol,
    }
    views = [
        View("sensitivity", "Morris", MORRIS_HELP, lambda _: _plot_page(study, mu_star, sigma, screened_out)),
        View(
            "sensitivity",
            "Morris against Sobol",
            MORRIS_HELP,
            lambda _: _table_page(study, mu_star, sigma, screened_out),
        ),
    ]
    notes = [f"Screened out: {listing(screened_out, 12)}."] if screened_out else []
    return result, notes, views


def _screen_only(trial: Trial) -> None:
    screen(trial)


def _factorial(trial: Trial) -> None:
    trial.stage = "factorial"
    trial(full_factorial(len(trial.start), trial.options.levels))


def _composite(trial: Trial) -> None:
    trial.stage = "composite"
    trial(central_composite(len(trial.start)))


MORRIS = Replayed(_screen_only, describe_screening, fixed=True)
FACTORIAL = Replayed(_factorial, fixed=True)
COMPOSITE = Replayed(_composite, fixed=True)
