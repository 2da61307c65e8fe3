"""Marks, masks, running totals and coordinates that files leave unexplained. Real data must be left alone."""

import numpy as np
import pytest
from support.awkward import AXES, BANDS, LAT, LON, ONE, E, N, assumed, mean, series, write

from climtune.engine.fields.units import PER_DAY, PER_HOUR, conversion
from climtune.sessions import InputError, Session
from climtune.sessions.netcdf import planning

NOISE = np.random.default_rng(0).standard_normal((6, 6))


@pytest.fixture(autouse=True)
def _here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=[36, 1_000_000])
def _any_block(request, monkeypatch):
    """One record at a time, and all at once."""
    monkeypatch.setattr(planning, "BLOCK_VALUES", request.param)


def area_mean(x):
    known = np.isfinite(x)
    return np.average(x[known], weights=(BANDS[:, None] * ONE)[known])


def days(values, units="days"):
    return "time", np.array(values, float), {"units": f"{units} since 2001-01-01"}


class TestMarks:
    @pytest.mark.usefixtures("_any_block")
    @pytest.mark.parametrize("mark", [-1000, -999, -9999, -99.9, -99.99, 9999, 32767])
    def test_a_mark_in_some_records_is_missing(self, mark):
        x = np.array([15 + 5 * NOISE] * 4, "f4")
        x[0] = mark
        x[2, 3, 3] = mark
        write(**AXES, x=("time lat lon", x, {"units": "degC"}))
        assert mean() == pytest.approx(area_mean(15 + 5 * NOISE))
        assert "taken to be" in assumed()

    def test_two_marks_and_one_among_widely_spread_rain(self):
        rain = np.r_[np.arange(0.0, 900, 10), -99.9, -9999]
        write(x=("time", rain))
        assert mean() == pytest.approx(445)

    def test_a_mark_is_missing_before_a_formula_or_a_layer_mean(self):
        write(z=("z", [0.0, 10, 20], {"units": "m"}), x=("z", [4.0, 6, -999]))
        assert mean(variable="2 * x", vertical="mean") == pytest.approx(10)

    @pytest.mark.parametrize(
        ("x", "units"),
        [
            (np.where(NOISE > 0, -1000.0, 0), "m"),
            (np.where(NOISE.min() == NOISE, -999.0, 200 * NOISE), "W m-2"),
            (np.where(NOISE > 1, -999.0, 900 * NOISE), "W m-2"),
            (np.where(NOISE > 0, 99999.0, 98000), "Pa"),
            (np.where(NOISE > 0, 99.9, 0), "%"),
            (np.maximum(NOISE, 0), "mm/day"),
        ],
    )
    def test_real_values_count(self, x, units):
        write(**AXES, x=("lat lon", x, {"units": units}))
        assert mean() == pytest.approx(area_mean(x))
        assert "taken to be" not in assumed()


class TestValidRange:
    @pytest.mark.parametrize(
        "limits",
        [
            {"valid_range": np.float32([150, 400])},
            {"valid_range": np.float32([150.25, 400.25])},
            {"valid_min": np.float32(150), "valid_max": np.float32(400)},
            {"valid_range": np.int16([-13000, 12000])},
        ],
    )
    def test_it_applies_in_the_units_in_which_it_was_meant(self, limits):
        write(x=("time", np.int16([-1700, 200, 3000, 30000]), {"scale_factor": 0.01, "add_offset": 280.0} | limits))
        assert mean() == pytest.approx(285)

    def test_integers_may_also_be_in_unpacked_units(self):
        packing = {"scale_factor": 0.01, "add_offset": 280.0, "valid_range": np.int16([150, 400])}
        write(x=("time", np.int16([-1700, 200, 3000]), packing))
        assert mean() == pytest.approx(285)

    @pytest.mark.parametrize("limits", [np.int16([0, 100]), np.float32([0, 1])])
    def test_flags_beyond_the_range_stay_missing(self, limits):
        write(x=("time", np.int16([20, 100, 120, 120, 120, 254]), {"scale_factor": 0.01, "valid_range": limits}))
        assert mean() == pytest.approx(0.6)

    def test_floats_that_are_far_too_large_to_be_unpacked_are_stored_numbers(self):
        packing = {"scale_factor": 1e-4, "valid_range": np.float32([0, 30000])}
        write(x=("time", np.int16([2000, 4000, 32762]), packing))
        assert mean() == pytest.approx(0.3)

    def test_a_range_left_over_from_packing_is_passed_over(self):
        write(x=("time", [280.0, 290], {"valid_range": np.int32([7500, 65535])}))
        assert mean() == pytest.approx(285)


