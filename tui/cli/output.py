"""What commands print, and how they end: 0 done, 1 the work failed, 2 bad input."""

import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from climtune.engine.base.errors import ClimtuneError, InputError
from climtune.sessions.disk.files import explain, plain
from climtune.tui.draw.plain import printable

Json = Mapping[str, Any]
# What the command under way leaves for when it has answered.
AFTERWARDS: list[Callable[[], None]] = []


def _print(text: str, stream: Any) -> None:
    encoding = stream.encoding or "utf-8"
    print(printable(text).encode(encoding, "replace").decode(encoding), file=stream, flush=True)


def say(text: str) -> None:
    """Print progress or a warning to standard error, which leaves standard output for the answer."""
    _print(text, sys.stderr)


@contextmanager
def reporting(as_json: bool) -> Iterator[None]:
    """Turn an expected error into a message and an exit status: 2 for bad input, and otherwise 1."""
    try:
        yield
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except (ClimtuneError, OSError, MemoryError, KeyboardInterrupt) as error:
        has_plain_message = not isinstance(error, OSError | MemoryError)
        message = (str(error) or "Interrupted. Nothing is lost.") if has_plain_message else explain(error)
        say(message)
        if as_json:
            print(json.dumps({"error": message}))
        sys.exit(2 if isinstance(error, InputError) else 1)


def answer(as_json: bool, work: Callable[[], Json], lines: Callable[[Json], Iterable[str]]) -> None:
    """Does a command's work, and prints its result as one JSON object or as lines for people."""
    AFTERWARDS.clear()
    with reporting(as_json):
        result = work()
        if as_json:
            print(json.dumps(plain(result), allow_nan=False), flush=True)
        else:
            _print("\n".join(lines(result)), sys.stdout)
        for warning in result.get("warnings", ()):
            say(warning)
        for chore in AFTERWARDS:
            chore()


def columns(rows: Sequence[Sequence[str]]) -> list[str]:
    """Return the rows as lines, with their cells aligned in columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in rows]
