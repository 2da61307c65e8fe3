"""A session saved by a release must open, whole, in every later one. Never edit those under tests/saved."""

import shutil
from pathlib import Path

import pytest

from climtune.engine.objective.allowed import sample_nroy
from climtune.engine.objective.waves import frozen_waves
from climtune.sessions import Session
from climtune.sessions.tuning.study import build_study

SAVED = Path(__file__).parents[2] / "saved"


def test_format_1(tmp_path):
    session = Session.open(shutil.copytree(SAVED / "format-1", tmp_path / "session"))
    status = session.status()
    assert status["counts"] == {"planned": 2, "done": 15, "failed": 1} and not status["warnings"]
    assert [step["method"] for step in status["steps"]] == ["history", "quadtune"]
    assert [run["id"] for run in status["runs"] if run["left_out"]] == ["r0005"]

    study = build_study(session.workspace)[0]
    waves = frozen_waves(study)
    assert len(waves) == 2 and sample_nroy(study, waves).fraction == pytest.approx(0.0469, rel=0.03)
    assert study.field("f").values.shape == (14, 12)
    assert session.analyse("quadtune")["recommended"] == pytest.approx({"a": 0.5738, "b": 0.4739}, abs=1e-3)
    assert session.undo() == {"step": 2}
    session.set({"fields": None})
    assert session.launch(wait=True)["counts"] == {"done": 17, "failed": 1}
