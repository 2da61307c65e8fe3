"""Output as real models and archives write it. Each expected value comes by arithmetic, or from CDO."""

import shutil
import subprocess

import netCDF4
import numpy as np
import pytest
from support.awkward import AXES, BANDS, LAT, LON, MONTHS, ONE, E, N, assumed, mean, series, write

from climtune.engine.fields.units import conversion
from climtune.sessions import InputError, Session


@pytest.fixture(autouse=True)
def _here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


class TestPieces:
    def test_what_each_processor_wrote_is_joined_with_its_halo_counted_once(self):
        x = np.random.default_rng(0).random((2, 6, 6))
        for rank, rows in enumerate((slice(0, 4), slice(2, 6))):
            for month in (0, 1):
                time = ("time", [month + 0.5], {"units": "days since 2000-01-01"})
                own = {"lat": ("lat", LAT[rows], N), "lon": AXES["lon"], "x": ("time lat lon", x[[month], rows])}
                write(f"o{month}.nc.000{rank}", {"NumFilesInSet": 2}, time=time, **own)
        assert mean("o?.nc.*") == pytest.approx(np.average(x.mean(axis=(0, 2)), weights=BANDS))
        assert mean("o?.nc.*", lat=[60, 90]) == pytest.approx(x[:, 5].mean(), abs=0.03)
        with pytest.raises(InputError, match="do not cover the same times"):
            Session.inspect("o0.nc.*", "o1.nc.0000", variable="x")

    def test_faces_take_their_positions_from_their_own_grid_files(self):
        a, b = np.meshgrid(*[np.tan((np.arange(12) + 0.5) / 24 * np.pi - np.pi / 4)] * 2)
        one, counted = np.ones_like(a), {d: (d, np.arange(1.0, 13), u) for d, u in (("yt", N), ("xt", E))}
        for k, (x, y, z) in enumerate(
            [(one, a, b), (-a, one, b), (-b, a, one), (-one, -a, b), (a, -one, b), (b, a, -one)]
        ):
            lat, lon = np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))
            write(f"grid.tile{k + 1}.nc", **counted, grid_latt=("yt xt", lat, N), grid_lont=("yt xt", lon, E))
            write(f"o.tile{k + 1}.nc", **counted, x=("yt xt", np.sin(np.radians(lat)) ** 2))
        assert mean("o.tile?.nc", grid="grid.tile?.nc") == pytest.approx(1 / 3, abs=1e-3)
        with pytest.raises(InputError, match="only numbers the rows"):
            mean("o.tile?.nc")
        with pytest.raises(InputError, match="only 5 of the 6 pieces"):
            mean("o.tile[1-5].nc", grid="grid.tile?.nc")

    def test_files_of_different_levels_are_not_taken_for_repeats(self):
        for level in (500.0, 850.0):
            write(f"{level}.nc", **AXES, lev=("lev", [level], {"units": "hPa"}), x=("lev lat lon", [ONE * level]))
        with pytest.raises(InputError, match="different levels"):
            mean("*.nc")


