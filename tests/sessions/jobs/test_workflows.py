"""Models that submit their own jobs. cylc is the real one."""

import os
import shutil
import sys
from pathlib import Path

import pytest
from support.waiting import until
from support.workflows import reaches, workflow

from climtune.sessions import InputError


def test_commands_of_ones_own_follow_and_cancel_a_run(tmp_path):
    commands = {"status": "cat {{session}}/runs/{{run}}/state", "cancel": "echo failed >state"}
    session = workflow(tmp_path, "echo >>submitted; echo running >state", 3, max_running=2, **commands)
    session.launch()
    reaches(session, "running", "running", "queued")
    (tmp_path / "runs/r0001/state").write_text("no answer")
    assert "stale" in session.status()["warnings"][0] and not (tmp_path / "runs/r0003").exists()
    (tmp_path / "runs/r0001/state").write_text("done")
    session.cancel("r0002")
    reaches(session, "done", "cancelled", "running")
    (tmp_path / "runs/r0003/state").write_text("failed")
    reaches(session, "done", "cancelled", "failed")
    assert [path.read_text() for path in tmp_path.glob("runs/*/submitted")] == ["\n"] * 3
    assert [path.parent.name for path in tmp_path.glob("runs/*/posts")] == ["r0001"]


def test_a_command_that_fails_is_a_failure_and_settings_that_do_nothing_are_refused(tmp_path):
    session = workflow(tmp_path, "echo no such case; exit 2", status="echo queued")
    session.launch()
    assert "status 2" in reaches(session, "failed")[0]["reason"] and "no such case" in session.log("r0001")
    for change, message in [
        ({"launcher.pack": 2}, "only for the kinds"),
        ({"launcher.status": None}, "needs a preset"),
    ]:
        with pytest.raises(InputError, match=message):
            session.set(change)


FLOW = """[scheduling]
    cycling mode = integer
    final cycle point = 2
    [[graph]]
        P1 = model[-P1] => model
[runtime]
    [[model]]
        script = echo $CYLC_TASK_CYCLE_POINT >>{folder}/runs/$CYLC_WORKFLOW_NAME/segments; {script}
"""
# cylc has no setting for the address on which it listens.
LOOPBACK = """import sys
if "cylc" in " ".join(sys.orig_argv):
    import zmq
    bind = zmq.Socket.bind
    zmq.Socket.bind = lambda self, address: bind(self, address.replace("*", "127.0.0.1"))
"""


@pytest.mark.slow
def test_real_cylc_workflows_end_fail_and_are_cancelled(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    if not shutil.which("cylc"):
        pytest.skip("cylc-flow is not installed")
    for name in ("HOME", "CYLC_CONF_PATH", "PYTHONPATH"):
        monkeypatch.setenv(name, str(tmp_path))
    (tmp_path / "sitecustomize.py").write_text(LOOPBACK)
    (tmp_path / ".bash_profile").write_text(f"export PATH={os.environ['PATH']}\n")
    (tmp_path / "global.cylc").write_text(
        "[scheduler]\n[[host self-identification]]\nmethod = hardwired\nhost = 127.0.0.1\n"
    )
    script = "case $CYLC_WORKFLOW_NAME in *2) echo blew up >&2; false;; *3) sleep 100;; *) sleep 2;; esac"
    (source := tmp_path / "source").mkdir()
    (source / "flow.cylc").write_text(FLOW.format(folder=tmp_path / "s", script=script))
    command = f"cylc install {source} -n {{{{run}}}} && cylc play {{{{run}}}}"
    session = workflow(tmp_path / "s", command, 3, preset="cylc", patience=3)
    session.launch()
    try:
        runs = reaches(session, "done", "failed", "running")
    finally:
        session.cancel()
    reaches(session, "done", "failed", "cancelled")
    assert (tmp_path / "s/runs/r0001/segments").read_text() == "1\n2\n" and session.workspace.run(
        "r0001"
    ).core_hours > 3 / 3600
    assert "stalled" in runs[1]["reason"] and "blew up" in session.log("r0002")
    until(lambda: not list(tmp_path.glob("cylc-run/*/*/.service/contact")))
