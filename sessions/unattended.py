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


def _take_session(space: Workspace) -> None:
    write_text(space.folder / WANTED, "", durable=False)
    try:
        while not space.lock.token:
            try:
                space.lock.acquire("auto")
            except Busy as busy:
                if not wanted(space.folder) or (busy.holder and busy.holder.purpose == "auto"):
                    raise
                time.sleep(0.1)
    finally:
        (space.folder / WANTED).unlink(missing_ok=True)


def main() -> int:
    def say(text: str) -> None:
        print(time.strftime("%Y-%m-%d %H:%M"), text, flush=True)

    cap_threads()
    space = Workspace(Path(sys.argv[1]))
    try:
        _take_session(space)
        auto.run(space, auto.Order(**json.loads(sys.argv[2])), say)
    except (ClimtuneError, OSError) as error:
        say(f"auto failed: {explain(error) if isinstance(error, OSError) else error}")
        return 1
    finally:
        space.lock.release()
    say("auto has ended.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
