"""Every stated probability comes from one model, and holds about as often as it says."""

import numpy as np
import pytest
from scipy import stats
from support.models import table_session, write_table

from benchmarks.calibration.measure import FIRST_SEED, measure
from climtune.engine.methods import entry
from climtune.engine.methods.history.live import live_nroy
from climtune.engine.objective.inference import tempering
from climtune.engine.objective.inference.answer import recommended
from climtune.engine.trust.intervals import interval_ends
from climtune.engine.trust.skill import skill
from climtune.sessions.tuning.study import build_study


@pytest.mark.parametrize("extra", [0, 70])
def test_predict_the_result_a_constraint_and_the_open_wave_agree(tmp_path, extra):
    rng = np.random.default_rng(0)

    def model(p):
        values = {"y": np.sin(2 * p["a"]) + p["b"], "z": p["a"] * p["c"], "net": p["b"] - p["c"] ** 2}
        values |= {f"w{k}": np.cos(k) * p["a"] + np.sin(k) * p["c"] for k in range(extra)}
        return {name: value + 0.02 * rng.normal() for name, value in values.items()}

    metrics = {name: {"target": value, "tolerance": 0.05} for name, value in model(dict.fromkeys("abc", 0.4)).items()}
    metrics["net"] = {"target": [0.3, 0.6], "role": "constraint"}
    session = table_session(tmp_path, model, "abc", metrics)
    result = session.analyse("refine")
    predicted = session.predict(write_table(tmp_path / "at.csv", [result["recommended"]]))
    study = build_study(session.workspace)[0]
    wave = live_nroy(study, entry("history").options()())[0].live
    in_wave = wave.predictor(study.space.unit([result["recommended"]]))
    for name in ("y", "z", "net"):
        [mean], [sd] = predicted["mean"][name], predicted["sd"][name]
        assert result["outcome"]["targets"][name]["predicted"] == pytest.approx(mean, abs=1e-9)
        # A wave works in single precision.
        assert (in_wave(name).mean[0], in_wave(name).sd[0]) == pytest.approx((mean, sd), abs=0.03 * sd)
    constraint = result["constraints"]["net"]
    assert constraint["predicted"] == pytest.approx(predicted["mean"]["net"][0], abs=1e-9)
    assert 0 < constraint["sd"] < predicted["sd"]["net"][0]


def test_a_second_optimum_is_covered_and_named(tmp_path):
    metrics = {"y": {"target": 0.09, "tolerance": 0.005}, "z": {"target": 0.5, "tolerance": 0.02}}
    session = table_session(tmp_path, lambda p: {"y": (p["a"] - 0.5) ** 2, "z": p["b"]}, "ab", metrics)
    for method in ("refine", "posterior"):
        result = session.analyse(method)
        [other] = result["optima"]
        assert sorted([result["recommended"]["a"], other["parameters"]["a"]]) == pytest.approx([0.2, 0.8], abs=0.005)
        assert result["intervals"]["a"][0] < 0.2 and result["intervals"]["a"][1] > 0.8
        assert "another optimum" in " ".join(result["warnings"]) and "a" not in result["unconstrained"]
    assert session.analyse("refine")["optima"][0]["chance"] == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize(("slope", "expected"), [(0, 0.1), (0.1, 0.8)])
def test_a_parameter_leaves_its_default_only_if_that_helps(tmp_path, slope, expected):
    rng = np.random.default_rng(1)

    def model(p):
        return {"y": p["a"] + 0.002 * rng.normal(), "z": p["b"] + 0.002 * rng.normal(), "w": p["a"] + slope * p["c"]}

    metrics = {name: {"target": value, "tolerance": 0.01} for name, value in {"y": 0.3, "z": 0.6, "w": 0.38}.items()}
    session = table_session(tmp_path, model, "abc", metrics)
    session.set({"parameters.c.default": 0.1})
    assert session.analyse("refine")["recommended"]["c"] == pytest.approx(expected, abs=0.5 * slope)


def test_parameters_that_vary_together_are_named_beside_their_indices(tmp_path):
    session = table_session(tmp_path, lambda p: {"y": p["a"]}, "ab", {"y": {"target": 0.3, "tolerance": 0.02}})
    assert not session.sensitivity()["warnings"]
    rows = [{"run": f"d{k}", "a": a, "b": a, "y": a} for k, a in enumerate(np.tile([0.001, 0.999], 150))]
    session.import_runs(write_table(tmp_path / "more.csv", rows))
    assert "a and b vary together" in " ".join(session.sensitivity()["warnings"])


