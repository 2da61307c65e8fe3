"""Outputs that are bounded or skewed."""

import numpy as np
import pytest
from scipy.stats import lognorm
from support.models import table_session, write_table

from benchmarks import ensembles
from climtune.engine.emulators.contract import Prediction
from climtune.engine.emulators.transformations import LOGARITHM, ROOT, Transformation, candidates
from climtune.sessions import InputError


def test_the_way_back_gives_the_moments_of_the_lognormal_and_of_a_square():
    normal = Prediction(np.array([3.0]), np.array([0.25]))
    found = Transformation(0, np.inf, LOGARITHM).moments(normal)
    assert [found.mean[0], found.variance[0]] == pytest.approx(lognorm(0.5, scale=np.exp(3)).stats(), rel=1e-4)
    found = Transformation(0, np.inf, ROOT).moments(normal)
    assert [found.mean[0], found.variance[0]] == pytest.approx([9.25, 4 * 9 * 0.25 + 2 * 0.25**2], rel=1e-4)


def test_every_candidate_can_be_undone_and_keeps_the_order():
    values = np.linspace(2, 99, 30)
    tried = candidates(values, 0, 100)
    assert len(tried) == 5
    for each in tried:
        assert each.inverse(each.forward(values)) == pytest.approx(values)
        assert (np.diff(each.forward(values)) > 0).all()


def test_a_lognormal_output_is_predicted_in_its_own_units_with_skewed_intervals(tmp_path):
    rng = np.random.default_rng(0)
    metrics = {"y": {"target": 20, "tolerance": 1}}
    session = table_session(tmp_path, lambda p: {"y": np.exp(6 * p["a"] + 0.3 * rng.normal())}, "ab", metrics, runs=100)
    at = np.array([0.1, 0.5, 0.9])
    found = session.predict(write_table(tmp_path / "at.csv", [{"a": a, "b": 0.5} for a in at]))
    truth = lognorm(0.3, scale=np.exp(6 * at))
    assert found["mean"]["y"] == pytest.approx(truth.mean(), rel=0.12)
    assert found["low"]["y"] == pytest.approx(truth.ppf(0.025), rel=0.2)
    assert found["high"]["y"] == pytest.approx(truth.ppf(0.975), rel=0.2)


def test_no_prediction_leaves_the_possible_range_even_in_a_frozen_wave(tmp_path):
    metrics = {"y": {"target": 0.5, "tolerance": 0.05, "possible": [0, 1]}}
    session = table_session(tmp_path, lambda p: {"y": np.clip(3 * p["a"] - 1, 0, 1)}, "ab", metrics)
    rows = [{"a": a, "b": 0.5} for a in np.linspace(-0.5, 1.5, 41)]
    before = session.predict(write_table(tmp_path / "at.csv", rows))
    assert 0 <= min(before["low"]["y"]) <= min(before["mean"]["y"]) and max(before["high"]["y"]) <= 1
    session.advance("history")
    assert session.predict(tmp_path / "at.csv")["plausible"] == before["plausible"]
    with pytest.raises(InputError, match="possible"):
        session.set({"metrics.y.target": 2})


@pytest.mark.slow
def test_jules_is_predicted_over_both_of_its_regimes(data):
    found = ensembles.skill("jules")
    assert found.r2 >= 0.75 and 0.92 <= found.coverage <= 0.98 and not found.impossible
