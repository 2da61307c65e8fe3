"""Targets, periods and regions that are kept out of the tuning."""

import numpy as np
import pytest
import xarray
from support.commands import run
from support.models import table_session, write_session, write_table

from climtune.sessions import InputError
from climtune.sessions.report.catalogue import show

YEARS = np.arange(1990, 2010)
LATE = YEARS >= 2005


def series_session(folder, late_slope, **more):
    """The model is a × (year - 1990). The observations have a slope of 0.3, and from 2005 on another."""
    source = {"file": "out.csv", "variable": "t", "every": "1 year", "obs": {"file": "obs.csv"}, "tolerance": 0.1}
    parameters = {"a": {"min": 0, "max": 1, "default": 0.6}}
    session = write_session(
        folder, parameters=parameters, series={"t": source | {"hold_out": {"period": [2005, 2009]}} | more}
    )

    def write(path, slopes):
        path.parent.mkdir(parents=True, exist_ok=True)
        write_table(path, [{"year": year, "t": t} for year, t in zip(YEARS, slopes * (YEARS - 1990), strict=True)])

    write(folder / "obs.csv", np.where(LATE, late_slope, 0.3))
    values = [0.6, 0, 0.1, 0.25, 0.4, 0.8, 1]
    for k, a in enumerate(values):
        write(folder / f"runs/m{k}/out.csv", a)
    session.import_runs(
        write_table(folder / "runs.csv", [{"run": f"m{k}", "a": a} for k, a in enumerate(values)]), outputs="runs/{run}"
    )
    return session


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.mark.parametrize(("late_slope", "over_tuned"), [(0.35, False), (0.7, True)])
def test_a_period_has_no_say_and_is_scored_apart(tmp_path, late_slope, over_tuned):
    result = series_session(tmp_path, late_slope).analyse("refine")
    assert result["recommended"]["a"] == pytest.approx(0.3, abs=1e-3)
    assert list(result["validation"]) == list(result["outcome"]["targets"]) == ["t RMSE"]
    held, tuned = result["validation"]["t RMSE"], result["outcome"]["targets"]["t RMSE"]
    assert held.keys() == tuned.keys() and tuned["default"] == pytest.approx(0.3 * rms(YEARS[~LATE] - 1990))
    late = rms(YEARS[LATE] - 1990)
    assert held["default"] == pytest.approx(abs(0.6 - late_slope) * late)
    assert held["predicted"] == pytest.approx((late_slope - 0.3) * late, abs=0.02)
    assert ("over-tuning" in " ".join(result["warnings"])) == over_tuned
    assert "t RMSE (held out)" in run("analyse", tmp_path, "--method", "refine").output


def test_an_anomaly_that_reaches_into_the_held_out_period_draws_a_warning(tmp_path):
    session = series_session(tmp_path, 0.3, anomaly=[1990, 2005])
    assert "not wholly independent" in " ".join(session.analyse("refine")["warnings"])
    session.set({"series.t.anomaly": [1990, 2004]})
    assert "not wholly independent" not in " ".join(session.analyse("refine")["warnings"])


@pytest.mark.parametrize(
    ("part", "message"),
    [
        ({"period": [2015, 2020]}, "none of its data lie there"),
        ({"period": [1980, 2020]}, "leaves nothing to tune to"),
        ({"region": "land"}, "cannot hold that part out"),
        ({"period": ["soon"]}, "must be like"),
        ({"years": 3}, 'no setting "years"'),
        ("perhaps", "must be true, or name one part"),
    ],
)
def test_a_part_that_cannot_be_held_out_is_refused(tmp_path, part, message):
    with pytest.raises(InputError, match=message):
        series_session(tmp_path, 0.3, hold_out=part).analyse("refine")


def test_a_whole_metric_is_held_out(tmp_path):
    metrics = {"y": {"target": 0.2, "tolerance": 0.05}, "z": {"target": 1, "tolerance": 0.05, "hold_out": True}}
    session = table_session(tmp_path, lambda p: {"y": p["a"], "z": p["a"]}, "a", metrics, runs=10)
    session.set({"reference": max(session.status()["runs"], key=lambda run: run["parameters"]["a"])["id"]})
    result = session.analyse("refine")
    assert result["recommended"]["a"] == pytest.approx(0.2, abs=1e-3) and list(result["validation"]) == ["z"]
    assert result["validation"]["z"]["predicted"] == pytest.approx(0.2, abs=1e-3)
    assert sum("over-tuning" in warning for warning in result["warnings"]) == 1
    assert "z (held out)" in [
        meter.label for meter in show(session.workspace, "refine").findings().panels["errors"].rows
    ]


@pytest.mark.parametrize("method", ["refine", "quadtune", "history", "candidates"])
def test_no_method_feels_the_observations_of_a_held_out_region(globe, method):
    globe.set({"fields.rlut": None, "fields.tas.hold_out": True, "fields.rsnt.hold_out": {"region": "peru"}})
    globe.set({"metrics": None, "methods.candidates": {"samples": 1000, "count": 2, "emulator": "linear"}})
    before = globe.analyse(method)
    assert list(before["validation"]) == ["rsnt RMSE", "tas RMSE"]
    observed = xarray.load_dataset(globe.folder / "synthetic_obs.nc")
    peru = (abs(observed.lat + 18) < 8) & (abs(observed.lon - 272) < 6)
    observed["rsut"].values += 60 * peru.transpose("lat", "lon").values
    observed["tas"].values += 3
    observed.to_netcdf(globe.folder / "synthetic_obs.nc")
    after = globe.analyse(method)
    assert after["validation"]["rsnt RMSE"]["default"] != pytest.approx(
        before["validation"]["rsnt RMSE"]["default"], rel=0.05
    )
    key = "nroy_fraction" if method == "history" else "recommended"
    assert after[key] == pytest.approx(before[key], rel=1e-6)
    if method == "refine":
        for view in show(globe.workspace, method).views:
            for subject in (name for name in view.subjects if "held out" in name and view.pane == "biases"):
                assert view.draw(subject).figures
