"""An `auto` that was killed goes on from where it was, and pays for no step twice."""

import pytest
from support.models import shell_session

from climtune.sessions import Session, WorkError
from climtune.sessions.jobs import launch
from climtune.sessions.tuning import analyse, auto


class Killed(BaseException):
    pass


def kill_at(monkeypatch, module, name, call=1):
    """Raise in place of that call of the function, and of no other."""
    function, calls = getattr(module, name), []

    def once(*arguments, **keywords):
        calls.append(None)
        if len(calls) == call:
            raise Killed
        return function(*arguments, **keywords)

    monkeypatch.setattr(module, name, once)


def executions(folder):
    return sum(path.read_text().count("ran") for path in folder.glob("runs/*/executions"))


@pytest.mark.parametrize("where", [(launch, "launch"), (auto, "wait"), (analyse, "advance")], ids=lambda pair: pair[1])
@pytest.mark.parametrize(("method", "runs"), [("history", 8), ("quadtune", None)])
def test_the_step_has_as_many_runs_as_without_the_kill(tmp_path, monkeypatch, where, method, runs):
    expected = shell_session(tmp_path / "whole").auto(method, steps=1, runs=runs)["runs_used"]
    kill_at(monkeypatch, *where)
    with pytest.raises(Killed):
        shell_session(tmp_path / "killed").auto(method, steps=1, runs=runs)
    session = Session(tmp_path / "killed")
    with session.workspace.writing():
        auto.wait(session.workspace, print)
    assert session.auto(method, steps=1, runs=runs)["runs_used"] == executions(session.folder) == expected
    assert len(session.status()["steps"]) == 1


def test_a_step_that_had_too_few_runs_gets_more(tmp_path):
    session = shell_session(tmp_path)
    with pytest.raises(WorkError):
        session.auto("history", steps=1, runs=1)
    assert session.auto("history", steps=1, runs=7)["runs_used"] == 7 and executions(tmp_path) == 8
