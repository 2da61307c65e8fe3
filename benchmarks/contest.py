"""Runs one method, ours or a peer's, on one problem."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from benchmarks.problems import Problem
from climtune.engine.base.arrays import Floats
from climtune.engine.base.errors import ClimtuneError
from climtune.engine.methods import entry
from climtune.engine.methods.optimisers.replay import Replayed
from climtune.engine.study import Frozen, Run, Study
from climtune.sessions.tuning.auto import Order

# The runs spent, the batches waited for, and the point that would be recommended then.
Checkpoint = tuple[int, int, Floats]


@dataclass
class Campaign:
    """The runs that one method has made on one problem. `seen` has each run's loss, with any noise."""

    problem: Problem
    seed: int
    noisy: bool
    runs: list[Run] = field(default_factory=list)
    outputs: list[Floats] = field(default_factory=list)
    seen: list[float] = field(default_factory=list)
    batches: int = 0

    def __post_init__(self) -> None:
        self.rng = np.random.default_rng([self.seed, 7])
        self.base = Study(self.problem.space, (), seed=self.seed)

    def run(self, unit: Floats, label: str = "") -> Floats:
        """Run the model at a point of the unit cube, record the run, and return its residuals."""
        self.outputs.append(self.problem.outputs(unit) + self.noisy * self.problem.weather(self.rng))
        self.runs.append(
            Run(f"r{len(self.runs)}", self.problem.space.points(unit[None])[0], step=self.base.step, label=label)
        )
        residuals = self.problem.residuals(self.outputs[-1])
        self.seen.append(float(residuals @ residuals))
        return residuals

    @property
    def study(self) -> Study:
        return self.problem.study(self.runs, self.outputs, self.base)

    def best_run(self, among: int) -> Floats:
        """Return the point with the least observed loss among the first `among` runs."""
        return self.problem.space.unit([self.runs[int(np.argmin(self.seen[:among]))].parameters])[0]


def ours(campaign: Campaign, name: str, budget: int, **settings: Any) -> Iterator[Checkpoint]:
    """Run one of climtune's methods as `climtune auto --budget` does, and yield its checkpoints."""
    about = entry(name)
    order = Order(name, 3 if name == "quadtune" else None, None, budget)
    space = campaign.problem.space
    method = about.method()
    options = about.options()(**settings)
    # These recommend their best run, which is known after every batch.
    searching = isinstance(method.inner, Replayed)
    for step in range(order.step_count):
        end = len(campaign.runs) + (order.allowance(step, len(campaign.runs), not campaign.runs) or 0)
        try:
            while len(campaign.runs) < end:
                study = campaign.study
                design = method.propose(study, options, end - len(campaign.runs))
                new = [run for run in design.runs if not study.find(run.parameters)]
                for run in new:
                    campaign.run(space.unit([run.parameters])[0], run.label)
                campaign.batches += bool(new)
                if searching:
                    yield len(campaign.runs), campaign.batches, campaign.best_run(len(campaign.runs))
                if not new or not design.continues:
                    break
            if searching:
                return
            analysis = method.analyse(campaign.study, options)
        except ClimtuneError:
            return
        ids = [run.id for run in method.seen(campaign.study, options).done]
        frozen = Frozen(step + 1, name, str(step), ids, analysis.result, analysis.state, analysis.arrays)
        campaign.base = replace(campaign.base, frozen=(*campaign.base.frozen, frozen))
        yield len(campaign.runs), campaign.batches, space.unit([analysis.result["recommended"]])[0]


def dfols(campaign: Campaign, budget: int, noise_aware: bool) -> Iterator[Checkpoint]:
    """Run DFO-LS, and yield its checkpoints.

    Its first P + 1 runs can go in one batch, and each later one needs its own.
    """
    import dfols as peer

    p = len(campaign.problem.start)
    np.random.seed(campaign.seed)  # noqa: NPY002  (DFO-LS draws from numpy's global stream)
    with warnings.catch_warnings(action="ignore"), suppress(np.linalg.LinAlgError):
        settings = {
            "maxfun": budget,
            "scaling_within_bounds": True,
            "objfun_has_noise": noise_aware,
            "do_logging": False,
        }
        peer.solve(campaign.run, campaign.problem.start, bounds=(np.zeros(p), np.ones(p)), **settings)
    campaign.batches = len(campaign.runs) - p
    for spent in range(p + 1, len(campaign.runs) + 1):
        yield spent, spent - p, campaign.best_run(spent)


def cma_es(campaign: Campaign, budget: int) -> Iterator[Checkpoint]:
    with warnings.catch_warnings(action="ignore"):
        import cma

    search = cma.CMAEvolutionStrategy(
        campaign.problem.start, 0.25, {"bounds": [0, 1], "seed": campaign.seed, "verbose": -9}
    )
    while len(campaign.runs) < budget:
        points = search.ask()[: budget - len(campaign.runs)]
        values = [float((campaign.run(np.array(point)) ** 2).sum()) for point in points]
        if len(points) == search.popsize:
            search.tell(points, values)
        campaign.batches += 1
        yield len(campaign.runs), campaign.batches, campaign.best_run(len(campaign.runs))


def es_mda(campaign: Campaign, budget: int, batches: int = 3) -> Iterator[Checkpoint]:
    """Run the ensemble smoother of Emerick and Reynolds (2013), from a normal prior about the default."""
    from iterative_ensemble_smoother import ESMDA

    problem = campaign.problem
    rng = np.random.default_rng(campaign.seed)
    members = (problem.start + 0.2 * rng.normal(size=(budget // batches, len(problem.start)))).clip(0, 1)
    terms = len(problem.residuals(problem.outputs(problem.start)))
    smoother = ESMDA(np.ones(terms), np.zeros(terms), alpha=batches, seed=rng)
    for _ in range(batches):
        smoother.prepare_assimilation(Y=np.array([campaign.run(member) for member in members]).T)
        members = smoother.assimilate_batch(X=members.T).T.clip(0, 1)
        campaign.batches += 1
        yield len(campaign.runs), campaign.batches, members.mean(axis=0)
