"""Series, depth by time, stations and statistics, in the app, the pictures, the report and the export."""

import json
import re
import shutil

import numpy as np
import pytest
import xarray as xr
from rich.cells import cell_len
from support.models import write_session, write_table
from support.netcdf import add_runs, on_grid, saved
from support.pilot import drive

from climtune.engine.base.errors import InputError
from climtune.engine.methods import METHODS
from climtune.engine.views import figures
from climtune.engine.views.fields.dates import date_ticks
from climtune.sessions import Session
from climtune.sessions.report.catalogue import page_of, show
from climtune.sessions.report.overview import overview_views
from climtune.tui.draw.lines import Cursor
from climtune.tui.draw.look import Look
from climtune.tui.page.layout import arrange
from climtune.tui.page.panel import draw_panel

ASCII = Look(colour=False, unicode=False)
TRUTH = {"a": 1.3, "b": 0.8}
STAR = [(1, 1), (0.5, 1), (1.5, 1), (1, 0.5), (1, 1.5)]
POINTS = [{"a": a, "b": b} for a, b in [*STAR, *np.random.default_rng(1).uniform(0, 2, (9, 2)).round(2).tolist()]]
STATIONS = {"Oslo": (60, 11), "Lima": (-12, -77), "Perth": (-32, 116), "Bergen": (60.4, 5), "Nome": (64, -165)}
READ = {"file": "out.nc", "variable": "v"}
SERIES = {
    "warming": {**READ, "every": "1 year", "obs": {"file": "warming.csv", "variable": "v", "error": "sd"}},
    "seasons": {**READ, "every": "cycle", "obs": "obs.nc"},
    "column": {**READ, "variable": "t", "every": "6 months", "levels": "10 to 70 m by 30", "obs": "obs.nc"},
}
FIELDS = {
    "sites": {**READ, "obs": {"file": "sites.csv", "variable": "v"}},
    "swing": {**READ, "time": "std", "tiles": 60, "obs": "obs.nc"},
}


def model(point):
    """Eight years of months, which warm by a and whose seasons grow with b."""
    years = (np.arange(96) + 0.5) / 12
    time = xr.DataArray(
        years, {"time": ("time", 360 * years, {"units": "days since 2001-01-01", "calendar": "360_day"})}
    )
    depth = xr.DataArray([10.0, 40, 70], {"z": ("z", [10.0, 40, 70], {"units": "m", "positive": "down", "axis": "Z"})})
    grid = on_grid(lambda lat, lon: 1 + lat / 60, np.arange(-75, 90, 30), np.arange(30, 360, 60), "K").v
    v = 10 + point["a"] * time / 8 * grid + point["b"] * np.cos(2 * np.pi * time)
    t = 10 + (v - 10) * 10 / depth
    return xr.Dataset({"v": v.assign_attrs(units="K"), "t": t.transpose("time", "z", ...).assign_attrs(units="K")})


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    home = tmp_path_factory.mktemp("series")
    saved(model(TRUTH), home / "obs.nc")
    warming = [{"year": 2001 + k, "v": 10 + 1.3 * (k + 0.5) / 8, "sd": 0.02 * (9 - k)} for k in range(8) if k != 3]
    write_table(home / "warming.csv", warming)
    sites = [
        {"station": name, "lat": lat, "lon": lon, "v": 10 + 0.65 * (1 + lat / 60) - (name == "Lima")}
        for name, (lat, lon) in STATIONS.items()
    ]
    write_table(home / "sites.csv", sites)
    session = write_session(
        home,
        parameters={name: {"min": 0, "max": 2, "default": 1} for name in TRUTH},
        series=SERIES,
        fields=FIELDS,
        method="refine",
        methods={"candidates": {"samples": 1000, "count": 2, "emulator": "linear"}, "posterior": {"length": 100}},
    )
    add_runs(session, model, POINTS)
    return home


@pytest.fixture
def mixed(folder, tmp_path):
    return Session(shutil.copytree(folder, tmp_path / "session"))


@pytest.fixture
def only_series(mixed):
    mixed.set({"fields": None})
    return mixed


def figure_of(session, name, subject):
    view = next(view for view in show(session.workspace, "refine").views if view.name == name)
    return view.draw(subject).figures[0]


def lines_of(figure, look=ASCII, size=(80, 17), cursor=None):
    panel = draw_panel(figure, *size, look, cursor)
    return ["".join(text for text, _ in line).rstrip() for line in [*panel.above, *panel.drawing.lines]]


