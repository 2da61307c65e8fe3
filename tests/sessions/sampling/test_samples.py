"""Observations that were taken here and there meet the model where and when each was taken."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support.twins import EPOCH, Twin, climate, gridded, months

from climtune.engine.objective.scores import band_scores

MODEL = gridded(climate, months(2001, 12))
MONTH = np.array([6, 7, 8, 7, 9])
TIME = (MODEL["time"].values[MONTH - 1], {"units": EPOCH, "calendar": "noleap"})
LAT = np.array([45.0, 45, 45, -15, -15])
LON = np.array([90.0, 90, 90, 210, 210])
VALUES = (climate(2001, MONTH, LAT, LON), {"units": "K"})


def samples(dimension, feature, time="time", **others):
    variables = {time: (dimension, *TIME), "v": (dimension, *VALUES), "lat": (dimension, LAT), "lon": (dimension, LON)}
    return xr.Dataset(variables | others, attrs={"featureType": feature})


TWO_STATIONS = {"lat": ("station", LAT[2:4]), "lon": ("station", LON[2:4])}
LAYOUTS = {
    "points": samples("obs", "point"),
    "track": samples("time", "trajectory"),
    "Argo": samples("N_PROF", "trajectoryProfile", "JULD"),
    "contiguous": samples("obs", "timeSeries", **TWO_STATIONS, size=("station", [3, 2], {"sample_dimension": "obs"})),
    "indexed": samples(
        "obs", "timeSeries", **TWO_STATIONS, owner=("obs", [0, 0, 0, 1, 1], {"instance_dimension": "station"})
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_sample_has_its_own_month(tmp_path, layout):
    twin = Twin(tmp_path, MODEL, LAYOUTS[layout], "ms")
    twin.assert_alike()
    assert "2 stations" in twin.line("m")


def test_profiles_with_pressures_of_their_own_meet_the_models_depths(tmp_path):
    depth = xr.DataArray([0.0, 100, 400], dims="depth", attrs={"units": "m"})
    model = MODEL.assign(v=(MODEL["v"] - depth / 50).assign_attrs(units="K")).assign_coords(depth=depth)
    pressure = np.array([10.0, 150, 300]) + np.arange(5)[:, None]
    pressure[0, -1] = np.nan
    observed = LAYOUTS["Argo"].assign(
        PRES=(("N_PROF", "N_LEVELS"), pressure, {"units": "decibar", "axis": "Z"}),
        v=(("N_PROF", "N_LEVELS"), VALUES[0][:, None] - 0.99 * pressure / 50, {"units": "K"}),
    )
    Twin(tmp_path, model, observed, "m", {"level": "100 m"}).assert_alike()


def one_site():
    return MODEL.sel(lat=45, lon=90, drop=True)


@pytest.mark.parametrize(
    "position",
    [
        {"Latitude": "45.0", "Longitude": "90"},
        {"geospatial_lat_min": 45, "geospatial_lat_max": 45, "geospatial_lon_min": 90, "geospatial_lon_max": 90},
    ],
)
def test_a_site_may_give_its_position_in_its_attributes(tmp_path, position):
    twin = Twin(tmp_path, MODEL, one_site().assign_attrs(position), "ms")
    twin.assert_alike()
    assert "at 45.0N 90.0E" in twin.line("m")


def test_a_table_without_a_position_draws_a_note_until_its_preamble_gives_one(tmp_path):
    twin = Twin(tmp_path, MODEL, pd.DataFrame({"year": 2001, "month": range(1, 13), "v": one_site()["v"]}), "m")
    assert "obs.csv has no position" in twin.said
    table = tmp_path / "obs.csv"
    table.write_text("# Latitude: 45\n# Longitude: 90\n" + table.read_text())
    twin.session.check()
    twin.refresh()
    twin.assert_alike()
    assert "no position" not in twin.said


def test_zonal_means_cannot_be_cut_to_some_longitudes(tmp_path):
    zonal = MODEL.assign(v=MODEL["v"].mean("lon", keep_attrs=True)).drop_vars("lon")
    regions = {"band": {"region": {"lat": [0, 30]}}, "box": {"region": {"lat": [0, 30], "lon": [0, 60]}}}
    said = Twin(tmp_path, MODEL, zonal, metrics=regions).said
    assert "for box, obs.nc has no longitudes" in said
    assert "band" not in said


def test_a_columns_profile_has_no_score_in_the_south(tmp_path):
    depth = xr.DataArray([0.0, 100], dims="depth", attrs={"units": "m"})
    column = gridded(climate, months(2001, 12), [59.0], [0.5]).assign_coords(depth=depth)
    column["v"] = column["v"] - depth / 50
    observed = column.assign(v=column["v"] - 1)
    twin = Twin(tmp_path, column, observed, "f", {"levels": "0 to 100 m by 50"})
    scores = band_scores(twin.study, twin.fields["f"], 1)
    assert scores["globe"] == pytest.approx(4)
    assert np.isnan([scores["90S-30S"], scores["30S-30N"]]).all()
