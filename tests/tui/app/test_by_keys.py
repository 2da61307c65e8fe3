"""Whole tunings of real data by keys alone, in a terminal of 80 by 24."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from climtune.sessions import Session

FAIR_PARAMETERS = {
    "feedback": (0.6, 2.2, 1.0),
    "upper_exchange": (1, 4, 2.0),
    "lower_exchange": (0.3, 1.5, 0.8),
    "surface_capacity": (3, 10, 5.0),
    "middle_capacity": (8, 40, 20.0),
    "aerosol_scale": (0.4, 1.6, 1.0),
}
FORCING = "ERF_best_aggregates_1750-2024.csv"


def edit_setting(terminal, key, value):
    terminal.press("e", "The settings of")
    terminal.type(f"/{key}\r\x15{value}\r", "enter accept e edit a setting")


def hold_out(terminal, period):
    terminal.press("h", "Hold out a period")
    terminal.type(f"{period}\r", "holding out")


def adopt_the_best_run(terminal, session):
    outcome = session.analyse()["outcome"]
    best = outcome["runs"]["best_run"]
    terminal.press("4", "done")
    terminal.type(f"/{best}\r", best)
    terminal.press("Y", f"Run {best} is adopted")
    assert session.status()["adopted"] == best
    return outcome


@pytest.mark.slow
def test_flex_is_set_up_from_its_files_and_reaches_an_adopted_run(terminal, data, tmp_path):
    flex = data / "flex"
    session = Session.init(tmp_path / "flex")
    terminal.start("open", session.folder)
    terminal.press("g", "1 of 4")
    terminal.type(f"{flex}/ensemble.csv\r", "Which of its columns are parameters?")
    terminal.type("a\r", "Which run has the model's defaults?")
    terminal.type("/r0001\r", "So far")
    terminal.press("Enter", "2 of 4")

    terminal.type(f"{flex}/runs/r0001/flex.nc\r", "Observations to compare")
    terminal.type(f"{flex}/sst.dat\r", "[x] temp against column2: its series")
    terminal.press("Enter", "Target 1 of 1: temp")
    edit_setting(terminal, "name", "sst")
    hold_out(terminal, "1976-05-19 to 1976-06-07")
    terminal.expect("sst RMSE 0.17")
    terminal.press("Enter", "Another file of observations")
    terminal.type(f"{flex}/ctd.nc\r", "[x] temp: its levels by time")
    terminal.press("Enter", "sample run minus observed")
    edit_setting(terminal, "levels", "5 to 100 m by 5")
    terminal.expect("20 levels")
    terminal.press("Enter", "Another file of observations")

    for question in ("Another file that the run wrote", "3 of 4", "4 of 4", "Import the 33 runs", "advice is refine"):
        terminal.press("Enter", question)
    terminal.press("Enter", "31 done")
    terminal.press("6", "NROY by step")
    terminal.press("7", "Sobol indices of")
    outcome = adopt_the_best_run(terminal, session)

    # The default's errors, as the data's README gives them.
    assert outcome["targets"]["sst RMSE"]["default"] == pytest.approx(0.170, rel=0.04)
    assert outcome["targets"]["temp RMSE"]["default"] == pytest.approx(0.230, rel=0.04)
    held_out = session.analyse()["validation"]["sst RMSE"]
    assert held_out["default"] == pytest.approx(0.791, rel=0.04)
    assert held_out["best_run"] < 0.6


@pytest.mark.slow
def test_fair_is_set_up_from_its_tables_is_run_and_reaches_an_adopted_run(terminal, data, tmp_path):
    pytest.importorskip("fair")
    session = Session.init(tmp_path / "fair")
    for file in [*(data / "igcc").glob("*.csv"), Path(__file__).parents[3] / "examples/fair/energy_balance.py"]:
        shutil.copy(file, session.folder)
    sample = session.folder / "sample"
    sample.mkdir()
    (sample / "params.json").write_text(json.dumps({name: numbers[2] for name, numbers in FAIR_PARAMETERS.items()}))
    subprocess.run([sys.executable, "../energy_balance.py", f"../{FORCING}"], cwd=sample, check=True)

    terminal.start("open", session.folder)
    terminal.press("g", "1 of 4")
    for name, numbers in FAIR_PARAMETERS.items():
        terminal.type(f"{name} {' '.join(map(str, numbers))}\r")
    terminal.press("Enter", "2 of 4")
    terminal.type("sample/output.csv\r", "Observations to compare")
    for table, observed, modelled, baseline in (
        ("annual_averages.csv", "GMST", "warming", "1850 to 1900"),
        ("earth_energy_imbalance.csv", "ocean_full-depth", "heat", "1971 to 2004"),
    ):
        terminal.type(f"{table}\r", f"{observed}: choose the model's variable")
        terminal.type(f"/{observed}\r \r", f"goes with {observed}?")
        terminal.type(f"/{modelled}\r", f"[x] {modelled} against {observed}: its series")
        terminal.press("Enter", f"Target 1 of 1: {modelled}")
        edit_setting(terminal, "anomaly", baseline)
        hold_out(terminal, "2005 to 2024")
        terminal.press("Enter", "Another file of observations")
    terminal.press("Enter", "Another file that the run wrote")
    terminal.type("sample/metrics.json\r", "[x] ecs = 3.93")
    terminal.press("Enter", "Target 1 of 2: ecs")
    terminal.type("c2.5 to 4\r", "a constraint")
    terminal.press("a", "Another file that the run wrote")
    terminal.press("Enter", "3 of 4")
    terminal.type(f"{{{{python}}}} {{{{session}}}}/energy_balance.py {{{{session}}}}/{FORCING}\r", "4 of 4")
    terminal.press("Enter", "advice is refine")
    terminal.press("Enter", "Set up.")

    for step, runs in ((1, 12), (2, 4)):
        terminal.type(f"D{runs}\r", "Press l to launch")
        terminal.press("l", f"Launch {runs} runs?")
        terminal.press("y", f"Launched {runs} runs")
        terminal.expect("Press a to advance", 240)
        terminal.press("a", f"Step {step} is frozen")
    outcome = adopt_the_best_run(terminal, session)

    assert 2.5 <= outcome["targets"]["ecs"]["best_run"] <= 4
    assert outcome["score"]["best_run"] < 0.9
    held_out = session.analyse()["validation"]["warming RMSE"]
    assert held_out["default"] == pytest.approx(0.337, rel=0.01)
    assert held_out["best_run"] < held_out["default"]
