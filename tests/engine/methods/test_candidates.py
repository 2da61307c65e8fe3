from itertools import combinations

import numpy as np
import pytest
from support.commands import refusal
from support.netcdf import add_runs, field_session, on_grid, saved
from support.pilot import drive

from climtune.engine.designs.latin import squared_distances
from climtune.engine.emulators.components import Components
from climtune.engine.methods.candidates import method
from climtune.engine.methods.candidates.decomposition import run_map
from climtune.engine.methods.candidates.medoids import dunn_index, inertia, k_medoids
from climtune.sessions.tuning.study import build_study

KNOWN = {"rsnt": (28, 0.977, 0.825, 12.67), "rlut": (22, 0.966, 0.859, 7.47), "pr": (18, 0.843, 0.701, 1.335)}


def selection(session):
    return method._select(build_study(session.workspace)[0], session.workspace.settings.options("candidates"))


@pytest.mark.slow
def test_the_cnrm_decomposition_and_its_candidates(cnrm):
    cnrm.set({"methods.candidates": {"emulator": "linear", "modes": {name: known[0] for name, known in KNOWN.items()}}})
    result = cnrm.analyse("candidates")
    for f in selection(cnrm).fields:
        _, explained, share, rmse = KNOWN[f.field.name]
        found = result["fields"][f.field.name]
        assert (found["explained"], found["parametric_share"]) == pytest.approx((explained, share), abs=0.01)
        assert sum(f.parts.split(run_map(f.study, f.field, f.reference), f.modes)) ** 0.5 == pytest.approx(
            rmse, rel=2e-3
        )
        native = f.field.native()
        for i in f.members:
            values = run_map(f.study, f.field, i)
            parts = f.parts.split(values, f.modes)
            assert sum(parts) == pytest.approx(np.average((values - native.observed) ** 2, weights=native.grid.area))
            assert list(found["errors"][f.study.done[i].id].values()) == pytest.approx(parts)
    for fields in (None, ["rsnt"]):
        cnrm.set({"methods.candidates.fields": fields})
        unit = selection(cnrm).study.space.unit(cnrm.analyse("candidates")["candidates"])
        assert len(np.unique(unit, axis=0)) == 12 and ((unit >= 0) & (unit <= 1)).all()


def test_the_four_maps_fit_at_80_by_24(cnrm):
    cnrm.set({"method": "candidates", "methods.candidates": {"emulator": "linear", "fields": "rsnt", "samples": 2000}})

    async def look(app):
        await app.press("5", then="bias, predicted")
        await app.press("v", "v", "v", then="non-parametric error: RMS")
        return app.screen()

    screen = drive(cnrm.folder, look)
    assert "full error: RMS 12.7" in screen and "emulated parametric error" in screen and screen.count("W m-2") == 4


def test_eofs_agree_with_scikit_learn_and_keep_their_signs_in_any_order():
    from sklearn.decomposition import PCA

    rng = np.random.default_rng(0)
    maps, weights = rng.normal(size=(12, 40)), rng.random(40)
    ours, peer = Components.of(maps, weights), PCA(11).fit(maps * weights)
    assert ours.explained == pytest.approx(peer.explained_variance_ratio_.cumsum())
    assert np.abs(ours.patterns) == pytest.approx(np.abs(peer.components_))
    assert Components.of(rng.permutation(maps), weights).patterns == pytest.approx(ours.patterns)


def test_k_medoids_finds_the_best_of_all_choices():
    points = np.array([[0.0], [1], [2], [10], [11], [12], [20], [21], [24]])
    squared = squared_distances(points, points)
    found = k_medoids(squared, 3, np.random.default_rng(0))
    assert inertia(squared, found) == min(inertia(squared, list(c)) for c in combinations(range(9), 3))
    assert dunn_index(squared, found) == pytest.approx(8 / 4)


def model(p):
    return on_grid(lambda lat, lon: 100 + p["a"] * lat / 9 + 5 * p["b"] ** 2 * np.cos(np.radians(lon)))


def ensemble(folder, truth, runs=20, **settings):
    points = [
        {"a": 1.0, "b": 1.0},
        *(dict(zip("ab", row, strict=True)) for row in 2 * np.random.default_rng(0).random((runs, 2))),
    ]
    return field_session(
        folder, model, model(truth), points, methods={"candidates": {"count": 4, "samples": 5000}}, **settings
    )


def test_candidates_are_run_and_compared_with_their_predictions(tmp_path):
    session = ensemble(tmp_path, {"a": 1.5, "b": 0.6})
    before, planned = session.analyse("candidates"), session.design("candidates")["runs"]
    assert before["fields"]["f"]["emulator"] == "gp" and [run["parameters"] for run in planned] == before["candidates"]
    add_runs(session, model, before["candidates"], [run["id"] for run in planned])
    for after in (session.advance("candidates"), session.analyse("candidates")):
        assert after["candidates"] == before["candidates"] and after["headline"].startswith(
            "4 of 4 candidates beat the reference, score 1 →"
        )
        assert all(
            o["achieved"] == pytest.approx(o["predicted"], abs=0.02) and o["chance"] > 0.9 for o in after["outcomes"]
        )


def test_products_that_disagree_lower_the_chances(tmp_path):
    session = ensemble(tmp_path, {"a": 1.5, "b": 0.6})
    saved(model({"a": 0.95, "b": 1.0}), tmp_path / "other.nc")
    session.set({"fields.f.obs": ["obs.nc", "other.nc"]})
    assert max(outcome["chance"] for outcome in session.analyse("candidates")["outcomes"]) < 0.6


def test_when_nothing_beats_the_reference_the_nearest_are_offered(tmp_path):
    result = ensemble(tmp_path, {"a": 1.0, "b": 1.0}).analyse("candidates")
    assert "none of 5,000 points" in result["warnings"][0]
    assert np.abs(np.array([list(c.values()) for c in result["candidates"]]) - 1).max() < 0.1


def test_observations_out_of_reach_are_noted_and_nroy_is_respected(tmp_path):
    session = ensemble(tmp_path, {"a": 1.0, "b": 2.5})
    assert "beyond the ensemble's reach along mode 1" in " ".join(session.analyse("candidates")["warnings"])
    session.set(
        {
            "metrics.north": {
                "file": "out.nc",
                "variable": "v",
                "region": {"lat": [85, 90]},
                "target": 105,
                "tolerance": 0.3,
            }
        }
    )
    session.set({"fields.f.tolerance": 100})
    session.advance("history")
    assert all(abs(c["a"] * 87.5 / 9 - 5) < 1 for c in session.analyse("candidates")["candidates"])


def test_bad_ensembles_say_what_to_do(tmp_path):
    assert "Design and launch more" in refusal(
        "analyse", ensemble(tmp_path / "few", {"a": 1, "b": 2}, 5).folder, "--method", "candidates"
    )
    session = ensemble(tmp_path / "odd", {"a": 1, "b": 2})
    add_runs(session, lambda p: model(p).isel(lon=slice(0, None, 2)), [{"a": 0.1, "b": 0.1}])
    assert "Run m21 has f on another grid" in refusal("analyse", session.folder, "--method", "candidates")
    session.set({"parameters.a.default": 0.123})
    assert "name a run under reference" in refusal("analyse", session.folder, "--method", "candidates")
