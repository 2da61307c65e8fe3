"""How well the emulators predict runs that they were not shown."""

from collections.abc import Callable

import numpy as np

from climtune.engine.base.words import share
from climtune.engine.emulators import PROJECTION
from climtune.engine.emulators.bank import FOLDS, Training
from climtune.engine.emulators.emulator import remembered_bank
from climtune.engine.emulators.surrogate import POOR_R2, Surrogate
from climtune.engine.emulators.validation import Z95, Validation
from climtune.engine.study import Study
from climtune.engine.views.figures import Column, Page, Plot, Row, Series, Table, View, level_line

SKILL_HELP = (
    "An emulator is a fast statistical stand-in for the model. To test it, a fifth of the runs are hidden, "
    "it is fitted afresh, and it predicts them; and so on for each fifth. R² is the share of the variation "
    "that it gets right: 1 is perfect, and below 0.5 is poor. Coverage is the share of hidden runs inside "
    "its 95% interval, and should be near 95%. Where it was lower, the intervals have been widened."
)


LEFT_OUT_HELP = (
    "Each run's error when the emulator is fitted afresh without it, in the emulator's own standard deviations. About "
    "1 in 20 should lie outside ±2, with no pattern. If the errors grow towards one side, choose the nonstationary "
    "emulator for this metric.\nTo do so, press o, and edit emulators."
)
LEARNING_HELP = (
    "The emulator's skill when it is given only some of the runs. If the curve still rises, more runs will help."
)
# Leaving each run out costs one fit for each. With more runs than this, they are left out in this many groups.
MOST_REFITS = 60


def no_emulator(surrogate: Surrogate, name: str) -> Page:
    """Return the page that stands in for a view of a metric that has no emulator."""
    return Page([], [f"{name} has no emulator.", *surrogate.notes])


def _scatter_page(study: Study, surrogate: Surrogate, name: str) -> Page:
    """Plot one metric's cross-validated predictions against its real values."""
    if name not in surrogate.column:
        return no_emulator(surrogate, name)
    k = surrogate.column[name]
    validation = surrogate.validation
    actual = validation.actual[:, k]
    mean = validation.mean[:, k]
    outside = np.abs(validation.errors[:, k]) > Z95 * validation.inflation[k]
    ends = [float(np.nanmin(actual)), float(np.nanmax(actual))]
    series = [
        Series("perfect", ends, ends, "guide"),
        Series("inside its 95% interval", actual[~outside].tolist(), mean[~outside].tolist()),
        Series("outside", actual[outside].tolist(), mean[outside].tolist(), "mark"),
    ]
    label = next((target.label for target in study.targets if target.name == name), name)
    title = f"{name}: R² {validation.r2[k]:.2f}, coverage {share(validation.coverage[k])}"
    return Page([Plot(title, f"actual {label}", "predicted", series)], surrogate.warnings())


def _skill_page(surrogate: Surrogate) -> Page:
    runs = np.isfinite(surrogate.validation.actual).sum(axis=0)
    rows = []
    for k, (name, skill) in enumerate(surrogate.skill().items()):
        cells = [name, str(runs[k]), f"{skill['r2']:.2f}", share(skill["coverage"]), f"×{skill['inflation']:.2f}"]
        rows.append(Row(cells, "" if skill["r2"] >= POOR_R2 else "bad"))
    columns = [Column(title) for title in ("metric", "runs", "R²", "coverage", "widened")]
    return Page([Table("Skill on hidden runs", columns, rows)], surrogate.warnings())


def _left_out(study: Study, surrogate: Surrogate, name: str, runs: int, folds: int) -> Validation:
    """Fit one metric's emulator to a random choice of so many `runs`, and cross-validate it in so many `folds`."""
    k = surrogate.column[name]
    known = np.flatnonzero(np.isfinite(surrogate.validation.actual[:, k]))
    rows = np.sort(study.rng("fewer runs").permutation(known)[:runs])
    assert surrogate.unit is not None
    x = surrogate.unit[rows]
    y = surrogate.validation.actual[rows, k : k + 1]
    labels = None if folds == FOLDS else (np.arange(len(rows)) % folds).astype(float)
    kind = "gp" if surrogate.bank.kinds[k] == PROJECTION else surrogate.bank.kinds[k]
    return remembered_bank(study.memo, kind, Training.of(x, y, study.inputs.choice_counts), labels)[0].checked


def _leave_one_out_page(study: Study, surrogate: Surrogate, name: str) -> Page:
    """Plot one metric's standardised leave-one-out errors against its predictions."""
    if name not in surrogate.column:
        return no_emulator(surrogate, name)
    k = surrogate.column[name]
    needs_no_refits = surrogate.bank.emulators[k].judges_itself(len(surrogate.runs))
    if needs_no_refits:
        validation = surrogate.validation
        known = np.isfinite(surrogate.validation.errors[:, k])
        x = validation.mean[known, k]
        errors = validation.errors[known, k]
    else:
        validation = _left_out(study, surrogate, name, len(surrogate.runs), MOST_REFITS)
        x = validation.mean[:, 0]
        errors = validation.errors[:, 0]
    outside = np.abs(errors) > 2
    series = [
        level_line("± 2 sd", x.tolist(), 2),
        level_line("", x.tolist(), -2),
        Series("inside", x[~outside].tolist(), errors[~outside].tolist()),
        Series("outside", x[outside].tolist(), errors[outside].tolist(), "mark"),
    ]
    how = "alone" if needs_no_refits or len(x) <= MOST_REFITS else f"in {MOST_REFITS} groups"
    title = f"{name}, left out {how}: {outside.sum()} of {len(x)} runs outside"
    return Page([Plot(title, f"predicted {name}", "error in sd", series)])


def _learning_page(study: Study, surrogate: Surrogate, name: str) -> Page:
    """Plot one metric's cross-validated R² when it is given one fifth of the runs, two fifths, and so on."""
    if name not in surrogate.column:
        return no_emulator(surrogate, name)
    total = len(surrogate.runs)
    fewest = min(6, total)
    run_counts = sorted({max(round(total * fifths / 5), fewest) for fifths in range(1, 6)})
    validations = (_left_out(study, surrogate, name, runs, FOLDS) for runs in run_counts)
    skill = [max(float(validation.r2[0]), -1.0) for validation in validations]
    series = [
        level_line("perfect", run_counts, 1.0),
        Series("", run_counts, skill, "line"),
        Series("", run_counts, skill, "mark"),
    ]
    return Page([Plot(f"{name}: skill against the number of runs", "runs", "R²", series, whole_x=True)])


def skill_views(study: Study, surrogate: Callable[[], Surrogate]) -> list[View]:
    names = [target.name for target in study.targets]
    return [
        View("emulators", "predicted", SKILL_HELP, lambda name: _scatter_page(study, surrogate(), name), names),
        View("emulators", "skill", SKILL_HELP, lambda _: _skill_page(surrogate())),
        View(
            "emulators",
            "leave one out",
            LEFT_OUT_HELP,
            lambda name: _leave_one_out_page(study, surrogate(), name),
            names,
        ),
        View(
            "emulators", "learning curve", LEARNING_HELP, lambda name: _learning_page(study, surrogate(), name), names
        ),
    ]
