import csv

import netCDF4
import numpy as np
import pytest
from scipy.optimize import differential_evolution
from support.models import shell_session, write_table
from support.netcdf import add_runs, field_session, on_grid

from climtune.engine.methods.quadtune.response import Basis
from climtune.engine.methods.quadtune.search import Search
from climtune.sessions import InputError, Session, WorkError


@pytest.fixture
def regional(data, tmp_path):
    return Session.init(tmp_path / "q", quadtune=f"{data}/quadtune/*_Regional.nc", obs=data / "quadtune/20.0_OBS.nc")


def expected(data, case):
    [row] = (
        row
        for row in csv.DictReader((data / "quadtune/expected.csv").read_text().splitlines())
        if row.pop("case") == case
    )
    return {name: float(value) for name, value in row.items()}


def tuned(session, **options):
    session.set({"methods.quadtune": {"bounds": "none", **options}})
    return session.analyse("quadtune")


def test_quadtunes_own_answers_are_matched(regional, data):
    assert tuned(regional)["recommended"] == pytest.approx(expected(data, "unbounded"), rel=1e-4)
    repeated = tuned(regional, bounds="perturbed", search="powell")
    assert repeated["recommended"] == pytest.approx(expected(data, "within_perturbed_range"), rel=1e-4)
    regional.set({"fields.swcf.region_weights": {"6_14": 3, "3_14": 2}})
    assert tuned(regional)["recommended"] == pytest.approx(expected(data, "unbounded_weights_6_14x3_3_14x2"), rel=1e-4)


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("within_perturbed_range", {"bounds": "perturbed"}),
        ("unbounded_piecewise", {"emulator": "piecewise"}),
        ("unbounded_l1_2e-5", {"l1": 2e-5}),
    ],
)
def test_the_loss_is_that_of_quadtunes_answer_to_a_tenth_of_a_percent_and_no_higher(regional, data, case, options):
    ours, theirs = (tuned(regional, **options, **pin)["loss"] for pin in ({}, {"pin": expected(data, case)}))
    assert 0.999 < (ours["tuned"] + ours["l1"]) / (theirs["tuned"] + theirs["l1"]) <= 1


def test_the_penalty_case_reaches_the_global_minimum(regional):
    loss = tuned(regional, global_penalty=1)["loss"]
    assert (loss["default"], loss["tuned"]) == pytest.approx((0.00382, 0.000299), rel=2e-3)


def test_an_extrapolation_is_warned_of_and_intervals_hold_the_answer(regional):
    result = tuned(regional)
    assert "outside the perturbed range of clubb_c_invrs_tau_sfc" in result["warnings"][0]
    assert all(low < result["recommended"][name] < high for name, (low, high) in result["intervals"].items())
    assert tuned(regional, drop=["clubb_c8"])["recommended"]["clubb_c8"] == 0.5


def test_field_names_are_matched_exactly(data, tmp_path):
    for path in (data / "quadtune").glob("*.nc"):
        (tmp_path / path.name).write_bytes(path.read_bytes())
        with netCDF4.Dataset(tmp_path / path.name, "a") as file:
            file.createVariable("MSWCF_1_1", "f4", tuple(file.dimensions))[:] = hash(path.name) % 7
    session = Session.init(tmp_path / "q", quadtune=f"{tmp_path}/*_Regional.nc", obs=tmp_path / "20.0_OBS.nc")
    session.set({"fields.mswcf": None})
    assert tuned(session)["recommended"] == pytest.approx(expected(data, "unbounded"), rel=1e-4)


@pytest.mark.parametrize(("piecewise", "l1"), [(False, 0), (True, 0), (False, 3)])
def test_the_search_does_as_well_as_differential_evolution(piecewise, l1):
    rng = np.random.default_rng(3)
    basis, matrix = Basis(4, piecewise, [(0, 2)]), rng.normal(size=(12, 10)) * [3, *[1] * 4, *[4] * 4, 1]
    search = Search(basis, np.full(4, -1.0), np.full(4, 1.5), np.ones(4), l1)
    found = search.descend(matrix.T @ matrix, search.starts(50, rng))[1].min()
    peer = differential_evolution(
        lambda d: ((matrix @ basis(d[None])[0]) ** 2).sum() + l1 * np.abs(d).sum(), [(-1, 1.5)] * 4, rng=1, tol=1e-9
    )
    assert found <= peer.fun * (1 + 1e-7)


def interacting(p):
    def field(lat, lon):
        a, b = p["a"], np.log(p["b"] / 1e-9)
        return 100 + a * lat / 9 + (b + b * b) * np.cos(np.radians(lon)) + 5 * a * b * np.sin(np.radians(2 * lon))

    return on_grid(field)


def run_design(session, model):
    planned = session.design("quadtune")["runs"]
    add_runs(session, model, [run["parameters"] for run in planned], [run["id"] for run in planned])
    return planned


