"""Statistics over time, and their units."""

import numpy as np
import pytest
from support.models import write_session
from support.twins import (
    LAT,
    LON,
    Twin,
    area_mean,
    climate,
    days,
    gridded,
    months,
    undated,
    warming,
    where,
    with_values,
    write,
)

from climtune.sessions import InputError

DECADE = months(2001, 120, calendar="360_day")
STATISTICS = {
    "std": lambda values: values.std(axis=0),
    "trend": lambda values: np.polyfit(np.arange(len(values)) / 12, values, 1)[0],
    "p95": lambda values: np.percentile(values, 95, axis=0),
}


def noisy(edges):
    truth = gridded(warming, edges)
    return with_values(truth, truth["v"].values + np.random.default_rng(0).normal(size=truth["v"].shape))


@pytest.mark.parametrize("year", [2001, 1961])
@pytest.mark.parametrize("statistic", STATISTICS)
def test_a_statistic_is_taken_after_the_average_in_space(tmp_path, statistic, year):
    model = noisy(DECADE)
    values = model["v"].values
    observed = with_values(gridded(climate, months(year, 120, calendar="standard")), values - 273.15, "degC")
    twin = Twin(tmp_path, model, observed, "mf", {"time": statistic}, fields={"f": {"tiles": [30, 120]}})
    twin.assert_alike(within=1e-3, warm=float(statistic == "p95"))
    offset = 273.15 if statistic == "p95" else 0
    assert twin.value("m") + offset == pytest.approx(STATISTICS[statistic](area_mean(values)), abs=1e-3)
    tiles = values[:, ::-1].reshape(120, -1, 2).mean(axis=-1)
    np.testing.assert_allclose(twin.value("f") + offset, STATISTICS[statistic](tiles), atol=1e-3)
    assert twin.line("m").endswith("degC per year." if statistic == "trend" else "degC.")


def test_the_targets_of_the_manual(tmp_path):
    lat = np.arange(-7.5, 10, 5)
    model = gridded(climate, DECADE, lat, np.arange(5.0, 360, 10))
    index = np.random.default_rng(0).normal(size=120)
    model = with_values(model, model["v"].values + index[:, None, None])
    metrics = {
        "enso": {"region": "nino34", "every": "1 month", "anomaly": "cycle", "time": "std"},
        "drift": {"every": "1 year", "time": "trend", "target": 0, "obs": None},
    }
    twin = Twin(tmp_path, model, model, metrics=metrics)
    by_year = index.reshape(10, 12)
    assert twin.value("enso") == pytest.approx((by_year - by_year.mean(axis=0)).std())
    assert twin.bias("enso") == pytest.approx(0)
    assert twin.value("drift") == pytest.approx(np.polyfit(range(10), by_year.mean(axis=1), 1)[0])


def test_18_months_do_not_count_twice_in_a_statistic(tmp_path):
    model = gridded(climate, months(2001, 18, first=4))
    fields = {"f": {}, "median": {"time": "p50"}}
    twin = Twin(tmp_path, model, gridded(climate, months(1990, 12)), "m", {"time": "std"}, fields=fields)
    for name in ("m", "f", "median"):
        np.testing.assert_allclose(twin.bias(name), 0, atol=1e-6)


@pytest.mark.parametrize("year", [2001, 1981])
def test_a_statistic_under_winter_gaps(tmp_path, year):
    observed = gridded(where(climate, lambda y, month, lat, lon: (lat < 30) | (month > 4)), months(year, 36))
    Twin(tmp_path, gridded(climate, months(2001, 24)), observed, "mf", {"time": "std"}).assert_alike(warm=0)


def test_a_year_that_lacks_a_season_does_not_pass_for_variability(tmp_path):
    observed = gridded(where(climate, lambda year, month, *_: (year != 1983) | (month > 4)), months(1981, 66))
    twin = Twin(tmp_path, gridded(climate, months(2001, 36)), observed, "f", {"time": "std", "every": "1 year"})
    twin.assert_alike(warm=0)


