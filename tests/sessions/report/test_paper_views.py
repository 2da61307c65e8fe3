"""The views that follow figures of the htexplo, ICON-A and three-step papers, on synthetic runs with known answers."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from support.models import table_session, write_session
from support.netcdf import add_runs, field_session, monthly, on_grid, saved

from climtune.engine.trust.outcome import Outcome
from climtune.engine.views.fields.values import colour_centre
from climtune.engine.views.general import general_views, outcome_views
from climtune.sessions.report.catalogue import show
from climtune.sessions.report.runs.methods import methods_view
from climtune.sessions.report.runs.one_run import run_views
from climtune.sessions.store.ledger import change
from climtune.sessions.tuning.study import build_study
from climtune.tui.draw.look import Look
from climtune.tui.draw.maps import draw_map

NAN = float("nan")
PARAMETERS = {"a": {"min": 0, "max": 2, "default": 1}}


def points(*values):
    return [{"a": a} for a in values]


def views_of(session):
    outcome = Outcome.of_runs(build_study(session.workspace)[0])
    views = [*general_views(outcome.study), *outcome_views(outcome), *run_views(session.workspace, outcome)]
    return {view.name: view for view in [*views, methods_view(session.workspace, outcome)]}


def lines(plot):
    return {series.label: series for series in plot.series}


def cells(table):
    return [list(row.cells) for row in table.rows]


def close(values):
    return pytest.approx(values, nan_ok=True, abs=1e-3)


def update(session, **runs):
    with session.workspace.writing():
        for name, fields in runs.items():
            session.workspace.record(change(session.workspace.run(name), **fields))


def test_each_waves_profiles_have_their_own_envelope(tmp_path):
    def column(slope):
        z = np.arange(0.0, 2100, 100)
        return xr.Dataset({"v": ("z", 300 + slope * z / 1000, {"units": "K"})}, {"z": ("z", z, {"units": "m"})})

    for k, slope in enumerate((1.1, 1.3)):
        saved(column(slope), tmp_path / f"les/{k}.nc")
    obs = {"file": "les/*", "ensemble": True}
    block = {"file": "out.nc", "variable": "v", "levels": "1000 to 2000 m by 1000", "obs": obs}
    session = write_session(tmp_path, parameters=PARAMETERS, fields={"theta": block})
    add_runs(session, lambda p: column(p["a"]), points(1.0, 0.2, 1.8, 1.4, 1.5))
    update(session, m3={"step": 2}, m4={"step": 2})
    views = views_of(session)
    assert views["waves closing in"].pane == "nroy" and "values and biases" not in views
    values, biases, table = views["waves closing in"].draw("theta").figures
    assert lines(values)["step 1"].x == close([300.2, 300.4, NAN, 301.8, 303.6])
    assert lines(values)["step 1"].y == close([1000, 2000, NAN, 1000, 2000])
    assert lines(values)["2 products"].x == close([301.1, 302.2, NAN, 301.3, 302.6])
    assert lines(biases)["step 2"].x == close([0.2, 0.4, NAN, 0.3, 0.6])
    assert cells(table) == [["1", "3", "2.4", "100%"], ["2", "2", "0.15", "0%"]]


def test_of_many_waves_of_a_series_the_first_and_last_are_drawn_and_all_are_listed(tmp_path):
    saved(monthly(np.repeat([1.0, 5.0], 12)), tmp_path / "obs.nc")
    block = {"file": "out.nc", "variable": "v", "every": "1 year", "obs": "obs.nc"}
    session = write_session(tmp_path, parameters=PARAMETERS, series={"s": block})
    sizes = [1 + side * half for half in (0.9, 0.7, 0.5, 0.3, 0.1) for side in (-1, 1)]
    add_runs(session, lambda p: monthly(np.repeat([p["a"], 2 * p["a"]], 12)), points(*sizes))
    update(session, **{f"m{i}": {"step": i // 2 + 1} for i in range(10)})
    values, _, table = views_of(session)["waves closing in"].draw("s").figures
    assert [label for label in lines(values) if label.startswith("step")] == ["step 1", "step 2", "step 4", "step 5"]
    assert lines(values)["step 5"].y == close([0.9, 1.8, NAN, 1.1, 2.2])
    assert [row[2:] for row in cells(table)] == [[width, "50%"] for width in ("2.7", "2.1", "1.5", "0.9", "0.3")]


def test_the_first_year_is_drawn_against_the_mean_with_the_papers_ratio(tmp_path):
    metric = {"file": "out.nc", "variable": "v", "target": 20, "tolerance": 0.5}
    session = write_session(tmp_path, parameters=PARAMETERS, metrics={"y": metric})
    years = {1.0: [9, 10, 11], 2.0: [37, 30, 23]}
    add_runs(session, lambda p: monthly(np.repeat(years[p["a"]], 12)), points(1.0, 2.0))
    scatter, every_year, table = views_of(session)["one year against the mean"].draw("y").figures
    assert lines(scatter)["runs"].x == close([9, 37]) and lines(scatter)["runs"].y == close([10, 30])
    assert lines(scatter)["± sd"].y == close([9, 11, NAN, 23, 37])
    assert every_year.series[0].y == close([9, 10, 11, NAN, 37, 30, 23])
    # Eq. 8 gives the root of (1 + 49) / 2, and Eq. 9 gives 10.
    assert cells(table) == [["y", "2", "5", "10", "0.5", "0.5"]] and scatter.title.endswith("ratio 0.5")


def test_a_table_of_means_and_spreads_gives_the_ratio_without_inventing_years(tmp_path):
    session = table_session(tmp_path, lambda p: {"y": float(p["a"] > 0.5), "y_sd": 2}, ["a"], {"y": {"target": 1}}, 4)
    page = views_of(session)["one year against the mean"].draw("y")
    [table] = page.figures
    assert cells(table) == [["y", "4", "2", "0.5", "4", "-"]] and table.rows[0].tone == "bad"
    assert "single years" in page.notes[0]


@pytest.mark.parametrize("stated", [{}, {"target": [9, 12]}], ids=["from the products", "stated"])
def test_each_product_has_a_mark_of_its_own(tmp_path, stated):
    for name, value in {"ceres": 10.0, "era": 11.0}.items():
        saved(on_grid(lambda lat, lon, value=value: value), tmp_path / f"{name}.nc")
    read = {"file": "out.nc", "variable": "v"}
    both = read | {"obs": [{"file": "ceres.nc"}, {"file": "era.nc"}]} | stated
    twice = read | {"obs": [{"file": "era.nc", "offset": 2}, {"file": "era.nc", "offset": 3}]}
    metrics = {"y": both, "z": both, "twice": twice, "single": read | {"obs": "era.nc"}}
    session = write_session(tmp_path, parameters=PARAMETERS, metrics=metrics)
    add_runs(session, lambda p: on_grid(lambda lat, lon: 10 * p["a"]), points(*np.linspace(0.8, 1.5, 8)))
    views = views_of(session)

    def marks(view, name):
        plot = views[view].draw(name).figures[0]
        return {s.label: (round(s.x[0], 3), round(s.y[0], 3)) for s in plot.series if s.style == "mark"}

    assert marks("metrics by step", "y") == {"ceres": (1.5, 10), "era": (1.5, 11)}
    assert marks("by parameter", "twice") == {"era 1": (2, 13), "era 2": (2, 14)}
    assert marks("by parameter", "single") == {}
    assert marks("metric against metric", "y").items() >= {"ceres": (10, 10), "era": (11, 11)}.items()
    assert marks("metric against metric", "z")["era 2 (twice only)"] == (8, 14)
    target = build_study(session.workspace)[0].targets[0]
    assert repr(target) == repr(replace(target, products=dict)), "fingerprints are made from the repr"


def test_fields_are_shown_on_one_scale_about_the_middle_of_their_range(tmp_path):
    def hemispheres(north):
        return on_grid(lambda lat, lon: np.where(lat > 0, north, 260.0), units="K")

    session = field_session(tmp_path, lambda p: hemispheres(290 + 4 * p["a"]), hemispheres(300), points(1.0, 2.0))
    maps = views_of(session)["values and biases"].draw("f").figures
    assert [figure.values[0][0] for figure in maps] == close([298, 294, 300, -2, -6, 4])
    assert [figure.values[-1][0] for figure in maps] == close([260, 260, 260, 0, 0, 0])
    assert [figure.limit for figure in maps] == close([20] * 3 + [6] * 3)
    assert [figure.centre for figure in maps] == close([280] * 3 + [0] * 3)
    key = "".join(text for text, _ in draw_map(maps[2], 60, 18, Look(colour=False), None).lines[-1])
    assert key == "260 ≡=-~ :+*# 300 K"


@pytest.mark.parametrize(
    ("values", "centre"), [([-5, 40], 0), ([211, 300], 255.5), ([-280, -120], -200), ([0, 8e-5], 4e-5), ([7, 7], 7)]
)
def test_the_middle_of_the_colours(values, centre):
    assert colour_centre(np.array(values, dtype=float)) == pytest.approx(centre)


def test_methods_are_compared_by_score_runs_and_core_hours(tmp_path):
    def errors(rows):
        for row, y in zip(rows, [10, 8, 5, 6, 1, 2, 0], strict=True):
            row["y"] = y

    session = table_session(tmp_path, lambda p: {}, ["a"], {"y": {"target": 0, "tolerance": 1}}, 7, edit=errors)
    update(
        session,
        m1={"method": "threestep", "label": "screening", "core_hours": 180.0},
        m2={"method": "threestep", "label": "simplex", "core_hours": 200.0},
        m3={"method": "pso", "core_hours": 50.0},
        m4={"method": "pso", "core_hours": 7.0, "state": "failed"},
        m5={"method": "pso", "included": False},
        m6={"method": "de", "state": "planned"},
    )
    [table] = views_of(session)["methods"].draw("").figures
    assert cells(table) == [
        ["imported", "1", "m0", "1", "0", "-", "-"],
        ["threestep", "0.25", "m2", "2", "0", "-", "380"],
        ["- screening", "0.64", "m1", "1", "0", "-", "180"],
        ["- simplex", "0.25", "m2", "1", "0", "-", "200"],
        ["pso", "0.36", "m3", "3", "1", "-", "≥ 57"],
        ["all", "0.25", "m2", "6", "1", "-", "≥ 437"],
    ]
    assert "methods" in [view.name for view in show(session.workspace, "threestep").views]