def test_cross_terms_a_zero_default_a_log_scale_and_uneven_arms(tmp_path):
    truth, start = {"a": 0.4, "b": 2e-9}, {"a": 0.0, "b": 1e-9}
    parameters = {
        "a": {"min": 0, "max": 1, "default": 0},
        "b": {"min": 1e-10, "max": 1e-8, "default": 1e-9, "scale": "log"},
    }
    options = {"quadtune": {"low": {"b": 8e-10}, "high": {"b": 4e-9}}}
    session = field_session(tmp_path, interacting, interacting(truth), [start], parameters, methods=options)
    assert [run["parameters"]["b"] for run in run_design(session, interacting)] == [1e-9, 1e-9, 8e-10, 4e-9]
    first = session.analyse("quadtune")
    assert first["next_pair"] == ["a", "b"] and first["loss"]["tuned"] > 1e-9
    session.set({"methods.quadtune.cross_terms": [["b", "a"]]})
    assert len(run_design(session, interacting)) == 1
    for error in ("squared", "absolute"):
        session.set({"methods.quadtune.error": error})
        assert session.analyse("quadtune")["recommended"] == pytest.approx(truth, rel=1e-5)


def test_any_ensemble_can_be_fitted_and_an_offset_moves_the_observations(tmp_path):
    def model(p):
        return on_grid(lambda lat, lon: 100 + 3 * p["a"] + p["b"] ** 2 * lat / 9)

    points = [dict(zip("ab", row, strict=True)) for row in 2 * np.random.default_rng(0).random((12, 2))]
    session = field_session(tmp_path, model, model({"a": 0.5, "b": 1.5}), points)
    assert session.analyse("quadtune")["recommended"] == pytest.approx({"a": 0.5, "b": 1.5}, abs=1e-3)
    session.set({"fields.f.obs.offset": 3})
    assert session.analyse("quadtune")["recommended"] == pytest.approx({"a": 1.5, "b": 1.5}, abs=1e-3)


def test_each_kind_of_region_gets_its_label(tmp_path):
    def model(p):
        x = p["a"] - 1
        biases = np.array([2 + 2 * x, 1 - x, 20 - 40 * x, 1 - 6 * x, 5 + 0 * x, 1 + 8 * x * x])
        return on_grid(lambda lat, lon: 100 + biases[((90 - lat) // 30).astype(int)])

    points = [{"a": 1.0}, {"a": 0.5}, {"a": 1.5}]
    session = field_session(tmp_path, model, on_grid(lambda *_: 100.0), points, field={"tiles": [30, 360]})
    labels = session.analyse("quadtune")["fields"]["f"]["regions"]
    assert list(labels.values()) == ["traded off", "improved", "improved", "overcorrected", "stubborn", "zugzwang"]


@pytest.mark.parametrize(("run", "label"), [("r0001", "default"), ("r0003", "a high")])
def test_a_failed_run_is_named_with_a_retry(tmp_path, run, label):
    session = shell_session(tmp_path, f"[ {{{{run}}}} != {run} -o -e mended ] || {{ touch mended; exit 1; }}")
    session.design("quadtune")
    session.launch(wait=True)
    with pytest.raises(WorkError, match=rf"{run} \({label}, failed\). Retry"):
        session.analyse("quadtune")
    session.retry(wait=True)
    assert session.analyse("quadtune")["loss"]["tuned"] == pytest.approx(0, abs=1e-9)


def test_too_small_a_budget_is_refused_before_anything_runs(tmp_path):
    with pytest.raises(InputError, match="needs 5 more runs"):
        shell_session(tmp_path).auto("quadtune", budget=4)
    assert not (tmp_path / "runs").exists()


@pytest.mark.slow
def test_two_iterations_lower_the_rmse_that_the_globe_achieves(globe):
    first = globe.advance("quadtune")
    second = globe.auto("quadtune", steps=1)
    assert second["loss"]["achieved"] < first["loss"]["achieved"] < first["loss"]["default"]
    assert all(field["rmse"]["achieved"] < 0.7 * field["rmse"]["default"] for field in second["fields"].values())
    assert globe.analyse("quadtune")["recommended"] == second["recommended"]
    spans = [
        np.ptp([r["parameters"]["anvil"] for r in globe.status()["runs"] if r["step"] == k and "anvil" in r["label"]])
        for k in (1, 2)
    ]
    assert spans[1] == pytest.approx(spans[0] / 2)


def test_the_bootstrap_draws_the_metrics_when_every_field_is_only_watched(tmp_path):
    points = [{"a": 1.0}, {"a": 0.5}, {"a": 1.5}]
    metrics = {f"m{k}": {"target": 0.8 + 0.05 * k, "tolerance": 0.1} for k in range(12)}
    session = field_session(
        tmp_path, lambda p: on_grid(lambda *_: p["a"]), on_grid(lambda *_: 1.0), points, field={"role": "watch"}
    )
    session.set({"metrics": metrics})
    rows = [{"run": f"m{i}", **point, **dict.fromkeys(metrics, point["a"])} for i, point in enumerate(points)]
    session.import_runs(write_table(tmp_path / "metrics.csv", rows))
    low, high = session.analyse("quadtune")["intervals"]["a"]
    # The mean of the twelve targets has a standard error of 0.05.
    assert high - low == pytest.approx(2 * 1.645 * 0.05, rel=0.3)
