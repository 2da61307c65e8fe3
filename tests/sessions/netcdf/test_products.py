"""Small files laid out as real models and observation products write them, each with a value that is known."""

from pathlib import Path

import numpy as np
import pytest
from support.awkward import AXES, BANDS, LAT, LON, MONTHS, ONE, E, N, assumed, mean, series, write

from climtune.engine.fields.units import conversion
from climtune.sessions import InputError, Session

MIDDLES = (MONTHS[1:] + MONTHS[:-1]) / 2
NUMBERS = np.arange(1.0, 13)
# The mean of the months' numbers over June to August.
SUMMER = (6 * 30 + 7 * 31 + 8 * 31) / 92
LATS, LONS = np.meshgrid(LAT, LON, indexing="ij")


@pytest.fixture(autouse=True)
def _here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def time(values, units="days since 2001-01-01", **more):
    return "time", np.array(values, float), {"units": units, **more}


def table(text):
    Path("f.txt").write_text(text)
    return "f.txt"


class TestFilesThatDiffer:
    def test_rows_and_columns_in_another_order(self):
        values = LATS + LONS
        write("a.nc", **AXES, time=time([0]), x=("time lat lon", [values]))
        turned = {"lat": ("lat", LAT[::-1], N), "lon": ("lon", LON - 180, E)}
        write("b.nc", **turned, time=time([1]), x=("time lat lon", [np.roll(values[::-1], 3, axis=1)]))
        write("c.nc", **turned, y=("lat lon", np.roll(values[::-1], 3, axis=1)))
        box = {"lat": [60, 90], "lon": [0, 60]}
        assert mean("[ab].nc", **box) == pytest.approx(105)
        assert mean("[ac].nc", "x + y", **box) == pytest.approx(210)

    @pytest.mark.parametrize("level", [850, 600])
    def test_levels_in_another_order(self, level):
        for day, levels in enumerate(([200.0, 500, 850], [850.0, 500, 200])):
            axes = AXES | {"time": time([day]), "lev": ("lev", levels, {"units": "hPa"})}
            write(f"{day}.nc", **axes, x=("time lev lat lon", [np.multiply.outer(levels, ONE)]))
        assert mean("*.nc", level=f"{level} hPa") == pytest.approx(level)

    def test_casts_keep_their_own_depths(self):
        for day, depths in enumerate(([0.0, 20], [5.0, 30])):
            write(f"{day}.nc", time=time([day]), depth=("depth", depths, {"units": "m"}), x=("time depth", [depths]))
        assert mean("*.nc", level="10 m") == pytest.approx(10)

    def test_other_units(self):
        write("a.nc", **AXES, time=time([0]), x=(*series([283.15]), {"units": "K"}))
        write("b.nc", **AXES, time=time([1]), x=(*series([10.0]), {"units": "degC"}))
        assert mean("*.nc") == pytest.approx(283.15)

    def test_another_grid_of_the_same_size_is_refused(self):
        write("a.nc", **AXES, time=time([0]), x=series([1.0]))
        write("b.nc", lat=("lat", LAT / 2, N), lon=AXES["lon"], time=time([1]), x=series([1.0]))
        with pytest.raises(InputError, match=r"b\.nc has other values of lat than a\.nc"):
            mean("*.nc")

    def test_other_stations_are_refused(self):
        for day in range(2):
            Path(f"{day}.csv").write_text(f"date,lat,lon,x\n2001-01-0{day + 1},{day},0,1\n2001-01-0{day + 1},50,0,2\n")
        with pytest.raises(InputError, match="other stations"):
            mean("*.csv")

    def test_a_formula_over_different_months_is_refused_until_they_are_the_same(self):
        write("a.nc", **AXES, time=time(MIDDLES[:6]), x=series(NUMBERS[:6]))
        write("b.nc", **AXES, time=time(MIDDLES[3:9]), y=series(NUMBERS[3:9]))
        with pytest.raises(InputError, match="Give a period that both cover"):
            mean("*.nc", "x - y")
        assert mean("*.nc", "x - y", period=["2001-04", "2001-06"]) == 0

    def test_a_grid_file_that_is_upside_down_is_refused(self):
        write(**AXES, x=("lat lon", LATS))
        write("g.nc", lat=("lat", LAT[::-1], N), lon=AXES["lon"], area=("lat lon", ONE))
        with pytest.raises(InputError, match="another order"):
            mean(grid="g.nc")


