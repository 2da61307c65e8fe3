"""How well the emulator predicts each run from the others, and what the user should doubt because of it."""

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.words import count, listing, number
from climtune.engine.emulators.emulator import FEWEST_RUNS_TO_FIT, fit_emulator
from climtune.engine.emulators.pooling import pool_of
from climtune.engine.emulators.surrogate import POOR_R2
from climtune.engine.notes import Concern
from climtune.engine.objective.inference.emulated_loss import EmulatedLoss
from climtune.engine.space import cells
from climtune.engine.study import Study


def _squares(study: Study) -> tuple[Floats, Floats]:
    """Return each output's mean squared cross-validation error, and its variance over the runs."""
    errors = np.ma.masked_invalid(study.derived(fit_emulator).errors)
    values = np.ma.masked_invalid(study.derived(pool_of).values)
    return (errors**2).mean(axis=0).filled(np.nan), values.var(axis=0).filled(0)


def skill(study: Study) -> dict[str, float]:
    """Return the cross-validated R² of each metric and field that varies."""
    errors, variance = study.derived(_squares)
    parts: dict[str, tuple[slice, Floats]] = {
        t.name: (slice(k, k + 1), np.ones(1)) for k, t in enumerate(study.targets)
    }
    parts |= {f.name: (study.field_columns[f.name], f.area) for f in study.fields}
    return {
        name: float(1 - errors[columns] @ area / (variance[columns] @ area))
        for name, (columns, area) in parts.items()
        if np.isfinite(errors[columns]).all() and study.derived(fit_emulator).patterns[:, columns].any()
    }


def overall_skill(study: Study) -> float:
    """The R² of all that is tuned, each part by its weight in the loss."""
    errors, variance = study.derived(_squares)
    loss = study.derived(EmulatedLoss.of).loss
    unexplained = np.nan_to_num(errors[loss.columns], nan=np.inf) @ loss.weights**2
    return float(1 - unexplained / (variance[loss.columns] @ loss.weights**2 + 1e-300))


def distinct_points(study: Study) -> Floats:
    """Return the different points at which there are runs, of any configuration."""
    return np.unique(study.derived(pool_of).unit[:, : len(study.space)], axis=0)


def too_few_runs(study: Study) -> bool:
    """Whether the runs are too few for an emulator to be trusted, or leave a parameter unvaried.

    Replicates count once, since they say nothing of how the model responds.
    """
    points = study.derived(distinct_points)
    return (
        len(points) <= len(study.space) + 1 or len(study.done) < FEWEST_RUNS_TO_FIT or not np.ptp(points, axis=0).all()
    )


def coverage_warnings(study: Study) -> list[str]:
    """Say what the runs leave untried, of which the emulator can only guess."""
    points = study.derived(distinct_points)
    unvaried = [name for name, span in zip(study.space.names, np.ptp(points, axis=0), strict=True) if not span]
    if too_few_runs(study):
        runs = count(len(study.done), "run")
        if len(points) < len(study.done):
            runs += f" at {count(len(points), 'point')}"
        fault = f"{runs} are too few to cover {count(len(study.space), 'parameter')}"
        if unvaried and len(points) > len(study.space) + 1:
            fault = f"no run varies {listing(unvaried)}"
        return [Concern.EMULATOR.of(f"Warning: {fault}, so do not trust this yet. Design more.")]
    if untried := _untried_choices(study):
        guess = f"Warning: no finished run has {listing(untried)}, so what the emulator says of that is a guess."
        return [Concern.EMULATOR.of(guess)]
    return []


def _untried_choices(study: Study) -> list[str]:
    """List the choices of switches that no finished run has, each as "name = choice"."""
    points = study.derived(distinct_points)
    untried = []
    for j, switch in study.space.switches.items():
        tried = cells(points[:, j], len(switch.choices))
        untried += [f"{switch.name} = {number(choice)}" for k, choice in enumerate(switch.choices) if k not in tried]
    return untried


def emulator_warnings(study: Study) -> list[str]:
    r2 = study.derived(skill)
    notes = coverage_warnings(study)
    wanted = [*(t.name for t in study.targets if t.tuned or t.constrains), *(f.name for f in study.tuned_fields)]
    if poor := sorted((name for name in wanted if r2.get(name, 1) < POOR_R2), key=r2.__getitem__):
        notes.append(
            f"Warning: poor emulator for {listing(f'{name} (R² {number(r2[name], 2)})' for name in poor)}. "
            "Add runs, or check that the parameters really reach the model and that the runs are long enough."
        )
    patterns = study.derived(fit_emulator).patterns
    columns = study.column | study.field_columns
    if not_emulated := [name for name in wanted if not patterns[:, columns[name]].any()]:
        why = "the same in every run, or missing from nearly all"
        notes.append(Concern.COMPARISON.of(f"No emulator for {listing(not_emulated)}: {why}."))
    return Concern.EMULATOR.of_warnings(notes)
