"""Tables, however they are laid out, become datasets with the times, places and values that were meant."""

import datetime

import cftime
import numpy as np
import openpyxl
import pandas as pd
import pytest

from climtune.sessions import InputError, Session
from climtune.sessions.netcdf.formats import assumptions, is_table, sole_variable
from climtune.sessions.netcdf.formats.library import Library

MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec"


@pytest.fixture
def opened(tmp_path):
    """Opens a table that is given as text, with | between its lines."""

    def open_text(text):
        (tmp_path / "a.csv").write_text(text.replace("|", "\n") + "\n")
        return Library()[tmp_path / "a.csv"]

    return open_text


def first_time(dataset):
    """The first record's instant, or its two bounds."""
    time = dataset["time"]
    days = dataset["time_bnds"][0] if "bounds" in time.ncattrs() else time[:1]
    dates = cftime.num2date(np.round(days * 86400), "seconds since 1970-01-01", time.getncattr("calendar"))
    return " to ".join(date.strftime("%Y-%m-%d %H:%M").removesuffix(" 00:00") for date in dates)


def values(dataset):
    return dataset[sole_variable(dataset)][...].tolist()


SIX = "1976-04-06 06:00"
DAY = "1976-04-06 to 1976-04-07"
MONTH = "1980-01-01 to 1980-02-01"
YEAR = "1850-01-01 to 1851-01-01"