class TestWeightsAndPositions:
    def test_true_positions_come_before_nominal_ones_on_the_variables_own_points(self):
        lat, lon = np.meshgrid(LAT / 3 + 60, LON, indexing="ij")
        axes = {
            "yh": ("yh", LAT, N | {"long_name": "nominal latitude"}),
            "xh": ("xh", LON, E),
            "xq": ("xq", LON + 30, E),
        }
        write(**axes, x=("yh xq", lat))
        true = {"geolat_u": ("yh xq", lat, N), "geolon_u": ("yh xq", lon + 30, E)}
        write("static.nc", **axes, geolat=("yh xh", -lat, N), geolon=("yh xh", lon, E), **true)
        assert mean(grid="static.nc", lat=[20, 35]) == pytest.approx(35, abs=0.5) and "only nominal" in assumed()

    def test_land_values_count_by_the_land_in_their_cells_and_an_atmospheres_do_not(self):
        fraction = np.zeros((6, 6))
        fraction[2, :2], x = (100, 25), np.where(np.arange(6) == 0, 2.0, 7.0) * ONE
        where = ("lat lon", x, {"cell_methods": "area: mean where land time: mean"})
        write(**AXES, x=("lat lon", np.where(fraction > 0, x, np.nan)), air=("lat lon", x), said=where)
        write("sftlf.nc", **AXES, sftlf=("lat lon", fraction, {"units": "%"}))
        assert [mean(variable=name, grid="sftlf.nc") for name in ("x", "said", "air")] == pytest.approx([3, 3, 37 / 6])
        assert "no file gives its share" in Session.inspect("f.nc", variable="said")["assumed"][0]

    def test_output_on_land_points_alone(self):
        points = np.array([12, 13, 14, 19, 20, 26, 33])
        rows, columns = np.divmod(points, 6)
        write("gathered.nc", **AXES, land=("land", points, {"compress": "lat lon"}), x=("land", points * 1.0))
        listed = {"latitude": ("y n", [LAT[rows]], N), "longitude": ("y n", [LON[columns]], E)}
        write("listed.nc", **listed, x=("y n", [points * 1.0]))
        assert [mean("gathered.nc"), mean("listed.nc")] == pytest.approx([np.average(points, weights=BANDS[rows])] * 2)
        assert mean("gathered.nc", lat=[-25, -5]) == pytest.approx(13)

    @pytest.mark.parametrize("nowhere", [np.nan, -1.0, 0.0, 1e20])
    def test_cells_without_coordinates_do_not_distort_their_neighbours(self, nowhere):
        lat, lon = np.meshgrid(np.arange(41.0, 60, 2), np.arange(101.0, 120, 2), indexing="ij")
        x = lat.copy()
        x[4:7, 3:6] = np.nan
        expected = np.average(lat[x > 0], weights=np.cos(np.radians(lat[x > 0])))
        lat[4:7, 3:6] = lon[4:7, 3:6] = nowhere
        write(nav_lat=("y i", lat, N), nav_lon=("y i", lon, E), x=("y i", x))
        assert mean() == pytest.approx(expected, abs=0.003)

    @pytest.mark.parametrize(
        "thickness",
        [
            {"e3t": ("z lat lon", np.multiply.outer([10.0, 30, 60], ONE), {"units": "m"})},
            {"dz": ("z", [1000.0, 3000, 6000], {"units": "cm"})},
            {"zi": ("zi", [0.0, 10, 40, 100])},
        ],
    )
    def test_layers_count_by_their_thickness(self, thickness):
        z = ("z", [5.0, 25, 70], {"units": "m", "edges": "zi"})
        write(**AXES, z=z, **thickness, x=("z lat lon", np.multiply.outer([9.0, 4, 1], ONE)))
        assert mean(layer=["0", "50 m"]) == pytest.approx((90 + 120 + 10) / 50)
        assert mean(vertical="integral") == pytest.approx(90 + 120 + 60) and not assumed(vertical="integral")

    @pytest.mark.parametrize("form", ["a", "ap in Pa", "ap in hPa", "sigma"])
    @pytest.mark.parametrize(("units", "scale"), [("Pa", 1), ("hPa", 100), ("", 1)])
    def test_each_term_of_a_hybrid_level_has_its_own_units(self, form, units, scale):
        a, b = np.array([1e4, 2e4, 1e4, 0]) * (form != "sigma"), np.array([0.05, 0.2, 0.6, 1])
        terms = {"a": "a: A b: B p0: P0 ps: PS", "sigma": "sigma: B ps: PS"}.get(form, "ap: A b: B ps: PS")
        first = ("k", a / 1e5) if form == "a" else ("k", a / (100 if "hPa" in form else 1), {"units": form[6:]})
        more = {"A": first, "B": ("k", b), "P0": ("", 1000.0, {"units": "hPa"})}
        more["PS"] = ("lat lon", 9e4 / scale * ONE, {"units": units})
        x = ("lev lat lon", np.multiply.outer((a + b * 9e4) / 100, ONE))
        write(**AXES, lev=("lev", [1.0, 2, 3, 4], {"formula_terms": terms}), x=x, **more)
        assert mean(level="500 hPa") == pytest.approx(500)

    def test_a_column_integral_reaches_from_the_surface_to_the_top(self):
        rims = {
            "hyai": ("ilev", [0, 0.1, 0]),
            "hybi": ("ilev", [0, 0.4, 1]),
            "PS": ("lat lon", 9e4 * ONE, {"units": "Pa"}),
        }
        middles = {"hyam": ("lev", [0.05, 0.05]), "hybm": ("lev", [0.2, 0.7]), "x": ("lev lat lon", [ONE, 2 * ONE])}
        write(**AXES, lev=("lev", [250.0, 750], {"long_name": "hybrid level", "units": "hPa"}), **rims, **middles)
        assert mean(vertical="integral") == pytest.approx(46_000 + 2 * 44_000)

    @pytest.mark.parametrize(
        "mark", [{"missing_value": -999.9}, {"missing_value": "-999.9f"}, {"FillValue": -999.9}, {}]
    )
    def test_a_missing_value_of_another_type_or_name(self, mark):
        write(**AXES, x=("lat lon", np.where(LAT[:, None] > 0, -999.9, 15 * ONE).astype("f4"), mark))
        assert mean() == pytest.approx(15)
        assert ("not declared as missing" in assumed()) == (not mark)


