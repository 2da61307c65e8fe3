"""Starts the app on a terminal, and makes sure that it ends with that terminal."""

import gc
import os
import select
import signal
import sys
import threading
from contextlib import suppress
from pathlib import Path

from climtune.engine.base.errors import InputError
from climtune.sessions.disk.files import stamp, write_text
from climtune.tui.worker.protocol import LAST_SEEN

# How many recent sessions are remembered.
MOST_RECENT = 10


def _recent_file() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or "~/.local/state").expanduser() / "climtune" / "recent"


def recent_sessions() -> list[Path]:
    with suppress(OSError, ValueError, RuntimeError):
        return [Path(line) for line in _recent_file().read_text().splitlines() if Path(line, "session.yaml").exists()]
    return []


def _remember(folder: Path) -> None:
    folders = [folder, *(other for other in recent_sessions() if other != folder)][:MOST_RECENT]
    with suppress(OSError, RuntimeError):
        write_text(_recent_file(), "".join(f"{path}\n" for path in folders), durable=False)


def _leave_with_terminal() -> None:
    """Exit at once when the terminal hangs up.

    Everything is saved as it happens, and the worker ends with its pipe, so there is nothing to clean up.
    """

    def watch() -> None:
        hang_up = select.poll()
        hang_up.register(sys.stdin, select.POLLHUP)
        hang_up.poll()
        os._exit(129)

    signal.signal(signal.SIGHUP, lambda *_: os._exit(129))
    threading.Thread(target=watch, daemon=True).start()


def _check_session(folder: Path) -> None:
    """Raise if the session cannot be opened. To save time, skip that if the app has seen these settings before."""
    settings = stamp(folder / "session.yaml")
    seen = stamp(folder / LAST_SEEN)
    if not settings or not seen or settings[0] >= seen[0]:
        from climtune.sessions import Session

        Session.open(folder)


def _resume_garbage_collection() -> None:
    gc.freeze()
    gc.enable()


def open_app(folder: Path, greeting: str = "") -> None:
    _check_session(folder)
    if not (sys.stdin.isatty() and sys.stdout.isatty()):
        raise InputError("The app needs a terminal. Over SSH, use ssh -t; in a script, use the other commands.")
    # Loading makes many objects and no garbage. Not looking for any until the first frame brings that a tenth sooner.
    gc.disable()
    from climtune.tui.app.screen import Climtune

    folder = folder.expanduser().absolute()
    threading.Thread(target=_remember, args=(folder,)).start()
    _leave_with_terminal()
    app = Climtune(folder, once_shown=_resume_garbage_collection, greeting=greeting)
    app.run(mouse=not os.environ.get("CLIMTUNE_NO_MOUSE"))
    if app.return_code:
        sys.exit(app.return_code)


def offer_recent() -> None:
    folders = recent_sessions()
    print("Recent sessions:" if folders else "There are no recent sessions.")
    for n, folder in enumerate(folders, 1):
        print(f"{n:>3}  {folder}")
    print("Try `climtune demo`, start with `climtune init DIR`, or see `climtune --help`.")
    if folders and sys.stdin.isatty():
        with suppress(EOFError):
            typed = input("Open which? [1] ").strip() or "1"
            if typed.isdecimal() and 1 <= int(typed) <= len(folders):
                open_app(folders[int(typed) - 1])
