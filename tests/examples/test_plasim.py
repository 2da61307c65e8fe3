import shutil
import subprocess
import sys
from pathlib import Path

import f90nml
import pytest
from support.waiting import until

from climtune.sessions import Session

DOWN, RIGHT = "\x1b[B", "\x1b[C"


@pytest.mark.slow
def test_plasim_is_set_up_by_keys_alone_and_its_namelists_are_tuned_towards_the_truth(terminal, tmp_path):
    pytest.importorskip("exoplasim")
    if not shutil.which("gfortran"):
        pytest.skip("gfortran is not installed")
    example = Path(__file__).parents[2] / "examples/plasim"
    folder = shutil.copytree(example, tmp_path / "plasim", ignore=shutil.ignore_patterns("session.yaml"))
    subprocess.run([sys.executable, "plasim.py", "build", "--spin-up", "12", "--days", "4"], cwd=folder, check=True)
    (folder / "sample").mkdir()
    for name in ("radmod_namelist", "rainmod_namelist"):
        shutil.copy(folder / name, folder / "sample")
    subprocess.run([sys.executable, "../plasim.py", "run", "--days", "4"], cwd=folder / "sample", check=True)
    Session.init(folder)

    terminal.start("open", folder)
    terminal.type("grad\t\r", "[ ] radmod_nl/co2 = 360")
    terminal.type(f"{DOWN} " * 4 + "\rrai\t\r \r\r", "2 of 4")
    terminal.type("sam\tout.\t\rtwin_o\t\r", "[x] rsnt: its map")
    terminal.type("\r", "Target 1 of 4")
    terminal.type("a\r\r{{python}} {{session}}/plasim.py run --days 4 --member {{member}}\r\r", "advice is refine")
    terminal.type("\r", "Set up.")
    terminal.expect("rcritmod 0.5 1.5")
    terminal.type(f"{DOWN * 4}\r0.94\r{RIGHT}\r1.03\r", "rcritmod 0.94 1.03")
    terminal.expect("step 1 · refine")
    for runs, done in ((8, 8), (6, 14), (6, 20)):
        terminal.type(f"D{runs}\r", "Press l to launch")
        terminal.expect(f"Planned {runs} runs")
        # Runs beyond PlaSim's cliff are named in a window.
        if "esc close" in terminal.screen():
            terminal.press("Escape")
            until(lambda: "esc close" not in terminal.screen())
        terminal.type("ly")
        terminal.expect(f"refine {done} done saved", seconds=400)
    terminal.type("9", "write the tuned files")
    terminal.type("e\r", "Wrote")

    tuned = {
        key: value
        for name in ("radmod", "rainmod")
        for key, value in f90nml.read(folder / f"tuned/{name}_namelist")[f"{name}_nl"].items()
    }
    result = Session(folder).analyse()
    assert tuned == {"co2": 360, **result["recommended"]} and result["score"]["best_run"] < 0.5
    assert tuned["rcritmod"] == pytest.approx(0.97, abs=0.012)
    assert tuned["acllwr"] == pytest.approx(0.13, abs=0.02)
