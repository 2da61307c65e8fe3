"""The objective as users state it, against closed forms and arithmetic."""

import numpy as np
import pytest
from support.commands import ask, refusal
from support.models import shell_session, table_session, write_session, write_table
from support.netcdf import field_session, monthly

from climtune.engine.methods.history.live import live_nroy
from climtune.engine.objective.loss import losses
from climtune.sessions.tuning.study import build_study


def write_matrix(path, names, matrix):
    return write_table(
        path, [{"": name, **dict(zip(names, row, strict=True))} for name, row in zip(names, matrix, strict=True)]
    )


@pytest.mark.parametrize("method", ["refine", "posterior", "quadtune"])
def test_a_prior_and_a_target_meet_half_way(tmp_path, method):
    session = table_session(tmp_path, lambda p: {"y": 2 * p["a"]}, "a", {"y": {"target": 1.6, "obs_error": 0.6}})
    session.set({"parameters.a.default": 0.5, "parameters.a.sd": 0.3})
    assert session.analyse(method)["recommended"]["a"] == pytest.approx(0.65, abs=0.002)


@pytest.mark.parametrize("method", ["refine", "posterior"])
@pytest.mark.parametrize(("seed", "metrics"), [(0, 2), (1, 5), (2, 20)])
def test_the_closed_form_with_correlated_errors_and_a_correlated_prior(tmp_path, method, seed, metrics):
    rng, names = np.random.default_rng(seed), [f"y{k}" for k in range(metrics)]
    slopes, mixing, root = rng.normal(size=(metrics, 3)), rng.normal(size=(metrics, metrics)), rng.normal(size=(3, 3))
    errors, prior = mixing @ mixing.T / metrics + 0.1 * np.eye(metrics), root @ root.T / 3 + 0.2 * np.eye(3)
    observed = slopes @ rng.multivariate_normal(np.ones(3), prior) + rng.multivariate_normal(np.zeros(metrics), errors)
    targets = {name: {"target": value} for name, value in zip(names, observed.tolist(), strict=True)}
    session = table_session(
        tmp_path, lambda p: dict(zip(names, slopes @ list(p.values()), strict=True)), "abc", targets, low=-8, high=10
    )
    write_matrix(tmp_path / "errors.csv", names[::-1], errors[::-1, ::-1])
    write_matrix(tmp_path / "prior.csv", "abc", prior)
    session.set(
        {f"parameters.{name}.default": 1 for name in "abc"}
        | {"covariance": "errors.csv", "prior_covariance": "prior.csv"}
    )
    covariance = np.linalg.inv(slopes.T @ np.linalg.solve(errors, slopes) + np.linalg.inv(prior))
    mean = 1 + covariance @ slopes.T @ np.linalg.solve(errors, observed - slopes.sum(axis=1))
    result, sd = session.analyse(method), np.sqrt(covariance.diagonal())
    assert (np.array(list(result["recommended"].values())) - mean) / sd == pytest.approx(np.zeros(3), abs=0.02)
    ends = (np.array(list(result["intervals"].values())).T - mean) / sd
    assert ends == pytest.approx(np.outer([-1.645, 1.645], np.ones(3)), abs=0.03 if method == "refine" else 0.15)
    study = build_study(session.workspace)[0]
    misses = study.outputs - observed
    assert losses(study) == pytest.approx((misses * np.linalg.solve(errors, misses.T).T).sum(axis=1))


def test_a_log_parameters_prior_is_in_its_logarithm_and_shapes_the_first_design(tmp_path):
    parameters = {"a": {"min": 1e-6, "max": 1, "default": 1e-3, "scale": "log", "sd": 0.5}}
    session = write_session(tmp_path, parameters=parameters, metrics={"y": {"target": 1}})
    logs = np.log([run["parameters"]["a"] for run in session.design("history", 60)["runs"]])
    assert (logs.mean(), logs.std()) == pytest.approx((np.log(1e-3), 0.5), abs=0.03)


@pytest.mark.parametrize("method", ["refine", "history", "posterior", "quadtune"])
def test_net_flux_is_held_between_0_and_1_on_icon(icon, data, method):
    icon.import_runs(data / "icon/ppe2.csv")
    icon.set({"metrics.net_toa": {"target": [0, 1], "role": "constraint"}, "metrics.rsnt.target": 244})
    net = icon.analyse(method)["constraints"]["net_toa"]
    assert 0 < (net["predicted"] if net["achieved"] is None else net["achieved"]) < 1 and net["cost"] > 0
    assert net["achieved"] is not None or net["chance"] > 0.895
    icon.set({"metrics.net_toa.target": [80, 81]})
    if method != "history":
        assert "constraint on net_toa (80 to 81) cannot be met" in refusal(
            "analyse", icon.folder, "--method", method, status=1
        )