class TestLand:
    LEVELS = np.resize([0, 1, 2], (6, 6))
    WET = np.arange(2)[:, None, None] < LEVELS

    @pytest.mark.parametrize(
        "mask",
        [
            {"tmask": ("t k y i", WET[None].astype("i1"))},
            {"hFacC": ("z lat lon", 0.5 * WET)},
            {"KMT": ("lat lon", LEVELS)},
        ],
    )
    def test_each_level_has_its_own_land(self, mask):
        x = self.WET * np.array([10.0, 4])[:, None, None]
        write(**AXES, z=("z", [5.0, 15], {"units": "m"}), x=("z lat lon", x))
        write("mesh.nc", **mask)
        assert mean(grid="mesh.nc", level="5 m") == pytest.approx(10)
        assert mean(grid="mesh.nc", level="15 m") == pytest.approx(4)
        assert mean(grid="mesh.nc", vertical="min") == pytest.approx(7)

    def test_true_zeros_at_sea_count(self):
        write(**AXES, wet=("lat lon", 1 * (self.LEVELS > 0)), x=("lat lon", 3.0 * (self.LEVELS == 2)))
        assert mean() == pytest.approx(1.5)

    @pytest.mark.usefixtures("_any_block")
    def test_a_variable_with_values_on_land_is_left_alone_even_when_they_are_zero(self):
        write(**AXES, mask_rho=("lat lon", 1 * (self.LEVELS > 0)), x=("time lat lon", [0 * ONE, 8 + NOISE]))
        assert mean() == pytest.approx(area_mean(8 + NOISE) / 2)

    def test_an_atmospheres_land_mask_hides_no_dry_land(self):
        write(**AXES, lsm=("lat lon", 1 * (self.LEVELS == 0)), x=("lat lon", 3.0 * (self.LEVELS > 0)))
        assert mean() == pytest.approx(2)

    def test_zeros_without_a_mask_are_named_unless_they_are_impossible(self):
        sea = self.LEVELS > 0
        write(**AXES, x=("lat lon", 35.0 * sea, {"units": "psu"}), sst=("lat lon", 290.0 * sea, {"units": "K"}))
        assert "exactly 0 in 33%" in assumed()
        assert mean(variable="sst") == pytest.approx(290)


class TestNumberedTimes:
    @pytest.mark.parametrize(
        ("name", "values", "units"),
        [
            ("time", np.arange(1, 13), "Month"),
            ("time", np.arange(12), "months"),
            ("month", np.arange(12) + 0.5, ""),
            ("time", 200101 + np.arange(12), "YYYYMM"),
            ("time", 200101 + np.arange(12), "month as %Y%m.%f"),
            ("time", 200101 + np.arange(12), ""),
            ("time", 20010115 + 100 * np.arange(12), "yyyymmdd"),
            ("time", (2001 + np.arange(12) / 12).round(2), "year"),
            ("time", 2001 + (np.arange(12) + 0.5) / 12, "decimal year"),
        ],
    )
    def test_months(self, name, values, units):
        write(**{name: (name, values, {"units": units})}, x=(name, np.arange(1.0, 13)))
        assert mean(season="JJA") == pytest.approx((6 * 30 + 7 * 31 + 8 * 31) / 92)

    @pytest.mark.parametrize("part", [0, 0.5])
    def test_years(self, part):
        write(year=("year", np.arange(1850, 1860) + part), x=("year", np.arange(10.0)))
        assert mean(period=["1853", "1855"]) == pytest.approx(4)

    def test_years_and_months_in_two_variables(self):
        write(year=("time", [2000, 2000, 2001]), month=("time", [11, 12, 1]), x=("time", [1.0, 2, 3]))
        assert mean(period=["2000-12", "2001-01"]) == pytest.approx(2.5)

    def test_counted_steps_are_no_dates(self):
        write(time=("time", np.arange(1.0, 13)), x=("time", np.arange(12.0)))
        with pytest.raises(InputError, match="cannot be read as dates"):
            mean(season="JJA")


