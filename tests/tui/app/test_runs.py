"""The Runs pane, by keys and by mouse."""

import pytest
from support.pilot import drive
from textual.events import MouseScrollDown

from climtune.engine.views.figures import Column, Map, Row, Table
from climtune.tui.page.ordering import Ordering

TABLE = Table(
    "Runs",
    [Column("run"), Column("state"), Column("miss (K)", unsigned=True)],
    [Row(["a", "done", "-3"]), Row(["b", "failed", "-"]), Row(["c", "done odd", "10"]), Row(["d", "done", "2e-4"])],
)


@pytest.mark.parametrize(
    ("ordering", "runs"),
    [
        (Ordering("miss (K)"), "dacb"),
        (Ordering("miss (K)", descending=True), "cadb"),
        (Ordering("run", descending=True), "dcba"),
        (Ordering(wanted="ODD"), "c"),
        (Ordering(wanted="miss > 1 state=done"), "ac"),
    ],
)
def test_rows_are_sorted_and_filtered(ordering, runs):
    assert "".join(row.cells[0] for row in ordering.of(TABLE).rows) == runs


@pytest.mark.slow
def test_the_best_run_is_found_opened_and_compared(globe):
    outcome = globe.analyse()["outcome"]
    best = outcome["runs"]["best_run"]

    async def look(app):
        sheet = app.app.sheet
        await app.press("4", then="rsnt (W m-2)")
        await app.press("right", "right", "right", "S", then="score ↑")
        assert sheet.row.cells[:3] == [best, "1", "done best"]
        assert float(sheet.row.cells[4]) == pytest.approx(outcome["targets"]["rsnt RMSE"]["best_run"], rel=0.01)
        await app.press("slash", *"scroe<1", then='Did you mean "score"?')
        await app.press("ctrl+u", *"score<=1", "enter", then="of 16 with score<=1")
        await app.press("enter", then=f"rsnt bias, {best}")
        assert f"Log of {best}" in app.screen() and "Finished" in app.screen()
        await app.press("escape", "space", "end", "space", then=f"r0001 beside {best}")
        first, second, change = [f for f in sheet.page.figures if isinstance(f, Map)][:3]
        assert first.limit == second.limit == change.limit and f"r0001 minus {best}" in change.title
        await app.press("escape", "escape")
        assert len(sheet.figure.rows) == 16

    drive(globe.folder, look)


def test_the_mouse_chooses_a_pane_a_run_and_a_tile(globe):
    async def point(app):
        sheet = app.app.sheet
        await app.pilot.click(offset=(app.screen().split("\n")[1].index("Runs"), 1))
        await app.expect("rsnt (W m-2)")
        await app.pilot.click(offset=(3, 7))
        assert sheet.row.key == "r0003"
        await app.pilot._post_mouse_events([MouseScrollDown], offset=(3, 7))
        assert sheet.row.key == "r0006"
        await app.pilot.double_click(offset=(3, 8))
        await app.expect("Log of r0004")
        await app.press("5", then="bias, predicted")
        await app.pilot.click(offset=(1, 4))
        await app.expect("1_1 70N-90N 0E-20E")

    drive(globe.folder, point)
