import csv
import tracemalloc

import numpy as np
import pytest
import xarray as xr
from support.commands import ask, refusal
from support.netcdf import LAT, LON, NOLEAP, monthly, on_grid, saved

from climtune.sessions import InputError, Session


def mean(*files, variable="v", **options):
    return Session.inspect(*files, variable=variable, **options)["mean"]


def test_every_real_file_gives_its_mean(data):
    rows = list(csv.DictReader((data / "netcdf/index.csv").read_text().splitlines()))
    for row in rows:
        level = ["--level", row["level"]] if row["level"] else []
        result = ask("inspect", data / "netcdf" / row["file"], "--variable", row["variable"], *level)
        # The index counts the zeros that ICON writes on land. This is its mean over the ocean alone, from CDO.
        expected = 34.693119 if row["file"] == "icon_ocean_radians.nc" else float(row["expected_mean"])
        assert result["mean"] == pytest.approx(expected, rel=float(row["rel_tol"])), row["file"]
        assert ("estimated" in " ".join(result["assumed"])) == ("no_area" in row["file"])
    assert len(rows) == 12


def test_a_rotated_grid_lies_over_europe(data):
    file = data / "netcdf/cordex_rotated_no_latlon.nc"
    assert (
        mean(file, variable="tas", lat=[60, 70], lon=[20, 30])
        < 270
        < 280
        < mean(file, variable="tas", lat=[36, 42], lon=[0, 10])
    )
    with pytest.raises(InputError, match="no values in that region"):
        mean(file, variable="tas", lat=[-10, 10])


@pytest.mark.parametrize("bounds", [True, False])
@pytest.mark.parametrize("stamp", [0.0, 0.5, 1.0])
@pytest.mark.parametrize(("calendar", "days", "expected"), [("noleap", NOLEAP, 6.526), ("360_day", [30], 6.5)])
def test_months_count_by_their_length_wherever_they_are_stamped(tmp_path, calendar, days, expected, stamp, bounds):
    file = saved(monthly(range(1, 13), days, calendar, bounds, stamp), tmp_path / "a.nc")
    assert mean(file) == pytest.approx(expected, abs=5e-4)
    assert mean(file, season="January") == 1


@pytest.mark.slow
def test_period_spin_up_and_season_across_many_files(tmp_path):
    whole = monthly(range(36))
    for k in [*range(36), 5]:
        saved(whole.isel(time=[k]), tmp_path / f"h0.{k}.{len(list(tmp_path.iterdir()))}.nc")
    files, days = tmp_path / "h0.*.nc", np.resize(NOLEAP, 36)
    assert mean(files) == pytest.approx(np.average(range(36), weights=days))
    assert mean(files, skip="2 years") == pytest.approx(np.average(range(24, 36), weights=NOLEAP))
    assert mean(files, period=["2002", "2002"], season="JJA") == pytest.approx((17 * 30 + 18 * 31 + 19 * 31) / 92)
    assert mean(files, period=["2001-02", "2001-02"]) == 1
    assert mean(files, time="max") == mean(files, time="last") == 35
    with pytest.raises(InputError, match="none of its 36 records"):
        mean(files, period=["1990", "1999"])


def test_a_formula_is_taken_before_the_time_mean_and_across_files(tmp_path):
    saved(monthly([3, -3], [30], "360_day").rename(v="u"), tmp_path / "u.nc")
    saved(monthly([4, -4], [30], "360_day"), tmp_path / "v.nc")
    assert mean(tmp_path / "*.nc", variable="sqrt(u^2 + v**2)") == pytest.approx(5)


def test_a_sum_converts_its_parts_to_one_unit(tmp_path):
    rain = on_grid(lambda *_: 2.0, units="mm/day").merge(on_grid(lambda *_: 1 / 86400, units="kg m-2 s-1", name="snow"))
    assert mean(saved(rain, tmp_path / "a.nc"), variable="v + snow") == pytest.approx(3)


@pytest.mark.parametrize("lon", [LON, LON - 180, LON[::-1]])
@pytest.mark.parametrize("lat", [LAT, LAT[::-1]])
@pytest.mark.parametrize("box", [[310, 60], [-50, 60], ["50W", "60E"]])
def test_a_box_is_the_same_on_any_convention(tmp_path, lat, lon, box):
    field = on_grid(lambda lat, lon: (lon + 180) % 360 - 180 + 100 * (lat > 0), lat, lon)
    share_north = np.sin(np.radians(33)) / (np.sin(np.radians(33)) + np.sin(np.radians(12)))
    for dataset in (field, field.transpose()):
        assert mean(saved(dataset, tmp_path / "a.nc"), lat=[-12, 33], lon=box) == pytest.approx(5 + 100 * share_north)


def test_a_latitude_only_grid_and_a_repeated_meridian(tmp_path):
    zonal = on_grid(lambda lat, lon: 1.0 * (lat > 30)).mean("lon")
    assert mean(saved(zonal, tmp_path / "zonal.nc")) == pytest.approx(0.25)
    closed = on_grid(lambda lat, lon: 1.0 * (lon % 360 == 0), lon=np.arange(0, 361, 10.0))
    assert mean(saved(closed, tmp_path / "closed.nc")) == pytest.approx(1 / 36)