class TestTime:
    def test_a_climatology_has_all_its_months_whatever_the_period(self):
        time = (
            "time",
            MONTHS[:-1] + 15 + 3650,
            {"units": "days since 1981-1-1", "calendar": "noleap", "climatology": "c"},
        )
        write(
            **AXES, time=time, c=("time two", np.c_[MONTHS[:-1], MONTHS[1:] + 29 * 365]), x=series(np.arange(1.0, 13))
        )
        assert mean(period=["1981", "2010"]) == pytest.approx(6.526, abs=1e-3) and not assumed(period=["1981", "2010"])
        assert mean(season="DJF") == pytest.approx((12 * 31 + 31 + 2 * 28) / 90)
        assert "cannot be cut out" in assumed(period=["1990", "1995"])
        with pytest.raises(InputError, match=r"climatology .* wholly outside"):
            mean(period=["2015", "2020"])

    def test_bounds_with_units_of_their_own(self):
        bounds = ("time two", 24 * (np.c_[MONTHS[:-1], MONTHS[1:]] + 365), {"units": "hours since 2001-01-01"})
        time = ("time", MONTHS[1:] - 31, {"units": "days since 2002-02-01", "bounds": "b"})
        write(**AXES, time=time, b=bounds, x=series(np.arange(1.0, 13)))
        assert mean(season="July", period=["2002"]) == pytest.approx(7)

    @pytest.mark.parametrize(
        "axis",
        [
            {"Times": ("time n", [list(f"2001-{m:02}-15_00:00:00") for m in range(1, 13)])},
            {"time": ("time", [f"2001-{m:02}-15T12:00" for m in range(1, 13)])},
            {"time": ("time", (MONTHS[:-1] + 14) * 864e5, {"units": "milliseconds since 2001-01-01"})},
            {"time": ("time", (MONTHS[:-1] + 14) / 365, {"units": "common_years since 2001-01-01"})},
            {"time": ("time", MONTHS[:-1] + 25 + 152_750, {"units": "days since 1582-10-15"})},
        ],
    )
    def test_dates_in_other_forms(self, axis):
        [(name, (dimensions, values, *more))] = axis.items()
        values = np.array(values, "S1") if "n" in dimensions else values
        write(**AXES, **{name: (dimensions, values, *more)}, x=series(np.arange(1.0, 13)))
        assert mean(period=["2001-06", "2001-08"]) == pytest.approx((6 * 30 + 7 * 31 + 8 * 31) / 92)

    def test_the_days_since_1582_are_those_of_the_library(self):
        write(**AXES, time=("time", [152_750.0], {"units": "days since 1582-10-15"}), x=series([1.0]))
        date = netCDF4.num2date(152_750, "days since 1582-10-15").strftime("%Y-%m-%d")
        assert f"from {date}" in Session.inspect("f.nc", variable="x")["time"]

    def test_era5_as_it_is_downloaded(self):
        rain = np.full((3, 2, 6, 6), np.nan)
        rain[:2, 0], rain[2, 1] = np.multiply.outer([0.002, 0.003], ONE), 0.004
        time, version = ("time", MONTHS[1:4] * 24, {"units": "hours since 2001-01-01"}), ("expver", [1, 5])
        tp = ("time expver lat lon", rain, {"units": "m"})
        write(attributes={"history": "grib_to_netcdf-2.25"}, **AXES, time=time, expver=version, tp=tp)
        assert mean(variable="tp", units="mm/day") == pytest.approx((2 * 28 + 3 * 31 + 4 * 30) / 89)
        assert mean(variable="tp", units="mm", season="April") == pytest.approx(4)

    def test_a_gap_is_named_and_the_rest_agrees_with_cdo(self):
        if not shutil.which("cdo"):
            pytest.skip("CDO is not installed")
        days, x = np.delete(np.arange(20.0), range(8, 14)), np.random.default_rng(0).random((14, 6, 6))
        time, edges = ("time", days + 0.5, {"units": "days since 2001-01-01", "bounds": "b"}), np.c_[LAT - 15, LAT + 15]
        axes = {"lat": ("lat", LAT, N | {"bounds": "e"}), "e": ("lat two", edges), "lon": AXES["lon"]}
        write(**axes, time=time, b=("time two", np.c_[days, days + 1]), x=("time lat lon", x))
        command = ["cdo", "-s", "outputf,%.10g", "-zonmean", "-timmean", "f.nc"]
        zonal = np.array(subprocess.run(command, capture_output=True, check=True).stdout.split(), float)
        assert mean() == pytest.approx(np.average(zonal, weights=BANDS)) and "only 14 of 20 days" in assumed()


