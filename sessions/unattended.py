"""The program of a detached or queued `auto`. Job scripts wait in queues across upgrades, so this name must stay."""

import json
import sys
import time
from pathlib import Path

from climtune.engine.base.errors import ClimtuneError
from climtune.engine.base.threads import cap_threads
from climtune.sessions.disk.files import explain, write_text
from climtune.sessions.disk.lock import Busy
from climtune.sessions.store.workspace import Workspace
from climtune.sessions.tuning import auto
from climtune.sessions.tuning.background import WANTED, wanted


def _take_session(workspace: Workspace) -> None:
    """Ask any open app to let go of the session, and wait for the lock. Raise `Busy` if it is not handed over."""
    write_text(workspace.folder / WANTED, "", durable=False)
    try:
        while not workspace.lock.token:
            try:
                workspace.lock.acquire("auto")
            except Busy as busy:
                if not wanted(workspace.folder) or (busy.holder and busy.holder.purpose == "auto"):
                    raise
                time.sleep(0.1)
    finally:
        (workspace.folder / WANTED).unlink(missing_ok=True)


def main() -> int:
    """Run `auto`, and return the exit status. The arguments are the session's folder and an `Order` as JSON."""

    def say(text: str) -> None:
        print(time.strftime("%Y-%m-%d %H:%M"), text, flush=True)

    cap_threads()
    workspace = Workspace(Path(sys.argv[1]))
    try:
        _take_session(workspace)
        auto.run(workspace, auto.Order(**json.loads(sys.argv[2])), say)
    except (ClimtuneError, OSError) as error:
        say(f"auto failed: {explain(error) if isinstance(error, OSError) else error}")
        return 1
    finally:
        workspace.lock.release()
    say("auto has ended.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