@pytest.mark.parametrize(
    ("names", "ticks"),
    [
        (
            [str(year) for year in range(1851, 2025)],
            ["1860", "1880", "1900", "1920", "1940", "1960", "1980", "2000", "2020"],
        ),
        ([f"{2001 + k // 12}-{k % 12 + 1:02}" for k in range(48)], ["2001", "2002", "2003", "2004"]),
        (
            [f"1976-{4 + k // 30:02}-{k % 30 + 1:02}" for k in range(6, 66)],
            ["1976-04-16", "1976-05-01", "1976-05-16", "1976-06-01"],
        ),
        (["Jan", "Feb", "Mar"], ["Jan", "Feb", "Mar"]),
        (["2001"], ["2001"]),
    ],
)
def test_ticks_fall_on_round_dates(names, ticks):
    assert list(date_ticks(names, [k / len(names) for k in range(len(names))], 60).values()) == ticks


@pytest.mark.parametrize(
    "method",
    [pytest.param(name, marks=pytest.mark.slow) if name in ("history", "refine") else name for name in METHODS],
)
def test_every_method_takes_series_alone(only_series, method):
    only_series.choose(method)
    if problem := show(only_series.workspace, method).problem:
        assert METHODS[method].staged or method == "kalman", problem
    else:
        assert "warming RMSE" in only_series.analyse()["outcome"]["targets"]
    assert only_series.design()["runs"]


@pytest.mark.parametrize("method", ["quadtune", "candidates", "history"])
def test_every_view_can_be_drawn_and_none_calls_a_series_a_map(mixed, method):
    showing = show(mixed.workspace, method)
    assert not showing.problem
    for view in [*showing.views, *overview_views(mixed.workspace, showing.headline, showing.findings())]:
        by_target = {re.split("[ :]", subject)[0]: subject for subject in view.subjects}
        for target, subject in (by_target or {"": ""}).items():
            if view.pane in ("emulators", "nroy") and target not in ("", "warming"):
                continue
            page = json.loads(json.dumps(page_of(view, subject), default=figures.encode), object_hook=figures.decode)
            assert page.figures or page.notes, view.name
            if target in SERIES:
                words = " ".join([view.name, *(figure.title for figure in page.figures)])
                assert not re.search(r"\b(map|tile|latitude|zonal)", words), words
            for slot in arrange(page, 80, 17, 0):
                figure = page.figures[slot.index]
                reach = draw_panel(figure, slot.width, slot.height, Look(), None).drawing.reach
                lines = lines_of(figure, Look(), (slot.width, slot.height), Cursor(*(n - 1 for n in reach)))
                assert len(lines) <= slot.height - 2 and max(map(cell_len, lines)) <= slot.width - 2, view.name


def test_the_series_view_has_every_curve_with_its_error_and_its_dates(only_series):
    plot = figure_of(only_series, "series", "warming")
    observed, _, _, predicted, runs = plot.series
    assert [each.label for each in plot.series] == ["observed ±", "default", "best", "predicted ±", "runs"]
    assert observed.spread[0] == pytest.approx(0.18) and np.isnan(observed.y[3])
    assert predicted.y[-1] == pytest.approx(observed.y[-1], abs=0.02) and predicted.spread[-1] < runs.spread[-1]
    assert plot.title.startswith("warming RMSE") and {card.weight for card in plot.cards.tiles if card} == {1}
    assert re.search("2002 +2003 +2005", "\n".join(lines_of(plot)))
    assert re.search("Jan +Feb +Mar", "\n".join(lines_of(figure_of(only_series, "series", "seasons"))))


def test_depth_runs_down_the_side(only_series):
    lines = lines_of(figure_of(only_series, "default", "column"))
    assert [line[:4] for line in lines[:6:2]] == ["10 m", "40 m", "70 m"] and "2004" in lines[6]
    profile = figure_of(only_series, "by level", "column")
    lines = lines_of(profile)
    ticks = [int(match[1]) for line in lines if (match := re.match(r" *(\d+)┤", line))]
    assert lines[0].startswith("↓ depth (m)") and len(ticks) > 1 and ticks == sorted(ticks)


def test_each_station_is_a_mark_with_its_sign_and_a_card(mixed):
    figure = figure_of(mixed, "default", "sites")
    assert [card.name for card in figure.cards.tiles] == ["Bergen", "Oslo", "Perth", "Nome", "Lima"]
    drawn = "\n".join(lines_of(figure))
    assert "#" in drawn.rpartition("\n")[0] and "Lima 12.0S 77.0W" in drawn and "~" in drawn.rpartition("\n")[0]


