"""Answers on chaotic models, and what is said of them."""

import re

import numpy as np
import pytest
from support.commands import ask
from support.models import table_session, write_session, write_table

from benchmarks import chaotic, race, structural, twins
from climtune.engine.methods import entry
from climtune.engine.views.general import general_views
from climtune.sessions import Session, WorkError
from climtune.sessions.tuning.study import build_study

FALLEN = ["m12", "m14", "m16", "m23", "m28", "m35", "m46"]


def test_unconstrained_parameters_and_trade_offs_are_named(tmp_path):
    metrics = {"y": {"target": 1, "tolerance": 0.02}, "z": {"target": 0.3, "tolerance": 0.02}}
    session = table_session(tmp_path, lambda p: {"y": p["a"] + p["b"], "z": p["c"]}, "abcd", metrics)
    result = session.analyse("refine")
    [pair] = result["trade_offs"]
    assert pair["parameters"] == ["a", "b"] and pair["correlation"] < -0.95
    assert "d" in result["unconstrained"] and "c" not in result["unconstrained"]
    assert result["intervals"]["c"] == pytest.approx([0.3 - 0.033, 0.3 + 0.033], abs=0.003)
    assert "a against b" in " ".join(result["warnings"])


def test_emulators_without_skill_give_a_warning_and_no_claim(tmp_path):
    rng, metrics = np.random.default_rng(0), {name: {"target": 0, "tolerance": 1} for name in "xyz"}
    session = table_session(tmp_path, lambda _: dict(zip("xyz", rng.normal(size=3), strict=True)), "ab", metrics)
    for method in ("refine", "posterior"):
        assert "poor emulator" in " ".join(session.analyse(method)["warnings"])
    result = session.analyse("refine")
    assert not result["converged"] and 0 <= result["expected_gain"] <= result["score"]["best_run"]


def test_convergence_waits_for_a_run_that_confirms_the_optimum(tmp_path):
    def model(p):
        return {"y": p["a"] + p["b"], "z": p["a"] - p["b"]}

    metrics = {"y": {"target": 1, "tolerance": 0.1}, "z": {"target": 0.2, "tolerance": 0.1}}
    for name, surprise in (("confirmed", 0), ("refuted", 0.15)):
        session = table_session(tmp_path / name, model, "ab", metrics)
        assert "no run has tested" in session.analyse("refine")["advice"]
        [run] = session.design("refine", 1)["runs"]
        made = {key: value + surprise for key, value in model(run["parameters"]).items()}
        session.import_runs(write_table(tmp_path / "new.csv", [{"run": run["id"], **run["parameters"], **made}]))
        assert session.analyse("refine")["converged"] == (not surprise)


@pytest.mark.slow
def test_verify_tells_what_the_targets_recover_and_makes_no_run(tmp_path):
    rng, metrics = np.random.default_rng(0), {"y": {"target": 1, "tolerance": 0.01}}
    session = table_session(tmp_path, lambda p: {"y": 2 * p["a"] + 0.02 * rng.normal()}, "ab", metrics, runs=20)
    journal, result = (tmp_path / "journal.jsonl").read_bytes(), ask("verify", tmp_path)
    a, b = result["parameters"].values()
    assert a["error"] < 0.02 and a["width"] < 0.08 and a["verdict"] == "recovered" and b["verdict"] == "not recovered"
    assert result["held"] >= 0.8 and len(result["twins"]) == 20 and "little more of b" in result["warnings"][0]
    [view] = [view for view in general_views(build_study(session.workspace)[0]) if view.name == "verify"]
    assert view.draw("a").figures[0].rows[0].cells[-1] == "recovered"
    assert (tmp_path / "journal.jsonl").read_bytes() == journal
    session.set({"metrics.y.target": [1, None]})
    with pytest.raises(WorkError, match="open at one end"):
        session.verify()


@pytest.mark.slow
def test_plasims_cliff_is_named_from_its_maps(data, tmp_path):
    result = twins.session(tmp_path, "m01").analyse("refine")
    [warning] = [note for note in result["warnings"] if "another regime" in note]
    assert "7 runs" in warning and all(name in warning for name in FALLEN)
    assert result["recommended"]["rcritmod"] < twins.CLIFF and not result["converged"]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["refine", "posterior"])