def test_a_curvilinear_grid_without_corners(tmp_path):
    lat, lon = np.meshgrid(np.arange(1, 60, 2.0), np.arange(1, 40, 2.0), indexing="ij")
    dataset = xr.Dataset({"v": (("y", "x"), 1.0 * (lat > 30)), "XLAT": (("y", "x"), lat), "XLONG": (("y", "x"), lon)})
    assert mean(saved(dataset, tmp_path / "a.nc")) == pytest.approx(1 - 0.5 / np.sin(np.radians(60)), rel=1e-3)


def test_a_grid_file_supplies_what_the_output_lacks(tmp_path):
    file = saved(xr.Dataset({"v": ("ncells", [1.0, 2, 3])}), tmp_path / "a.nc")
    grid = {"clat": ("cell", [0.1, 0.5, 1], {"units": "radian"}), "clon": ("cell", [0.0, 1, 2], {"units": "radian"})}
    saved(xr.Dataset({**grid, "cell_area": ("cell", [1e9, 1e9, 2e9])}), tmp_path / "grid.nc")
    assert mean(file, grid=str(tmp_path / "grid.nc")) == pytest.approx(2.25)
    assert "grid file" in refusal("inspect", file, "--variable", "v")


def test_levels_and_layers(tmp_path):
    pressure = xr.DataArray([100000.0, 85000, 50000], dims="plev", attrs={"units": "Pa"})
    file = saved((on_grid(lambda *_: 1.0) * pressure / 100).assign_coords(plev=pressure), tmp_path / "a.nc")
    for level, expected in [("850", 850), ("85000 Pa", 850), ("700 hPa", 700), ("index -1", 500)]:
        assert mean(file, level=level) == pytest.approx(expected)
    assert mean(file, layer=["600", "900 hPa"]) == pytest.approx(750)
    assert mean(file, vertical="max") == pytest.approx(1000)
    assert "3 levels along plev" in refusal("inspect", file, "--variable", "v")
    assert "outside" in refusal("inspect", file, "--variable", "v", "--level", "200")


def test_hybrid_levels_are_interpolated_in_true_pressure(tmp_path):
    dataset = on_grid(lambda lat, lon: 90000 + 100 * lat, name="PS", units="Pa")
    dataset = dataset.assign(hyam=("lev", [0.1, 0.05, 0]), hybm=("lev", [0.1, 0.55, 1]), P0=1e5)
    dataset["v"] = dataset.hyam * 1e5 + dataset.hybm * dataset.PS
    terms = {"formula_terms": "a: hyam b: hybm p0: P0 ps: PS", "units": "hPa"}
    result = Session.inspect(
        saved(dataset.assign_coords(lev=("lev", [200, 600, 1000], terms)), tmp_path / "a.nc"),
        variable="v",
        level="500 hPa",
    )
    assert [result["min"], result["max"]] == pytest.approx([50000, 50000])


def test_a_layer_and_a_time_window_of_a_real_column(data):
    file = data / "netcdf/arpege_scm_armcu_dephy.nc"
    assert mean(file, variable="zfull", layer=["400", "600 m"], skip="7 hours", until="9 hours") == pytest.approx(500)
    with xr.open_dataset(file) as dataset:
        assert mean(file, variable="lwp", until="1 hour", time="max") == pytest.approx(float(dataset.lwp[:13].max()))


def test_a_monthly_climatology_is_weighted_by_its_months(data):
    file = data / "obs/cmap_precip_monthly_ltm_2.5deg.nc"
    months = [mean(file, variable="precip", season=str(month), lat=[0, 30]) for month in (12, 1, 2)]
    assert mean(file, variable="precip", season="DJF", lat=[0, 30]) == pytest.approx(
        np.average(months, weights=[31, 31, 28])
    )


def test_a_missing_variable_lists_those_present(tmp_path):
    message = refusal("inspect", saved(on_grid(lambda *_: 1.0, name="SWCF"), tmp_path / "a.nc"), "--variable", "swcf")
    assert 'Did you mean "SWCF"? It has SWCF.' in message


@pytest.mark.parametrize("format", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_a_file_cut_short_is_refused(tmp_path, format):
    file = saved(monthly(range(120)), tmp_path / "a.nc", format=format)
    file.write_bytes(file.read_bytes()[: int(0.8 * file.stat().st_size)])
    assert "half written" in refusal("inspect", file, "--variable", "v")


def test_memory_does_not_grow_with_the_length_of_the_output(tmp_path):
    def peak(records):
        file = saved(on_grid(lambda *_: 1.0).astype("f4").expand_dims(time=records), tmp_path / f"{records}.nc")
        tracemalloc.start()
        assert mean(file) == pytest.approx(1)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(4000) < 1.3 * peak(1000)