def test_a_confidence_that_cannot_be_had_is_lowered_aloud(tmp_path):
    rng, metrics = (
        np.random.default_rng(0),
        {"z": {"target": 1, "tolerance": 1}, "y": {"target": [0.5, 0.52], "role": "constraint"}},
    )
    session = table_session(tmp_path, lambda p: {"y": p["a"] + 0.2 * rng.normal(), "z": p["b"]}, "ab", metrics)
    result = session.analyse("refine")
    assert "as surely as asked" in " ".join(result["warnings"]) and result["constraints"]["y"]["chance"] < 0.5


@pytest.mark.slow
def test_on_the_cnrm_maps_a_regional_weight_and_a_tolerance_act_without_a_refit(cnrm, monkeypatch):
    cnrm.set({"fields.rlut": None, "fields.rsnt.tolerance": 3, "methods.history.field_modes": 3})
    cnrm.set({"methods.candidates": {"emulator": "linear", "samples": 5000}, "methods.quadtune.bootstrap": 0})

    def answers():
        found = {name: cnrm.analyse(name) for name in ("history", "candidates", "quadtune")}
        return [found["history"]["nroy_fraction"], found["candidates"]["candidates"], found["quadtune"]["recommended"]]

    before = answers()
    monkeypatch.delattr("climtune.engine.emulators.bank.Bank.fit")
    for change in ({"fields.rsnt.region_weights.sea": 2}, {"fields.rsnt.tolerance": 1.5}):
        cnrm.set(change)
        before, earlier = answers(), before
        assert before[0] < earlier[0] and before[1] != earlier[1] and before[2] != earlier[2]


def test_quadtune_says_when_rain_swamps_radiation(cnrm):
    cnrm.set({"methods.quadtune.bootstrap": 0})
    by_mean = cnrm.analyse("quadtune")
    assert "pr makes up" in " ".join(by_mean["warnings"])
    cnrm.set({"methods.quadtune.scaling": "error"})
    alike = cnrm.analyse("quadtune")
    assert alike["fields"]["rsnt"]["rmse"]["predicted"] < by_mean["fields"]["rsnt"]["rmse"]["predicted"]
    assert "makes up" not in " ".join(alike["warnings"])


@pytest.mark.slow
def test_a_map_is_worth_many_observations(cnrm):
    cnrm.set({"methods.posterior.length": 400})
    intervals, space = cnrm.analyse("posterior")["intervals"], build_study(cnrm.workspace)[0].space
    widths = np.sort([np.ptp(p.to_unit(np.array(intervals[p.name]))) for p in space.parameters])
    assert widths[2] < 0.6 and widths[0] > 0.05


def test_a_feedback_is_a_formula_across_cases_and_a_tied_parameter_reaches_the_model(tmp_path):
    command = """awk 'BEGIN { printf "{\\"net\\": %%.12g}", %s }' > metrics.json"""
    cases = {"amip": command % "{{a}}", "p4k": command % "{{a}} - 4 * {{twice}}"}
    parameters = {"a": {"min": 0, "max": 1}, "twice": {"formula": "2 * a"}}
    metrics = {"feedback": {"formula": "(p4k.net - amip.net) / 4", "target": -1.2, "tolerance": 0.1}}
    session = write_session(tmp_path, parameters=parameters, metrics=metrics, model={"cases": cases})
    assert session.auto("refine", steps=1, runs=5)["recommended"] == pytest.approx({"a": 0.6, "twice": 1.2}, abs=0.002)
    run = session.status()["runs"][0]
    assert run["metrics"]["feedback"] == pytest.approx(-2 * run["parameters"]["a"])
    session.set({"metrics.feedback.formula": "p4k.nett - amip.net"})
    assert 'uses "p4k.nett", which no run gives. Did you mean "p4k.net"?' in refusal("analyse", tmp_path)


def test_runs_made_before_a_tie_still_teach_the_emulators(tmp_path):
    session = table_session(
        tmp_path, lambda p: {"y": p["a"] + 2 * p["b"]}, "ab", {"y": {"target": 1.2, "tolerance": 0.1}}
    )
    session.set({"parameters.b.formula": "a"})
    for method in ("refine", "history"):
        assert session.analyse(method)["recommended"] == pytest.approx({"a": 0.4, "b": 0.4}, abs=0.002)


@pytest.mark.parametrize(
    ("setting", "said"),
    [
        ("metrics.y.target=[2, 1]", "Put the lower end first"),
        ("metrics.y.target=[null, null]", "open at both ends"),
        ("metrics.y.target=[0,5, 1]", "or a range like [0, 1]"),
        ("metrics.y.formula=y + 1", "go round in a circle"),
        ("parameters.a.formula=bb", 'no parameter "bb"'),
        ("parameters.a={min: 0, max: 1, sd: 1}", "needs a default"),
        ("relations=a = b", "give b the formula a"),
        ("relations=a <= __import__('os')", "is not understood"),
        ("metrics.y={target: 1, role: constraint}", "needs a range"),
    ],
)
def test_a_wrong_wish_is_refused_with_its_line(tmp_path, setting, said):
    shell_session(tmp_path)
    assert said in (message := refusal("set", tmp_path, setting)) and "session.yaml line" in message


