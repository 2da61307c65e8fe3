"""A portrait plot (Gleckler et al. 2008, https://doi.org/10.1029/2007JD008972): every target against every run."""

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.fields.averaging import regridded
from climtune.engine.fields.field import Field
from climtune.engine.fields.grid import Chart
from climtune.engine.fields.regions import Tiles
from climtune.engine.objective.aims import Aim, aims
from climtune.engine.trust.outcome import Outcome
from climtune.engine.views.figures import Matrix, Page
from climtune.engine.views.runs import start_name

HELP = (
    "Each cell is a target's error relative to the baseline run's: -0.2 is a fifth less, and blue, and 0.5 is half as "
    "much again, and red. The predicted answer comes first, then any other models, and then the runs from the best "
    "down. A row that is red among good runs is what they gave up. Where the baseline's error is below the target's "
    "stated error, the change is counted in that.\nThe arrow keys move over the cells."
)
# The portrait has a column for each of this many of the best runs.
MOST_RUNS = 40


def _models(field: Field) -> dict[str, float]:
    """Return the RMSE of each other model, over the field's own points."""
    native = field.native()
    rmse = {}
    for name, values in native.others().get("models", {}).items():
        bias: Floats = values - native.observed
        if not native.on_points:
            assert isinstance(field.tiles, Tiles)
            in_region = Chart(native.grid, np.where(native.share > 0, bias, np.nan))
            bias = regridded(in_region, field.tiles.grid)[field.index]
        known = np.isfinite(bias) & (field.tile_area > 0)
        if known.any():
            rmse[name] = float(np.sqrt(np.average(bias[known] ** 2, weights=field.tile_area[known])))
        else:
            rmse[name] = np.nan
    return rmse


def _relative(aim: Aim, errors: Floats, start: float) -> Floats:
    """Return the errors' change from the baseline's, `start`, as a share of that or of any larger stated error."""
    return (errors - start) / (max(start, aim.source.sd) or np.nan)


def portrait(outcome: Outcome, most_runs: int = MOST_RUNS) -> Matrix:
    """Return each target's relative error in the answer, in any other models, and in the best runs."""
    study = outcome.study
    targets = study.derived(aims)
    runs = np.argsort(outcome.scores, kind="stable")[:most_runs]
    models = [_models(aim.source) if isinstance(aim.source, Field) else {} for aim in targets]
    names = list(dict.fromkeys(name for rmse_by_model in models for name in rmse_by_model))
    answer = outcome.claim.forecast.outputs if outcome.claim.forecast else None
    if answer is None:
        answer = outcome.prediction.outputs if outcome.prediction else study.all_outputs[outcome.best]
    rows = []
    for aim, rmse_by_model in zip(targets, models, strict=True):
        of_models = [rmse_by_model.get(name, np.nan) for name in names]
        errors = np.abs([aim.error(answer), *of_models, *aim.error(study.all_outputs[runs])])
        baseline_error = abs(aim.error(study.all_outputs[outcome.start]))
        rows.append(_relative(aim, errors, baseline_error).tolist())
    columns = ["answer", *names, *map(outcome.name, runs)]
    title = f"Errors relative to the {start_name(study)}'s"
    return Matrix(title, "change in error", [aim.marked_name for aim in targets], columns, rows, 1.0, signed=True)


def portrait_page(outcome: Outcome) -> Page:
    return Page([portrait(outcome)])
