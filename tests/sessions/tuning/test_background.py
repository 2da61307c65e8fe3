import os
import subprocess
import sys
from pathlib import Path

from support.commands import ask, refusal
from support.models import shell_session
from support.pilot import drive
from support.waiting import until

from climtune.sessions.disk.lock import process_birth

HOLD = "until [ -e ../../go ]; do sleep 0.1; done"


def ended(folder):
    until(lambda: "auto has ended" in (folder / "auto.log").read_text(), explain=(folder / "auto.log").read_text)


def test_detached_auto_keeps_to_its_budget(tmp_path):
    session = shell_session(tmp_path, HOLD)
    started = ask("auto", tmp_path, "--steps", 2, "--budget", 13, "--detach")
    assert os.getsid(started["pid"]) != os.getsid(0)
    assert "in use by the auto" in refusal("auto", tmp_path, "--detach", status=1)
    (tmp_path / "go").touch()
    ended(tmp_path)
    status = session.status()
    assert status["counts"] == {"done": 13} and len(status["steps"]) == 2


def test_the_app_starts_watches_and_stops_it(tmp_path):
    session = shell_session(tmp_path, HOLD)

    async def watch(app):
        await app.press("A", "1", "8", "enter", then="at most 18 runs")
        await app.press("y", then="read-only")
        await app.expect("running")
        await app.expect("Step 1: launching 6 runs")
        await app.press("A", "y", then="saved")

    try:
        drive(tmp_path, watch)
    finally:
        (tmp_path / "go").touch()
    assert session.launch(wait=True)["counts"] == {"done": 6}


def processes_naming(folder):
    found = {}
    for path in Path("/proc").glob("[0-9]*"):
        try:
            command = (path / "cmdline").read_bytes()
            if b"climtune.tui" in command and str(folder).encode() in command and not command.startswith(b"tmux"):
                found[int(path.name)] = command
        except OSError:
            continue
    return found


def test_closing_the_terminal_leaves_only_the_runs(terminal, tmp_path):
    session = shell_session(tmp_path, HOLD)
    session.design(runs=2)
    terminal.start("open", tmp_path)
    terminal.press("l", "Launch 2 runs?")
    terminal.press("y", "2 running")
    ours = processes_naming(tmp_path)
    assert len(ours) == 2
    terminal.close()
    until(lambda: not any(process_birth(pid) for pid in ours))
    assert session.status()["counts"] == {"running": 2}
    (tmp_path / "go").touch()
    assert session.launch(wait=True)["counts"] == {"done": 2}


def test_a_second_app_is_read_only_and_can_take_over(terminal, tmp_path):
    shell_session(tmp_path)
    terminal.start("open", tmp_path)

    async def second(app):
        await app.expect("Read-only: the app of")
        await app.press("d", then="in use by the app")
        await app.press("escape", "T", "y", then="The session is yours")
        await app.press("d", then="Planned 20 runs")
        terminal.expect("read-only")

    drive(tmp_path, second)


def test_the_command_in_a_job_that_the_first_release_queued_still_runs(tmp_path):
    session = shell_session(tmp_path)
    order = '{"method": "history", "steps": 1, "runs": 6, "budget": null}'
    subprocess.run([sys.executable, "-P", "-m", "climtune.sessions.unattended", tmp_path, order], check=True)
    assert len(session.status()["steps"]) == 1
