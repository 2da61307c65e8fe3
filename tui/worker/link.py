"""The app's end of the pipe to its worker."""

import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from climtune.tui.worker import protocol


class Link:
    """Starts the worker process, and exchanges messages with it.

    `receive` is called from another thread, last of all with a message of the kind `ended`.
    """

    def __init__(self, folder: Path, receive: Callable[[protocol.Message], object]) -> None:
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115  (closed when the worker has ended)
        self._closed = False
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "climtune.tui.worker.process", str(folder)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._errors,
            start_new_session=True,
        )
        threading.Thread(target=self._read, args=(receive,), daemon=True).start()

    def _read(self, receive: Callable[[protocol.Message], object]) -> None:
        assert self.process.stdout is not None
        with self.process.stdout, self._errors:
            for line in self.process.stdout:
                if line.endswith(b"\n") and not self._closed:
                    receive(protocol.decode(line))
            self.process.wait()
            self._errors.seek(0)
            if not self._closed:
                receive({"kind": "ended", "message": self._errors.read()[-1500:].decode(errors="replace")})

    def send(self, kind: str, **content: Any) -> None:
        assert self.process.stdin is not None
        with suppress(OSError, ValueError):
            self.process.stdin.write(protocol.encode(kind, content))
            self.process.stdin.flush()

    def close(self) -> None:
        assert self.process.stdin is not None
        self._closed = True
        with suppress(OSError):
            self.process.stdin.close()
        try:
            self.process.wait(3)
        except subprocess.TimeoutExpired:
            self.process.kill()
