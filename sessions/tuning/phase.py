"""A new phase of tuning: the parameters that matter stay, and the rest are fixed at the best run."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from climtune.engine.base.errors import InputError
from climtune.engine.base.words import suggestion
from climtune.engine.emulators.sobol import emulated_indices
from climtune.engine.emulators.surrogate import emulate_metrics
from climtune.engine.objective.field_targets import with_field_targets
from climtune.engine.objective.loss import ranked_runs
from climtune.engine.objective.regime import without_other_regimes
from climtune.sessions.store import edits
from climtune.sessions.store.workspace import Workspace
from climtune.sessions.tuning.study import build_study

# A parameter matters if its total Sobol index reaches this for some tuned metric.
MATTERS = 0.1


def plan_phase(workspace: Workspace, keep: Sequence[str] | None) -> dict[str, Any]:
    """Choose which parameters to keep and which to fix, and return the plan that `Session.phase` describes.

    `keep` overrules the choice by Sobol index, and may name parameters that are fixed now.
    """
    settings = workspace.settings
    study = build_study(workspace)[0].derived(without_other_regimes)
    for name in keep or ():
        if name not in settings.parameters:
            raise InputError(f'There is no parameter "{name}". {suggestion(name, settings.parameters)}')
    widened = with_field_targets(study, 2)[0]
    surrogate = emulate_metrics(widened)
    rows = [
        surrogate.column[t.name] for t in widened.targets if (t.tuned or t.constrains) and t.name in surrogate.column
    ]
    largest = emulated_indices(widened, surrogate).total[rows].max(axis=0, initial=0)
    untried = np.ptp(study.unit[:, : len(study.space)], axis=0) == 0
    matters = (largest >= min(MATTERS, largest.max())) | untried
    kept = list(keep or (name for name, hit in zip(study.space.names, matters, strict=True) if hit))
    best = ranked_runs(study)[0][0]
    reference = study.reference_position
    return {
        "kept": kept,
        "fixed": {name: best.parameters[name] for name in study.space.names if name not in kept},
        "best_run": best.id,
        "reference": None if reference is None else study.done[reference].id,
        "total_index": dict(zip(study.space.names, largest.tolist(), strict=True)),
    }


def start_phase(workspace: Workspace, plan: dict[str, Any]) -> None:
    """Write a plan from `plan_phase` into session.yaml."""
    changes: dict[tuple[str, ...], Any] = {("parameters", name, "fixed"): None for name in plan["kept"]}
    for name, value in plan["fixed"].items():
        changes |= {("parameters", name, "default"): value, ("parameters", name, "fixed"): True}
    if plan["reference"]:
        # The defaults are about to change, and the run made with the old ones must stay the reference.
        changes[("reference",)] = plan["reference"]
    edits.apply(workspace, changes)
