import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from climtune.sessions import Session


@pytest.mark.slow
def test_plasim_is_built_and_a_short_twin_moves_towards_the_truth(tmp_path):
    pytest.importorskip("exoplasim")
    if not shutil.which("gfortran"):
        pytest.skip("gfortran is not installed")
    folder = shutil.copytree(Path(__file__).parents[2] / "examples/plasim", tmp_path / "plasim")
    subprocess.run([sys.executable, "plasim.py", "build", "--spin-up", "12", "--days", "4"], cwd=folder, check=True)
    session = Session(folder)
    session.set({"model.command": "{{python}} {{session}}/plasim.py run --days 4 --member {{member}}"})
    for name in ("rsnt", "rlut", "clt", "pr"):
        session.set({f"fields.{name}.skip": None, f"fields.{name}.obs": "twin_obs.nc"})
    result = session.auto(budget=20)
    assert session.status()["counts"] == {"done": 20} and result["score"]["best_run"] < 0.5
    assert result["recommended"]["rcritmod"] == pytest.approx(0.97, abs=0.012)
    assert result["recommended"]["acllwr"] == pytest.approx(0.13, abs=0.02)