@pytest.mark.parametrize(
    ("text", "first"),
    [
        ("time,v|1976-04-06T06:00:00Z,1|1976-04-06T07:00:00Z,2", SIX),
        ("time,v|1976-04-06 08:00+02:00,1|1976-04-06 02:00-0500,2", SIX),
        ("time,v|19760406T060000,1|19760406T070000,2", SIX),
        ("time,v|1976040606,1|1976040607,2", SIX),
        ("when,v|4/6/1976 6:00 AM,1|4/13/1976 6:00 PM,2", SIX),
        ("1976/04/06 06:00:00  1|1976/04/06 07:00:00  2", SIX),
        ("date time v|1976/04/06 06:00:00 1|1976/04/06 07:00:00 2", SIX),
        ("time v (K)|1976/04/06 06:00:00 1|1976/04/06 07:00:00 2", SIX),
        ("1976-04-06,06:00,1|1976-04-06,07:00,2", SIX),
        ("year,month,day,hour,v|1976,4,6,6,1|1976,4,6,7,2", SIX),
        ("#YY MM DD hh mm v|#yr mo dy hr mn K|1976 04 06 06 00 1|1976 04 06 06 10 2", SIX),
        ("date,v|1976-04-07,2|1976-04-06,1", DAY),
        ("date,v|19760406,1|19760407,2", DAY),
        ("date;v|06.04.1976;1,0|13.04.1976;2,0", DAY),
        ("date (dd/mm/yyyy),v|06/04/1976,1|07/04/1976,2", DAY),
        ("date\tv|6 Apr 1976\t1|7 Apr 1976\t2", DAY),
        ("6 Apr 1976 1|7 Apr 1976 2", DAY),
        ("1976-04-06 1|1976-04-07 2", DAY),
        ('date,v|"April 6, 1976",1|"April 7, 1976",2', DAY),
        ("date,v|27856,1|27857,2", DAY),
        ("year,doy,v|1976,97,1|1976,98,2", DAY),
        ("day month year v|6 Apr 1976 1|7 Apr 1976 2", DAY),
        ("1976 4 6 1|1976 4 7 2", DAY),
        ("time,v|198001,1|198002,2", MONTH),
        ("month,v|1980-01,1|1980-02,2", MONTH),
        ("time v|Jan 1980 1|Feb 1980 2", MONTH),
        ("time,v|1980.042,1|1980.125,2", MONTH),
        ("time,v|1980.000,1|1980.083,2", MONTH),
        ("year,month,decimal date,v|1980,1,1980.04,1|1980,2,1980.12,2", MONTH),
        ("start,end,v|1980-01-01,1980-01-31,1|1980-02-01,1980-02-29,2", MONTH),
        ("time_start,time_end,v|1980-01-01,1980-02-01,1|1980-02-01,1980-03-01,2", MONTH),
        ("Warming, 1850 to 1851||# by year|Year,v,remark|1850,1,cold|1851,2,|Source: us", YEAR),
        (",year,v|0,1850,1|1,1851,2", YEAR),
        ("# year v|1850.5 1|1851.5 2", YEAR),
        ("year,v|1850,1|1851,2|1850,1", YEAR),
        ("time,timebound_lower,timebound_upper,v,|1850.5,1850,1851,1,|1851.5,1851,1852,2,", YEAR),
        ("start_year,end_year,v|1850,1859,1|1860,1869,2", "1850-01-01 to 1860-01-01"),
        ("year,v|1,1|2,2", "0001-01-01 to 0002-01-01"),
        ("time,v|1850.2,1|1850.9,2", "1850-03-15"),
        ("date,v|2001-02-30,1|2001-03-01,2", "2001-02-30 to 2001-03-01"),
    ],
)
def test_times_in_their_usual_spellings(opened, text, first):
    dataset = opened(text)
    assert first_time(dataset) == first
    assert values(dataset) == [1, 2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,v|01/02/2024,1|02/02/2024,2", "line 2: .*day or the month comes first"),
        ("date,v|13/02/2024,1|02/14/2024,2", "line 3: .*line 2"),
        ("date,v|2023-02-28,1|2023-02-29,2", "line 3: .*no 2023-02-29"),
        ("date,v|2023-01-31,1|2023-02-30,2", "line 3: .*no 2023-02-30"),
        ("date,v|2023-01-01,1|2023-02,2", "line 3: .*alike"),
        ("date,v|06/04/76,1|07/04/76,2", "line 2: .*not a date"),
        ("year,v|2000,1|2001,2|2000,3", 'line 4: v is "3", but line 2 has "1"'),
        ("year,v|2000,1|,2|2002,3", "line 3: .*every row needs one"),
        ("year,v|#REF!,1|2001,2|2002,3", "line 2: .*every row needs one"),
        ("year,v|x2000,1|2001,2|2002,3", "line 2: year must be a number"),
        ("year,v|2000,1|2001,2|x2002,3", "line 4: year must be a number"),
        ("year,v|2000,1|2001,2x|2002,3", "line 3: v must be a number"),
        ("year,v|2000,1,5|2001,2,5", "line 2: .*decimal commas"),
        ("v|1,5|2,5", "line 2: .*decimal commas"),
        ("year v w|2000 1 2|2001 3|2002 4 5", "line 3: has only 2 values"),
        ("year,v,v|2000,1,2", "more than one variable"),
        ("run,v|1,1|2,2", "line 1: none of the columns"),
        ("lat,lon,v|100,0,1", "line 2: .*between -90 and 90"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused(opened, text, message):
    with pytest.raises(InputError, match=f"a.csv .*{message}"):
        opened(text)["v"][...]


@pytest.mark.parametrize(("step", "first"), [("MS", MONTH), ("ME", MONTH), ("YE", "1980-01-01 to 1981-01-01")])
def test_means_written_by_pandas_stand_for_their_periods(opened, step, first):
    series = pd.Series([1, 2, 3], pd.date_range("1980-01-01", periods=3, freq=step), name="v")
    assert first_time(opened(series.to_csv())) == first


def test_days_that_skip_the_leap_day_have_no_gap(opened):
    assert opened("date,v|2000-02-28,1|2000-03-01,2")["time"].getncattr("calendar") == "noleap"


@pytest.mark.parametrize(
    "text",
    [
        f"Global Means|Year,{MONTHS.replace(' ', ',')},J-D|1980,1,2,3,4,5,6,7,8,9,10,11,12,7|1981,13{',***' * 12}",
        f"YEAR {MONTHS.upper()}|1980 1 2 3 4 5 6 7 8 9 10 11 12|1981 13",
        f"{MONTHS}|1980 1 2 3 4 5 6 7 8 9 10 11 12|1981 13",
        f"1980 1981|1980 1 2 3 4 5 6 7 8 9 10 11 12|1981 13{' -9.9' * 11}|-9.9|Nino 3.4 index",
    ],
)
def test_a_column_for_each_month(opened, text):
    dataset = opened(text)
    assert first_time(dataset) == MONTH
    np.testing.assert_equal(values(dataset), [*range(1, 14), *[np.nan] * 11])


def test_months_alone_are_a_climatology(opened):
    dataset = opened("month,v|" + "|".join(f"{name},{k}" for k, name in enumerate(MONTHS.split(), 1)))
    assert Session.inspect(dataset.path, variable="v", season="July")["mean"] == pytest.approx(7)


def test_gaps_are_missing(opened):
    dataset = opened("year,v|2000,|2001,NaN|2002,NA|2003,***|2004,-999.9|2005,1|2007,3")
    np.testing.assert_equal(values(dataset), [*[np.nan] * 5, 1, 3])
    assert assumptions(dataset, "v") == ["a.csv has 1 value of -999.9 in v, taken as missing."]
    assert values(opened("year,v|2000,-99|2001,-80|2002,999|2003,1013")) == [-99, -80, 999, 1013]


@pytest.mark.parametrize("header", ["year,t (K)", "year,t [K]", "year,t|yr,K", "year,t|,(K)"])
def test_units_come_from_the_header(opened, header):
    assert opened(f"{header}|2000,1")["t"].getncattr("units") == "K"


def test_only_a_lone_column_of_values_is_the_sole_variable(opened):
    assert is_table(opened("year,a|2000,1"))
    assert sole_variable(opened("year,a,b|2000,1,2")) is None
    assert sole_variable(opened("id,lat,lon,year,a,remark,flag|7,1,2,2000,1,fine,")) == "a"


def test_stations_have_a_dimension_of_their_own(opened):
    dataset = opened("name,lat,lon,year,t|Oslo,60N,11E,2001,2|Lima,12S,77W,2000,20|OSLO.,60N,11E,2000,1")
    assert dataset.getncattr("featureType") == "timeSeries"
    assert dataset["t"].dimensions == ("time", "station")
    np.testing.assert_equal(values(dataset), [[1, 20], [2, np.nan]])
    np.testing.assert_equal(dataset["t"][1:2, :], [[2, np.nan]])
    assert dataset["station_id"][:].tolist() == ["Oslo", "Lima"]
    assert dataset["lat"][:].tolist() == [60, -12]
    assert dataset["lon"][:].tolist() == [11, -77]
    assert opened("lat,lon,t|1,2,3|4,5,6").getncattr("featureType") == "point"
    assert opened("lat,lon,year,t|1,2,2000,3|1,2,2001,4")["lat"].shape == ()


def test_each_cast_is_interpolated_between_its_own_depths(opened):
    dataset = opened("date,depth,t|2000-01-01,0,10|2000-01-01,20,6|2000-01-02,5,20|2000-01-02,15,10")
    assert dataset["depth"].getncattr("positive") == "down"
    assert Session.inspect(dataset.path, variable="t", level="10 m")["mean"] == pytest.approx((8 + 15) / 2)


def test_pressure_is_a_value_unless_it_tells_rows_apart(opened):
    assert opened("year,pressure,t|2000,1010,1|2001,1012,2")["pressure"].dimensions == ("time",)


def test_a_workbook_has_days_and_units(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Sea"], ["date", "t (K)"], [datetime.date(1976, 4, 6), 1.234], [datetime.date(1976, 4, 7)]):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    dataset = Library()[tmp_path / "a.xlsx"]
    assert first_time(dataset) == DAY
    np.testing.assert_equal(values(dataset), [1.234, np.nan])


def test_real_tables_agree_with_pandas(data):
    sea = Library()[data / "flex/sst.dat"]
    assert first_time(sea) == SIX
    assert values(sea) == pytest.approx(pd.read_csv(data / "flex/sst.dat", sep=r"\s+", header=None)[2].tolist())
    for path in (data / "igcc").glob("*.csv"):
        frame = pd.read_csv(path).dropna(axis=1, how="all")
        dataset = Library()[path]
        for name in frame.columns[3:]:
            np.testing.assert_allclose(dataset[name][:], frame[name])


def test_a_stations_accents_are_joined_to_their_letters(opened):
    dataset = opened("station,lat,lon,v|Sa\u0303o Paulo,-23.5,-46.6,25|Oslo,59.9,10.75,4")
    assert dataset["station_id"][...].tolist() == ["S\u00e3o Paulo", "Oslo"]


def test_a_missing_latitude_is_quoted_whole(opened):
    with pytest.raises(InputError, match='lat is "NaN"'):
        opened("lat,lon,v|NaN,10,1|50N,10,2")
