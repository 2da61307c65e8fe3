"""journal.jsonl: what happened, one JSON object a line, only ever appended to."""

import json
import os
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from climtune.engine.base.errors import InputError, WorkError

FILE = "journal.jsonl"
FORMAT = 1
Event = dict[str, Any]


class Journal:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.offset = 0
        self.lines = 0

    def size(self) -> int:
        try:
            return self.path.stat().st_size
        except FileNotFoundError:
            return 0

    def new_events(self) -> Iterator[Event]:
        """Those since the last call. A torn last line, left by a crash or a full disk, never happened."""
        if self.size() == self.offset:
            return
        with self.path.open("rb") as file:
            file.seek(self.offset)
            lines = file.read().splitlines(keepends=True)
        for position, line in enumerate(lines):
            try:
                event = json.loads(line) if line.strip() else {"event": "blank"}
                if not isinstance(event, dict) or "event" not in event:
                    raise ValueError
            except ValueError:
                if position == len(lines) - 1:
                    return
                raise self.damaged() from None
            if event["event"] == "created" and event.get("format") != FORMAT:
                raise InputError(
                    f"{self.path} has format {event.get('format')}, and this climtune reads up to {FORMAT}. "
                    "Upgrade climtune."
                )
            yield event
            self.offset += len(line)
            self.lines += line.endswith(b"\n")

    def damaged(self) -> WorkError:
        return WorkError(
            f"{self.path} line {self.lines + 1} is damaged. Restore the file from a backup, or remove that line."
        )

    def append(self, events: Sequence[Event]) -> None:
        """The caller holds the lock, and has read all that is there."""
        if not self.offset:
            events = [{"event": "created", "format": FORMAT}, *events]
        now = round(time.time(), 1)
        text = "".join(json.dumps({**event, "time": now}, allow_nan=False) + "\n" for event in events)
        with self.path.open("a+b") as file:
            if self.size() > self.offset:
                file.truncate(self.offset)
            if self.offset and os.pread(file.fileno(), 1, self.offset - 1) != b"\n":
                text = "\n" + text
            file.write(text.encode())
            file.flush()
            os.fsync(file.fileno())
