"""Home and Result, as they look."""

import os
import re
import time

import pytest
from support.models import shell_session, table_session
from support.pilot import drive
from support.waiting import until

from climtune.sessions.jobs.timing import seconds_left


def rows_in_use(screen):
    """An empty panel counts for nothing."""
    return sum(bool(re.sub("[│┃ ]", "", line)) for line in screen.split("\n"))


@pytest.mark.parametrize("size", [(80, 24), (160, 48), (200, 60)])
@pytest.mark.parametrize("maps", [True, False], ids=["maps", "metrics"])
def test_home_and_result_use_the_room(request, tmp_path, size, maps):
    metrics = {"y": {"target": 0.4, "tolerance": 0.03}}
    session = (
        request.getfixturevalue("globe") if maps else table_session(tmp_path, lambda p: {"y": p["a"]}, "ab", metrics)
    )

    async def look(app):
        await app.expect("Score by run")
        home = app.screen()
        await app.press("9", then="Parameters, default → answer")
        return home, app.screen()

    for screen in drive(session.folder, look, size):
        assert rows_in_use(screen) >= 0.7 * size[1] and "Trust" in screen, screen


def test_a_wide_terminal_has_the_default_beside_the_tuned_map(globe):
    async def look(app):
        await app.press("5", then="bias, predicted")
        return app.screen().split("\n")[3]

    assert re.search(r"default: RMSE (\S+) .* predicted: RMSE \1 →", drive(globe.folder, look, (160, 48)))


def test_the_time_left_goes_by_the_runs_that_have_finished(tmp_path):
    wait = "[ {{run}} = r0001 ] || until [ -e ../../go ]; do sleep 0.05; done"
    session = shell_session(tmp_path, wait, launcher={"kind": "local", "max_running": 2}, budget=12)
    session.design(runs=6)
    session.launch()
    try:
        until(lambda: session.status()["counts"] == {"queued": 3, "running": 2, "done": 1})
        [batch], now = (tmp_path / "jobs").iterdir(), time.time()
        # A run takes an hour, and the two that are running have had 10 and 40 minutes.
        for name, ago in {"0.started": 4000, "0.exit": 400, "1.started": 600, "2.started": 2400}.items():
            os.utime(batch / name, (now - ago, now - ago), follow_symlinks=False)
        assert seconds_left(session.workspace) == pytest.approx(1200 + 2 * 3600, abs=30)

        async def look(app):
            for text in ("1 of 6", "left about 2.3 h", "6 of 12"):
                await app.expect(text)

        drive(tmp_path, look)
    finally:
        (tmp_path / "go").touch()


def test_a_pane_with_nothing_to_show_leaves_nothing_of_the_last(globe, terminal):
    terminal.start("open", globe.folder, settings="NO_COLOR=1")
    terminal.press("5", then="bias, predicted")
    terminal.press("W", then="No run is going")
    until(lambda: "W m-2" not in terminal.screen(), 10, terminal.screen)


def test_a_panes_own_key_comes_back_from_a_panel_that_fills_the_screen(globe):
    async def look(app):
        await app.press("9", then="bootstrap range")
        await app.press("tab", "tab", "tab", then="rsnt bias")
        assert "bootstrap range" not in app.screen()
        await app.press("9", then="bootstrap range")

    drive(globe.folder, look)
