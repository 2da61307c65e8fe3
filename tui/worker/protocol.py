"""What the app and its worker say to each other: one JSON object a line, each with a `kind`.

The app sends `look` (what is on screen), `do` (a `Session` call, or a question), `refresh` and `stop`. The worker sends
`standing`, `catalogue`, `page`, `progress`, `done` and `failed`.
"""

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from climtune.engine.views import figures
from climtune.sessions.disk.files import stamp

Message = dict[str, Any]
# The last standing, catalogue and page, from which the next first frame is drawn.
LAST_SEEN = "cache/last-seen.jsonl"

PANES = {
    "home": "Home",
    "params": "Params",
    "targets": "Targets",
    "runs": "Runs",
    "biases": "Biases",
    "nroy": "NROY",
    "sensitivity": "Sens",
    "emulators": "Emulators",
    "result": "Result",
}


def is_current(folder: Path) -> bool:
    """Return whether `LAST_SEEN` is newer than the settings and the journal."""
    seen, *others = (stamp(folder / name) for name in (LAST_SEEN, "session.yaml", "journal.jsonl"))
    return bool(seen and all(other[0] < seen[0] for other in others if other))


def is_partial(folder: Path) -> bool:
    """Whether the page that was last seen lacks the runs' results."""
    with suppress(OSError, ValueError):
        messages = map(json.loads, (folder / LAST_SEEN).read_bytes().splitlines())
        return any(message.get("kind") == "page" and message.get("partial") for message in messages)
    return True


def encode(kind: str, content: Mapping[str, Any]) -> bytes:
    return json.dumps({"kind": kind, **content}, default=figures.encode).encode() + b"\n"


def decode(line: bytes) -> Message:
    return json.loads(line, object_hook=figures.decode)
