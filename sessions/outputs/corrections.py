"""Finds where a session from an earlier release now gives other values, so that the user can be told once.

Those releases reduced the model and the observations to a time mean each on its own, and kept the two maps.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from climtune.engine.base.errors import InputError
from climtune.engine.base.words import number
from climtune.sessions.netcdf.formats.library import Library
from climtune.sessions.netcdf.source import READER
from climtune.sessions.netcdf.variable import Variable
from climtune.sessions.outputs import kept
from climtune.sessions.outputs.comparing import Pairing, RunOutput, question_of, run_name
from climtune.sessions.sampling.comparison import compare
from climtune.sessions.sampling.question import Side
from climtune.sessions.settings.fields import FieldSettings, Measured
from climtune.sessions.settings.objective import MetricSettings
from climtune.sessions.store.ledger import RunRecord
from climtune.sessions.store.workspace import Workspace

# A change in a bias is reported if it exceeds this share of the earlier bias.
NOTABLE = 0.005
# A change of less than this share of the values' mean magnitude is taken for rounding, and is never reported.
ROUNDING = 1e-5


def _error(values: np.ndarray, measured: Measured) -> tuple[float, float]:
    """Return a target's error, and the mean magnitude of the model's values.

    The error is a field's RMS bias or a metric's bias. For a metric that is not compared with observations, it is the
    value itself. The first axis of `values` is the side, with the model first.
    """
    is_compared = len(values) > 1 and getattr(measured, "target", None) is None
    bias = values[0] - values[1:].mean(axis=0) if is_compared else values[0]
    error = bias.item() if isinstance(measured, MetricSettings) else np.sqrt(np.nanmean(bias**2))
    return float(error), float(np.nanmean(np.abs(values[0])))


def _earlier_error(workspace: Workspace, run: RunRecord, measured: Measured) -> float:
    """Return the error as the earlier release computed it, or NaN if its maps are gone.

    That release masked the two sides by each other only for a map.
    """
    names = [run_name(run, measured.recipe)]
    names += [f"shared/{measured.legacy_source_of(block, block.file).recipe}" for block in measured.obs]
    charts = [kept.earlier_chart(workspace, name) for name in names]
    offsets = [0.0, *(block.offset for block in measured.obs)]
    sides = [
        Side(Variable.undated(chart), offset=offset, observed=k > 0)
        for k, (chart, offset) in enumerate(zip(charts, offsets, strict=True))
        if chart is not None
    ]
    if len(sides) < len(charts):
        return np.nan
    leading = sides[min(1, len(sides) - 1)].variable.chart
    question = question_of(workspace, measured, [side.variable for side in sides])
    question = replace(question, units=question.units or leading.units, positive=leading.positive)
    groups = [sides] if isinstance(measured, FieldSettings) and not measured.levels else [[side] for side in sides]
    with Library() as library:
        values = np.concatenate([compare(question, group, library, workspace.memo).values for group in groups])
    return _error(values, measured)[0]


def earlier_biases(workspace: Workspace, run: RunRecord, keys: Sequence[str]) -> dict[str, float]:
    """Return, by key, the old error of each of the run's readings that an earlier release took.

    Call it before the readings are taken again.
    """
    errors = {}
    for key in keys:
        old = run.readings.get(key, {"gap": ""})
        if "gap" not in old and old.get("reader") != READER and old["recipe"] == workspace.settings.legacy_recipe(key):
            with suppress(InputError, ValueError):
                errors[key] = _earlier_error(workspace, run, workspace.settings.measured[key])
    return {key: error for key, error in errors.items() if np.isfinite(error)}


def corrected(workspace: Workspace, run: RunRecord, before: dict[str, float]) -> dict[str, str]:
    """Return, for each reading whose error has notably changed, a phrase with its old and its new value."""
    changes = {}
    with Library() as library:
        output = RunOutput(workspace, library, run)
        for key, old in before.items():
            measured = workspace.settings.measured[key]
            with suppress(InputError):
                new, magnitude = _error(Pairing(output, key).compared().comparison.values, measured)
                is_bias = bool(measured.obs) and getattr(measured, "target", None) is None
                if abs(new - old) > max(NOTABLE * abs(old) if is_bias else 0.0, ROUNDING * magnitude):
                    scalar_noun = "bias" if is_bias else "value"
                    noun = "RMS bias" if isinstance(measured, FieldSettings) else scalar_noun
                    changes[key] = f"its {noun} in {run.id} was {number(old)} and is {number(new)}"
    return changes
