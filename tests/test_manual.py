"""Runs the commands that the manual shows."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from climtune.sessions import Session

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"(?:`(\S+)`:\n\n)?```(\w+)\n(.*?)```", re.S)


def follow(page, folder):
    """Saves each block that follows a file's name, and runs each `sh` or `python` block that does not."""
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    for name, language, text in BLOCK.findall((ROOT / page).read_text()):
        if name:
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_text(text)
        elif language in ("sh", "python"):
            command = ["bash", "-ec", text] if language == "sh" else [sys.executable, "-c", text]
            done = subprocess.run(command, cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True)
            assert done.returncode == 0, f"{text}\n{done.stderr}"


def test_the_tutorial_tunes_its_model(tmp_path):
    follow("docs/tutorial.md", tmp_path)
    session = Session(tmp_path / "planet")
    best = session.analyse("history")["best_run"]
    metrics = session.workspace.run(best).metrics
    assert metrics == {"temperature": pytest.approx(288, abs=1), "reflected": pytest.approx(99, abs=3)}


def test_the_icon_example(tmp_path, data):
    for name in ("ppe1.csv", "ppe2.csv"):
        (tmp_path / name).symlink_to(data / "icon" / name)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    follow("examples/icon/README.md", tmp_path)
    assert Session(tmp_path / "icon").analyse()["best_run"] == "ppe2_00"


def test_climlab_is_tuned_to_observed_zonal_means(tmp_path, data):
    (tmp_path / "obs.nc").symlink_to(data / "obs/annual_2deg.nc")
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    follow("examples/climlab/README.md", tmp_path)
    assert Session(tmp_path / "ebm").analyse()["score"]["best_run"] < 0.8
