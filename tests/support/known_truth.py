"""Seeded problems whose true point, and exact NROY, are known."""

from dataclasses import replace

import numpy as np

from climtune.engine.methods.history import method
from climtune.engine.methods.history.options import Options
from climtune.engine.objective.waves import frozen_waves, level_in_all
from climtune.engine.study import Frozen, Run, Study, Target
from support.models import unit_space


def run_wave(study, model, options, count=None):
    """Designs, runs and freezes one wave. `model` takes shape (points, parameters) to (points, metrics)."""
    points = [run.parameters for run in method.propose(study, options, count).runs]
    names, rows = [target.name for target in study.targets], model(study.space.values(points)).tolist()
    runs = [
        Run(f"{study.step}-{i}", p, metrics=dict(zip(names, y, strict=True)))
        for i, (p, y) in enumerate(zip(points, rows, strict=True))
    ]
    study = replace(study, runs=(*study.runs, *runs))
    a = method.analyse(study, options)
    frozen = Frozen(study.step, "history", str(study.step), [run.id for run in study.done], a.result, a.state, a.arrays)
    return replace(study, frozen=(*study.frozen, frozen))


def three_waves(seed):
    """Whether the truth is still in NROY, and NROY's volume over the exact one."""
    rng = np.random.default_rng(seed)
    p, metrics = int(rng.integers(3, 7)), int(rng.integers(2, 5))
    slopes, turns, steps = rng.normal(size=(3, p, metrics)) * (rng.random((3, p, metrics)) < 0.7)
    phase = rng.uniform(0, 6, metrics)

    def model(x):
        x = x - 0.5
        return x @ slopes + 0.5 * np.sin(2.5 * x @ turns + phase) + 0.3 * np.tanh(4 * x @ steps) + x[:, :1] * x[:, 1:2]

    cloud, truth = model(rng.random((300_000, p))), rng.uniform(0.05, 0.95, (1, p))
    errors = cloud.std(axis=0) * rng.uniform(0.04, 0.12, metrics)
    observed = model(truth)[0] + errors * rng.normal(size=metrics)
    exact = (np.abs(cloud - observed) < 3 * errors).all(axis=1).mean()
    study = Study(unit_space(p), tuple(Target(f"y{k}", observed[k], errors[k]) for k in range(metrics)), seed=seed)
    for _ in range(3):
        study = run_wave(study, model, Options())
    kept = level_in_all(frozen_waves(study), study.space, truth)[0] <= 1
    return bool(kept), study.frozen[-1].result["nroy_fraction"] / exact
