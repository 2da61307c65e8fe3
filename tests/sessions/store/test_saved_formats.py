"""A session saved by a release must open, whole, in every later one. Never edit those under tests/saved."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from climtune.engine.base.errors import WorkError
from climtune.engine.objective.allowed import sample_nroy
from climtune.engine.objective.waves import frozen_waves, level_in_all
from climtune.sessions import Session
from climtune.sessions.outputs.collect import collect
from climtune.sessions.store.ledger import change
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


def opened(tmp_path, name, gone=()):
    """A copy of a saved session without these files, and what its own release gave."""
    folder = shutil.copytree(SAVED / name, tmp_path / "session", ignore=shutil.ignore_patterns(*gone))
    return Session.open(folder), json.loads((SAVED / f"{name}.json").read_text())


def ruled_out(study):
    """For each frozen wave, the lattice of record.py, with an x at each point that it rules out."""
    axis = np.linspace(0.02, 0.98, 25)
    unit = np.array([(a, b) for a in axis for b in axis])
    levels = [level_in_all([wave], study.space, unit).reshape(25, 25) for wave in frozen_waves(study)]
    return [["".join(row) for row in np.where(level > 1, "x", ".")] for level in levels]


def assert_as_it_was(session, expected, corrected=()):
    for run in session.status()["runs"]:
        then = expected["metrics"][run["id"]]
        assert run["metrics"].keys() == then.keys()
        for name in then.keys() - set(corrected):
            assert run["metrics"][name] == pytest.approx(then[name], rel=1e-7), (run["id"], name)
    study = build_study(session.workspace)[0]
    assert {target.name: target.value for target in study.targets} == pytest.approx(expected["targets"], rel=1e-7)
    for name, rmse in expected["rmse"].items():
        assert study.field(name).rmse(study.field(name).values) == pytest.approx(rmse, abs=1e-5)
    assert ruled_out(study) == expected["ruled_out"]


def test_format_1_gives_the_values_and_rules_out_the_points_that_its_release_did(tmp_path):
    assert_as_it_was(*opened(tmp_path, "format-1"))


GONE = {"whole": (), "purged": ("output",), "bare": ("output", "obs.nc", "mask.nc")}
QUICK = {"whole": "status", "purged": "analyse", "bare": "check"}


def news(result):
    """The session has no run at the defaults, of which every analysis warns."""
    return [warning for warning in result["warnings"] if "no finished run is at the defaults" not in warning]


@pytest.mark.parametrize(
    ("gone", "first"),
    [
        pytest.param(GONE[kind], first, id=f"{kind}-{first}", marks=() if QUICK[kind] == first else pytest.mark.slow)
        for kind in GONE
        for first in QUICK.values()
    ],
)
def test_release_84cb449_opens_whole_and_its_one_correction_is_told_once(tmp_path, gone, first):
    session, expected = opened(tmp_path, "release-84cb449", gone)
    [told] = news(getattr(session, first)())
    assert "corrected the metric cloud (its bias in first0 was 1.942 and is -1.228). Frozen" in told
    for command in ("analyse", "status", "check"):
        assert news(getattr(Session(session.folder), command)()) == []

    assert_as_it_was(session, expected, corrected=["cloud"])
    status = session.status()
    assert status["counts"] == {"done": 15}
    assert [step["method"] for step in status["steps"]] == ["history", "history"]
    for run in status["runs"]:
        # The synthetic cloud cover at 22.5 degrees, which is all that is observed.
        a = run["parameters"]["a"] + (0.05 if run["configuration"] == "short" else 0)
        right = 70 - 20 * np.cos(np.radians(22.5)) + 10 * run["parameters"]["b"] - 4 * a
        assert run["metrics"]["cloud"] == pytest.approx(right, abs=1e-4)


def test_a_correction_is_still_told_if_a_new_run_is_read_before_the_old_ones(tmp_path):
    session = opened(tmp_path, "release-84cb449")[0]
    space = session.workspace
    with space.writing():
        collect(space, replace(space.run("first0"), id="new"))
    assert "corrected the metric cloud" in session.status()["warnings"][0]


def test_a_retried_run_does_not_get_what_a_release_kept_of_its_earlier_attempt(tmp_path):
    session = opened(tmp_path, "release-84cb449")[0]
    session.set({"model.command": "echo '{\"cost\": 1}' > metrics.json"})
    with session.workspace.writing():
        session.workspace.record(change(session.workspace.run("first0"), state="failed"))
    with pytest.raises(WorkError, match="no file matches out"):
        session.retry("first0", wait=True)
