"""The search over whole numbers and switches, against enumeration."""

import itertools

import numpy as np
import pytest
from scipy.optimize import lsq_linear
from support.models import write_session, write_table

from benchmarks import switches
from climtune.engine.objective.inference.mixed_search import legal_minima
from climtune.engine.space import Parameter, Space


@pytest.mark.parametrize("seed", range(12))
def test_branch_and_bound_finds_the_least_of_a_mixed_quadratic(seed):
    rng = np.random.default_rng(seed)
    whole = [Parameter(f"n{j}", 1, 7, integer=True, log=j == 2) for j in range(3)]
    space = Space((*whole, Parameter("b", 0, 1)))
    matrix = rng.normal(size=(4, 4)) * [[30], [8], [1], [0.3]]
    wanted = matrix @ [*rng.uniform(1, 7, 3), rng.random()]

    def terms(unit):
        return np.column_stack(list(space.columns(unit).values())) @ matrix.T - wanted

    best = legal_minima(space, terms, np.full((1, 4), 0.5), np.zeros(4), np.ones(4))[:1]
    each = itertools.product(range(1, 8), repeat=3)
    least = min(2 * lsq_linear(matrix[:, 3:], wanted - matrix[:, :3] @ n, (0, 1)).cost for n in each)
    assert (terms(best) ** 2).sum() == pytest.approx(least, rel=1e-3, abs=1e-6)
    assert best == pytest.approx(space.snapped(best))


def test_many_switches_are_changed_one_at_a_time():
    space = Space((*(Parameter.switch(f"s{j}", (0, 1, 2)) for j in range(6)), Parameter("b", 0, 1)))
    wanted = [2, 0, 1, 1, 2, 0, 0.25]

    def terms(unit):
        return np.column_stack(list(space.columns(unit).values())).astype(float) - wanted

    best = legal_minima(space, terms, np.full((1, 7), 0.1), np.zeros(7), np.ones(7))[:1]
    assert list(space.points(best)[0].values()) == pytest.approx(wanted, abs=1e-5)


def test_the_real_parameters_are_solved_for_again_under_a_relation(tmp_path):
    """With n = 2 the first target wants b = 0.7, which the relation forbids. So n = 3 and b = 0.2 are best."""
    parameters = {"n": {"min": 0, "max": 5, "integer": True}, "b": {"min": 0, "max": 1}}
    metrics = {"y": {"target": 3.4, "tolerance": 0.02}, "z": {"target": 2.2, "tolerance": 0.5}}
    session = write_session(tmp_path, parameters=parameters, metrics=metrics, relations=["b <= 0.6"])
    rows = [{"n": n, "b": b, "y": n + 2 * b, "z": n} for n in range(6) for b in (0, 0.3, 0.6, 1)]
    session.import_runs(write_table(tmp_path / "runs.csv", rows))
    assert session.analyse("refine")["recommended"] == pytest.approx({"n": 3, "b": 0.2}, abs=0.002)


@pytest.mark.slow
def test_refine_finds_the_best_of_eight_combinations_in_40_runs():
    assert sum(switches.trial(switches.Problem(seed, 0.5))[0] for seed in switches.SEEDS[:10]) >= 9