class TestUnits:
    @pytest.mark.parametrize(
        ("source", "target", "factor"),
        [
            ("gC/m^2/s", "g C m-2 d-1", 86400),
            ("kg m-2 s-1", "gC m-2 day-1", 864e5),
            ("umol CO2 m-2 s-1", "gC/m2/day", 86400e-6 * 12.011),
            ("kgCO2/m2", "kg C m-2", 12.011 / 44.009),
            ("mmol C m-3", "mg m-3", 12.011),
            ("mb/day", "Pa/s", 100 / 86400),
            ("kg/m**2s", "mm/day", 86400),
            ("kg/m2 s", "mm/day", 86400),
            ("m**2 s**-2", "m", 1 / 9.80665),
            ("ppt", "psu", 1),
            ("kg/kg", "psu", 1000),
        ],
    )
    def test_labels_that_udunits_does_not_take_as_they_are_meant(self, source, target, factor):
        assert conversion(source, target) == pytest.approx((factor, 0))

    @pytest.mark.parametrize(
        ("source", "target"), [("g m-3", "g/kg"), ("gN m-2", "gC m-2"), ("s", "s-1"), ("gC m-2", "mm")]
    )
    def test_what_would_be_a_guess_is_refused(self, source, target):
        with pytest.raises(InputError, match="cannot be converted"):
            conversion(source, target)

    def test_temperature_differences_and_salinity(self):
        values = {
            "high": (300, {"units": "K"}),
            "low": (17, {"units": "degC"}),
            "dtr": (8, {"units": "K", "long_name": "diurnal temperature range"}),
            "so": (35, {"units": "1", "standard_name": "sea_water_practical_salinity"}),
        }
        write(**AXES, **{name: ("lat lon", value * ONE, about) for name, (value, about) in values.items()})
        found = [mean(variable=text, units="degC") for text in ("high - low", "dtr", "low + dtr", "high - dtr")]
        assert found == pytest.approx([9.85, 8, 25, 18.85]) and mean(variable="so", units="1e-3") == pytest.approx(35)
