"""The years, the part of the year and the dates of a series are the same on both sides."""

import numpy as np
import pandas as pd
import pytest
from support.models import write_table
from support.twins import Twin, area_mean, climate, days, gridded, months, undated, warming, where, with_values, write

from climtune.engine.base.errors import InputError
from climtune.sessions.tuning.study import build_study

DECADE = months(2001, 120)
YEARLY = {"s": {"every": "1 year"}}


def test_18_months_do_not_count_any_season_twice(tmp_path):
    metrics = {"monthly": {"every": "1 month"}, "yearly": {"every": "1 year"}}
    model = gridded(climate, months(2001, 18, first=4))
    series = {"s": {"every": "cycle"}}
    twin = Twin(tmp_path, model, gridded(climate, months(1990, 12)), "mf", series=series, metrics=metrics)
    twin.assert_alike()
    assert twin.line("m") == "2001-04 to 2002-09 against 1990; 100% of the model's area; K."


def test_18_months_against_undated_observations(tmp_path):
    observed = undated(gridded(climate, months(1990, 12)))
    Twin(tmp_path, gridded(climate, months(2001, 18)), observed, "mf").assert_alike()


@pytest.mark.parametrize("april", [months(2001, 1, first=4), days(2001, 30, first=4)])
def test_one_april_is_compared_with_april(tmp_path, april):
    twin = Twin(tmp_path, gridded(climate, april), gridded(climate, months(1981, 60, calendar="standard")), "mf")
    twin.assert_alike()
    assert twin.line("m").startswith("2001-04 against 1981 to 1985, in the part of the year that both cover")


@pytest.mark.parametrize(
    ("model", "observed"),
    [
        (gridded(climate, months(2001, 1, first=4), stamp=0.5), gridded(climate, months(1981, 24))),
        (gridded(climate, months(2001, 1, step=12)), gridded(climate, months(1981, 3, first=4))),
        (gridded(climate, months(2001, 3, first=4)), gridded(climate, months(1981, 1, step=12))),
        (gridded(climate, months(2001, 3, first=4)), gridded(climate, months(1981, 3, step=12))),
        (gridded(climate, months(2001, 2)), gridded(climate, months(1981, 2, first=7))),
    ],
)
def test_parts_of_the_year_that_cannot_be_matched_draw_a_warning(tmp_path, model, observed):
    assert "Warning" in Twin(tmp_path, model, observed, "m").said


@pytest.mark.parametrize("missing", [[2004, 2005], [2001, 2002], [2009, 2010]])
def test_missing_years_are_left_out_of_the_model_too(tmp_path, missing):
    observed = gridded(where(warming, lambda year, *_: ~np.isin(year, missing)), DECADE)
    twin = Twin(tmp_path, gridded(warming, DECADE), observed, "mf", series=YEARLY)
    twin.assert_alike()
    assert twin.fields["s"].regions == [str(year) for year in range(2001, 2011) if year not in missing]


@pytest.mark.parametrize(("first", "dates"), [(1995, "2003 to 2006;"), (2005, "2005 to 2006;")])
def test_the_period_applies_to_the_observations(tmp_path, first, dates):
    common = {"period": [2003, 2006], "obs": {"file": "obs.nc", "variable": "v"}}
    twin = Twin(tmp_path, gridded(warming, DECADE), gridded(warming, months(first, 180)), "mfs", common)
    twin.assert_alike()
    assert twin.line("f").startswith(dates)


def test_observations_that_lack_the_period_are_used_whole_and_that_is_said(tmp_path):
    twin = Twin(tmp_path, gridded(climate, DECADE), gridded(climate, months(1981, 30)), "mf", {"period": [2003, 2004]})
    twin.assert_alike()
    assert "lack the period 2003 to 2004" in twin.said


def test_the_observations_own_period_and_season_win(tmp_path):
    observed = gridded(warming, DECADE)
    metrics = {
        "period": {"period": [2002, 2003], "obs": {"file": "obs.nc", "period": [2003, 2006]}},
        "season": {"season": "JJA", "obs": {"file": "obs.nc", "season": "SON"}},
    }
    twin = Twin(tmp_path, gridded(warming, DECADE), observed, metrics=metrics)
    assert twin.bias("period") == pytest.approx(-2 * 0.3)
    autumn = area_mean(observed["v"].values).reshape(10, 12)[:, 8:11]
    assert twin.observed("season") == pytest.approx(np.average(autumn.mean(axis=0), weights=[30, 31, 30]))
    assert "SON" in twin.line("season")


def test_a_climatology_gives_a_mean_or_a_cycle_but_no_series(tmp_path):
    observed = gridded(climate, months(1981, 12))
    observed["time_bnds"] = observed["time_bnds"] + [0, 29 * 365]
    observed["time"].attrs["climatology"] = observed["time"].attrs.pop("bounds")
    model = gridded(climate, months(2001, 30))
    twin = Twin(tmp_path, model, observed, "mf", series={"s": {"every": "cycle"}}, metrics={"djf": {"season": "DJF"}})
    twin.assert_alike()
    assert twin.fields["s"].regions[:2] == ["Jan", "Feb"]
    assert twin.line("m").startswith("2001-01 to 2003-06 against 1981 to 2010;")
    with pytest.raises(InputError, match="is a climatology"):
        Twin(tmp_path / "series", model, observed, series=YEARLY)


