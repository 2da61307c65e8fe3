"""Writing whole files, so that a crash or a full disk leaves the old one or the new one, never half."""

import json
import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

Stamp = tuple[int, int, int, int] | None


@contextmanager
def replacing(path: Path, durable: bool = True) -> Iterator[Path]:
    """Yield a temporary path to write to, and rename it to `path` if the block succeeds.

    With `durable`, the content is flushed to the disk before the rename.
    """
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        yield temporary
        with suppress(FileNotFoundError):
            temporary.chmod(path.stat().st_mode)
        if durable:
            with temporary.open("rb") as file:
                os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_bytes(path: Path, data: bytes, durable: bool = True) -> None:
    with replacing(path, durable) as temporary:
        temporary.write_bytes(data)


def write_text(path: Path, text: str, durable: bool = True) -> None:
    write_bytes(path, text.encode("utf-8", "surrogateescape"), durable)


def plain(value: Any) -> Any:
    """Return the value as strict JSON can hold it: lists for arrays, and null for what is not finite.

    A function stands for its result, which is how an analysis puts off what the app may never ask for.
    """
    if callable(value):
        return plain(value())
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_json(path: Path, value: Any) -> None:
    write_text(path, json.dumps(plain(value), indent=1, ensure_ascii=False) + "\n")


def stamp(path: Path) -> Stamp:
    """Return a signature that changes whenever the file does, or None if the file cannot be examined.

    It includes the ctime, which no tool can set, whereas `cp -p` sets the mtime.
    """
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size, status.st_ino, status.st_ctime_ns


def explain(error: BaseException) -> str:
    """Return a message for the user about an OSError or a lack of memory, with a remedy if there is one."""
    import errno

    if not isinstance(error, OSError):
        return "There is not enough memory. Nothing is lost: raise the limit (ulimit -v), or use a compute node."
    where = f" ({error.filename})" if error.filename else ""
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return f"The disk or quota is full{where}. Everything saved before is intact: free some space and try again."
    return f"{error.strerror or error}{where}."