class TestWeights:
    def test_nemos_halo_counts_once(self):
        lats, lons = np.meshgrid(LAT, [LON[-1], *LON, LON[0]], indexing="ij")
        write(nav_lat=("j i", lats, N), nav_lon=("j i", lons, E), x=("j i", 1.0 * (lons == 30)))
        assert mean() == pytest.approx(1 / 6)

    def test_corrected_corners_are_not_taken_from_memory(self):
        found = []
        for edge in (0.0, 30.0):
            corners = {
                "lat_bnds": ("cell four", [[-10.0, -10, edge, edge], [edge, edge, 40, 40]]),
                "lon_bnds": ("cell four", [[0.0, 1, 1, 0]] * 2),
            }
            write(lat=("cell", [-5.0, 35], N), lon=("cell", [0.5, 0.5], E), **corners, x=("cell", [0.0, 1]))
            found.append(mean())
        assert found == pytest.approx([0.787, 0.175], abs=0.01)

    @pytest.mark.parametrize("model", ["NEMO", "MITgcm", "CMIP"])
    def test_partial_cells_count_by_their_thickness(self, model):
        thickness = np.multiply.outer([100.0, 20], ONE)
        cells = "lev lat lon"
        grids = {
            "NEMO": {"e3t_0": ("t z j i", [thickness])},
            "MITgcm": {"drF": ("lev", [100.0, 100], {"units": "m"}), "hFacC": (cells, thickness / 100)},
            "CMIP": {
                "areacello": ("lat lon", 4 * ONE, {"units": "km2"}),
                "volcello": (cells, 4e6 * thickness, {"units": "m3"}),
            },
        }
        write("g.nc", **grids[model])
        levels = {"lev": ("lev", [50.0, 150], {"units": "m"}), "lev_bnds": ("lev two", [[0.0, 100], [100, 200]])}
        write(**AXES, **levels, x=(cells, np.multiply.outer([10.0, 4], ONE)))
        assert mean(grid="g.nc", vertical="mean") == pytest.approx(9)

    def test_pops_integral_says_that_it_is_over_centimetres(self):
        in_cm = {"units": "centimeters"}
        write(z_t=("z_t", [500.0, 1500], in_cm), dz=("z_t", [1000.0, 1000], in_cm), x=("z_t", [10.0, 4]))
        assert mean(vertical="integral") == pytest.approx(14000)
        assert "in centimeters" in assumed(vertical="integral")

    def test_icons_level_numbers_are_no_metres(self):
        write(height=("height", np.arange(1.0, 21), {"long_name": "generalized_height"}), x=("height", np.arange(20.0)))
        assert mean(level="10") == pytest.approx(9)
        with pytest.raises(InputError, match="under heights"):
            mean(level="10 m")

    def test_numbered_levels_lie_where_their_thicknesses_put_them(self):
        write(k=("k", np.arange(3)), drF=("k", [10.0, 20, 40], {"units": "m"}), x=("k", [5.0, 20, 50]))
        assert mean(level="30 m") == pytest.approx(30)

    def test_axes_in_plain_degrees(self):
        axes = {name: (name, values, {"axis": name, "units": "degrees"}) for name, values in (("Y", LAT), ("X", LON))}
        write(**axes, x=("Y X", abs(LATS)))
        assert mean() == pytest.approx(np.average(abs(LAT), weights=BANDS))

    def test_a_lone_pressure_level_must_be_the_one_that_is_asked_for(self):
        write(**AXES, plev=("plev", [50000.0], {"units": "Pa"}), x=("plev lat lon", [ONE]))
        assert mean(level="500 hPa") == pytest.approx(1)
        with pytest.raises(InputError, match="only the level"):
            mean(level="850 hPa")

    def test_an_area_of_ice_is_not_the_cells_area(self):
        write(**AXES, area=("lat lon", 1.0 * (LATS > 0), {"long_name": "sea ice area"}), x=("lat lon", LATS))
        assert mean() == pytest.approx(0, abs=1e-9)

    def test_members_count_equally(self):
        write(**AXES, number=("number", [1, 2, 3]), x=("number lat lon", np.multiply.outer([1.0, 2, 6], ONE)))
        assert mean() == pytest.approx(3)
        assert "3 members" in assumed()
        assert mean(level="index 2") == pytest.approx(6)

    def test_a_map_in_a_table_is_weighted_by_area(self):
        rows = "".join(f"{lat},{lon},{abs(lat)}\n" for lat in LAT for lon in LON)
        assert mean(table("lat,lon,x\n" + rows)) == pytest.approx(np.average(abs(LAT), weights=BANDS))

    @pytest.mark.parametrize(
        ("units", "level", "value"), [("dbar", "99 m", 100), ("m", "100 dbar", 99), ("dbar", "100 dbar", 100)]
    )
    def test_decibars_are_depths(self, units, level, value):
        write(pres=("pres", [0.0, 200], {"units": units}), x=("pres", [0.0, 200]))
        assert mean(level=level) == pytest.approx(value)


