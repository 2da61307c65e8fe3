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
MOST_REFITS = 60


def no_emulator(surrogate: Surrogate, name: str) -> Page:
    return Page([], [f"{name} has no emulator.", *surrogate.notes])


def _scatter_page(study: Study, surrogate: Surrogate, name: str) -> Page:
    if name not in surrogate.column:
        return no_emulator(surrogate, name)
    k = surrogate.column[name]
    v = surrogate.validation
    actual = v.actual[:, k]
    mean = v.mean[:, k]
    outside = np.abs(v.errors[:, k]) > Z95 * v.inflation[k]
    ends = [float(np.nanmin(actual)), float(np.nanmax(actual))]
    series = [
        Series("perfect", ends, ends, "guide"),
        Series("inside its 95% interval", actual[~outside].tolist(), mean[~outside].tolist()),
        Series("outside", actual[outside].tolist(), mean[outside].tolist(), "mark"),
    ]
    label = next((target.label for target in study.targets if target.name == name), name)
    title = f"{name}: R² {v.r2[k]:.2f}, coverage {share(v.coverage[k])}"
    return Page([Plot(title, f"actual {label}", "predicted", series)], surrogate.warnings())


def _skill_page(surrogate: Surrogate) -> Page:
    runs = np.isfinite(surrogate.validation.actual).sum(axis=0)
    rows = [
        Row(
            [name, str(runs[k]), f"{s['r2']:.2f}", share(s["coverage"]), f"×{s['inflation']:.2f}"],
            "" if s["r2"] >= POOR_R2 else "bad",
        )
        for k, (name, s) in enumerate(surrogate.skill().items())
    ]
    columns = [Column(title) for title in ("metric", "runs", "R²", "coverage", "widened")]
    return Page([Table("Skill on hidden runs", columns, rows)], surrogate.warnings())


def _left_out(study: Study, surrogate: Surrogate, name: str, runs: int, folds: int) -> Validation:
    """Of one metric's emulator, on a random choice of its runs."""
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
    if name not in surrogate.column:
        return no_emulator(surrogate, name)
    k = surrogate.column[name]
    if alone := surrogate.bank.emulators[k].judges_itself(len(surrogate.runs)):
        v = surrogate.validation
        known = np.isfinite(surrogate.validation.errors[:, k])
        x = v.mean[known, k]
        errors = v.errors[known, k]
    else:
        v = _left_out(study, surrogate, name, len(surrogate.runs), MOST_REFITS)
        x = v.mean[:, 0]
        errors = v.errors[:, 0]
    outside = np.abs(errors) > 2
    series = [
        *(level_line("± 2 sd" * (side > 0), x.tolist(), side) for side in (2, -2)),
        Series("inside", x[~outside].tolist(), errors[~outside].tolist()),
        Series("outside", x[outside].tolist(), errors[outside].tolist(), "mark"),
    ]
    how = "alone" if alone or len(x) <= MOST_REFITS else f"in {MOST_REFITS} groups"
    return Page(
        [
            Plot(
                f"{name}, left out {how}: {outside.sum()} of {len(x)} runs outside",
                f"predicted {name}",
                "error in sd",
                series,
            )
        ]
    )


def _learning_page(study: Study, surrogate: Surrogate, name: str) -> Page:
    if name not in surrogate.column:
        return no_emulator(surrogate, name)
    sizes = sorted({max(round(len(surrogate.runs) * part / 5), min(6, len(surrogate.runs))) for part in range(1, 6)})
    skill = [max(float(_left_out(study, surrogate, name, size, FOLDS).r2[0]), -1.0) for size in sizes]
    series = [level_line("perfect", sizes, 1.0), Series("", sizes, skill, "line"), Series("", sizes, skill, "mark")]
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
