"""Faults that people doing this job have met. Those of maps, QuadTune, locks and disks stand with their kin."""

import csv
import json
from html.parser import HTMLParser

import numpy as np
import pytest
from support.commands import ask, refusal
from support.models import shell_session, table_session, write_session
from support.pilot import drive

from climtune.sessions import Session

TARGET = {"target": 1, "tolerance": 0.05}


def total(p):
    return {"y": p["a"] + p["b"]}


def with_settings(folder, text):
    (folder / "session.yaml").write_text(text)
    return Session(folder)


def test_an_unreachable_target_is_named_with_the_closest_value_and_the_tolerance_that_opens_it(tmp_path):
    session = table_session(tmp_path, total, "ab", {"y": {"target": 5, "tolerance": 0.01}})
    result = session.analyse()
    assert result["nroy_fraction"] == 0 and "y cannot reach its target of 5" in result["warnings"][0]
    assert (result["empty"]["closest"]["y"], result["empty"]["tolerances"]["y"]) == pytest.approx((2, 1.02), abs=0.02)
    assert "NROY is empty" in refusal("design", tmp_path, status=1)
    session.set({"metrics.y.tolerance": result["empty"]["tolerances"]["y"]})
    assert session.analyse()["nroy_fraction"] > 0


def test_a_tiny_nroy_gives_its_fraction_and_forty_distinct_points(tmp_path):
    names = [f"x{i}" for i in range(8)]
    metrics = {f"y_{name}": {"target": 0.5, "tolerance": 0.02} for name in names}
    session = table_session(tmp_path, lambda p: {f"y_{name}": p[name] for name in names}, names, metrics, runs=80)
    assert 0.5 < session.analyse()["nroy_fraction"] / 0.12**8 < 2
    points = np.array([list(run["parameters"].values()) for run in session.design(runs=40)["runs"]])
    assert len(np.unique(points, axis=0)) == 40 and np.abs(points - 0.5).max() < 0.061


def test_an_absent_metric_and_a_constant_one_are_named_and_the_rest_fitted(tmp_path):
    def model(p):
        return {f"m{k}": p["a"] + k * p["b"] for k in range(48)} | {"absent": "NaN", "flat": 3}

    metrics = {name: {"target": 1, "tolerance": 9} for name in model({"a": 0, "b": 0})}
    result = table_session(tmp_path, model, "ab", metrics, runs=12).analyse()
    assert len(result["emulators"]) == 48
    assert "absent: missing" in result["warnings"][0] and "flat: the same in every run" in result["warnings"][1]


def test_when_each_run_lacks_a_different_metric_each_metric_trains_on_the_rest(tmp_path):
    def holes(rows):
        for k, row in enumerate(rows):
            row[f"m{k}"] = ""

    metrics = {f"m{k}": {"target": 1, "tolerance": 9} for k in range(30)}
    table_session(
        tmp_path, lambda p: {name: p["a"] + k * p["b"] for k, name in enumerate(metrics)}, "ab", metrics, edit=holes
    ).advance()
    with np.load(tmp_path / "steps/001/arrays.npz") as arrays:
        assert [len(arrays[f"{k}/y"]) for k in range(30)] == [29] * 30


def test_two_runs_at_one_point_with_different_outputs_are_noise(tmp_path):
    def twins(rows):
        rows += [{"run": f"twin{y}", "a": 0.5, "b": 0.5, "y": y} for y in (1.0, 1.1)]

    session = table_session(tmp_path, total, "ab", {"y": TARGET}, edit=twins)
    (tmp_path / "at.csv").write_text("a,b\n0.5,0.5\n")
    result = session.predict(tmp_path / "at.csv")
    assert 1 <= result["mean"]["y"][0] < 1.1 and 0.01 < result["sd"]["y"][0] < 0.1


@pytest.mark.parametrize("spared", ["none", "r0002"])
def test_when_all_runs_fail_or_all_but_one_the_first_log_is_shown(tmp_path, spared):
    session = shell_session(
        tmp_path, f"[ {{{{run}}}} = {spared} -o -e ../../mended ] || {{ echo CFL violated; exit 1; }}"
    )
    assert "CFL violated" in refusal("auto", tmp_path, "--steps", 1, "--runs", 6, status=1)
    for method in ("history", "refine", "quadtune", "threestep"):
        assert "CFL violated" in refusal("analyse", tmp_path, "--method", method, status=1)
    (tmp_path / "mended").touch()
    assert session.retry(wait=True)["counts"] == {"done": 6} and session.analyse()["best_run"]