class TestFlags:
    def test_nsidcs_codes_for_land_are_no_ice(self):
        stored = np.where(LATS < 0, 254, 80).astype("u1")
        codes = {"flag_values": np.array([251, 254], "u1"), "flag_meanings": "pole_hole land"}
        write(**AXES, x=("lat lon", stored, {"scale_factor": 0.01, **codes}), kind=("lat lon", stored, codes))
        assert mean() == pytest.approx(0.8)
        assert mean(variable="kind") == pytest.approx(167)

    def test_values_that_are_flagged_as_bad_are_left_out(self):
        flags = {"flag_values": np.array([1, 2, 4], "i1"), "flag_meanings": "good_data probably_good_data bad_data"}
        write(time=time(range(3)), x=("time", [10.0, 12, 35]), x_QC=("time", np.array([1, 2, 4], "i1"), flags))
        assert mean() == pytest.approx(11)

    @pytest.mark.parametrize(
        ("mark", "attributes"), [(1e15, {}), (-7777, {}), (-9e9, {}), (-55, {"missing_value": -55})]
    )
    def test_rarer_marks(self, mark, attributes):
        write(attributes=attributes, **AXES, x=("lat lon", np.where(LONS > 100, 15.0, mark)))
        assert mean() == pytest.approx(15)

    def test_no_temperature_is_0_kelvin_but_a_difference_may_be(self):
        air = np.where(LONS > 120, 280.0, 0)
        write(**AXES, x=("lat lon", air, {"units": "K"}), y=("lat lon", air / 140, {"units": "K"}))
        assert mean() == pytest.approx(280)
        assert mean(variable="y") == pytest.approx(4 / 3)

    def test_wrf_has_no_soil_under_its_seas(self):
        land = LONS > 100
        moisture = ("lat lon", np.where(land, 0.3, 1), {"description": "SOIL MOISTURE"})
        write(**AXES, LANDMASK=("lat lon", 1.0 * land), x=moisture)
        assert mean() == pytest.approx(0.3)

    def test_a_buoys_99_is_missing_but_heavy_rain_is_not(self):
        rows = "2001 01 01 00 5 0\n2001 01 01 01 99.0 99\n2001 01 01 02 99.0 3\n2001 01 01 03 7 2\n"
        name = table("#YY MM DD hh x rain\n" + rows)
        assert mean(name) == pytest.approx(6)
        assert mean(name, "rain") == pytest.approx(26)

    def test_a_mark_that_the_preamble_declares(self):
        assert mean(table("# Missing value: -1\nyear,x\n2001,5\n2002,-1\n2003,7\n")) == pytest.approx(6)