@pytest.mark.parametrize(
    ("model", "observed"),
    [
        (
            gridded(warming, months(2003, 36, calendar="360_day")),
            gridded(warming, months(2001, 84, calendar="standard")),
        ),
        (
            gridded(warming, months(2003, 36), stamp=1.0),
            gridded(warming, months(2001, 84, calendar="standard"), stamp=0),
        ),
        (gridded(warming, days(2003, 1080, calendar="360_day")), gridded(warming, DECADE, stamp=0.5)),
        (gridded(warming, months(2003, 36)), gridded(warming, days(2002, 1600, calendar="standard"), stamp=0)),
    ],
)
def test_calendars_stamps_and_frequencies_may_differ(tmp_path, model, observed):
    twin = Twin(tmp_path, model, observed, series={"s": {"every": "1 month"}, "own": {}, "y": {"every": "1 year"}})
    twin.assert_alike()
    assert twin.fields["y"].regions == ["2003", "2004", "2005"]
    assert len(twin.value("own")) == 36


def test_an_interval_that_is_partly_covered_counts_over_that_part(tmp_path):
    observed = gridded(warming, months(2002, 18, first=10))
    twin = Twin(tmp_path, gridded(warming, DECADE), observed, series=YEARLY)
    twin.assert_alike()
    assert twin.value("s")[0] == pytest.approx(np.average(area_mean(observed["v"].values[:3]), weights=[31, 30, 31]))
    assert twin.line("s").startswith("2002-10 to 2004-03; every 1 year")


def test_series_that_do_not_overlap_are_refused_with_both_spans(tmp_path):
    with pytest.raises(InputError, match=r"2001 to 2010.*1981 to 1982"):
        Twin(tmp_path, gridded(climate, DECADE), gridded(climate, months(1981, 24)), series=YEARLY)


def test_a_winter_is_not_cut_at_the_new_year(tmp_path):
    truth = gridded(warming, DECADE)
    twin = Twin(tmp_path, truth, truth, series={"s": {"every": "1 year", "season": "DJF"}})
    winter = np.average(area_mean(truth["v"].values[11:14]), weights=[31, 31, 28])
    assert dict(zip(twin.fields["s"].regions, twin.value("s"), strict=True))["2002"] == pytest.approx(winter)


@pytest.mark.parametrize(("period", "dates"), [(None, "2001 to 2010;"), ([2007, 2009], "2007 to 2009;")])
def test_each_side_loses_its_own_baseline(tmp_path, period, dates):
    truth = gridded(warming, DECADE)
    observed = with_values(truth, truth["v"].values - 280, "degC")
    twin = Twin(tmp_path, truth, observed, "mfs", {"every": "1 year", "anomaly": [2001, 2003], "period": period})
    twin.assert_alike(warm=0)
    years = np.array(twin.fields["s"].regions, dtype=float)
    np.testing.assert_allclose(twin.value("s"), 0.3 * (years - 2002), atol=1e-6)
    assert twin.value("m") == pytest.approx(0.3 * (years.mean() - 2002))
    assert twin.line("s").startswith(dates)


def test_time_that_is_read_for_the_baseline_stays_out_of_the_period(tmp_path):
    truth = gridded(lambda year, month, lat, lon: (year > 2002) * month + 0 * lat, DECADE)
    series = {"s": {"every": "1 year", "anomaly": [2001, 2002], "period": ["2007-10", "2008"]}}
    twin = Twin(tmp_path, truth, truth, series=series)
    assert twin.fields["s"].regions == ["2007", "2008"]
    assert twin.value("s")[0] == pytest.approx(11)


def test_a_map_of_the_warming_is_used_as_it_is(tmp_path):
    truth = gridded(warming, DECADE)
    observed = undated(truth, truth["v"].values[96] - truth["v"].values[12], "degC")
    common = {"every": "1 year", "anomaly": [2001, 2003], "period": [2008, 2010]}
    Twin(tmp_path, truth, observed, "mf", common).assert_alike(warm=0)


def test_a_configuration_with_another_period_meets_the_observations_of_that_period(tmp_path):
    truth = gridded(warming, DECADE)
    configurations = {"short": {"cost": 0.2, "output": {"period": [2001, 2002]}}}
    twin = Twin(tmp_path, truth, truth, "mf", {"period": [2001, 2010]}, configurations=configurations)
    write(gridded(warming, months(2001, 24)), tmp_path / "scratch/cheap/out.nc")
    table = write_table(tmp_path / "cheap.csv", [{"run": "cheap", "a": 0.5}])
    twin.session.import_runs(table, outputs="scratch/{run}", configuration="short")
    study = build_study(twin.session.workspace, main="short")[0]
    [cheap] = [run for run in study.done if run.id == "cheap"]
    assert cheap.metrics["m"] == pytest.approx(study.targets[0].value)
    np.testing.assert_allclose(study.fields[0].values[study.done.index(cheap)], study.fields[0].observed)


