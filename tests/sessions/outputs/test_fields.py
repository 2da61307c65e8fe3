import shutil

import numpy as np
import pytest
from support.netcdf import add_runs, field_session, on_grid, saved

from climtune.sessions import InputError, Session
from climtune.sessions.tuning.study import build_study

POINTS = [{"a": 1.0}, {"a": 0.5}, {"a": 1.5}]


def ramp(point):
    return on_grid(lambda lat, lon: 100 + point["a"] * lat)


def field_of(session):
    study, notes = build_study(session.workspace)
    return study.fields[0], " ".join(notes)


def test_both_are_averaged_over_the_area_where_both_have_data(tmp_path):
    def truth(lat, lon):
        return 100.0 + 50 * (lon % 20 > 10)

    fine = np.arange(-89, 90, 2.0), np.arange(-179, 180, 2.0)
    observed = on_grid(lambda lat, lon: np.where(lon % 20 < 4, np.nan, truth(lat, lon)), *fine)
    field, _ = field_of(field_session(tmp_path, lambda _: on_grid(truth), observed, POINTS))
    assert field.observed == pytest.approx(100 + 50 * 10 / 16)
    assert field.values[0] == pytest.approx(field.observed)


def test_missing_tiles_are_left_out_and_counted(tmp_path):
    observed = on_grid(lambda lat, lon: np.where((lat > 70) & (lon < 200), np.nan, 100))
    field, notes = field_of(field_session(tmp_path, ramp, observed, POINTS))
    assert len(field.regions) == 152 and "1_10" not in field.regions and field.area.sum() == pytest.approx(1)
    assert "10 of 162 tiles lack data" in notes


def test_units_are_converted_and_a_wrong_label_draws_a_warning(tmp_path):
    def rain(point):
        return on_grid(lambda *_: 3 * point["a"] / 86400, units="kg m-2 s-1")

    session = field_session(tmp_path, rain, on_grid(lambda *_: 3.0, units="mm/day"), POINTS)
    assert field_of(session)[0].values[0] == pytest.approx(3)
    saved(on_grid(lambda *_: 3.0, units="kg m-2 s-1"), tmp_path / "obs.nc")
    assert "Check the units" in field_of(session)[1]
    session.set({"fields.f.obs.file_units": "mm/day"})
    assert field_of(session)[1] == ""
    session.set({"fields.f.obs.file_units": "K"})
    with pytest.raises(InputError, match="cannot be converted"):
        session.analyse("quadtune")


def test_new_tiles_and_regions_need_no_output_and_no_file_is_read_twice(tmp_path, monkeypatch):
    session = field_session(tmp_path, ramp, on_grid(lambda *_: 100.0), POINTS)
    session.design("quadtune")
    monkeypatch.delattr("climtune.sessions.outputs.kept.read_variable")
    session.import_runs(tmp_path / "table.csv", outputs="scratch/{run}")
    shutil.rmtree(tmp_path / "scratch")
    north = {"file": "out.nc", "variable": "v", "region": {"lat": [85, 90]}, "target": 100}
    session.set(
        {
            "fields.f.tiles": [30, 360],
            "metrics.north": north,
            "regions.box": {"lat": [0, 5]},
            "fields.f.regions": ["box"],
        }
    )
    session = Session(tmp_path)
    assert session.status()["runs"][0]["metrics"] == {"north": pytest.approx(187.5)}
    field, _ = field_of(session)
    assert field.regions == ["1_1", "2_1", "3_1", "4_1", "5_1", "6_1", "box"]
    assert field.values[0, -1] == pytest.approx(102.5)


def test_land_and_sea_masks_as_metrics(tmp_path, data):
    source = {"file": "out.nc", "variable": "v", "role": "watch"}
    own = {"mask": {"file": str(data / "obs/landsea_1deg.nc"), "variable": "LSMASK", "equals": 0}}
    metrics = {
        "land": {**source, "region": "land"},
        "sea": {**source, "region": "sea"},
        "own": {**source, "region": own},
    }
    found = field_session(tmp_path, ramp, ramp(POINTS[0]), POINTS, metrics=metrics).status()["runs"][0]["metrics"]
    assert 0.29 * found["land"] + 0.71 * found["sea"] == pytest.approx(100, abs=0.2)
    assert found["land"] > 110 and found["own"] == pytest.approx(found["sea"], abs=1)


def test_a_half_written_file_fails_that_one_run(tmp_path):
    session = field_session(tmp_path, ramp, ramp(POINTS[0]), POINTS)
    file = tmp_path / "scratch/m1/out.nc"
    file.write_bytes(file.read_bytes()[:3000])
    session.import_runs(tmp_path / "table.csv", outputs="scratch/{run}")
    runs = session.status()["runs"]
    assert [run["state"] for run in runs] == ["done", "failed", "done"] and "half written" in runs[1]["reason"]


def test_correcting_a_misspelt_variable_recovers_the_runs_without_running_them(tmp_path):
    session = field_session(tmp_path, ramp, ramp(POINTS[0]), POINTS, field={"variable": "V"})
    assert "It has v" in session.status()["runs"][0]["reason"]
    session.set({"fields.f.variable": "v"})
    assert session.status()["counts"] == {"done": 3}


def test_a_run_with_an_absurd_field_is_left_out(tmp_path):
    session = field_session(tmp_path, ramp, ramp(POINTS[0]), [{"a": a} for a in np.linspace(0, 1, 8)])
    add_runs(session, lambda _: on_grid(lambda *_: 1e10), [{"a": 1.9}])
    assert [run["id"] for run in session.status()["runs"] if run["left_out"]] == ["m8"]


def test_a_target_and_its_error_come_from_an_ensemble_of_references(tmp_path):
    for k, value in enumerate([1.0, 2.0, 6.0]):
        saved(on_grid(lambda *_, value=value: value), tmp_path / f"les/{k}.nc")
    metric = {"file": "out.nc", "variable": "v", "obs": {"file": "les/*.nc", "ensemble": True}}
    session = field_session(tmp_path, ramp, ramp(POINTS[0]), POINTS, metrics={"m": metric})
    [target] = build_study(session.workspace)[0].targets
    assert (target.value, target.obs_error) == pytest.approx((3, 7**0.5))


@pytest.mark.slow
def test_the_cnrm_ensemble(cnrm):
    study = build_study(cnrm.workspace)[0]
    for name, (model, observed) in {"rsnt": (238.62, 241.27), "rlut": (238.28, 240.29), "pr": (2.97, 2.67)}.items():
        field = study.field(name)
        assert field.values[study.reference_position] @ field.area == pytest.approx(model, abs=0.011)
        assert field.observed_mean == pytest.approx(observed, abs=0.011)
    rsnt = study.field("rsnt")
    bias = dict(zip(rsnt.regions, rsnt.values[study.reference_position] - rsnt.observed, strict=True))
    peru, namibia, california = bias["6_14"], bias["6_1"], bias["4_12"]
    assert min(peru, namibia, california) > np.quantile(list(bias.values()), 0.9) > 0
    # QuadTune measures biases against each field's mean, on which scale those of rain are by far the largest.
    cnrm.set({"fields.rsnt.weight": 8, "fields.rlut.weight": 12})
    fields = cnrm.analyse("quadtune")["fields"]
    assert all(fields[name]["rmse"]["predicted"] < fields[name]["rmse"]["default"] for name in ("rsnt", "rlut", "pr"))