class TestTimes:
    @pytest.mark.parametrize(("origin", "days"), [("2001-02-01", -31), ("1981-01-01", 7305)])
    def test_observed_months_from_february_are_stamped_at_their_start(self, origin, days):
        write(**AXES, time=time(MONTHS[1:9] + days, f"days since {origin}"), x=series(NUMBERS[1:9]))
        assert mean(season="JJA") == pytest.approx(SUMMER)

    @pytest.mark.parametrize(("step", "second"), [(365, "2002"), (1, "2001-01-02")])
    def test_means_that_are_stamped_at_their_end(self, step, second):
        stamps = time(step * np.arange(1, 5), calendar="noleap")
        write(**AXES, time=stamps, x=(*series([1.0, 2, 3, 4]), {"cell_methods": "time: mean"}))
        assert mean(period=[second, second]) == pytest.approx(2)

    @pytest.mark.parametrize(
        ("name", "values", "units"),
        [
            ("ctime", NUMBERS, "months of a climatology year"),
            ("month_number", NUMBERS, ""),
            ("time", MIDDLES, "days"),
            ("dayofyear", np.arange(1.0, 366), ""),
        ],
    )
    def test_the_axes_of_climatologies(self, name, values, units):
        months = NUMBERS if len(values) == 12 else np.repeat(NUMBERS, np.diff(MONTHS).astype(int))
        write(**{name: (name, values, {"units": units})}, x=(name, months))
        assert mean(season="JJA") == pytest.approx(SUMMER)

    def test_cams_initial_state_is_no_extreme(self):
        bounds = ("time two", [[0.0, 0], [0, 1], [1, 2]])
        write(**AXES, time=time([0, 1, 2]), time_bnds=bounds, x=series([100.0, 1, 3]))
        assert mean(time="max") == pytest.approx(3)

    @pytest.mark.parametrize("told_by", ["name", "bounds"])
    def test_icons_means_since_the_start(self, told_by):
        days = np.arange(5.0)
        running = np.cumsum([0.0, 1, 3, 5, 7]) / np.maximum(days, 1)
        name = "TOA net solar radiation" + (" mean since model start" if told_by == "name" else "")
        bounds = {"time_bnds": ("time two", np.column_stack([0 * days, days]))} if told_by == "bounds" else {}
        write(**AXES, time=time(days), **bounds, x=(*series(running), {"units": "W m-2", "long_name": name}))
        assert Session.inspect("f.nc", variable="x", every="1 day")["values"] == pytest.approx([1, 3, 5, 7])
        assert mean() == pytest.approx(4)

    def test_giss_names_its_files_by_their_month(self):
        for number, month in zip(range(5, 10), ["MAY", "JUN", "JUL", "AUG", "SEP"], strict=True):
            write(f"{month}1950.aijE6.nc", **AXES, x=("lat lon", number * ONE))
        assert mean("*.nc", season="JJA") == pytest.approx(SUMMER)
        assert mean("*.nc", time="last") == pytest.approx(9)

    def test_fluxnets_half_hours(self):
        rows = "200101010000,200101010030,2\n200101010030,200101010100,-9999\n200101010100,200101010130,4\n"
        found = Session.inspect(table("TIMESTAMP_START,TIMESTAMP_END,x\n" + rows), every="1 hour")
        assert found["values"] == pytest.approx([2, 4])

    def test_noaas_running_seasons(self):
        rows = "".join(f"{'DJFMAMJJASONDJ'[k : k + 3]} 1950 {k + 1}\n" for k in range(12))
        assert mean(table("SEAS YR x\n" + rows), season="July") == pytest.approx(7)