def test_periods_and_seasons_can_be_weighted(tmp_path):
    truth = gridded(warming, months(2001, 36))
    twin = Twin(tmp_path, truth, truth, series={"s": {"period_weights": {"2002 to 2003": 2, "DJF": 0, "2001-06": 5}}})
    expected = np.repeat([[1.0], [2], [2]], 12, axis=1)
    expected[:, [0, 1, 11]] = 0
    expected[0, 5] = 5
    np.testing.assert_allclose(twin.fields["s"].factors, expected.ravel())
    assert "does nothing" not in twin.said


@pytest.mark.parametrize("period", ["1990 to 1995", "DJF"])
def test_a_weight_outside_the_series_draws_a_warning_until_it_is_removed(tmp_path, period):
    truth = gridded(warming, months(2001, 36))
    twin = Twin(tmp_path, truth, truth, series={"s": {"every": "1 year", "period_weights": {period: 2}}})
    assert f'the weight of "{period}" in s' in twin.said
    assert "none of the series lies in it. Its intervals are 2001 to 2003" in twin.said
    np.testing.assert_allclose(twin.fields["s"].factors, 1)
    twin.session.set({f"series.s.period_weights.{period}": None})
    twin.refresh()
    assert "does nothing" not in twin.said


@pytest.mark.parametrize("amplitude", [1, 2])
def test_output_that_differs_only_in_its_cycle_is_not_called_the_same(tmp_path, amplitude):
    def cycle(size):
        return lambda year, month, lat, lon: 280 + size * (-1.0) ** month

    edges = months(2001, 12, calendar="360_day")
    truth = gridded(cycle(1), edges)
    other = gridded(cycle(amplitude), edges)
    # Twin adds 1 to the warm run.
    runs = {"twin": truth, "warm": with_values(other, other["v"].values - 1)}
    twin = Twin(tmp_path, runs, truth, series={"s": {"every": "cycle"}})
    assert len({run.readings["series s"]["size"] for run in twin.session.workspace.ledger.runs.values()}) == 1
    assert ("gave the same output" in twin.said) == (amplitude == 1)


def test_tables_on_both_sides_need_no_variable(tmp_path):
    model = pd.DataFrame({"year": range(1990, 2000), "v": np.arange(10.0)})
    observed = pd.DataFrame({"time": np.arange(1985.5, 1996), "anything": np.arange(-5.0, 6)})
    twin = Twin(tmp_path, model, observed, "s", {"variable": None}, metrics={"m": {"period": [1991, 1994]}})
    twin.assert_alike()
    assert twin.fields["s"].regions == [str(year) for year in range(1990, 1996)]


@pytest.mark.parametrize("column", ["error", "quality"])
def test_a_column_of_errors_weights_the_points(tmp_path, column):
    model = pd.DataFrame({"year": range(1990, 1994), "v": np.arange(4.0)})
    errors = np.array([0.4, 0.2, 0.1, 0.1])
    observed = model.rename(columns={"v": "heat"}).assign(**{column: errors})
    twin = Twin(tmp_path, model, observed, "ms", {"obs": {"file": "obs.csv", "error": column}})
    twin.assert_alike()
    series = twin.fields["s"]
    np.testing.assert_allclose(series.factors / series.sd, 1 / np.hypot(errors, 0.1))
    assert twin.targets["m"].obs_error == pytest.approx(errors.mean(), rel=1e-3)


def test_a_column_that_is_named_as_errors_is_not_taken_for_values(tmp_path):
    model = pd.DataFrame({"year": range(1990, 1994), "v": np.arange(4.0)})
    Twin(tmp_path, model, model.rename(columns={"v": "heat"}).assign(heat_error=0.3), "s").assert_alike()


def test_annual_means_from_december_stay_whole(tmp_path):
    model = gridded(lambda year, *rest: warming(year + 1, 1, *rest[1:]), months(2001, 5, first=12, step=12))
    twin = Twin(tmp_path, model, gridded(warming, months(2001, 8, step=12)), series=YEARLY)
    twin.assert_alike()
    assert twin.fields["s"].regions == ["2002", "2003", "2004", "2005", "2006"]


def test_undated_and_dated_products_together_keep_the_period(tmp_path):
    gappy = gridded(where(warming, lambda year, *_: year != 2001), DECADE)
    products = {"dated.nc": gappy, "map.nc": undated(gridded(warming, months(2002, 108)))}
    twin = Twin(tmp_path, gridded(warming, DECADE), products, "m", {"obs": list(products), "period": [2001, 2010]})
    twin.assert_alike()
