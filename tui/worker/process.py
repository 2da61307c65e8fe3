"""The process that does the app's work, so that keys are answered while emulators are fitted.

It holds the session's lock, polls the runs, and ends as soon as the app's end of its pipe closes.
"""

import os
import sys
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable
from contextlib import nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO

from climtune.engine.base import progress
from climtune.engine.base.errors import ClimtuneError
from climtune.sessions import Session
from climtune.sessions.disk.files import explain, stamp
from climtune.sessions.disk.lock import Busy
from climtune.sessions.jobs import launch, poll
from climtune.sessions.outputs import following, sources
from climtune.sessions.tuning import background
from climtune.tui.worker import protocol
from climtune.tui.worker.publisher import Publisher
from climtune.tui.worker.questions import QUESTIONS

# The longest that the worker sleeps before it looks for changes.
IDLE_SECONDS = 2.0
# The least time between two reports of progress.
PROGRESS_SECONDS = 0.25
# How often the time left, and the output of running runs, are brought up to date.
CLOCK_SECONDS = 30.0
# These need the very fit that is under way, so they wait for it.
PATIENT = ("design", "advance", "analyse")
# These calls are allowed while another process holds the session.
WITHOUT_LOCK = ("unlock", "export", "report", "plot", "check", "stop", *QUESTIONS)


class Interrupted(BaseException):
    """Raised from a report of progress, to abandon the work under way."""


def _describe(error: Exception) -> str:
    if isinstance(error, ClimtuneError):
        return str(error)
    if isinstance(error, OSError | MemoryError):
        return explain(error)
    return f"This is a fault in climtune. Your session is safe.\n{''.join(traceback.format_exception(error)[-4:])}"


