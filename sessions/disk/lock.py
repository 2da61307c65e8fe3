"""One writer at a time, by a lock that works on NFS.

Making a symbolic link is atomic there, unlike `flock`, and the link's text names its holder in the same
step. It needs no disk block, so it can be taken when the quota is full. The holder touches it once a minute.
"""

import os
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from climtune.engine.base.errors import WorkError

FILE = ".lock"
# How often the holder touches the lock to show that it is alive.
HEARTBEAT_SECONDS = 60
# A holder on another host counts as dead once it has not touched the lock for this long.
STALE_SECONDS = 600


def this_host() -> str:
    return os.uname().nodename


def process_birth(pid: int) -> str | None:
    """Return a process's start time, which tells it from an earlier process with the same id.

    The result is None if there is no such process, and "?" if there is one but /proc does not give its start time.
    """
    try:
        fields = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
        return None if fields[0] == b"Z" else fields[19].decode()
    except (OSError, IndexError):
        try:
            os.kill(pid, 0)
        except PermissionError:
            return "?"
        except (OSError, OverflowError):
            return None
        return "?"


class Holder(NamedTuple):
    """The process that holds a lock. `birth` is its start time, and `silent_for` the seconds since its heartbeat."""

    token: str
    purpose: str
    user: str
    host: str
    pid: int
    birth: str
    silent_for: float

    @property
    def dead(self) -> bool:
        if self.host == this_host():
            return process_birth(self.pid) not in (self.birth, "?")
        return self.silent_for > STALE_SECONDS

    def __str__(self) -> str:
        return f"{self.purpose} of {self.user} on {self.host} (process {self.pid})"


class Busy(WorkError):
    """Another process holds the session's lock."""

    def __init__(self, holder: Holder | None) -> None:
        who = f"the {holder}" if holder else "another process"
        if holder and holder.purpose == "auto":
            remedy = "Stop it with `climtune stop`, or with A in the app."
        else:
            remedy = "If that is gone, take over with `climtune unlock`, or with T in the app."
        super().__init__(f"The session is in use by {who}, so it is read-only here. {remedy}")
        self.holder = holder


class Lock:
    """The write lock on a folder. A worker shares it if given the `token` of the process that took it."""

    def __init__(self, folder: Path, token: str = "", file: str = FILE) -> None:
        self.path = folder / file
        self.token = token
        self._released = threading.Event()

    def holder(self) -> Holder | None:
        """Return the current holder, or None if the lock is free."""
        try:
            age = time.time() - self.path.lstat().st_mtime
        except OSError:
            return None
        token = ""
        try:
            token = str(self.path.readlink())
            purpose, user, host, pid, birth, _ = token.split(":")
            return Holder(token, purpose, user, host, int(pid), birth, age)
        except (OSError, ValueError):
            return Holder(token, "unknown program", "someone", "an unknown host", 0, "", age)

    @property
    def held(self) -> bool:
        """Whether the lock on disk still bears this object's token."""
        holder = self.holder() if self.token else None
        return holder is not None and holder.token == self.token

    def acquire(self, purpose: str, patience: float = 0.0) -> None:
        """Take the lock, evicting a dead holder, or raise `Busy`.

        A holder whose purpose is "command" is waited for, for up to `patience` seconds. No other holder is.
        """
        pid = os.getpid()
        user = os.environ.get("USER") or f"user {os.getuid()}"
        parts = [purpose, user, this_host(), pid, process_birth(pid), os.urandom(3).hex()]
        token = ":".join(str(part).replace(":", "-").replace("/", "-") for part in parts)
        deadline = time.monotonic() + patience
        while True:
            try:
                self.path.symlink_to(token)
            except FileExistsError:
                pass
            except OSError as error:
                # The error of a symbolic link names its text, which is no file.
                raise OSError(error.errno, error.strerror, str(self.path.parent)) from None
            # Judged by reading it back: over NFS a retried call can report failure after succeeding.
            holder = self.holder()
            if holder and holder.token == token:
                break
            if holder and holder.dead:
                self.evict(holder)
            elif holder and (holder.purpose != "command" or time.monotonic() >= deadline):
                raise Busy(holder)
            else:
                time.sleep(0.05)
        self.token = token
        self._released = threading.Event()
        threading.Thread(target=self._beat, args=(self._released,), daemon=True).start()

    def evict(self, holder: Holder) -> None:
        """Remove the lock if it still belongs to `holder`.

        Should two processes race here, the loser finds out before its first write, which checks `held`.
        """
        current = self.holder()
        if current and current.token == holder.token:
            self.path.unlink(missing_ok=True)

    def release(self) -> None:
        self._released.set()
        if self.held:
            with suppress(OSError):
                self.path.unlink()
        self.token = ""

    def _beat(self, released: threading.Event) -> None:
        while not released.wait(HEARTBEAT_SECONDS) and self.held:
            with suppress(OSError):
                os.utime(self.path, follow_symlinks=False)