def test_daily_records_are_averaged_to_the_other_sides_months(tmp_path):
    model = gridded(climate, days(2001, 720, calendar="360_day"))
    model = with_values(model, model["v"].values + np.resize([5.0, -5.0], 720)[:, None, None])
    twin = Twin(
        tmp_path, model, gridded(climate, months(1981, 24)), "m", {"time": "std"}, metrics={"top": {"time": "max"}}
    )
    assert twin.bias("m") == pytest.approx(0, abs=1e-6)
    assert "extremes" in twin.said


@pytest.mark.parametrize(("units", "years"), [("degC", 1), ("K/yr", 1), ("degC per decade", 10), ("K century-1", 100)])
def test_a_map_of_trends_is_converted_to_one_year(tmp_path, units, years):
    model = gridded(warming, DECADE)
    observed = undated(model, years * (0.3 + LAT[:, None] / 300) + 0 * LON, units)
    Twin(tmp_path, model, observed, "mf", {"time": "trend", "every": "1 year"}).assert_alike(warm=0)


def test_monthly_totals_are_converted_by_each_months_length(tmp_path):
    rate = gridded(lambda *point: climate(*point) / 100, months(2003, 24, calendar="standard"), units="mm/day")
    totals = with_values(rate, rate["v"].values * np.diff(rate["time_bnds"])[:, :, None], "mm/month")
    for name, sides in {"rates": (rate, totals), "totals": (totals, rate)}.items():
        twin = Twin(tmp_path / name, *sides, "mfs", metrics={"std": {"time": "std"}})
        for target in ("m", "f", "s", "std"):
            np.testing.assert_allclose(twin.bias(target), 0, atol=1e-4)


@pytest.mark.parametrize("statistic", ["max", "min"])
def test_extremes_are_taken_over_the_same_months(tmp_path, statistic):
    model = gridded(climate, months(2001, 3, first=3))
    twin = Twin(tmp_path, model, gridded(climate, months(1981, 24)), "mf", {"time": statistic})
    twin.assert_alike()
    assert twin.value("m") == pytest.approx(area_mean(getattr(np, statistic)(model["v"].values, axis=0)))


@pytest.mark.parametrize("year", [2001, 1981])
def test_the_last_record_meets_the_observations_of_that_time_of_year(tmp_path, year):
    observed = gridded(climate, days(year, 730))
    june = slice(365 + 151, 365 + 181)
    observed["v"].values[june] += np.linspace(-3, 3, 30)[:, None, None] ** 3 + np.resize([2, -2], 30)[:, None, None]
    Twin(tmp_path, gridded(climate, months(2001, 18)), observed, "mf", {"time": "last"}).assert_alike()


def test_check_takes_a_map_of_a_statistic_before_any_run(tmp_path):
    write(undated(gridded(climate, DECADE), units="K/decade"), tmp_path / "obs.nc")
    field = {"file": "out.nc", "variable": "v", "obs": "obs.nc", "every": "1 year", "time": "trend"}
    session = write_session(tmp_path, parameters={"a": {"min": 0, "max": 1}}, fields={"f": field})
    assert "K per year" in " ".join(session.check()["facts"])


def test_the_extreme_of_a_flux_whose_sign_must_be_reversed_is_refused_and_a_percentile_is_right(tmp_path):
    observed = gridded(warming, months(2001, 24), units="W m-2")
    observed["v"].attrs["positive"] = "down"
    model = with_values(observed, -observed["v"].values)
    model["v"].attrs["positive"] = "up"
    assert Twin(tmp_path / "p90", model, observed, "m", {"time": "p90"}).bias("m") == pytest.approx(0, abs=1e-4)
    with pytest.raises(InputError, match="its max cannot be compared"):
        Twin(tmp_path / "max", model, observed, "m", {"time": "max"}).bias("m")