class Worker:
    """Carries out the app's calls, polls the runs, and keeps the page on screen up to date.

    `analysed` and `surveyed` are the `_state` for which the analysis and the overview were last made. `shown` is what
    the app was looking at when a page was last made for it.
    """

    def __init__(self, folder: Path, pipe: BinaryIO) -> None:
        self.session = Session(folder)
        self.workspace = self.session.workspace
        self.out = Publisher(self.workspace, pipe)
        self.actions: deque[protocol.Message] = deque()
        self.woken = threading.Event()
        self.stopping = self.launched = False
        self.analysed = self.surveyed = self.shown = self.inputs = object()
        self.poll_at = self.progress_at = self.clock_at = 0.0
        self.progress_shown = False

    def listen(self) -> None:
        """Read the app's messages, in a thread of its own. End the process when the pipe closes."""
        for message in map(protocol.decode, sys.stdin.buffer):
            if message["kind"] == "do":
                self.actions.append(message)
            elif message["kind"] == "look":
                self.out.looking = message["at"]
            self.stopping = self.stopping or message["kind"] == "stop"
            self.woken.set()
        self.workspace.lock.release()
        os._exit(0)

    def _state(self) -> object:
        """Return a value that changes whenever something that the app shows may have changed."""
        files = [stamp(self.workspace.folder / name) for name in ("session.yaml", "journal.jsonl", background.LOG)]
        holder = self.workspace.lock.holder()
        return files, self._inputs(), holder and holder.token, self.out.warning

    def _inputs(self) -> object:
        """Return a value that changes with any observations, mask or table that the settings name."""
        try:
            return sources.session_state(self.workspace)
        except ClimtuneError:
            return None

    def _inputs_changed(self) -> bool:
        before = self.inputs
        self.inputs = self._inputs()
        return self.inputs != before

    def _survey(self) -> None:
        """Send the overview again, if the session has changed."""
        if self.surveyed != (state := self._state()):
            self.surveyed = state
            self.out.overview()

    def _attend(self, work: Callable[[], None], background: bool) -> bool:
        """Do the work, showing its progress. Return False if it was stopped, or gave way to an action."""

        def listener(task: str, fraction: float) -> None:
            if self.stopping or (background and any(a["call"] not in PATIENT for a in list(self.actions))):
                raise Interrupted
            if time.monotonic() > self.progress_at:
                self.progress_at = time.monotonic() + PROGRESS_SECONDS
                self.progress_shown = True
                self.out.send("progress", task=task, fraction=fraction)
                if background:
                    self._survey()

        self.stopping = False
        self.progress_at = time.monotonic() + PROGRESS_SECONDS
        try:
            with progress.listening(listener):
                work()
        except Interrupted:
            return False
        finally:
            if self.progress_shown:
                self.progress_shown = False
                self.out.send("progress", task="", fraction=0)
        return True

    def _act(self, action: protocol.Message) -> None:
        call = action["call"]

        def work() -> None:
            if call not in WITHOUT_LOCK and not self.workspace.lock.held:
                raise Busy(self.workspace.lock.holder())
            function = partial(QUESTIONS[call], self.workspace) if call in QUESTIONS else getattr(self.session, call)
            result = function(*action["arguments"], **action["options"]) or {}
            self.launched = self.launched or call in ("launch", "retry")
            self.poll_at = 0.0
            self._hold()
            self._survey()
            self.out.send("done", call=call, result=result)

        try:
            if not self._attend(work, background=False):
                self.out.send("failed", call=call, message="Stopped.")
        except Exception as error:
            self.out.send("failed", call=call, message=_describe(error))

    def _hold(self) -> None:
        """Take the session's lock if it is free, or let go of it if a background `auto` wants it."""
        if background.wanted(self.workspace.folder):
            self.workspace.lock.release()
        elif not self.workspace.lock.held:
            with suppress(Busy, OSError):
                self.workspace.lock.release()
                self.workspace.lock.acquire("app")

    def _poll(self) -> None:
        self.out.warning = launch.follow(self.workspace)
        # Retries are launched only once the user has launched something: opening never starts the model.
        if self.launched and (again := [run for run in self.workspace.ledger.having("planned") if run.attempts]):
            self.launched = False
            launch.launch(self.workspace, again)
            self.launched = True
        self.poll_at = time.monotonic() + poll.seconds_to_next_poll(self.workspace)

    def _present(self) -> None:
        """Analyse the session again if it has changed, and send the page that the app is looking at."""
        state = self._state()
        looking = self.out.looking
        with nullcontext() if self.workspace.lock.held else self.workspace.rehearsing():
            if self.analysed != state:
                with suppress(ClimtuneError):
                    following.collect_again(self.workspace, polling=not self._inputs_changed())
                state = self._state()
                self.out.analyse()
            self.out.visible()
            if self.analysed != state:
                self.out.overview()
        self.analysed = state
        self.surveyed = state
        self.shown = looking
        if self.out.workspace.writable:
            self.out.remember()

    def _turn(self) -> None:
        """Do whatever is due: the app's calls, a poll of the runs, and a fresh page."""
        self._hold()
        while self.actions:
            self._act(self.actions.popleft())
            self._hold()
        if self.workspace.lock.held and time.monotonic() >= self.poll_at:
            try:
                self._attend(self._poll, background=False)
            except Exception as error:
                self.out.warning = _describe(error)
                self.poll_at = time.monotonic() + 30
        if self.out.showing is None:
            self._survey()
        if time.monotonic() > self.clock_at and self.out.looking[0] == "home":
            self.clock_at = time.monotonic() + CLOCK_SECONDS
            self.out.time_left()
        if time.monotonic() > self.clock_at and tuple(self.out.looking[:2]) == ("runs", "going"):
            self.clock_at = time.monotonic() + CLOCK_SECONDS
            self.shown = object()
        if (self.analysed, self.shown) == (self._state(), self.out.looking):
            return
        problem = ""
        try:
            if not self._attend(self._present, background=True) and self.stopping:
                problem = "The analysis was stopped. It starts again with the next change."
        except Exception as error:
            problem = _describe(error)
        if problem:
            self.out.failed(problem)
            self.analysed = self._state()
            self.shown = self.out.looking

    def serve(self) -> None:
        threading.Thread(target=self.listen, daemon=True).start()
        self.woken.wait()
        while True:
            self.woken.clear()
            self._turn()
            due = self.poll_at - time.monotonic() if self.workspace.lock.held else IDLE_SECONDS
            self.woken.wait(min(max(due, 0.05), IDLE_SECONDS))


def main() -> None:
    # Whatever a library prints must not reach the pipe.
    pipe = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    worker = Worker(Path(sys.argv[1]), pipe)
    try:
        worker.serve()
    except Exception:
        traceback.print_exc()
    finally:
        worker.workspace.lock.release()
        os._exit(1)


if __name__ == "__main__":
    main()
