import numpy as np
import pytest

from climtune.engine.base.covariance import LowRank
from climtune.engine.emulators.gaussian import gp_fit
from climtune.engine.emulators.gaussian.gp_predictor import Predictor
from climtune.engine.emulators.gaussian.multi_fidelity import MultiFidelity
from climtune.engine.emulators.gaussian.process import Process
from climtune.engine.emulators.noise import Noise


def test_the_shared_process_agrees_with_the_textbook_equations():
    rng = np.random.default_rng(0)
    x, new, theta = rng.uniform(-1, 1, (25, 3)), rng.uniform(-1, 1, (4, 3)), gp_fit.Hyperprior.broad(3).centre
    y = np.sin(x) + [0.01, 0.1, 1] * rng.normal(size=x.shape)
    process, both = Process(x, y, theta, Noise.unknown(3)), np.vstack([x, new])
    kernel = gp_fit.training_covariance(theta, gp_fit.matern_parts(theta, both, both)[0], gp_fit.trend_features(both))
    kernel -= np.exp(theta[-1]) * np.eye(29)
    (mean, variance), (errors, _) = process.moments(new), process.left_out
    for k, size in enumerate(process.solution.factors):
        runs, between = size * kernel[:25, :25] + process.noise[k] * np.eye(25), size * kernel[25:, :25]
        after = size * kernel[25:, 25:] - between @ np.linalg.solve(runs, between.T)
        assert mean[:, k] == pytest.approx(between @ np.linalg.solve(runs, y[:, k]))
        assert variance[:, k] == pytest.approx(after.diagonal())
        assert Predictor.exact(process).covariance(new)[k] == pytest.approx(after)
        assert errors[0, k] == pytest.approx(y[0, k] - runs[0, 1:] @ np.linalg.solve(runs[1:, 1:], y[1:, k]))
    assert process.noise[0] < 0.1 * process.noise[1] < 0.01 * process.noise[2]


@pytest.mark.parametrize("rows", [0, 3, 12])
def test_a_low_rank_covariance_acts_as_its_dense_matrix_does(rows):
    rng = np.random.default_rng(0)
    covariance, terms = LowRank(rng.uniform(1, 2, 8), rng.normal(size=(rows, 8))), rng.normal(size=8)
    dense, whitener = np.diag(covariance.own) + covariance.rows.T @ covariance.rows, covariance.whiten(np.eye(8))
    assert whitener @ whitener.T == pytest.approx(np.linalg.inv(dense))
    assert covariance.solve(terms) == pytest.approx(np.linalg.solve(dense, terms))
    assert covariance.apply(terms) == pytest.approx(dense @ terms)
    assert -2 * covariance.log_density(terms) == pytest.approx(
        terms @ np.linalg.solve(dense, terms) + np.linalg.slogdet(dense)[1]
    )
    squares = (rng.multivariate_normal(terms, dense, 100_000) ** 2).sum(axis=1)
    assert covariance.sd_of_squares(terms) == pytest.approx(squares.std(), rel=0.02)


@pytest.mark.parametrize("pooled", [False, True])
def test_anchors_give_what_all_the_runs_would(monkeypatch, pooled):
    rng = np.random.default_rng(0)
    x, new, theta = rng.uniform(-1, 1, (900, 3)), rng.uniform(-1, 1, (50, 3)), gp_fit.Hyperprior.broad(3).centre
    y = np.sin(2 * x) + [0.05, 0.1, 0.5] * rng.normal(size=x.shape)
    fidelities = (
        MultiFidelity(np.arange(900) // 300, np.array([[0.9, 0.05, 2.0], [1.1, 0.02, 1.0]])) if pooled else None
    )
    given = x, y, theta, Noise.unknown(3), fidelities
    anchored = Process(*given)
    (mean, variance), (errors, expected) = anchored.moments(new), anchored.left_out
    monkeypatch.setattr("climtune.engine.emulators.gaussian.process.MOST_INDUCING_POINTS", 900)
    exact = Process(*given)
    assert (len(anchored.inducing_points), len(exact.inducing_points)) == (500, 900)
    assert (np.abs(mean - exact.moments(new)[0]) < 0.3 * np.sqrt(variance)).all()
    assert variance == pytest.approx(exact.moments(new)[1], rel=0.25)
    assert errors == pytest.approx(exact.left_out[0], abs=0.02) and expected == pytest.approx(
        exact.left_out[1], rel=0.25
    )
