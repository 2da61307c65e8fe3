"""Runs at the user's own points, what was predicted for them, and adopting one."""

import json

import pytest
import yaml
from support.commands import ask, refusal
from support.models import shell_session

from climtune.sessions import InputError, Session


@pytest.fixture
def tuned(tmp_path):
    session = shell_session(tmp_path, method="refine")
    session.auto(steps=1, runs=12)
    return session


def test_parameters_that_are_not_named_are_at_the_answer(tuned):
    answer = tuned.analyse()["recommended"]
    [planned] = ask("design", tuned.folder, "--at", "a=0.25")["runs"]
    assert planned["parameters"] == {"a": 0.25, "b": answer["b"]}
    [second] = ask("design", tuned.folder, "--at", "a=0.3", "b=1e-1")["runs"]
    assert second["parameters"] == {"a": 0.3, "b": 0.1}
    assert tuned.design(at={"a": 0.3, "b": 0.1})["runs"] == [second]
    tuned.design(runs=3)
    tuned.design(runs=2)
    assert tuned.status()["counts"] == {"planned": 4, "done": 12}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--at", "aa=1"], 'Did you mean "a"'),
        (["--at", "a=2"], "lies outside 0 to 1"),
        (["--at", "a=much"], "must be a number"),
        (["--at", "a"], "NAME=VALUE"),
        (["a=1"], "put --at before it"),
        (["--at", "a=1", "--runs", "2"], "cannot go with"),
        (["--at", "a=0.1", "b=0.9"], "breaks the relation"),
    ],
)
def test_a_point_that_cannot_be_run_is_refused(tmp_path, words, message):
    session = shell_session(tmp_path, relations=["b <= a"])
    assert message in refusal("design", tmp_path, *words) and not session.status()["runs"]


def test_the_checked_run_stays_beside_its_prediction_when_the_answer_moves_on(tuned):
    before = tuned.analyse()["outcome"]
    [planned] = ask("design", tuned.folder, "--at")["runs"]
    tuned.launch(wait=True)
    checked = Session(tuned.folder).analyse()["checked"]
    assert checked["run"] == planned["id"] and checked["score"]["predicted"] == before["score"]["predicted"]
    a, b = planned["parameters"].values()
    assert checked["targets"]["y"] == {
        "predicted": before["targets"]["y"]["predicted"],
        "achieved": pytest.approx(a + b * b),
    }
    tuned.set({"metrics.z.target": 0.4})
    after = tuned.analyse()
    assert after["outcome"]["runs"]["achieved"] is None and after["checked"]["targets"] == checked["targets"]
    assert after["checked"]["score"]["predicted"] is None


def test_each_batch_of_refine_checks_its_answer(tuned):
    predicted = tuned.analyse()["score"]["predicted"]
    first = tuned.design(runs=3)["runs"][0]
    tuned.launch(wait=True)
    checked = tuned.analyse()["checked"]
    assert checked["run"] == first["id"] and checked["score"]["predicted"] == predicted


def test_export_writes_the_adopted_run_with_its_record_until_none_is(tuned, tmp_path):
    run = tuned.status()["runs"][3]
    assert ask("adopt", tuned.folder, run["id"]) == {"adopted": run["id"]}
    tuned.auto(steps=1, runs=2)
    for name, read in (("t.yaml", yaml.safe_load), ("t.json", json.loads)):
        result = Session(tuned.folder).export(tmp_path / name)
        assert read((tmp_path / name).read_text()) == run["parameters"] and result["adopted"] == run["id"]
        assert f"run {run['id']}" in (tmp_path / f"{name}.provenance.txt").read_text()
    tuned.export(tmp_path / "files")
    assert repr(run["parameters"]["a"]) in (tmp_path / "files/run.sh").read_text()
    assert "planned by refine in step 1" in (tmp_path / "files/provenance.txt").read_text()
    assert tuned.status()["adopted"] == tuned.analyse()["adopted"] == run["id"]
    assert ask("adopt", tuned.folder, "--none") == {"adopted": None}
    assert tuned.export(tmp_path / "u.json") == {"file": str(tmp_path / "u.json")}
    assert json.loads((tmp_path / "u.json").read_text()) == tuned.analyse()["recommended"]


def test_only_a_finished_run_of_todays_model_can_stand(tuned, tmp_path):
    [planned] = tuned.design(at=["a=0.123"])["runs"]
    with pytest.raises(InputError, match="it is planned, and not done"):
        tuned.adopt(planned["id"])
    tuned.cancel()
    tuned.adopt("r0002")
    tuned.retune()
    with pytest.raises(InputError, match="not of the model as it is now"):
        tuned.export(tmp_path / "t.yaml")
