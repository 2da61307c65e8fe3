import numpy as np
import pytest

from climtune.examples import make_demo
from climtune.examples.column import column
from climtune.sessions import Session


def test_the_targets_are_the_synthetic_reference(tmp_path):
    make_demo(tmp_path, "column")
    targets = {name: metric.target for name, metric in Session(tmp_path).workspace.settings.metrics.items()}
    assert targets == pytest.approx(column.reference(), abs=1e-3)


def test_diffusion_conserves_and_agrees_with_a_dense_solve():
    values, exchange = np.array([1.0, 5, 2, 0]), np.array([0.5, 2, 1])
    matrix = np.eye(4) + np.diag([0.5, 2.5, 3, 1]) - np.diag(exchange, 1) - np.diag(exchange, -1)
    assert column.diffuse(values, exchange, np.zeros(4)) == pytest.approx(np.linalg.solve(matrix, values))


def test_more_dissipation_entrains_less():
    weak, strong = (column.simulate({"A_U": 0.2, "A_eps": eps, "A_T": 0.4}) for eps in (0.3, 2.5))
    assert weak["entrainment"] > strong["entrainment"] and weak["theta"] > strong["theta"]
