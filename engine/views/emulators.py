"""How well the emulators predict runs that they were not shown."""

from collections.abc import Callable

import numpy as np

from climtune.engine.emulators.bank import Z95
from climtune.engine.figures import Column, Page, Plot, Row, Series, Table, View
from climtune.engine.study import Study
from climtune.engine.surrogate import POOR_R2, Surrogate
from climtune.engine.words import share

SKILL_HELP = (
    "An emulator is a fast statistical stand-in for the model. To test it, a fifth of the runs are hidden, "
    "it is fitted afresh, and it predicts them; and so on for each fifth. R² is the share of the variation "
    "that it gets right: 1 is perfect, and below 0.5 is poor. Coverage is the share of hidden runs inside "
    "its 95% interval, and should be near 95%. Where it was lower, the intervals have been widened."
)


def no_emulator(surrogate: Surrogate, name: str) -> Page:
    return Page([], [f"{name} has no emulator.", *surrogate.notes])


def _scatter_page(study: Study, surrogate: Surrogate, name: str) -> Page:
    if name not in surrogate.column:
        return no_emulator(surrogate, name)
    k, v = surrogate.column[name], surrogate.validation
    actual, mean = v.actual[:, k], v.mean[:, k]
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


def skill_views(study: Study, surrogate: Callable[[], Surrogate]) -> list[View]:
    names = [target.name for target in study.targets]
    return [
        View("emulators", "predicted", SKILL_HELP, lambda name: _scatter_page(study, surrogate(), name), names),
        View("emulators", "skill", SKILL_HELP, lambda _: _skill_page(surrogate())),
    ]
