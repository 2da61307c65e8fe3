"""Only the places that both sides have are compared."""

import numpy as np
import pandas as pd
import pytest
from support.models import write_session
from support.twins import LAT, LON, Twin, area_mean, climate, gridded, months, undated, warming, where, with_values

from climtune.engine.base.errors import InputError

TWO_YEARS = months(2001, 24)
DECADE = months(2001, 120)
STATIONS = pd.DataFrame({"station": list("ABCD"), "lat": [50.0, -20, 70, 10], "lon": [10.0, 100, -100, 200]})


def in_cells(function):
    """The function as the model's cells have it, on any finer grid or at any point."""
    return lambda year, month, lat, lon: function(year, month, lat // 30 * 30 + 15, lon % 360)


def station_records(function, edges):
    dates = pd.DataFrame({"year": [d.year for d in edges[:-1]], "month": [d.month for d in edges[:-1]]})
    table = dates.merge(STATIONS, how="cross")
    return table.assign(v=in_cells(function)(table.year, table.month, table.lat, table.lon))


def test_observations_that_stop_at_60_degrees(tmp_path):
    observed = gridded(where(climate, lambda y, m, lat, lon: abs(lat) < 60), TWO_YEARS)
    twin = Twin(tmp_path, gridded(climate, TWO_YEARS), observed, "mfs")
    twin.assert_alike()
    assert twin.line("m") == "2001 to 2002; 87% of the model's area; K."
    assert twin.line("s") == "2001 to 2002; every 1 month; 87% of the model's area; K."


@pytest.mark.parametrize("year", [2001, 1981])
@pytest.mark.parametrize("gappy", ["model", "observed"])
def test_winter_gaps(tmp_path, year, gappy):
    lit = where(climate, lambda y, month, lat, lon: (abs(lat) < 30) | ((lat > 0) == ((month > 3) & (month < 10))))
    model = gridded(lit if gappy == "model" else climate, TWO_YEARS)
    observed = gridded(lit if gappy == "observed" else climate, months(year, 24))
    Twin(tmp_path, model, observed, "mf", series={"cycle": {"every": "cycle"}}).assert_alike()


def test_coverage_that_grows_under_a_trend(tmp_path):
    observed = gridded(where(warming, lambda year, m, lat, lon: lat < 20 * (year - 2003)), DECADE)
    twin = Twin(tmp_path, gridded(warming, DECADE), observed, "mf", series={"s": {"every": "1 year"}})
    twin.assert_alike()


@pytest.mark.parametrize("regional", ["model", "observed"])
def test_a_regional_side_against_a_global_one_on_another_grid(tmp_path, regional):
    part = gridded(in_cells(climate), TWO_YEARS, np.arange(5.0, 70, 10), np.arange(-35.0, 80, 10))
    whole = gridded(climate, TWO_YEARS)
    sides = (part, whole) if regional == "model" else (whole, part)
    twin = Twin(tmp_path, *sides, "mfs", metrics={"north": {"region": {"lat": [0, 90]}}})
    twin.assert_alike()
    assert ("100%" if regional == "model" else "16%") + " of the model's area;" in twin.line("m")
    assert ("100%" if regional == "model" else "31%") + " of the model's area in the region;" in twin.line("north")


def test_gaps_on_a_finer_grid_are_cut_out_of_the_models_cells(tmp_path):
    patchy = where(in_cells(climate), lambda y, month, lat, lon: (lat + lon + 10 * month) % 70 > 25)
    observed = gridded(patchy, TWO_YEARS, np.arange(85.0, -90, -10), np.arange(-175.0, 180, 10))
    Twin(tmp_path, gridded(climate, TWO_YEARS), observed, "mfs", fields={"wide": {"tiles": [45, 100]}}).assert_alike()


def test_gaps_that_differ_between_runs(tmp_path):
    whole = gridded(climate, TWO_YEARS)
    holed = gridded(where(climate, lambda y, month, lat, lon: (lat < 60) | (month > 4)), TWO_YEARS)
    Twin(tmp_path, {"twin": whole, "warm": holed}, whole, "mfs").assert_alike()


def test_zonal_means_are_compared_with_the_models_zonal_means(tmp_path):
    model = gridded(climate, TWO_YEARS)
    observed = model.assign(v=model["v"].mean("lon", keep_attrs=True)).drop_vars("lon")
    twin = Twin(tmp_path, model, observed, "mfs")
    twin.assert_alike()
    assert len(twin.value("f")) == len(LAT)


def test_a_field_needs_observations_with_positions(tmp_path):
    model = gridded(climate, TWO_YEARS)
    observed = pd.DataFrame(
        {"date": [f"{d.year}-{d.month:02}" for d in TWO_YEARS[:-1]], "v": area_mean(model["v"].values)}
    )
    Twin(tmp_path / "means", model, observed, "ms").assert_alike()
    with pytest.raises(InputError, match="the other has no positions"):
        Twin(tmp_path / "map", model, observed, "f")


@pytest.mark.parametrize("site", ["model", "observed"])
def test_one_site_samples_the_gridded_side(tmp_path, site):
    column = gridded(in_cells(climate), TWO_YEARS, [59.0], [1.0])
    whole = gridded(climate, TWO_YEARS)
    twin = Twin(tmp_path, *((column, whole) if site == "model" else (whole, column)), "mfs")
    twin.assert_alike()
    np.testing.assert_allclose(twin.value("s"), column["v"].values.ravel())
    assert "at 59" in twin.line("m")


def test_undated_stations_of_which_some_lie_outside_the_model_or_on_its_land(tmp_path):
    model = gridded(where(climate, lambda y, m, lat, lon: lon != 90), TWO_YEARS, LAT[:-1])
    annual = undated(gridded(climate, TWO_YEARS))["v"]
    values = [annual.sel(lat=s.lat, lon=s.lon % 360, method="nearest").item() for s in STATIONS.itertuples()]
    common = {"obs": {"file": "obs.csv", "variable": "t", "units": "degC"}}
    twin = Twin(tmp_path, model, STATIONS.assign(t=np.array(values) - 273.15), "mf", common)
    twin.assert_alike()
    assert twin.fields["f"].regions == ["A", "D"]
    assert twin.value("m") == pytest.approx((values[0] + values[3]) / 2 - 273.15)
    assert twin.line("f") == "2001 to 2002 against undated; 2 of 4 stations; degC."


@pytest.mark.parametrize("late", [2001, 2004])
def test_dated_stations_that_open_and_close(tmp_path, late):
    table = station_records(warming, DECADE)
    table = table[(table.year >= late) & ((table.station != "A") | (table.year > 2005))]
    table = table[(table.station != "C") | table.month.between(5, 9)]
    common = {"period": [2001, 2010]}
    twin = Twin(tmp_path, gridded(warming, DECADE), table, "mfs", common, series={"y": {"every": "1 year"}})
    twin.assert_alike()
    assert twin.line("f").startswith(f"{late} to 2010; 4 stations")


def test_stations_in_other_years_are_matched_month_by_month(tmp_path):
    table = station_records(climate, months(1981, 36))
    table = table[(table.station != "C") | table.month.between(5, 9)]
    series = {"s": {"every": "cycle"}}
    Twin(tmp_path, gridded(climate, TWO_YEARS), table, "mf", series=series).assert_alike()


def test_a_model_that_writes_stations_against_gridded_observations(tmp_path):
    Twin(tmp_path, station_records(climate, TWO_YEARS), gridded(climate, TWO_YEARS), "mfs").assert_alike()


def test_several_products_are_compared_where_all_have_values(tmp_path):
    south = gridded(where(climate, lambda y, m, lat, lon: lat < 60), TWO_YEARS)
    north = gridded(where(climate, lambda y, m, lat, lon: lat > -30), TWO_YEARS)
    products = {
        "south.nc": with_values(south, south["v"].values + 0.5),
        "north.nc": with_values(north, north["v"].values - 273.65, "degC"),
    }
    twin = Twin(tmp_path, gridded(climate, TWO_YEARS), products, "mfs", {"obs": list(products)})
    twin.assert_alike()
    assert len(twin.value("f")) == 3 * len(LON)
    assert twin.targets["m"].obs_error == pytest.approx(np.sqrt(0.5), rel=1e-4)


def test_a_model_without_positions_cannot_be_cut_to_the_observed_area(tmp_path):
    whole = gridded(climate, TWO_YEARS)
    model = pd.DataFrame(
        {"date": [f"{d.year}-{d.month:02}" for d in TWO_YEARS[:-1]], "v": area_mean(whole["v"].values)}
    )
    twin = Twin(tmp_path, model, gridded(where(climate, lambda y, m, lat, lon: abs(lat) < 60), TWO_YEARS), "m")
    assert "the model has no positions" in twin.said
    assert "87% of the globe" in twin.said


def test_a_station_is_weighted_by_its_name_and_an_unknown_name_draws_a_warning(tmp_path):
    table = pd.DataFrame({"station": ["Oslo", "St. Olaf", "725_147"], "lat": [50, 51, -20], "lon": 10, "v": 280})
    weights = {"St. Olaf": 2, "725_147": 3, "Olso": 4}
    twin = Twin(tmp_path, gridded(climate, TWO_YEARS), table, fields={"f": {"region_weights": weights}})
    assert twin.fields["f"].factors.tolist() == [1, 2, 3]
    assert twin.said.count("does nothing") == 1
    assert 'the weight of "Olso" in f' in twin.said
    assert 'Did you mean "Oslo"?' in twin.said


def test_check_finds_an_unknown_name_among_the_weights_before_any_run(tmp_path):
    field = {"file": "out.nc", "variable": "v", "obs": "obs.csv", "region_weights": {"A": 2, "sea": 2, "lnad": 2}}
    session = write_session(tmp_path, parameters={"a": {"min": 0, "max": 1}}, fields={"f": field})
    STATIONS.assign(v=280).to_csv(tmp_path / "obs.csv", index=False)
    [warning] = [warning for warning in session.check()["warnings"] if "does nothing" in warning]
    assert '"lnad"' in warning
    assert 'Did you mean "land"?' in warning
