"""Switches, from the settings and the tables through to the answer."""

import csv
import itertools
import json

import netCDF4
import numpy as np
import pytest
import yaml
from support.commands import ask
from support.models import write_session, write_table

from climtune.engine.methods import METHODS
from climtune.sessions import InputError, Session
from climtune.sessions.report.catalogue import show

# In no order, so that a model which took them for 1, 2 and 3 would be wrong.
OFFSETS = {"cheng": 0.0, "canuto-a": 2.0, "none": -1.0}
PARAMETERS = {
    "closure": {"choices": list(OFFSETS), "default": "cheng"},
    "limit": {"choices": [True, False], "default": True},
    "a": {"min": 0, "max": 1, "default": 0.5},
}
METRICS = {"y": {"target": 2.3, "tolerance": 0.05}, "z": {"target": 0.3, "tolerance": 0.05}}
BEST = {"closure": "canuto-a", "limit": False, "a": pytest.approx(0.3, abs=0.01)}


def model(p):
    return {"y": OFFSETS[p["closure"]] + p["a"], "z": p["a"] + p["limit"]}


def rows():
    points = itertools.product(OFFSETS, (True, False), (0.5, 0.1, 0.7, 0.9))
    points = [dict(zip(PARAMETERS, point, strict=True)) for point in points]
    return [{"run": f"m{i}", **point, **model(point)} for i, point in enumerate(points)]


def pooled(folder, table=None, **settings):
    session = write_session(folder, **{"parameters": PARAMETERS, "metrics": METRICS, **settings})
    session.import_runs(write_table(folder / "table.csv", table or rows()))
    return session


@pytest.mark.parametrize("method", ["refine", "posterior"])
def test_the_best_choices_are_found_with_their_chances(tmp_path, method):
    pooled(tmp_path, methods={"posterior": {"length": 200}})
    result = ask("analyse", tmp_path, "--method", method)
    assert result["recommended"] == BEST and list(result["intervals"]) == ["a"]
    assert result["chances"]["closure"] == pytest.approx({"cheng": 0, "canuto-a": 1, "none": 0}, abs=0.01)
    assert result["chances"]["limit"] == pytest.approx({"true": 0, "false": 1}, abs=0.01)


def test_chances_are_those_of_bayes_rule(tmp_path):
    """With y = a + offset and a flat prior, a choice's evidence is the share of N(target, 0.1) that it can reach."""
    from scipy.stats import norm

    offsets = {"p": 0.0, "q": 0.55, "r": 0.4, "s": 3.0}
    parameters = {"s": {"choices": list(offsets)}, "a": {"min": 0, "max": 1}}
    table = [{"s": s, "a": a, "y": a + offsets[s]} for s in offsets for a in np.linspace(0, 1, 8)]
    session = pooled(tmp_path, table, parameters=parameters, metrics={"y": {"target": 0.5, "tolerance": 0.1}})
    evidence = np.array([np.diff(norm.cdf([offset, offset + 1], 0.5, 0.1))[0] for offset in offsets.values()])
    chances = session.analyse("refine")["chances"]["s"]
    assert list(chances.values()) == pytest.approx(evidence / evidence.sum(), abs=0.03)


def test_predictions_and_sobol_indices_know_no_order(tmp_path):
    session = pooled(tmp_path)
    at = [{"closure": name.upper(), "limit": ".F.", "a": 0.3} for name in OFFSETS]
    assert session.predict(write_table(tmp_path / "at.csv", at))["mean"]["y"] == pytest.approx(
        [0.3, 2.3, -0.7], abs=0.01
    )
    variance = np.var(list(OFFSETS.values()))
    total = session.sensitivity()["total"]
    assert total["y"]["closure"] == pytest.approx(variance / (variance + 1 / 12), abs=0.02)
    assert total["z"] == pytest.approx({"closure": 0, "limit": 0.75, "a": 0.25}, abs=0.02)


@pytest.mark.parametrize("method", ["refine", "history", "posterior"])
def test_first_designs_try_every_choice(tmp_path, method):
    runs = write_session(tmp_path, parameters=PARAMETERS, metrics=METRICS).design(method, 7)["runs"]
    assert {run["parameters"]["closure"] for run in runs} == set(OFFSETS)
    assert {run["parameters"]["limit"] for run in runs} == {True, False}


@pytest.mark.parametrize(
    "method", [name for name in METHODS if not METHODS[name].searches_switches and name != "candidates"]
)
def test_other_methods_hold_a_switch_at_its_default_and_say_so(tmp_path, method):
    design = pooled(tmp_path).design(method)
    assert {(run["parameters"]["closure"], run["parameters"]["limit"]) for run in design["runs"]} <= {("cheng", True)}
    assert "holds closure at cheng and limit at true, and goes without 20 runs" in " ".join(design["warnings"])


