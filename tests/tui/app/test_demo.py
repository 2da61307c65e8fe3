"""The demos, by keys alone."""

import os
import signal

import pytest
from support.pilot import drive
from support.waiting import until

from climtune.engine.methods.advice import advise
from climtune.examples import DEMOS, make_demo
from climtune.examples.ocean.ocean import TRUTH
from climtune.sessions import Session


def check_three_waves(folder):
    session = Session(folder)
    status = session.status()
    assert status["counts"] == {"done": 90} and {run["attempts"] for run in status["runs"]} == {1}
    first, second, third = (float(step["headline"].split()[1].strip("%,")) for step in status["steps"])
    assert 50 > first > second > third > 0


@pytest.mark.slow
def test_in_a_terminal_and_killed_in_the_middle_of_a_wave(terminal, tmp_path):
    terminal.start("demo", tmp_path, "--model", "column")
    terminal.expect("Error, default → best run")
    terminal.press("a", "Step 1 is frozen")
    for wave in (2, 3):
        terminal.press("d", "Press l to launch")
        terminal.press("l", "Launch 30 runs?")
        terminal.press("y", "Launched 30 runs")
        if wave == 2:
            terminal.press("6", "NROY by wave")
            until(lambda: '"nroy"' in (tmp_path / "cache/place.json").read_text())
            os.kill(terminal.pid, signal.SIGKILL)
            terminal.start("open", tmp_path)
            terminal.expect("NROY by wave")
        terminal.expect("Press a to advance")
        terminal.press("a", f"Step {wave} is frozen")
    terminal.press("q")
    check_three_waves(tmp_path)


@pytest.mark.slow
def test_under_the_pilot_with_the_worker_killed_in_the_middle_of_a_wave(tmp_path):
    make_demo(tmp_path, "column")

    async def waves(app):
        for wave in (1, 2, 3):
            await app.press("d", then="Press l to launch")
            await app.press("l", "y", then="Launched 30 runs")
            if wave == 2:
                app.app.link.process.kill()
                await app.expect("Nothing is lost")
                await app.press("4")
            await app.expect("Press a to advance")
            await app.press("a", then=f"Step {wave} is frozen")

    drive(tmp_path, waves)
    check_three_waves(tmp_path)


@pytest.mark.slow
def test_the_demo_shows_a_series_a_switch_and_a_held_out_target_and_leads_to_try(terminal, tmp_path):
    terminal.start("demo", tmp_path)
    for text in ("sst RMSE", "year_2 (held", "Press t to tune it by hand"):
        terminal.expect(text)
    terminal.press("t", "[richardson]")
    terminal.press("6", "NROY by step")
    terminal.press("7", "Sobol indices of")
    result = Session(tmp_path).analyse()
    for name in ("wind_mixing", "background", "light_depth", "exchange"):
        low, high = result["intervals"][name]
        assert low < TRUTH[name] < high


@pytest.mark.parametrize("model", DEMOS)
def test_a_demo_is_on_the_method_that_it_advises(tmp_path, model):
    make_demo(tmp_path, model)
    settings = Session(tmp_path).workspace.settings
    assert advise(len(settings.tuned), bool(settings.fields), settings.budget)[0] == settings.method
