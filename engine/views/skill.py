"""How well the emulator behind refine's and posterior's answers predicts each run from the others."""

import numpy as np

from climtune.engine.emulators.emulator import fit_emulator
from climtune.engine.emulators.surrogate import POOR_R2
from climtune.engine.study import Study
from climtune.engine.trust.skill import emulator_warnings, skill
from climtune.engine.views.figures import Column, Page, Plot, Row, Series, Table, View

HELP = (
    "An emulator is a fast statistical stand-in for the model. To test it, each run in turn is predicted from the "
    "others. R² is the share of the variation that it gets right: 1 is perfect, and below 0.5 is poor. Weather cannot "
    "be predicted, so short runs keep R² low however many there are."
)


def _scatter_page(study: Study, name: str) -> Page:
    """Plot one metric, or one field's RMSE, as predicted from the other runs against as it was run."""
    if name not in study.derived(skill):
        return Page([], [f"{name} has no emulator.", *emulator_warnings(study)])
    left_out_errors = study.derived(fit_emulator).errors[: len(study.done)]
    # The actual outputs and then the predicted ones, shape (2, runs, outputs).
    both = np.array([study.all_outputs, study.all_outputs - left_out_errors])
    if name in study.field_columns:
        field = study.field(name)
        label = f"RMSE of {name}"
        actual, predicted = field.rmse(both[:, :, study.field_columns[name]])
    else:
        k = [target.name for target in study.targets].index(name)
        label = study.targets[k].label
        actual, predicted = both[:, :, k]
    ends = [float(np.nanmin(actual)), float(np.nanmax(actual))]
    series = [Series("perfect", ends, ends, "guide"), Series("runs", actual.tolist(), predicted.tolist())]
    title = f"{name}: R² {study.derived(skill)[name]:.2f}"
    return Page([Plot(title, f"actual {label}", "predicted", series)], emulator_warnings(study))


def _skill_page(study: Study) -> Page:
    rows = [Row([name, f"{r2:.2f}"], "" if r2 >= POOR_R2 else "bad") for name, r2 in study.derived(skill).items()]
    return Page([Table("Skill on hidden runs", [Column("target"), Column("R²")], rows)], emulator_warnings(study))


def answer_skill_views(study: Study) -> list[View]:
    names = [*(target.name for target in study.targets), *study.field_columns]
    return [
        View("emulators", "predicted", HELP, lambda name: _scatter_page(study, name), names),
        View("emulators", "skill", HELP, lambda _: _skill_page(study)),
    ]