def test_a_series_has_no_score_by_latitude(mixed):
    rows = {row.cells[0]: row.cells[1:] for row in figure_of(mixed, "score by part", "").rows}
    assert [cell != "-" for cell in rows["warming"]] == [True, False, False, False]
    assert "-" not in rows["sites"]


def test_dates_periods_and_stations_are_weighted_in_the_app(mixed):
    async def weigh(app):
        await app.press("5", then="←→ date")
        await app.press(*["left"] * 8, "plus", then="2001 weight 1.5")
        await app.press("v", then="←↑↓→ station")
        await app.press("plus", then="weight 1.5")
        await app.press("3", "v", "v", then="warming: ")
        await app.press("v", "n", "enter", *"2006 to 2008 3", "enter", then="2006 to 2008 warming 3")

    drive(mixed.folder, weigh)
    settings = mixed.workspace.settings
    assert settings.series["warming"].period_weights == {"2001": 1.5, "2006 to 2008": 3}
    assert settings.fields["sites"].region_weights == {"Lima": 1.5}


@pytest.mark.slow
def test_a_weight_outside_a_series_is_explained_and_removed_in_the_app(only_series):
    async def weigh(app):
        await app.press("3", "v", then="Press n to weight a period")
        await app.press("n", "enter", *"1900 to 1910 3", "enter", then="1900 to 1910 warming 3")
        await app.press("1", then='the weight of "1900 to 1910"')
        await app.press("3", then="1900 to 1910 warming 3")
        await app.press("delete", then="Remove")
        await app.press("y")
        await app.press("5", then="warming RMSE")

    drive(only_series.folder, weigh, size=(160, 48))
    assert only_series.workspace.settings.series["warming"].period_weights == {}


def test_a_series_is_added_in_the_app(tmp_path):
    session = write_session(tmp_path, parameters={"a": {"min": 0, "max": 2}})

    async def add(app):
        await app.press("3", "v", "v", "v", then="no series to match yet")
        await app.press("n", *"g o.nc tas g.csv:T 1 year", "enter", then="g 1 1 year")
        await app.press("1", then="0 maps, 1")

    drive(tmp_path, add)
    assert session.workspace.settings.series["g"].obs[0].variable == "T"


def test_pictures_are_saved(mixed, tmp_path):
    for view, subject in [("series", "warming"), ("default", "column"), ("default", "sites")]:
        mixed.plot(view, tmp_path / "p.svg", subject)
        assert {"warming": "2005", "column": "depth (m)", "sites": "degrees north"}[subject] in (
            tmp_path / "p.svg"
        ).read_text()


@pytest.mark.slow
def test_the_report_says_what_is_compared(only_series, tmp_path):
    only_series.report(tmp_path / "report.html")
    html = (tmp_path / "report.html").read_text()
    assert "series warming: " in html and 'alt="warming RMSE' in html


def test_the_export_has_times_and_stations(mixed, tmp_path):
    mixed.export(tmp_path / "runs.nc")
    with xr.open_dataset(tmp_path / "runs.nc") as runs:
        assert runs.warming.dims == ("run", "warming_time") and runs.warming_time[0] == 2001.5
        assert runs.warming_observed_error[0] == pytest.approx(0.18) and runs.warming.warming_date[0] == "2001"
        assert runs.column.shape == (len(POINTS), 16, 3) and runs.seasons_month[0] == "Jan"
        assert runs.sites.sel(sites_station="Lima").sites_lat == -12


@pytest.mark.parametrize("name", ["runs.csv", "runs.nc"])
def test_exported_runs_come_back_with_their_series(mixed, tmp_path, name):
    mixed.export(tmp_path / name)
    mixed.export(tmp_path / "before.csv")
    ours = shutil.ignore_patterns("journal.jsonl", ".lock", "cache", "reduced")
    copy = Session(shutil.copytree(mixed.folder, tmp_path / "copy", ignore=ours))
    assert copy.import_runs(tmp_path / name)["warnings"] == []
    copy.export(tmp_path / "after.csv")
    assert (tmp_path / "after.csv").read_text() == (tmp_path / "before.csv").read_text()


def test_a_noise_covariance_that_names_a_series_is_refused(only_series):
    write_table(only_series.folder / "noise.csv", [{"name": "warming 2001", "warming 2001": 0.01}])
    only_series.set({"noise_covariance": "noise.csv"})
    with pytest.raises(InputError, match="cannot name a series or its points"):
        only_series.analyse()
