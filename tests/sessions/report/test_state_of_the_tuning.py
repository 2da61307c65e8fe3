"""What the panes say of a tuning under any method: NROY, Sobol indices, warnings, and the runs that are going."""

import json
import shutil

import numpy as np
import pytest
from support.models import shell_session, table_session, write_session, write_table
from support.netcdf import saved
from support.pilot import drive
from support.twins import gridded, months, warming, with_values

from climtune.engine.notes import Concern, as_warnings, folded
from climtune.sessions.report.catalogue import show

METRICS = {"y": {"target": 1.0, "tolerance": 0.1}}


def plane(point):
    return {"y": 2 * point["a"] + 0 * point["b"]}


def first_page(session, method, pane):
    view = next(view for view in show(session.workspace, method).views if view.pane == pane)
    return view.draw(view.subjects[0] if view.subjects else "")


@pytest.mark.parametrize("method", ["refine", "quadtune", "kalman", "threestep"])
def test_nroy_and_sobol_indices_lead_their_panes_and_freeze_nothing(tmp_path, method):
    session = table_session(tmp_path, plane, "ab", METRICS)
    journal = (tmp_path / "journal.jsonl").read_bytes()
    percentages = first_page(session, method, "nroy").figures[0].series[0].y
    # |2a - 1| < 3 × 0.1 holds on 30% of the range.
    assert percentages[-1] == pytest.approx(30, abs=1)
    indices = first_page(session, method, "sensitivity").figures[0]
    assert indices.title.startswith("Sobol") and indices.labels[0] == "a"
    assert (tmp_path / "journal.jsonl").read_bytes() == journal


def test_nroy_is_shown_for_each_step(tmp_path):
    session = shell_session(tmp_path)
    session.auto("refine", steps=3, runs=6)
    curve = first_page(session, "refine", "nroy").figures[0].series[0]
    assert list(curve.x) == [0, 1, 2, 3]
    assert 0 < curve.y[-1] < 30


def test_a_star_says_that_it_cannot_show_interactions(tmp_path):
    session = shell_session(tmp_path)
    session.design("quadtune")
    session.launch(wait=True)
    for pane in ("nroy", "sensitivity"):
        page = first_page(session, "quadtune", pane)
        assert page.figures and any("interactions" in note for note in page.notes)


def test_with_too_few_runs_the_panes_say_how_many_are_missing(tmp_path):
    session = table_session(tmp_path, plane, "abcde", METRICS, runs=4)
    for pane in ("nroy", "sensitivity"):
        assert "With 3 more finished runs" in first_page(session, "refine", pane).notes[0]


def test_importance_is_the_share_of_the_variance_that_the_loss_counts(tmp_path):
    metrics = {"y": {"target": 1, "tolerance": 0.1}, "z": {"target": 0.5, "tolerance": 0.1}}
    session = table_session(tmp_path, lambda p: {"y": 2 * p["a"], "z": p["b"]}, "abc", metrics)
    standing = show(session.workspace, "refine").standing()
    shares = [float(standing.parameters[name][2].rstrip("%")) for name in "abc"]
    assert shares == pytest.approx([80, 20, 0], abs=3)
    assert float(standing.parameters["a"][0]) == pytest.approx(0.5, abs=0.01)
    assert standing.targets["metric y"][2] == "1.00"


def test_notes_come_in_order_of_harm_and_as_plain_text():
    assumed = Concern.ASSUMPTION.of_all(["no bounds", "no units"])
    notes = [*assumed, "a remark", Concern.EMULATOR.of("poor fit"), Concern.COMPARISON.of("other dates"), "a remark"]
    assert as_warnings(notes) == ["other dates", "poor fit", "a remark", "no bounds", "no units"]
    assert {type(note) for note in as_warnings(notes)} == {str}
    assert folded(notes)[3:] == ["2 notes on what was assumed of the files."]


@pytest.fixture
def with_a_series(tmp_path):
    """Six finished runs of two years, whose files have no time bounds. The parameter a is added to the truth."""
    truth = gridded(warming, months(2001, 24), stamp=0.5)
    series = {"t": {"file": "out.nc", "variable": "v", "every": "1 month", "obs": "obs.nc", "tolerance": 0.1}}
    session = write_session(
        tmp_path,
        parameters={"a": {"min": -1, "max": 1, "default": 0.2}},
        series=series,
        method="refine",
        launcher="manual",
        model={"command": "true"},
    )
    saved(truth, tmp_path / "obs.nc")
    rows = [{"run": f"m{k}", "a": a} for k, a in enumerate([-1, -0.6, -0.2, 0.2, 0.6, 1])]
    for row in rows:
        saved(with_values(truth, truth["v"].values + row["a"]), tmp_path / "old" / row["run"] / "out.nc")
    session.import_runs(write_table(tmp_path / "table.csv", rows), outputs="old/{run}")
    return session


def test_acknowledged_assumptions_leave_trust_and_stay_in_the_json(with_a_series):
    async def acknowledge(app):
        await app.expect("what was assumed")
        await app.press("!", then="no time bounds")
        await app.press("K", then="Tick the assumptions")
        await app.press("a", "enter", then="(acknowledged)")
        await app.press("1", then="Trust")
        await app.settle()
        assert "what was assumed" not in app.screen()

    drive(with_a_series.folder, acknowledge, size=(160, 48))
    assert with_a_series.workspace.settings.acknowledged
    assert any("no time bounds" in warning for warning in with_a_series.analyse()["warnings"])


def test_a_drifting_run_is_seen_while_it_goes_and_enters_no_analysis(with_a_series):
    session = with_a_series
    before = session.analyse()
    drifting, silent = (session.design(at={"a": a})["runs"][-1]["id"] for a in (0.1, 0.3))
    session.launch()
    half_a_year = gridded(warming, months(2001, 6), stamp=0.5)
    drift = np.arange(6.0)[:, None, None]
    saved(with_values(half_a_year, half_a_year["v"].values + drift), session.folder / "runs" / drifting / "out.nc")
    shutil.rmtree(session.folder / "cache", ignore_errors=True)

    view = next(view for view in show(session.workspace, "refine").views if view.name == "going")
    table, plot = view.draw("t").figures
    assert [row.cells[:2] for row in table.rows] == [[drifting, "2001-06"], [silent, "no output"]]
    assert float(table.rows[0].cells[3]) == pytest.approx(5, abs=0.01)
    assert [each.label for each in plot.series] == [drifting, "6 finished runs", "observed"]
    assert json.dumps(session.analyse()["outcome"]) == json.dumps(before["outcome"])