def test_an_absurd_run_is_left_out_and_can_be_put_back(tmp_path):
    metrics = {"y": {"target": 241, "tolerance": 0.1}}
    session = table_session(
        tmp_path, lambda p: {"y": 240 + p["a"] + p["b"]}, "ab", metrics, edit=lambda rows: rows[3].update(y=1e10)
    )
    result = session.analyse()
    assert result["emulators"]["y"]["r2"] > 0.99 and "Run m3 is left out: y is 1e10" in " ".join(result["warnings"])
    ask("include", tmp_path, "m3")
    assert session.analyse()["emulators"]["y"]["r2"] < 0.5


def test_a_tiny_range_gives_the_same_answer_as_a_scaled_one_and_keeps_its_digits(tmp_path):
    def solved(scale):
        def model(p):
            return {"y": round((p["a"] + p["b"]) / scale / 10, 9)}

        session = table_session(tmp_path / str(scale), model, "ab", {"y": TARGET}, low=0.1 * scale, high=10 * scale)
        return session, session.analyse()["nroy_fraction"], session.analyse("refine")["recommended"]

    (tiny, fraction, point), (_, expected, _) = solved(1e-9), solved(1)
    assert fraction == pytest.approx(expected, rel=1e-3) and sum(point.values()) == pytest.approx(1e-8, rel=1e-3)
    tiny.export(tmp_path / "runs.csv")
    assert (
        float(next(csv.DictReader((tmp_path / "runs.csv").read_text().splitlines()))["a"])
        == tiny.workspace.run("m0").parameters["a"]
    )
    drive(tiny.folder, lambda app: app.press("2", then="% 1e-10 1e-8"))


def test_yaml_means_what_the_person_meant(tmp_path):
    text = """
parameters: {a: {min: 1e-4, max: 1.d-3}}
metrics: {no: {target: 1}}
launcher: {kind: slurm, options: {time: 4:00:00}}
fields: {f: {file: a.nc, variable: v, obs: o.nc, region_weights: {6_14: 3}}}
"""
    settings = with_settings(tmp_path, text).workspace.settings
    assert settings.parameters["a"].bounds == (1e-4, 1e-3) and list(settings.metrics) == ["no"]
    assert settings.launcher.options == {"time": ["4:00:00"]} and settings.fields["f"].region_weights == {"6_14": 3}


def test_min_equal_to_max_is_a_fixed_parameter(tmp_path):
    session = write_session(
        tmp_path, parameters={"a": {"min": 0, "max": 1}, "b": {"min": 2, "max": 2}}, metrics={"y": TARGET}
    )
    assert {run["parameters"]["b"] for run in session.design(runs=4)["runs"]} == {2}


@pytest.mark.parametrize("line", ["VVN -1 -5 -2", "VVN -5 -1 3"])
def test_columns_that_may_be_swapped_are_accepted_with_a_warning(tmp_path, line):
    (tmp_path / "param").write_text(f"AKN 0.06 0.28 0.126 linear\n{line}\n")
    assert "The columns may be swapped" in ask("init", tmp_path, "--parameters", tmp_path / "param")["warnings"][0]
    assert Session(tmp_path).workspace.settings.parameters["VVN"].bounds == (-5, -1)


def test_a_decimal_comma_among_commas_is_never_read_as_zero(tmp_path):
    write_session(tmp_path, parameters={"a": {"min": 0, "max": 1}}, metrics={"F": TARGET})
    (tmp_path / "m.csv").write_text("SIM,F\nSCM-2-001,0.5\nSCM-2-002,0,377879\n")
    assert "line 3" in (message := refusal("import", tmp_path, tmp_path / "m.csv")) and "decimal commas" in message


