"""The app on a real pseudo-terminal of 80 by 24, timed from a key to the text that it brings."""

import fcntl
import os
import pty
import re
import select
import struct
import subprocess
import sys
import tempfile
import termios
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median

from benchmarks.synthetic import scalar_session
from benchmarks.timing import seconds, show
from climtune.examples import make_demo
from climtune.sessions import Session

EMPTY_APP = """
from textual.app import App
from textual.widgets import Static
class Empty(App):
    def compose(self): yield Static("Score by run")
Empty().run()
"""


class Screen:
    """A Python process on a pseudo-terminal, to which keys can be sent."""

    def __init__(self, *command: str) -> None:
        self.fd, far = pty.openpty()
        fcntl.ioctl(far, termios.TIOCSWINSZ, struct.pack("HHHH", 24, 80, 0, 0))
        variables = os.environ | {
            "TERM": "xterm-256color",
            "LC_ALL": "C.UTF-8",
            "XDG_STATE_HOME": tempfile.gettempdir(),
            # An installed package has its bytecode.
            "PYTHONDONTWRITEBYTECODE": "",
        }
        self.since = time.perf_counter()
        self.process = subprocess.Popen(
            [sys.executable, *command], stdin=far, stdout=far, stderr=far, env=variables, start_new_session=True
        )
        os.close(far)

    def wait(self, pattern: str, keys: str = "") -> float:
        """Send the keys, and return the seconds from then, or from the start, until new output matches the pattern."""
        seen = b""
        if keys:
            self.since = time.perf_counter()
            os.write(self.fd, keys.encode())
        while not re.search(pattern, re.sub(rb"\x1b\[[0-9;?]*[a-zA-Z]", b"", seen).decode(errors="ignore")):
            if not select.select([self.fd], [], [], 120)[0]:
                raise TimeoutError(pattern)
            seen += os.read(self.fd, 1 << 16)
        return time.perf_counter() - self.since

    def rest(self, quiet: float) -> int:
        """Wait until nothing has been written for `quiet` seconds, and return how many bytes were written meanwhile."""
        size = 0
        while select.select([self.fd], [], [], quiet)[0]:
            size += len(os.read(self.fd, 1 << 16))
        return size

    def cpu_seconds(self) -> float:
        children = [
            pid
            for task in Path(f"/proc/{self.process.pid}/task").iterdir()
            for pid in (task / "children").read_text().split()
        ]
        fields = [
            Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split() for pid in [self.process.pid, *children]
        ]
        return sum(int(row[11]) + int(row[12]) for row in fields) / os.sysconf("SC_CLK_TCK")


@contextmanager
def screen(*command: str) -> Iterator[Screen]:
    opened = Screen(*command)
    try:
        yield opened
    finally:
        opened.process.kill()
        opened.process.wait()
        os.close(opened.fd)
        time.sleep(0.5)


def _open(folder: Path) -> tuple[str, ...]:
    return "-m", "climtune.tui.cli", "open", str(folder)


def _first_frame(*command: str) -> float:
    with screen(*command) as app:
        return app.wait("Score by run")


def _first_frames(what: str, folder: Path, before: Callable[[], object]) -> None:
    pairs = []
    for _ in range(21):
        before()
        pairs.append((_first_frame(*_open(folder)), _first_frame("-c", EMPTY_APP)))
    ours, empty = (median(times) for times in zip(*pairs, strict=True))
    show(f"the first frame of 500 runs' results, {what}", ours, "s", "an empty Textual app", empty)


def _work_by_command(folder: Path) -> None:
    for words in (("set", str(folder), f"name=at {time.time()}"), ("analyse", str(folder))):
        subprocess.run([sys.executable, "-m", "climtune.tui.cli", *words], capture_output=True, check=True)


def _large_session(folder: Path) -> None:
    scalar_session(folder, 500)
    with screen(*_open(folder)) as app:
        app.wait("Fitting emulators")
        delays = [
            app.wait(title, key)
            for _ in range(8)
            for key, title in (("2", "Parameters"), ("4", "Runs and their errors"))
        ]
        show("a key while emulators are fitted: the median", 1000 * median(delays), "ms")
        show("the slowest of 16", 1000 * max(delays), "ms")
        app.wait("NROY by wave", "1")
        app.rest(2)
        before = app.cpu_seconds()
        written = app.rest(10)
        show(f"idle, writing {written} bytes in 10 s", 10 * (app.cpu_seconds() - before), "% of a core")
    _first_frames("as the app left them", folder, lambda: None)
    _first_frames("after commands", folder, lambda: _work_by_command(folder))


def _edits(folder: Path, opening: str, moves: str, answer: str) -> float:
    """Return the median milliseconds from a key + or - to output that matches `answer`.

    The keys `opening` open the pane, and `moves` put the cursor in place.
    """
    with screen(*_open(folder)) as app:
        app.wait("saved")
        app.wait(answer, opening)
        os.write(app.fd, moves.encode())
        delays = []
        for key in "++-+-+-":
            app.rest(0.7)
            delays.append(app.wait(answer, key))
    return 1000 * median(delays)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        root = Path(name)
        _large_session(root / "large")
        scalar_session(root / "usual", 100)
        show(
            "from a tolerance edit to the new NROY fraction",
            _edits(root / "usual", "3", "\x1b[C" * 2, r"NROY [\d.]+%"),
            "ms",
        )
        make_demo(root / "globe")
        Session(root / "globe").design()
        Session(root / "globe").launch(wait=True)
        show("from a weight key to the redrawn map", _edits(root / "globe", "5", "", r"weight \d"), "ms")
        times = []
        for runs in (500, 5000):
            session = scalar_session(root / str(runs), runs - runs // 10)
            session.design("factorial", runs // 10)
            session.launch()
            times.append(seconds(lambda folder=session.folder: Session.open(folder).status()))  # type: ignore[misc]
        show("opening and polling 500 runs, a tenth of them waiting", times[0], "s", "5,000 runs", times[1])
