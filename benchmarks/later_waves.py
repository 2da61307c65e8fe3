"""Later waves of history matching, drawn uniformly from NROY or thinned, on synthetic problems with a known NROY.

Each seed is one smooth problem of 3 to 6 parameters and 2 to 4 metrics. Both designs start from the same first wave,
and add two more, each of 5 runs for each parameter. Odd seeds have noisy runs.
"""

from dataclasses import dataclass, replace

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.methods.history import method
from climtune.engine.methods.history.options import Options
from climtune.engine.objective.waves import frozen_waves, level_in_all
from climtune.engine.space import Parameter, Space
from climtune.engine.study import Frozen, Run, Study, Target

SEEDS = {"to choose the default": range(12), "not used to choose it": range(100, 112)}
RUNS_PER_PARAMETER = 5
LATER_WAVES = 2
PROBES = 50_000
CUTOFF = 3
# The noise of a run, in the problems that have any, as a share of the target's error.
NOISE = 0.5
MEASURES = {
    "volume": "NROY's volume over the exact one",
    "lost": "% of the exact NROY that is ruled out",
    "best": "the best run's RMS miss, in errors",
    "edge": "% of later coordinates within 0.1 of a bound",
}


@dataclass
class Problem:
    """A random smooth model, with targets that are observed at one random point."""

    seed: int

    def __post_init__(self) -> None:
        rng = np.random.default_rng(self.seed)
        self.parameters = int(rng.integers(3, 7))
        metrics = int(rng.integers(2, 5))
        shape = (3, self.parameters, metrics)
        self.slopes, self.turns, self.steps = rng.normal(size=shape) * (rng.random(shape) < 0.7)
        self.phase = rng.uniform(0, 6, metrics)
        self.probes = rng.random((PROBES, self.parameters))
        self.errors = self.model(self.probes).std(axis=0) * rng.uniform(0.06, 0.15, metrics)
        truth = rng.uniform(0.05, 0.95, (1, self.parameters))
        self.observed = self.model(truth)[0] + self.errors * rng.normal(size=metrics)

    def model(self, unit: Floats) -> Floats:
        x = unit - 0.5
        bends = 0.5 * np.sin(2.5 * x @ self.turns + self.phase) + 0.3 * np.tanh(4 * x @ self.steps)
        return x @ self.slopes + bends + x[:, :1] * x[:, 1:2]

    def misses(self, unit: Floats) -> Floats:
        """Return the model's noise-free residuals in units of the targets' errors, shape (points, metrics)."""
        return (self.model(unit) - self.observed) / self.errors

    def study(self) -> Study:
        space = Space(tuple(Parameter(f"p{j}", 0, 1) for j in range(self.parameters)))
        targets = (Target(f"y{k}", self.observed[k], self.errors[k]) for k in range(len(self.errors)))
        return Study(space, tuple(targets), seed=self.seed)


def _with_wave(problem: Problem, study: Study, options: Options) -> Study:
    """Design, run and freeze one more wave."""
    design = method.propose(study, options, RUNS_PER_PARAMETER * problem.parameters)
    runs = list(study.runs)
    for proposal in design.runs:
        values = problem.model(study.space.unit([proposal.parameters]))[0]
        if problem.seed % 2:
            values += NOISE * problem.errors * study.rng("noise", len(runs)).normal(size=len(values))
        metrics = dict(zip(study.column, values.tolist(), strict=True))
        runs.append(Run(f"r{len(runs)}", proposal.parameters, metrics=metrics))
    study = replace(study, runs=tuple(runs))
    found = method.analyse(study, options)
    ids = [run.id for run in runs]
    step = Frozen(
        study.step, "history", f"{options.sampling} {study.step}", ids, found.result, found.state, found.arrays
    )
    return replace(study, frozen=(*study.frozen, step))


def trial(seed: int) -> dict[str, dict[str, float]]:
    """Return the `MEASURES` of each way of sampling, on one problem."""
    problem = Problem(seed)
    exact = (np.abs(problem.misses(problem.probes)) <= CUTOFF).all(axis=1)
    first = _with_wave(problem, problem.study(), Options.model_validate({}))
    found = {}
    for sampling in ("thinned", "uniform"):
        study = first
        for _ in range(LATER_WAVES):
            study = _with_wave(problem, study, Options.model_validate({"sampling": sampling}))
        kept = level_in_all(frozen_waves(study), study.space, problem.probes, 1.0) <= 1
        found[sampling] = {
            "volume": kept.sum() / exact.sum(),
            "lost": 100 * np.mean(~kept[exact]),
            "best": np.sqrt(np.mean(problem.misses(study.unit) ** 2, axis=1)).min(),
            "edge": 100 * np.mean(np.abs(study.unit[len(first.runs) :] - 0.5) > 0.4),
        }
    return found


def main() -> None:
    for purpose, seeds in SEEDS.items():
        trials = [trial(seed) for seed in seeds]
        print(f"  Seeds {seeds[0]} to {seeds[-1]}, {purpose}: means, and their difference ± its standard error")
        for key, label in MEASURES.items():
            thinned = np.array([each["thinned"][key] for each in trials])
            uniform = np.array([each["uniform"][key] for each in trials])
            difference = uniform - thinned
            error = difference.std(ddof=1) / np.sqrt(len(trials))
            print(
                f"    {label:<46}thinned {thinned.mean():5.2f}, uniform {uniform.mean():5.2f}, "
                f"{difference.mean():+.2f} ± {error:.2f}",
                flush=True,
            )
