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
NAMED = 6
SOBOL_MATTERS = 0.1


def screen(trial: Trial) -> list[str]:
    """The insensitive parameters. One whose effects are all unknown is given the benefit of the doubt."""
    p = len(trial.start)
    count = trial.options.trajectories
    trial.stage = "screening"
    limits.check_design_size(count * (p + 1))
    paths = morris_paths(count, p, trial.study.rng("morris"))
    values = trial(paths.reshape(-1, p)).reshape(count, p + 1)
    size, spread = trial.found["morris"] = morris_indices(
        elementary_effects(paths, np.where(values >= FAILED, np.nan, values))
    )
    limit = trial.options.threshold * np.nan_to_num(size).max()
    trial.found["screened_out"] = [
        name for j, name in enumerate(trial.study.space.names) if size[j] < limit and not spread[j] >= limit
    ]
    return trial.found["screened_out"]


def _sobol(study: Study) -> Floats:
    loss = study.derived(EmulatedLoss.of)
    key = f"{loss.key} {study.space} {study.inputs} {study.seed}"
    compute = partial(sobol_indices, lambda unit: loss(unit)[:, None], len(study.space), study.rng("sobol"), 7)
    return study.memo.get("score sobol", key, compute).total[0]


def _plot_page(study: Study, size: Floats, spread: Floats, out: list[str]) -> Page:
    names = study.space.names
    order = [j for j in np.argsort(-size).tolist() if names[j] not in out]
    groups = {names[j]: [j] for j in order[:NAMED]} | {"others": order[NAMED:]}
    series = [Series(label, size[rows].tolist(), spread[rows].tolist()) for label, rows in groups.items()]
    dropped = [names.index(name) for name in out]
    series.append(Series("screened out", size[dropped].tolist(), spread[dropped].tolist(), "mark"))
    return Page([Plot("Morris screening", "mean size of the effect on the score", "its spread", series)])


def _table_page(study: Study, size: Floats, spread: Floats, out: list[str]) -> Page:
    names = study.space.names
    total = _sobol(study)
    rows = [
        Row(
            [
                names[j],
                number(size[j], 3),
                number(spread[j], 3),
                f"{total[j]:.2f}",
                "screened out" if names[j] in out else "kept",
            ],
            "dim" if names[j] in out else "",
        )
        for j in np.argsort(-size).tolist()
    ]
    disputed = [name for name in out if total[names.index(name)] > SOBOL_MATTERS]
    notes = [f"Warning: the Sobol indices say that {listing(disputed)} should stay. Press o, and edit keep."] * bool(
        disputed
    )
    return Page(
        [Table("Morris against Sobol", [Column(t) for t in ("parameter", "effect", "spread", "Sobol", "")], rows)],
        notes,
    )


def describe_screening(trial: Trial) -> tuple[dict[str, Any], list[str], list[View]]:
    study = trial.study
    out = trial.found.get("screened_out", [])
    if "morris" not in trial.found:
        return {"screened_out": out}, [], []
    size, spread = (index / score_unit(study) for index in trial.found["morris"])
    indices = {"effect": size, "spread": spread}
    result = {
        "screened_out": out,
        "morris": {key: dict(zip(study.space.names, values, strict=True)) for key, values in indices.items()},
        "sobol": lambda: (
            dict(zip(study.space.names, _sobol(study), strict=True)) if len(study.done) > len(size) + 3 else {}
        ),
    }
    views = [
        View("sensitivity", "Morris", MORRIS_HELP, lambda _: _plot_page(study, size, spread, out)),
        View("sensitivity", "Morris against Sobol", MORRIS_HELP, lambda _: _table_page(study, size, spread, out)),
    ]
    return result, [f"Screened out: {listing(out, 12)}."] * bool(out), views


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