class TestAmounts:
    @pytest.mark.parametrize(
        ("stamps", "amounts", "attributes"),
        [
            (MIDDLES, 2 * np.diff(MONTHS), {"units": "mm", "long_name": "GPCC Monthly total of precipitation"}),
            (range(9), [2.0] * 9, {"units": "mm", "standard_name": "thickness_of_rainfall_amount"}),
            (np.arange(8) / 4, [0.5] * 8, {"units": "kg m-2", "cell_methods": "time: sum"}),
        ],
    )
    def test_they_become_rates_only_when_rates_are_wanted(self, stamps, amounts, attributes):
        write(**AXES, time=time(stamps), x=(*series(amounts), attributes))
        assert mean(units="mm/day", period=["2001-02", "2001-02"] if len(amounts) == 12 else None) == pytest.approx(2)
        assert mean(units="mm", time="max") == pytest.approx(max(amounts))

    @pytest.mark.parametrize("name", ["precipitation", "monthly mean of daily precipitation total", "snow depth"])
    def test_what_may_be_no_monthly_total_is_refused(self, name):
        write(**AXES, time=time(MIDDLES), x=(*series(NUMBERS), {"units": "mm", "long_name": name}))
        with pytest.raises(InputError, match="cannot be converted"):
            mean(units="mm/day")

    def test_openifs_sums_its_fluxes_over_six_hours(self):
        attributes = {"units": "J m-2", "cell_methods": "time: sum"}
        write(**AXES, time=time(np.arange(8) / 4), x=(*series([240.0 * 21600] * 8), attributes))
        assert mean(units="W m-2") == pytest.approx(240)

    def test_era5s_hourly_sums_without_the_marks_of_their_origin(self):
        attributes = {"units": "m", "long_name": "Total precipitation"}
        write(**AXES, time=time(np.arange(48) / 24), tp=(*series([1e-4] * 48), attributes))
        assert mean(variable="tp", units="mm/day") == pytest.approx(2.4)

    @pytest.mark.parametrize(
        ("source", "target", "factor"),
        [
            ("Sv", "m3 s-1", 1e6),
            ("kg s-1", "Sv", 1e-9),
            ("W/M2", "mW m-2", 1e3),
            ("W m{-2}", "W/m2", 1),
            ("degree celcius (ITS-90)", "degC", 1),
            ("degrees F", "K", 5 / 9),
            ("million km2", "m2", 1e12),
            ("GtC/yr", "PgC yr-1", 1),
            ("mm H2O/s", "MM/DAY", 86400),
            ("mm/3hr", "mm/day", 8),
            ("micromoles_per_kilogram", "mol/kg", 1e-6),
            ("ms-1", "cm/s", 100),
        ],
    )
    def test_spellings_of_units(self, source, target, factor):
        assert conversion(source, target)[0] == pytest.approx(factor)


@pytest.mark.parametrize(
    ("name", "head", "words"),
    [
        ("era5.nc", b"PK\x03\x04" + bytes(40), "zip archive"),
        ("modis.hdf", b"\x0e\x03\x13\x01" + bytes(40), "HDF4"),
        ("chirps.tif", b"II*\x00" + bytes(40), "TIFF"),
        ("run.pp", b"\x00\x00\x01\x00" + bytes(256) + b"\x00\x00\x01\x00", "PP file"),
        ("ceres.nc", b"<!DOCTYPE html><title>Log in</title>", "web page"),
        ("model.ctl", b"DSET ^model.grd\n", "GrADS"),
    ],
)
def test_a_format_that_cannot_be_read_is_named(name, head, words):
    Path(name).write_bytes(head)
    with pytest.raises(InputError, match=words):
        mean(name)
