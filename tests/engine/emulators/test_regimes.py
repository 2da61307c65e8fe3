from dataclasses import replace

import numpy as np
import pytest
from support.models import study_of, table_session, write_table

from climtune.engine.designs.latin import maximin_latin_hypercube
from climtune.engine.objective.regime import odd_runs
from climtune.engine.study import Target

SLOPES = np.array([[1.0, -0.5], [0.4, 1.0], [-0.7, 0.3]])
SMOOTH = {
    "linear": lambda x: x @ SLOPES,
    "exponential": lambda x: np.exp(5 * x @ SLOPES),
    "reciprocal": lambda x: 1 / (x[0] + 0.03) + x @ SLOPES,
    "saturating": lambda x: np.tanh(5 * (x - 0.5) @ SLOPES),
}


def study(model, unit, seed=0):
    rng, targets = (
        np.random.default_rng(seed),
        [Target(f"y{k}", v, 0, 0.1) for k, v in enumerate(model(np.full(3, 0.45)))],
    )
    return study_of(lambda x: model(x) + 0.03 * rng.normal(size=2), targets, unit)


@pytest.mark.parametrize("seed", range(100, 104))
class TestOnAnyDesign:
    @pytest.mark.parametrize("kind", SMOOTH)
    def test_a_steep_but_smooth_response_is_no_cliff(self, kind, seed):
        assert not odd_runs(study(SMOOTH[kind], maximin_latin_hypercube(30, 3, np.random.default_rng(seed)), seed))

    @pytest.mark.parametrize("edge", [lambda x: x[0] > 0.8, lambda x: x[1] + x[2] > 1.4, lambda x: x[2] < 0.35])
    def test_just_the_runs_beyond_an_edge_are_found(self, edge, seed):
        unit = maximin_latin_hypercube(30, 3, np.random.default_rng(seed))
        found = odd_runs(study(lambda x: x @ SLOPES + 3 * edge(x), unit, seed))
        assert set(found) == {f"m{i}" for i, x in enumerate(unit) if edge(x)}


def test_the_regime_of_the_targets_is_kept_even_if_it_is_the_smaller():
    unit = maximin_latin_hypercube(40, 3, np.random.default_rng(0))
    made = study(lambda x: x @ SLOPES + 6 * (abs(x[0] - 0.45) > 0.2), unit)
    assert set(odd_runs(made)) == {f"m{i}" for i, x in enumerate(unit) if abs(x[0] - 0.45) > 0.2}
    between = replace(made, targets=tuple(replace(target, value=target.value + 3) for target in made.targets))
    assert not odd_runs(between)


def test_one_strong_arm_of_a_star_is_no_cliff():
    star = np.vstack([np.full(3, 0.5), 0.5 + 0.3 * np.eye(3), 0.5 - 0.3 * np.eye(3), 0.5 + 0.1 * np.eye(3)[1:]])
    assert not odd_runs(study(lambda x: x @ SLOPES + 50 * max(x[0] - 0.5, 0) ** 2, star))


@pytest.fixture
def cliff(tmp_path):
    def model(p):
        return {"y": 50 + p["a"] + p["b"] + 9 * (p["a"] > 0.8), "z": 50 + p["a"] - p["b"]}

    metrics = {"y": {"target": 51.0, "tolerance": 0.1}, "z": {"target": 50.2, "tolerance": 0.1}}
    session = table_session(tmp_path, model, "ab", metrics, methods={"posterior": {"length": 200}})
    return session, [run["id"] for run in session.status()["runs"] if run["parameters"]["a"] > 0.8]


@pytest.mark.parametrize("method", ["refine", "history", "posterior"])
def test_each_method_names_them_and_designs_clear_of_them(cliff, method):
    session, fallen = cliff
    [warning] = [note for note in session.analyse(method)["warnings"] if "another regime" in note]
    assert len(fallen) == 6 and all(name in warning for name in fallen)
    design = session.design(method, 20)
    assert max(run["parameters"]["a"] for run in design["runs"]) < 0.8 and "high a" in " ".join(design["warnings"])


def test_they_do_not_bend_the_fit_until_they_are_included(cliff, tmp_path):
    (session, fallen), table = cliff, write_table(tmp_path / "at.csv", [{"a": 0.5, "b": 0.5}, {"a": 0.95, "b": 0.5}])
    assert session.analyse("refine")["recommended"] == pytest.approx({"a": 0.6, "b": 0.4}, abs=0.002)
    found = session.predict(table)
    assert found["mean"]["y"] == [pytest.approx(51, abs=0.02), pytest.approx(60.45, abs=0.5)]
    assert found["viable"][0] > 0.99 and found["viable"][1] < 0.1 and "leave its regime" in " ".join(found["warnings"])
    session.include(*fallen)
    found = session.predict(table)
    assert found["mean"]["y"][1] > 58 and "regime" not in " ".join(found["warnings"])


def test_a_regime_that_holds_the_best_run_is_never_set_aside():
    unit = maximin_latin_hypercube(30, 3, np.random.default_rng(0))
    made = study(lambda x: x @ SLOPES + 3 * (x[0] > 0.8), unit)
    assert odd_runs(made)
    beyond = Target("y1", made.outputs[unit[:, 0].argmax(), 1], 0, 0.001)
    assert not odd_runs(replace(made, targets=(made.targets[0], beyond)))


def test_the_chance_of_a_crash_is_learnt_where_it_is_gradual(tmp_path):
    rng = np.random.default_rng(0)

    def model(p):
        return {"y": "" if rng.random() < p["a"] ** 2 else p["b"]}

    session = table_session(tmp_path, model, "ab", {"y": {"target": 0.5, "tolerance": 0.1}}, runs=200)
    at = np.array([0.1, 0.5, 0.7, 0.9])
    found = session.predict(write_table(tmp_path / "at.csv", [{"a": a, "b": 0.5} for a in at]))
    assert found["viable"] == pytest.approx(1 - at**2, abs=0.13)