def test_an_analysis_that_holds_a_switch_lists_it_as_ignored(tmp_path):
    result = pooled(tmp_path).analyse("quadtune")
    assert result["recommended"]["closure"] == "cheng" and "cannot search a switch" in result["ignored"]["choices"]


def test_a_frozen_wave_rules_choices_out_but_not_one_added_later(tmp_path):
    table = [row | {"a": row["a"] + k / 1000} for k, row in enumerate(rows())]
    session = pooled(tmp_path, [row | model(row) for row in table])
    assert session.advance("history")["choices_left"]["closure"] == {"cheng": 0, "canuto-a": 1, "none": 0}
    assert {run["parameters"]["closure"] for run in Session(tmp_path).design("history", 8)["runs"]} == {"canuto-a"}
    session.set({"parameters.closure.choices": ["new", "none", "canuto-a", "cheng"]})
    assert {run["parameters"]["closure"] for run in session.design("refine", 4)["runs"]} == {"canuto-a", "new"}


def test_a_choice_that_always_crashes_is_named_and_avoided(tmp_path):
    table = [row for row in rows() if row["closure"] != "canuto-a"]
    table += [{"run": f"x{a}", "closure": "canuto-a", "limit": True, "a": a} for a in (0.2, 0.8)]
    session = pooled(tmp_path, table)
    assert "all 2 runs with closure = canuto-a crashed" in " ".join(session.analyse("refine")["warnings"])
    assert all(run["parameters"]["closure"] != "canuto-a" for run in session.design("refine", 12)["runs"])
    at = write_table(tmp_path / "at.csv", [{"closure": name, "a": 0.5} for name in ("cheng", "canuto-a")])
    assert "no finished run has closure = canuto-a" in " ".join(session.sensitivity()["warnings"])
    assert session.predict(at)["viable"] == pytest.approx([1, 1 / 6])


