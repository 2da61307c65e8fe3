"""What `export` writes, `import` reads back, and no export replaces a file that the session reads."""

import csv

import pytest
from support.models import write_session, write_table

from climtune.sessions import InputError

SETTINGS = {
    "parameters": {"a": {"min": 0, "max": 1}, "kind": {"choices": ["x", "y z"]}},
    "metrics": {"y": {"target": 0.5, "tolerance": 0.1}},
    "configurations": {"short": {"cost": 0.1}},
}


def add_runs(session, prefix, configuration=None, **more):
    rows = [{"run": f"{prefix}{k}", "a": k / 3, "kind": "y z", "y": k + 1, **more} for k in range(3)]
    return session.import_runs(write_table(session.folder / "in.csv", rows), configuration=configuration)


def runs_of(session):
    runs = session.workspace.ledger.runs.values()
    return [(run.id, run.state, run.configuration, run.included, run.parameters, run.metrics) for run in runs]


@pytest.mark.parametrize("name", ["all.csv", "all.nc"])
def test_every_kind_of_run_comes_back_the_same(tmp_path, name):
    first = write_session(tmp_path / "first", **SETTINGS)
    add_runs(first, "old")
    add_runs(first, "oldshort", "short")
    first.retune()
    add_runs(first, "main", score=7)
    add_runs(first, "short", "short")
    add_runs(first, "failed", state="failed")
    with first.workspace.writing():
        first.workspace.record({"event": "run", "id": "main2", "set": {"included": False}})
    before = runs_of(first)
    first.export(tmp_path / name)
    second = write_session(tmp_path / "second", **SETTINGS)
    second.import_runs(tmp_path / name)
    assert runs_of(second) == before and second.workspace.ledger.is_earlier("v1/short")
    assert {run[1] for run in before} == {"done", "failed"}
    assert first.import_runs(tmp_path / name)["updated"] == []

    third = write_session(tmp_path / "third", **SETTINGS | {"configurations": {}})
    with pytest.raises(InputError, match=r'line 11: session.yaml has no configuration "short"'):
        third.import_runs(tmp_path / name)


def test_the_table_has_each_runs_score_and_errors(tmp_path):
    session = write_session(tmp_path, reference="r0", **SETTINGS)
    add_runs(session, "r")
    session.export(tmp_path / "all.csv")
    rows = list(csv.DictReader((tmp_path / "all.csv").read_text().splitlines()))
    assert [float(row["y error"]) for row in rows] == pytest.approx([0.5, 1.5, 2.5])
    assert [float(row["score"]) for row in rows] == pytest.approx([1, 9, 25])


@pytest.mark.parametrize("name", ["p.yaml", "p.json", "p.nml"])
def test_an_exported_tuning_comes_back_as_a_planned_run(tmp_path, name):
    first = write_session(tmp_path / "first", **SETTINGS)
    add_runs(first, "r")
    first.adopt("r1")
    first.export(tmp_path / name)
    second = write_session(tmp_path / "second", **SETTINGS)
    second.import_runs(tmp_path / name)
    assert runs_of(second) == [("p_00", "planned", "", None, {"a": 1 / 3, "kind": "y z"}, {})]


@pytest.mark.parametrize(
    "name",
    ["errors.csv", "obs/t.csv", "obs/new.csv", "mask.nc", "short.nml", "model.exe", "run.sh", "runs/r0/metrics.json"],
)
def test_nothing_that_the_session_reads_is_replaced(tmp_path, name):
    session = write_session(tmp_path, **SETTINGS)
    add_runs(session, "r")
    watched = {"file": "o.nc", "variable": "t", "obs": {"file": "obs/*.csv"}, "region": "here", "role": "watch"}
    more = {
        "covariance": "errors.csv",
        "metrics": SETTINGS["metrics"] | {"t": watched},
        "regions": {"here": {"mask": {"file": "mask.nc", "variable": "m"}}},
        "model": {"command": "bash {{ session }}/run.sh", "watch": ["model.exe"]},
        "configurations": {"short": {"namelists": ["short.nml"]}},
    }
    session = write_session(tmp_path, **SETTINGS | more)
    path = tmp_path / name
    path.parent.mkdir(parents=True, exist_ok=True)
    if "new" not in name:
        path.write_text("mine")
    (tmp_path / "link").symlink_to(path)
    for target in (path, tmp_path / "link"):
        with pytest.raises(InputError, match="Choose another name"):
            session.export(target, "csv")
    assert not path.exists() if "new" in name else path.read_text() == "mine"
