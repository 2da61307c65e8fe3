"""How a point stands with each constraint, and what the constraint costs."""

from dataclasses import replace
from typing import Any

import numpy as np

from climtune.engine.base.errors import WorkError
from climtune.engine.base.words import number
from climtune.engine.objective import demands
from climtune.engine.objective.inference.answer import answer
from climtune.engine.objective.scores import score_unit
from climtune.engine.space import Point
from climtune.engine.study import Study, Target


def standing(study: Study, target: Target, point: Point) -> dict[str, Any]:
    """What the emulator expects there, and what the model gave if it has been run there."""
    from scipy.special import ndtr

    run = study.find(point)
    found = dict[str, Any].fromkeys(("predicted", "sd", "chance"))
    for constraint in (c for c in study.derived(demands.constraints) if c.target == target):
        mean, sd = constraint.predict(study.space.unit([point]))
        found = {
            "predicted": float(mean[0]),
            "sd": float(sd[0]),
            "chance": float(ndtr(constraint.sureness(mean, sd))[0]),
        }
    return {**found, "achieved": run.metrics.get(target.name) if run and run.status == "done" else None}


def _cost(study: Study, target: Target) -> float | None:
    """The score that the emulators' optimum would gain without this constraint."""
    free = replace(study, targets=tuple(replace(t, weight=0) if t is target else t for t in study.targets))
    try:
        held = study.derived(answer)
        freed = answer(free)
    except WorkError:
        return None
    ours, theirs = held.emulated(np.array([held.point, freed.point]))
    return max(float(ours - theirs), 0.0) / score_unit(study)


def constraint_report(study: Study, point: Point) -> dict[str, dict[str, Any]]:
    return {
        t.name: {"range": t.ends, "confidence": t.confidence, **standing(study, t, point), "cost": _cost(study, t)}
        for t in study.targets
        if t.constrains
    }


def constraint_warnings(study: Study, point: Point) -> list[str]:
    notes = []
    for target in (target for target in study.targets if target.constrains):
        found = standing(study, target, point)
        wanted = f"its constraint, {target.wanted}"
        if found["achieved"] is not None and target.miss(found["achieved"]):
            notes.append(
                f"Warning: the run at these values gave {number(found['achieved'])} for {target.name}, outside "
                f"{wanted}."
            )
        elif found["predicted"] is not None and found["achieved"] is None and target.miss(found["predicted"]):
            notes.append(
                f"Warning: {target.name} is predicted to be {number(found['predicted'])} here, outside {wanted}."
            )
    return notes