def test_plasim_twins_are_found_with_honest_intervals(data, method):
    members = [run.id for run in twins.pool().done if run.id.startswith("m") and run.id not in FALLEN]
    error, held, width = np.mean([twins.twin(twins.pool(), method, run) for run in members[1::2]], axis=(0, 2))
    assert error <= 0.16 and held >= 0.85 and width <= 0.6


@pytest.mark.slow
@pytest.mark.parametrize(("name", "most"), [("constant", 4), ("lorenz63", 12), ("grid", 80)])
def test_the_race(data, name, most):
    # On lorenz63 rounding alone changes every seed's result, and the median of ten would vary by several runs.
    seeds = range(race.SEEDS[0], race.SEEDS[0] + 40) if name == "lorenz63" else race.SEEDS
    runs, batches, false = np.array([race.finish(name, "refine", seed) for seed in seeds]).T
    assert np.median(runs) <= most and false.mean() <= 0.1 and (name != "grid" or np.median(batches) <= 4)


def test_it_starts_with_fewer_runs_than_parameters_and_stays_within_its_trust_region():
    problem, about = chaotic.layers(101), entry("refine")
    first = next(race.laps(problem, problem.study(101), "refine"))
    design = about.method().propose(first.study, about.options()(trust=0.1), None)
    unit = first.study.space.unit(run.parameters for run in design.runs)
    assert first.runs == 30 and 0.15 < np.ptp(unit[1:], axis=0).max() <= 0.2 + 1e-9


@pytest.mark.slow
def test_a_large_structural_error_leaves_the_users_own_optimum():
    assert structural.excess("narrow", 101) < 0.05


@pytest.mark.slow
def test_rough_metrics_are_matched_through_their_distance(data, tmp_path):
    home = data / "lorenz96-waves"
    session = Session.init(tmp_path / "s", home / "parameters.csv", home / "targets.csv")
    for wave in range(1, 7):
        session.import_runs(home / f"wave{wave}.csv")
        result = session.advance("history")
    rows = [{"h": 1, "F": 10, "c": 10, "b": 10}, {"h": -1, "F": -10, "c": 3, "b": 2}]
    assert result["nroy_fraction"] < 0.03
    assert session.predict(write_table(tmp_path / "at.csv", rows))["plausible"] == [True, False]


def test_plausible_says_which_rows_are_in_nroy(tmp_path):
    session = table_session(tmp_path, lambda p: {"y": p["a"] + p["b"]}, "ab", {"y": {"target": 1, "tolerance": 0.05}})
    table = write_table(tmp_path / "at.csv", [{"a": 0.5, "b": b} for b in (0.3, 0.37, 0.5, 0.63, 0.7)])
    assert session.predict(table)["plausible"] == [False, True, True, True, False]
    write_session(tmp_path, parameters={name: {"min": 0, "max": 1} for name in "ab"}, metrics={"y": {"role": "watch"}})
    assert session.predict(table)["plausible"] == [None] * 5


@pytest.mark.parametrize("noise", [0, 0.1])
def test_a_prediction_says_what_weather_would_add_to_a_run(tmp_path, noise):
    rng, names = np.random.default_rng(0), [f"y{k}" for k in range(60)]
    slopes = rng.normal(size=(60, 2))

    def model(p):
        return dict(zip(names, slopes @ [p["a"] - 0.3, p["b"] - 0.6] + noise * rng.normal(size=60), strict=True))

    session = table_session(tmp_path, model, "ab", {name: {"target": 0, "tolerance": 1} for name in names})
    session.set({"reference": "m0"})
    unit = sum(value**2 for value in session.workspace.run("m0").metrics.values())
    said = re.findall(r"\+([\d.]+) of noise", session.analyse("refine")["headline"])
    assert list(map(float, said)) == pytest.approx([60 * noise**2 / unit] if noise else [], rel=0.25)