@pytest.mark.parametrize(("prefix", "dimension"), [("pfts1d", "pft"), ("cols1d", "column"), ("land1d", "landunit")])
def test_patches_count_by_their_share_of_the_land_in_their_cell(prefix, dimension):
    patches = {
        f"{prefix}_lat": (dimension, LAT[[3, 3, 5]], N),
        f"{prefix}_lon": (dimension, LON[[0, 0, 1]], E),
        f"{prefix}_wtgcell": (dimension, [0.9, 0.1, 1]),
    }
    write(**AXES, **patches, landfrac=("lat lon", np.where(LON > 60, 0.5, 1) * ONE), x=(dimension, [1.0, 6, 10]))
    assert mean() == pytest.approx(np.average([1.5, 10], weights=[BANDS[3], BANDS[5] / 2]))
    assert mean(lat=[0, 30]) == pytest.approx(1.5)


class TestLevelsThatFollowTheFloor:
    S = (np.arange(10) + 0.5) / 10 - 1

    def write(self, kind, terms, z, **more):
        s = ("s", self.S, {"standard_name": kind, "formula_terms": terms})
        given = {"h": ("lat lon", 200 * ONE), "zeta": ("lat lon", 2 * ONE), "hc": ("", 20.0), "C": ("s", -(self.S**2))}
        write(**AXES, s=s, **given, **more, x=("s lat lon", np.multiply.outer(z, ONE)))

    @pytest.mark.parametrize("form", ["sigma", "s", "g1", "g2"])
    def test_each_value_is_found_at_its_own_height(self, form):
        s = self.S
        at_rest = 20 * s - 180 * s**2
        kind, z = {
            "sigma": ("ocean_sigma_coordinate", 2 + 202 * s),
            "s": ("ocean_s_coordinate", 2 * (1 + s) + 20 * s + 180 * np.sinh(3 * s) / np.sinh(3)),
            "g1": ("ocean_s_coordinate_g1", at_rest + 2 * (1 + at_rest / 200)),
            "g2": ("ocean_s_coordinate_g2", 2 + 202 * (20 * s - 200 * s**2) / 220),
        }[form]
        terms = f"{'sigma' if form == 'sigma' else 's'}: s C: C eta: zeta depth: h depth_c: hc a: a b: b"
        self.write(kind, terms, z, a=("", 3.0), b=("", 0.0))
        assert mean(level="50 m") == pytest.approx(-50)
        assert mean(variable="x / x", vertical="integral") == pytest.approx(202)

    @pytest.mark.parametrize("kind", ["ocean_s_coordinate_g2", "ocean_double_sigma_coordinate"])
    @pytest.mark.parametrize("layer", [["-100", "0 m"], ["0", "100"]])
    def test_what_cannot_be_worked_out_is_refused(self, kind, layer):
        self.write(kind, "s: s C: C eta: zeta depth: absent depth_c: hc", self.S)
        with pytest.raises(InputError, match="cannot be worked out"):
            mean(layer=layer)
        assert mean(level="index -1") == pytest.approx(-0.05)