def test_tempering_finds_the_weights_and_quantiles_of_a_known_density():
    def log_target(points):
        first = np.logaddexp(*(np.log(w) + stats.norm.logpdf(points[:, 0], m, 0.2) for w, m in ((0.3, -1), (0.7, 1))))
        return np.where(points[:, 1] > 0, first + stats.norm.logpdf(points[:, 1], 0, 0.1), -np.inf)

    start = tempering.Normal(np.zeros(2), np.eye(2))
    draws = tempering.sample(log_target, [start], np.ones((1, 2)), np.random.default_rng(0))
    assert (draws[:, 0] > 0).mean() == pytest.approx(0.7, abs=0.06)
    assert np.quantile(draws[:, 1], [0.5, 0.9]) == pytest.approx(stats.halfnorm.ppf([0.5, 0.9], 0, 0.1), rel=0.12)


def test_an_interval_holds_nine_tenths_of_the_draws_and_the_answer():
    levels = np.linspace(0.0005, 0.9995, 1000)
    draws = np.column_stack([stats.norm.ppf(levels), stats.norm.ppf(levels), stats.expon.ppf(levels)])
    ends = interval_ends(draws, np.array([0, stats.norm.ppf(0.02), 0.5]))
    expected = [stats.norm.ppf([0.05, 0.95]), stats.norm.ppf([0.02, 0.92]), stats.expon.ppf([0, 0.9])]
    assert ends == pytest.approx(np.transpose(expected), abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    "family", ["smooth", "few runs", "several optima", "structural error", "noisy maps", "related"]
)
def test_intervals_hold_about_as_often_as_stated(family):
    tally = measure(family, ["intervals"], range(FIRST_SEED, FIRST_SEED + 16))["intervals"]
    assert abs(tally.mean("held") - 0.9) <= 3 * max(tally.standard_error, 0.3 / np.sqrt(tally.count))


@pytest.mark.slow
def test_a_series_with_persistent_errors_gets_intervals_near_the_exact_ones():
    tally = measure("series", ["intervals"], range(FIRST_SEED, FIRST_SEED + 72))["intervals"]
    assert tally.count >= 200 and tally.mean("held") >= 0.85 and tally.mean("width / exact") <= 1.75


def test_the_noise_of_a_few_dozen_noisy_maps_is_estimated_without_bias():
    tally = measure("noisy maps", ["noise"], range(FIRST_SEED, FIRST_SEED + 8, 2))["noise"]
    assert tally.mean("estimated / true") == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("seed", range(5))
def test_an_idle_parameter_keeps_its_default_when_the_targets_cannot_all_be_met(tmp_path, seed):
    rng = np.random.default_rng(seed)

    def model(p):
        values = {"x": p["a"], "y": p["a"] + p["b"], "z": p["b"]}
        return {name: value + 0.02 * rng.normal() for name, value in values.items()}

    metrics = {name: {"target": value, "tolerance": 0.05} for name, value in {"x": 0.3, "y": 1.4, "z": 0}.items()}
    session = table_session(tmp_path, model, "abc", metrics, runs=25)
    session.set({"parameters.c.default": 0.1})
    assert recommended(build_study(session.workspace)[0])["c"] == 0.1


def test_an_idle_parameter_keeps_its_default_on_the_edge_of_a_constraint(tmp_path):
    rng = np.random.default_rng(0)

    def model(p):
        values = {"x": p["a"], "y": p["b"], "net": p["a"] + p["b"]}
        return {name: value + 0.005 * rng.normal() for name, value in values.items()}

    metrics = {name: {"target": 0.3, "tolerance": 0.05} for name in "xy"}
    session = table_session(tmp_path, model, "abc", metrics | {"net": {"target": [1.2, 2], "role": "constraint"}})
    session.set({"parameters.c.default": 0.02})
    point = recommended(build_study(session.workspace)[0])
    assert point["c"] == 0.02 and (point["a"], point["b"]) == pytest.approx((0.6, 0.6), abs=0.02)


def test_a_run_is_not_predicted_from_its_replicates(tmp_path):
    """The metrics are noise, and each run is there three times."""
    rng = np.random.default_rng(0)
    metrics = {f"y{k}": {"target": 0, "tolerance": 1} for k in range(6)}

    def tripled(rows):
        rows += [row | {"run": f"{row['run']}-{k}"} for row in rows for k in range(2)]

    session = table_session(
        tmp_path, lambda _: {name: rng.normal() for name in metrics}, "ab", metrics, 16, edit=tripled
    )
    assert np.median(list(skill(build_study(session.workspace)[0]).values())) < 0.1


def test_what_the_runs_leave_untried_is_named(tmp_path):
    def warnings(name, runs, edit):
        (tmp_path / name).mkdir()
        metrics = {"y": {"target": 0.3, "tolerance": 0.1}}
        session = table_session(tmp_path / name, lambda p: {"y": p["a"]}, "ab", metrics, runs, edit=edit)
        return " ".join(session.predict(write_table(tmp_path / "at.csv", [{"a": 0.1, "b": 0.9}]))["warnings"])

    def doubled(rows):
        rows += [row | {"run": f"{row['run']}-again"} for row in rows]

    assert "6 runs at 3 points are too few" in warnings("replicates", 3, doubled)
    assert "no run varies b" in warnings("unvaried", 10, lambda rows: [row.update(b=0.5) for row in rows])
