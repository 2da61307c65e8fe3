"""journal.jsonl: what happened, one JSON object a line, only ever appended to."""

import json
import os
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

from climtune.engine.base.errors import InputError, WorkError

FILE = "journal.jsonl"
# The version of the journal's format, which its first event records.
FORMAT = 1
Event = dict[str, Any]


class Journal:
    """Reads and appends a journal's events. `offset` and `lines` count the bytes and lines read so far."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.offset = 0
        self.lines = 0

    def size(self) -> int:
        """Return the file's size in bytes, or 0 if it does not exist.

        The file is opened because NFS may answer a stat from a cache that is a minute old, but not an open.
        """
        try:
            with self.path.open("rb", buffering=0) as file:
                return os.fstat(file.fileno()).st_size
        except FileNotFoundError:
            return 0

    def new_events(self) -> Iterator[Event]:
        """Yield the events that were appended since the last call.

        An incomplete last line, left by a crash or a full disk, is ignored.
        """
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
            if event["event"] == "created" and event.get("format") not in range(1, FORMAT + 1):
                raise InputError(
                    f"{self.path} has format {event.get('format')}, and this climtune reads up to {FORMAT}. "
                    "Upgrade climtune."
                )
            yield event
            self.offset += len(line)
            self.lines += line.endswith(b"\n")

    def damaged(self) -> WorkError:
        """Return the error to raise when the next unread line is no valid event."""
        return WorkError(
            f"{self.path} line {self.lines + 1} is damaged. Restore the file from a backup, or remove that line."
        )

    def _cut_torn_end(self, file: BinaryIO) -> int:
        """Remove an incomplete last line, and return the file's new length.

        A complete line stays, whoever wrote it and whether or not it has been read.
        """
        file.seek(self.offset)
        lines = file.read().splitlines(keepends=True)
        end = file.tell()
        if lines and lines[-1].strip():
            try:
                json.loads(lines[-1])["event"]
            except (ValueError, TypeError, KeyError):
                end -= len(lines[-1])
                file.truncate(end)
        return end

    def append(self, events: Sequence[Event]) -> None:
        """Append the events with the current time, and flush them to the disk. The caller must hold the lock."""
        if not self.offset:
            events = [{"event": "created", "format": FORMAT}, *events]
        now = round(time.time(), 1)
        text = "".join(json.dumps({**event, "time": now}, allow_nan=False) + "\n" for event in events)
        with self.path.open("a+b") as file:
            end = self._cut_torn_end(file)
            if end and os.pread(file.fileno(), 1, end - 1) != b"\n":
                text = "\n" + text
            file.write(text.encode())
            file.flush()
            os.fsync(file.fileno())