@pytest.mark.usefixtures("_any_block")
class TestRunningTotals:
    def rain(self, values):
        return *series(np.array(values, float)), {"units": "mm"}

    def test_they_are_differenced_across_files_before_records_are_chosen(self):
        total = np.cumsum(np.arange(6))
        for part in (slice(0, 3), slice(3, 6)):
            rain = {"RAINNC": self.rain(total[part]), "RAINC": self.rain(2 * total[part])}
            write(f"{part.start}.nc", **AXES, time=days(range(6)[part]), **rain)
        assert mean("?.nc", "RAINNC", period=["2001-01-03", "2001-01-04"], units="mm/day") == pytest.approx(3.5)
        assert mean("?.nc", "RAINNC + RAINC", skip="4 days", units="kg m-2 s-1") == pytest.approx(15 / 86400)
        assert mean("?.nc", "RAINNC", file_units="mm/h") == pytest.approx(3 / 24)
        assert mean("?.nc", "RAINNC", time="last", units="mm") == pytest.approx(15)
        assert mean("?.nc", "RAINNC", time="max", units="mm") == pytest.approx(15)

    def test_monthly_stamps_close_their_intervals(self):
        write(**AXES, time=days([0, 31, 59, 90]), RAINNC=self.rain([0, 31, 31 + 56, 31 + 56 + 93]))
        assert mean(variable="RAINNC", season="February") == pytest.approx(2)

    @pytest.mark.parametrize("total", [[0, 3, 6, 9, 0, 3, 6], [0, 3, 6, 9, 3, 6, 9]])
    def test_a_reset_gives_no_negative_rate(self, total):
        write(**AXES, time=days(range(7)), RAINNC=self.rain(total))
        assert mean(variable="RAINNC") == pytest.approx(3)

    @pytest.mark.parametrize("counted", [True, False])
    def test_buckets(self, counted):
        buckets, rest = np.divmod(30 * np.arange(9), 100)
        counter = {"I_RAINNC": series(buckets)} if counted else {}
        write(attributes={"BUCKET_MM": 100.0}, **AXES, time=days(range(9)), RAINNC=self.rain(rest), **counter)
        assert mean(variable="RAINNC") == pytest.approx(30)

    def test_a_total_of_energy_may_fall(self):
        heat = (*series(86400 * np.array([0.0, 50, 20])), {"units": "J m-2"})
        write(**AXES, time=days(range(3)), ACHFX=heat)
        assert mean(variable="ACHFX", units="W m-2") == pytest.approx(10)

    @pytest.mark.parametrize(
        ("words", "values", "expected"),
        [
            ("precipitation accumulated since start of simulation", [0, 2, 4, 6, 8], 2),
            ("accumulated precipitation", [0, 2, 4, 6, 8], 2),
            ("accumulated precipitation", [4, 2, 6, 3, 5], 4),
            ("ACCUMULATED PRECIPITATION OVER prec_acc_dt PERIODS", [0, 2, 4, 6, 8], 4),
            ("cumulative emissions since the start", [0, 2, 4, 6, 8], 4),
        ],
    )
    def test_other_models_are_told_by_their_words_and_values(self, words, values, expected):
        write(**AXES, time=days(range(5)), x=(*series(values), {"units": "kg m-2", "long_name": words}))
        assert mean() == pytest.approx(expected)

    def era5(self, tp):
        sums = {"tp": (*series(tp), {"units": "m"}), "ssrd": (*series(3.6e8 * tp), {"units": "J m**-2"})}
        write(attributes={"history": "grib_to_netcdf"}, **AXES, time=days(range(len(tp)), "hours"), **sums)

    def test_era5s_hourly_sums_keep_their_value_and_convert_to_rates(self):
        self.era5(np.resize([0.001, 0.003], 48))
        assert Session.inspect("f.nc", variable="tp")["mean"] == pytest.approx(0.002)
        assert mean(variable="tp", units="mm/day") == pytest.approx(48)
        assert mean(variable="ssrd", units="W m-2") == pytest.approx(200)
        assert conversion("m" + PER_HOUR, "m" + PER_DAY) == pytest.approx((24, 0))

    def test_era5_lands_sums_run_from_midnight(self):
        self.era5(0.002 * ((np.arange(49) - 1) % 24 + 1))
        assert mean(variable="tp", units="mm/day") == pytest.approx(48)
