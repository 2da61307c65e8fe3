"""Turns a session into the study that methods read."""

from collections.abc import Collection
from functools import partial
from typing import Literal

from climtune.engine.errors import InputError
from climtune.engine.space import Parameter, Space
from climtune.engine.study import Run, Study, Target
from climtune.sessions.ledger import UNSUCCESSFUL, RunRecord
from climtune.sessions.pool import left_out, parameters_of, pool_notes
from climtune.sessions.settings import Settings
from climtune.sessions.steps import load_step
from climtune.sessions.workspace import Workspace


def space_of(settings: Settings) -> Space:
    if not settings.tuned:
        raise InputError("session.yaml has no parameter to tune. Under parameters, give one a min and a max.")
    tuned = [
        Parameter(name, *p.bounds, p.default, p.scale == "log", p.integer)
        for name, p in settings.parameters.items()
        if p.tuned
    ]
    fixed = {name: p.resting for name, p in settings.parameters.items() if not p.tuned and p.resting is not None}
    return Space(tuple(tuned), fixed)


def _targets(settings: Settings) -> tuple[Target, ...]:
    return tuple(
        Target(name, m.target, m.obs_error, m.tolerance, m.weight, m.role == "watch", m.units)
        for name, m in settings.metrics.items()
    )


def _status(run: RunRecord, excluded: Collection[str]) -> Literal["done", "failed", "left_out", "pending"]:
    if run.state == "done":
        return "left_out" if run.id in excluded else "done"
    return "failed" if run.state in UNSUCCESSFUL else "pending"


def build_study(space: Workspace, without: Collection[str] = ()) -> tuple[Study, list[str]]:
    """The study, and what the user should know about its runs."""
    settings, ledger = space.settings, space.ledger
    parameter_space, excluded = space_of(settings), left_out(space)
    runs = []
    for run in ledger.runs.values():
        parameters = parameters_of(run, settings)
        if run.id not in without and parameters.keys() >= settings.parameters.keys():
            runs.append(Run(run.id, parameters, _status(run, excluded), run.metrics, run.step, run.method, run.label))
    frozen = tuple(
        space.memo.get("step", f"{step.number} {step.key}", partial(load_step, space.folder, step), keep=1000)
        for step in ledger.steps
    )
    study = Study(parameter_space, _targets(settings), tuple(runs), frozen, settings.seed, space.memo)
    return study, pool_notes(space, excluded)