def test_relations_and_formulas_can_test_a_switch(tmp_path):
    relations = ["if closure == canuto-a and limit == false then a >= 0.35", "closure != none"]
    parameters = PARAMETERS | {"b": {"formula": "a * (closure == 'canuto-a') + 10 * limit"}}
    session = pooled(tmp_path, parameters=parameters, relations=relations)
    near = pytest.approx(0.35, abs=0.002)
    assert session.analyse("refine")["recommended"] == BEST | {"a": near, "b": near}
    for point in (run["parameters"] for run in session.design("refine", 10)["runs"]):
        assert point["closure"] != "none" and (point["a"] >= 0.35 or point["closure"] == "cheng" or point["limit"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parameters.closure.default": "chang"}, "the choices are cheng, canuto-a and none"),
        ({"parameters.closure.min": 0}, "cannot have min too"),
        ({"parameters.closure.choices": ["cheng"]}, "two or more"),
        ({"parameters.closure.choices": ["cheng", "cheng"]}, "twice"),
        ({"relations": ["closure <= a"]}, "is a switch, and no number"),
        ({"relations": ["closure != chang"]}, 'Did you mean "cheng"'),
        ({"relations": ["a == 1"]}, "only a switch can be tested"),
    ],
)
def test_slips_in_the_settings_are_named(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        write_session(tmp_path, parameters=PARAMETERS).set(changes)


def test_a_table_with_an_unknown_choice_is_refused(tmp_path):
    with pytest.raises(InputError, match=r'line 2: "kpp" is no choice of "closure"'):
        pooled(tmp_path, [rows()[0] | {"closure": "kpp"}])


def test_runs_of_a_choice_that_was_removed_are_left_out_and_come_back(tmp_path):
    session = pooled(tmp_path)
    session.set({"parameters.closure.choices": ["cheng", "canuto-a"]})
    result = session.analyse("refine")
    assert result["recommended"] == BEST and "no longer among the choices" in " ".join(result["warnings"])
    session.set({"parameters.closure.choices": list(OFFSETS)})
    assert "no longer" not in " ".join(session.analyse("refine")["warnings"])


def test_a_switch_that_was_declared_late_takes_its_values_from_a_second_import(tmp_path):
    table = [row for row in rows() if not row["limit"]]
    session = pooled(tmp_path, table, parameters={name: PARAMETERS[name] for name in ("limit", "a")})
    session.set({"parameters.closure": PARAMETERS["closure"]})
    session.import_runs(tmp_path / "table.csv")
    assert session.analyse("refine")["recommended"]["closure"] == "canuto-a"


def test_a_fixed_switch_still_tells_the_runs_apart(tmp_path):
    session = pooled(tmp_path)
    session.set({"parameters.closure.fixed": True, "parameters.closure.default": "none", "metrics.y.target": -0.7})
    assert session.analyse("refine")["recommended"] == BEST | {"closure": "none"}


def test_exports_keep_the_choices_and_import_again(tmp_path):
    session = pooled(tmp_path / "s", method="refine")
    for name in ("runs.csv", "runs.nc", "best.yaml", "best.json", "best.nml"):
        session.export(tmp_path / name)
    assert (
        yaml.safe_load((tmp_path / "best.yaml").read_text()) == json.loads((tmp_path / "best.json").read_text()) == BEST
    )
    assert "closure = 'canuto-a'\n  limit = .false.\n" in (tmp_path / "best.nml").read_text()
    assert next(csv.DictReader((tmp_path / "runs.csv").read_text().splitlines()))["limit"] == "true"
    with netCDF4.Dataset(tmp_path / "runs.nc") as dataset:
        assert set(dataset["closure"][:]) == set(OFFSETS)
    for name in ("runs.csv", "runs.nc"):
        other = write_session(tmp_path / name.replace(".", "_"), parameters=PARAMETERS, metrics=METRICS)
        other.import_runs(tmp_path / name)
        assert [run["parameters"] for run in other.status()["runs"]] == [
            {key: row[key] for key in PARAMETERS} for row in rows()
        ]


def test_a_table_of_parameters_may_list_choices(tmp_path):
    (tmp_path / "p.csv").write_text("name,min,max,default,choices\na,0,1,0.5,\nclosure,,,cheng,cheng kpp\n")
    session = Session.init(tmp_path / "s", tmp_path / "p.csv")
    assert {run["parameters"]["closure"] for run in session.design("history", 4)["runs"]} == {"cheng", "kpp"}


def test_the_model_gets_each_choice_as_typed_and_as_text(tmp_path):
    choices = ["a b", "$(touch hacked)", "007", 2]
    command = """printf '%s|%s' {{s}} {{on}} > seen; echo '{"y": 1}' > metrics.json"""
    parameters = {"s": {"choices": choices}, "on": {"choices": [True, False]}}
    session = write_session(tmp_path, parameters=parameters, metrics={"y": {"target": 1}}, model={"command": command})
    session.design("refine", 8)
    runs = session.launch(wait=True)["runs"]
    seen = {(tmp_path / "runs" / run["id"] / "seen").read_text() for run in runs}
    assert seen == {f"{choice}|{on}" for choice in choices for on in ("true", "false")}
    assert json.loads((tmp_path / "runs" / runs[0]["id"] / "params.json").read_text()) == runs[0]["parameters"]
    assert not list(tmp_path.rglob("hacked"))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["refine", "history", "posterior", "quadtune"])
def test_every_view_can_be_drawn(tmp_path, method):
    showing = show(pooled(tmp_path, methods={"posterior": {"length": 100}}).workspace, method)
    assert not showing.problem and showing.findings().panels
    for view in showing.views:
        for subject in view.subjects[:1] if view.takes_runs else view.subjects or [""]:
            if view.name != "verify" or method == "refine":
                page = view.draw(subject)
                assert page.figures or page.notes, view.name


def test_twins_count_a_choice_as_right_or_wrong(tmp_path):
    found = pooled(tmp_path).verify()["parameters"]["closure"]
    assert found["error"] == 0 and found["held"] == 1 and found["guess_error"] == pytest.approx(2 / 3)


def test_the_flex_ensemble_imports_with_its_closure(data, tmp_path):
    parameters = {name: {"min": 0, "max": 2} for name in ("z0s_min", "Ri_st", "galp", "k_min", "swr_scale")}
    parameters["closure"] = {"choices": ["cheng", "canuto-a", "kantha_clayson"], "default": "cheng"}
    obs = {"file": str(data / "flex/ctd.nc"), "variable": "temp"}
    metrics = {"top": {"file": "*.nc", "variable": "temp", "level": "5 m", "obs": obs, "tolerance": 0.1}}
    session = write_session(tmp_path, parameters=parameters, metrics=metrics)
    session.import_runs(data / "flex/ensemble.csv", outputs=str(data / "flex/runs/{run}"))
    result = session.analyse("refine")
    assert "all 2 runs with closure = kantha_clayson crashed" in " ".join(result["warnings"])
    assert result["chances"]["closure"]["kantha_clayson"] == 0
