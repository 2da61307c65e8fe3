"""Targets out of reach, parameters at an end of their range, and an NROY that is whole."""

import numpy as np
import pytest
from support.models import table_session, write_table

from climtune.sessions import Session


def model(p):
    return {"far": p["a"], "y": p["a"] + p["b"], "z": p["a"] - p["b"]}


def metrics(far):
    return {name: {"target": target, "tolerance": 0.05} for name, target in (("far", far), ("y", 1), ("z", 0))}


@pytest.mark.parametrize("method", ["refine", "history", "kalman"])
def test_a_target_beyond_every_point_is_named_with_what_it_costs(tmp_path, method):
    """The least squares answer is a = 1 and b = 0.5, where y and z each miss by 10 tolerances."""
    session = table_session(tmp_path, model, "ab", metrics(3))
    result = session.analyse(method)
    first = session.status()["runs"][0]["metrics"]
    first_loss = sum(((first[name] - target["target"]) / 0.05) ** 2 for name, target in metrics(3).items())
    assert result["out_of_reach"] == ["far"] and result["drag"] == {"far": pytest.approx(200 / first_loss, rel=0.02)}
    assert "far is out of reach. At best far is 1, against its target of 3" in " ".join(result["warnings"])
    session.set({"metrics.far.role": "watch"})
    assert session.analyse(method)["out_of_reach"] == []


def test_the_parameter_that_it_presses_against_its_end_is_named(tmp_path):
    session = table_session(tmp_path, model, "ab", metrics(3))
    assert session.analyse("refine")["at_edge"] == ["a"]
    session.set({"metrics.far.target": 0.5})
    assert session.analyse("refine")["at_edge"] == []


def test_an_idle_parameter_whose_default_is_an_end_is_not_pressed(tmp_path):
    session = table_session(tmp_path, model, "abc", metrics(0.5))
    session.set({"parameters.c.default": 0})
    result = session.analyse("refine")
    assert result["recommended"]["c"] == 0 and result["at_edge"] == []


def test_targets_that_only_conflict_are_in_reach(tmp_path):
    session = table_session(tmp_path, model, "ab", metrics(1) | {"y": {"target": 0.3, "tolerance": 0.05}})
    assert session.analyse("refine")["out_of_reach"] == []


@pytest.mark.parametrize("noise", [0, 0.03])
def test_a_target_in_a_corner_that_no_run_has_seen_is_in_reach(tmp_path, noise):
    rng = np.random.default_rng(0)
    target = {"y": {"target": 4.8, "tolerance": 0.05}}
    session = table_session(tmp_path, lambda p: {"y": sum(p.values()) + noise * rng.normal()}, "abcde", target, runs=40)
    assert max(run["metrics"]["y"] for run in session.status()["runs"]) < 4.2
    assert session.analyse("refine")["out_of_reach"] == []
    session.set({"relations": ["a + b <= 1"]})
    assert session.analyse("refine")["out_of_reach"] == ["y"]


@pytest.mark.slow
def test_clm5s_third_component_is_out_of_reach(data, tmp_path):
    home = data / "ensembles/clm5"
    session = Session.init(tmp_path / "s", home / "parameters.csv", home / "targets.csv")
    session.import_runs(home / "ensemble.csv")
    for method in ("history", "refine"):
        result = session.analyse(method)
        assert result["out_of_reach"] == ["GPP_pc3"] and "each can be matched" not in " ".join(result["warnings"])


def test_a_whole_nroy_names_the_tolerance_that_halves_it(tmp_path):
    """Half of the points miss y = a by over 0.25, and the cutoff is 3."""
    session = table_session(tmp_path, lambda p: {"y": p["a"]}, "ab", {"y": {"target": 0.5, "tolerance": 1}})
    result = session.analyse("history")
    assert result["nroy_fraction"] == 1 and "A tolerance of 0.083, not 1, would halve NROY" in result["warnings"][0]
    session.set({"metrics.y.tolerance": 0.083})
    assert session.analyse("history")["nroy_fraction"] == pytest.approx(0.5, abs=0.02)
    session.set({"metrics.y.obs_error": 1})
    assert "Its obs_error hides" in session.analyse("history")["warnings"][0]


def test_cheap_runs_make_a_wave_before_the_model_has_run(tmp_path):
    session = table_session(tmp_path, model, "ab", metrics(0.2), runs=1, configurations={"column": {"cost": 0.01}})
    session.include("m0", included=False)
    points = np.random.default_rng(0).random((20, 2))
    rows = [{"run": f"c{i}", "a": a, "b": b, "far": a} for i, (a, b) in enumerate(points)]
    session.import_runs(write_table(tmp_path / "column.csv", rows), configuration="column")
    result = session.advance("history")
    assert result["configuration"] == "column" and result["nroy_fraction"] == pytest.approx(0.3, abs=0.02)
    assert "tolerances must cover its bias" in " ".join(result["warnings"])
    for method, configuration in (("history", None), ("refine", None), ("history", "column")):
        runs = session.design(method, 6, configuration=configuration)["runs"]
        assert len(runs) == 6 and all(0.045 < run["parameters"]["a"] < 0.355 for run in runs)
