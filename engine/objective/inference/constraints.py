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
    """Return a constraint's predicted value, sd and chance of holding at a point, and the value that a run gave.

    Whatever is not known is None.
    """
    from scipy.special import ndtr

    run = study.find(point)
    prediction = dict[str, Any].fromkeys(("predicted", "sd", "chance"))
    for constraint in (c for c in study.derived(demands.constraints) if c.target == target):
        mean, sd = constraint.predict(study.space.unit([point]))
        prediction = {
            "predicted": float(mean[0]),
            "sd": float(sd[0]),
            "chance": float(ndtr(constraint.sureness(mean, sd))[0]),
        }
    return {**prediction, "achieved": run.metrics.get(target.name) if run and run.status == "done" else None}


def _cost(study: Study, target: Target) -> float | None:
    """The score that the emulators' optimum would gain without this constraint."""
    free = replace(study, targets=tuple(replace(t, weight=0) if t is target else t for t in study.targets))
    try:
        held = study.derived(answer)
        freed = answer(free)
    except WorkError:
        return None
    loss_with, loss_without = held.emulated(np.array([held.point, freed.point]))
    return max(float(loss_with - loss_without), 0.0) / score_unit(study)


def constraint_report(study: Study, point: Point) -> dict[str, dict[str, Any]]:
    return {
        t.name: {"range": t.ends, "confidence": t.confidence, **standing(study, t, point), "cost": _cost(study, t)}
        for t in study.targets
        if t.constrains
    }


def constraint_warnings(study: Study, point: Point) -> list[str]:
    notes = []
    for target in (target for target in study.targets if target.constrains):
        status = standing(study, target, point)
        wanted = f"its constraint, {target.wanted}"
        if status["achieved"] is not None and target.miss(status["achieved"]):
            notes.append(
                f"Warning: the run at these values gave {number(status['achieved'])} for {target.name}, outside "
                f"{wanted}."
            )
        elif status["predicted"] is not None and status["achieved"] is None and target.miss(status["predicted"]):
            notes.append(
                f"Warning: {target.name} is predicted to be {number(status['predicted'])} here, outside {wanted}."
            )
    return notes