def test_check_finds_relations_that_leave_nothing(tmp_path):
    shell_session(tmp_path, relations=["a < 0.9", "a >= b + 0.6", "b >= a"])
    assert "the relation a >= b + 0.6 and the relation b >= a conflict" in refusal("check", tmp_path)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (",y,z\ny,1,0.5\nz,0.4,1\n", 'line 3: the row of "z" is not symmetric'),
        (",y,z\ny,1,1.5\nz,1.5,1\n", 'line 3: the row of "z" makes the matrix not positive'),
        (",y,z\ny,-1,0\nz,0,1\n", 'line 2: the row of "y" has a variance of -1'),
        (",y,z\ny,1,\nz,0,1\n", 'the row of "y" has no value under "z"'),
        (",y,z\ny,1,0\n", '"z" has a column but no row'),
        (",y,zz\ny,1,0\nzz,0,1\n", 'Did you mean "z"?'),
        ("y,z\n1,0\n0,1\n", "must begin with the name"),
    ],
)
def test_a_bad_covariance_is_refused_by_its_row(tmp_path, text, said):
    shell_session(tmp_path, covariance="errors.csv")
    (tmp_path / "errors.csv").write_text(text)
    assert said in refusal("check", tmp_path)


@pytest.mark.parametrize(
    "text", ["y,z\ny,4,2\nz,2,1\n", "name;Z;Y\ny;2,0;4,0\nz;1,0;2,0\n", '"y" "z"\n"y" 4 2\n"z" 2 1\n']
)
def test_a_singular_covariance_in_any_form_is_regularised_aloud(tmp_path, text):
    session = shell_session(tmp_path, covariance="errors.csv")
    (tmp_path / "errors.csv").write_text(text)
    study, notes = build_study(session.workspace)
    assert study.covariance.matrix == pytest.approx(np.array([[4, 2], [2, 1]]), rel=1e-3)
    assert np.linalg.eigvalsh(study.covariance.matrix)[0] > 1e-5 and "nearly singular in y and z" in notes[0]


def test_replicates_get_their_own_members_and_measure_the_noise(tmp_path):
    command = """awk 'BEGIN { printf "{\\"y\\": %.9f}", {{a}} + {{member}} / 100 }' > metrics.json"""
    metrics = {"y": {"target": 0.5, "tolerance": 0.01}}
    session = write_session(tmp_path, parameters={"a": {"min": 0, "max": 1}}, metrics=metrics, model=command)
    session.design(runs=5)
    for _ in range(2):
        planned = ask("design", tmp_path, "--repeat", "r0005", "--runs", 4)["runs"]
    assert [run["member"] for run in planned] == [6, 7, 8, 9] and session.launch(wait=True)["counts"] == {"done": 9}
    noise = session.sensitivity()["noise"]["y"]
    assert (noise["source"], noise["noise"]) == ("replicates", pytest.approx(np.std(range(5), ddof=1) / 100))
    assert noise["length_for_tolerance"] == pytest.approx(10)
    assert 'no run "r0050"' in refusal("design", tmp_path, "--repeat", "r0050")


def test_the_years_in_each_run_give_the_noise_of_regions_and_tiles(tmp_path):
    rng, years = np.random.default_rng(0), 9

    def model(p):
        data = monthly(np.ones(12 * years))
        weather = (
            np.where(data.lat > 0, 6.0, 1.5)[:, None] * rng.normal(size=(2, 1, years))[(data.lat > 0).values * 1, 0]
        )
        return data.assign(v=data.v * p["a"] + weather.repeat(12, axis=1)[:, None])

    metrics = {"north": {"file": "out.nc", "variable": "v", "region": {"lat": [0, 90]}, "target": 1, "tolerance": 0.01}}
    points = [{"a": a} for a in np.linspace(0, 2, 30).tolist()]
    session = field_session(tmp_path, model, monthly([1]), points, field={"tiles": [90, 180]}, metrics=metrics)
    noise = session.sensitivity()["noise"]
    assert {name: (each["source"], each["noise"]) for name, each in noise.items()} == {
        "north": ("years", pytest.approx(2, rel=0.15)),
        "f": ("years", pytest.approx(np.sqrt((2**2 + 0.5**2) / 2), rel=0.15)),
    }
    wave = live_nroy(build_study(session.workspace)[0], session.workspace.settings.options("history"))[0].live
    assert wave.predictor(np.array([[0.5]]))("north").sd >= noise["north"]["noise"]


def test_a_spread_between_years_counts_once_their_number_is_known(tmp_path):
    session = table_session(tmp_path, lambda p: {"y": p["a"], "y_sd": 0.2}, "a", {"y": {"target": 1}})
    assert session.sensitivity()["noise"]["y"]["source"] == "emulator"
    session.set({"years": 4})
    assert session.sensitivity()["noise"]["y"]["noise"] == pytest.approx(0.1)
