"""Series, cycles and statistics of real files, against CDO, pandas and published figures."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from support.models import write_session
from support.netcdf import saved
from support.twins import Twin, days, gridded, warming, with_values

from climtune.sessions import Session
from climtune.sessions.tuning.study import build_study


def cdo(operators, path):
    if not shutil.which("cdo"):
        pytest.skip("CDO is not installed")
    command = ["cdo", "-s", "outputf,%.10g,1", *operators.split(), str(path)]
    return np.array(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split(), dtype=float)


def test_flex_from_its_files_as_they_are(data, tmp_path):
    flex = data / "flex"
    table = pd.read_csv(flex / "ensemble.csv")
    parameters = table.iloc[:, 1:6].agg(["min", "max"]).to_dict()
    daily = {"file": "flex.nc", "variable": "temp", "every": "1 day", "tolerance": 0.1}
    surface = daily | {"level": "0.5 m", "obs": str(flex / "sst.dat")}
    series = {
        "sst": surface,
        "early": surface | {"period": ["1976-04-06", "1976-05-18"]},
        "late": surface | {"period": ["1976-05-19", "1976-06-07"]},
        "column": daily | {"levels": "5 to 100 m by 5", "obs": str(flex / "ctd.nc")},
    }
    session = write_session(tmp_path, parameters=parameters, series=series)
    table[table["run"].isin(["r0001", "r0020", "r0033"])].to_csv(tmp_path / "some.csv", index=False)
    session.import_runs(tmp_path / "some.csv", outputs=f"{flex}/runs/{{run}}")
    study = build_study(session.workspace)[0]
    ids = [run.id for run in study.done]
    assert ids == ["r0001", "r0033"]
    for run, expected in {"r0001": [0.467, 0.170, 0.791, 0.230], "r0033": [0.285, 0.123, 0.472, 0.190]}.items():
        found = [field.rmse(field.values[ids.index(run)]) for field in study.fields]
        assert found == pytest.approx(expected, rel=0.04)


@pytest.mark.parametrize(
    ("file", "variable", "options", "operators"),
    [
        ("netcdf/um_hadcm3_360day_regional.nc", "air_temperature", {"every": "1 year"}, ""),
        ("netcdf/um_hadcm3_360day_regional.nc", "air_temperature", {"every": "10 years"}, "-timselmean,10"),
        ("netcdf/arpege_scm_armcu_dephy.nc", "lwp", {"every": "1 hour"}, "-hourmean"),
        ("netcdf/cesm2_cam_tiny.nc", "TREFHT", {"every": "1 month"}, ""),
        ("obs/cmap_precip_monthly_ltm_2.5deg.nc", "precip", {"every": "cycle"}, ""),
    ],
)
def test_real_series_agree_with_cdo(data, file, variable, options, operators):
    expected = cdo(f"{operators} -fldmean -selname,{variable}", data / file)
    # CDO takes the cells of CESM's coarse grid to have great circles for sides.
    within = 2e-3 if "cesm" in file else 2e-4
    found = Session.inspect(data / file, variable=variable, **options)
    assert len(found["times"]) == len(expected)
    np.testing.assert_allclose(found["values"], expected, rtol=within, atol=1e-9)
    spread = Session.inspect(data / file, variable=variable, time="std", **options)["mean"]
    assert spread == pytest.approx(np.std(found["values"]))


@pytest.mark.slow
@pytest.mark.parametrize("calendar", ["360_day", "noleap", "standard"])
def test_every_calendar_agrees_with_cdo(tmp_path, calendar):
    daily = gridded(warming, days(2003, 1000, calendar=calendar), [50.0], [10.0], stamp=0.5)
    noise = np.random.default_rng(0).normal(size=daily["v"].shape)
    path = saved(with_values(daily, daily["v"].values + noise), tmp_path / "daily.nc")
    cases = {
        "-monmean": {"every": "1 month"},
        "-yearmean": {"every": "1 year"},
        "-timselmean,5": {"every": "5 days"},
        "-yearmean -selseason,JJA": {"every": "1 year", "season": "JJA"},
        f"-ymonsub -monmean {path} -ymonmean -monmean": {"every": "1 month", "anomaly": "cycle"},
        f"-sub -yearmean {path} -timmean -selyear,2003": {"every": "1 year", "anomaly": [2003, 2003]},
    }
    for operators, options in cases.items():
        found = Session.inspect(path, variable="v", **options)["values"]
        np.testing.assert_allclose(found, cdo(operators, path), atol=1e-6, err_msg=operators)
    assert Session.inspect(path, variable="v", time="std")["mean"] == pytest.approx(cdo("-timstd", path)[0])
    cycle = Session.inspect(path, variable="v", every="cycle", period=[2003, 2004])["values"]
    np.testing.assert_allclose(cycle, cdo("-ymonmean -selyear,2003,2004", path), atol=1e-6)


def test_the_observed_warming_agrees_with_pandas(data):
    path = data / "igcc/annual_averages.csv"
    gmst = pd.read_csv(path, index_col="timebound_lower")["GMST"]
    found = Session.inspect(path, variable="GMST", every="1 year", anomaly=[1961, 1990], period=[2000, 2020])
    assert found["times"] == [str(year) for year in range(2000, 2021)]
    np.testing.assert_allclose(found["values"], gmst.loc[2000:2020] - gmst.loc[1961:1990].mean(), atol=1e-4)
    trend = Session.inspect(path, variable="GMST", time="trend", period=[1970, 2020])["mean"]
    assert trend == pytest.approx(np.polyfit(range(51), gmst.loc[1970:2020], 1)[0])
    assert Session.inspect(path, variable="GMST", time="p95")["mean"] == pytest.approx(gmst.quantile(0.95))


def test_hourly_temperatures_agree_with_pandas(data):
    table = pd.read_csv(data / "flex/sst.dat", sep=r"\s+", names=["day", "hour", "sst"])
    found = Session.inspect(data / "flex/sst.dat", every="1 day")
    np.testing.assert_allclose(found["values"], table.groupby("day")["sst"].mean())


def test_heat_uptake_with_its_stated_errors(data, tmp_path):
    path = data / "igcc/earth_energy_imbalance.csv"
    table = pd.read_csv(path)
    model = pd.DataFrame({"year": table["timebound_lower"], "v": table["ocean_full-depth"]})
    obs = {"file": str(path), "variable": "ocean_full-depth", "error": "ocean_full-depth_error"}
    twin = Twin(tmp_path, model, model, "s", {"obs": obs, "every": "1 year"})
    twin.assert_alike()
    np.testing.assert_allclose(twin.fields["s"].errors, table["ocean_full-depth_error"], rtol=1e-6)