@pytest.mark.parametrize(
    ("text", "right"),
    [
        ("paramters: {}", "parameters"),
        ("metrics: {y: {target: 1, tolerence: 2}}", "tolerance"),
        ("parameters: {entrmid: {min: 0, max: 1}}\nmethods: {quadtune: {drop: entrmd}}", "entrmid"),
        ("methods: {histroy: {}}", "history"),
        ("parameters: {c8: {min: 0, max: 1}}\nmetrics: {y: {target: 1}}\nmodel: echo {{c88}}", "c8"),
    ],
)
def test_a_misspelling_is_refused_with_the_nearest_name(tmp_path, text, right):
    with_settings(tmp_path, text)
    assert f'Did you mean "{right}"?' in refusal("check", tmp_path)


def test_a_parameter_that_no_template_uses_is_refused_before_launch(tmp_path):
    session = shell_session(tmp_path)
    session.set({"parameters.c": {"min": 0, "max": 1}})
    session.design(runs=3)
    assert "no template or namelist uses c" in refusal("launch", tmp_path) and not (tmp_path / "runs").exists()


def test_a_perturbed_run_that_equals_the_default_draws_a_warning(tmp_path):
    session = shell_session(tmp_path, ": {{c}}")
    session.set({"parameters.c": {"min": 0, "max": 1, "default": 0.5}})
    assert any("changing c" in note and "same output" in note for note in session.auto("quadtune")["warnings"])


@pytest.mark.slow
def test_odd_names_stay_text_everywhere(tmp_path):
    odd = ["[bold]a", "$(touch hacked)", "<script>alert(1)</script>", "=1+1", r"$\bad$"]
    parameters = {name: {"min": 0, "max": 1} for name in odd[:2]}
    output = json.dumps(dict(zip(odd[2:], ["FIRST", "SECOND", "FIRST"], strict=True)))
    command = f"echo '{output}' > metrics.json".replace('"FIRST"', "{{[bold]a}}").replace(
        '"SECOND"', "{{$(touch hacked)}}"
    )
    metrics = {name: {"target": 0.5, "tolerance": 0.1} for name in odd[2:]}
    session = write_session(
        tmp_path / odd[1],
        name=odd[2],
        parameters=parameters,
        metrics=metrics,
        model={"command": f"ls {{{{session}}}} && {command}"},
    )
    session.auto(steps=1, runs=6)
    assert not list(tmp_path.rglob("hacked"))

    async def look(app):
        await app.press("2", then=odd[0])
        await app.press("3", then=odd[2])

    drive(session.folder, look)
    session.export(tmp_path / "runs.csv")
    assert "'=1+1" in next(csv.reader((tmp_path / "runs.csv").read_text().splitlines()))
    session.report(tmp_path / "report.html")
    tags, parser = [], HTMLParser()
    parser.handle_starttag = lambda tag, _: tags.append(tag)
    parser.feed(html := (tmp_path / "report.html").read_text())
    assert "script" not in tags and "&lt;script&gt;alert(1)" in html


@pytest.mark.parametrize("method", ["factorial", "composite"])
def test_a_design_past_the_limit_is_refused_at_once(tmp_path, method):
    write_session(tmp_path, parameters={f"x{j}": {"min": 0, "max": 1} for j in range(30)}, metrics={"y": TARGET})
    assert "the limit is 20,000" in refusal("design", tmp_path, "--method", method)
    assert "the limit is 20,000" in refusal("design", tmp_path, "--runs", 10**9)


@pytest.mark.parametrize(
    "text",
    [
        "name: " + "[" * 1000 + "]" * 1000,
        "a0: &a0 [1, 1]\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}, *a{k}, *a{k}]\n" for k in range(15)),
        "parameters:\n" + "".join(f"  x{j}: {{min: 0, max: 1}}\n" for j in range(501)),
        "#" * 6_000_000,
    ],
    ids=["nesting", "aliases", "parameters", "size"],
)
def test_settings_past_the_limits_are_refused(tmp_path, text):
    with_settings(tmp_path, text)
    assert any(words in refusal("check", tmp_path) for words in ("limit", "more than 500,000"))


def test_a_default_just_past_its_range_is_not_blamed_on_swapped_columns(tmp_path):
    (tmp_path / "param").write_text("a 0.5 0.9999 1\n")
    warning = ask("init", tmp_path, "--parameters", tmp_path / "param")["warnings"][0]
    assert "outside 0.5 to 0.9999. Widen the range" in warning
