"""Named arrays on disk, without pickle, and the cache of fitted emulators that is made of them."""

import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from climtune.engine.base.arrays import Arrays
from climtune.sessions.disk.files import replacing

UNREADABLE = (OSError, ValueError, EOFError, zipfile.BadZipFile)
MOST_CACHED = 40


def save_arrays(path: Path, arrays: Arrays, durable: bool = True) -> None:
    with replacing(path, durable) as temporary, temporary.open("wb") as file:
        np.savez(file, **arrays)  # type: ignore[arg-type]


def load_arrays(path: Path) -> Arrays:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        return dict(archive)


class CacheFolder:
    """A `Shelf`. Anything in it may be deleted at any time."""

    def __init__(self, folder: Path, writable: Callable[[], bool]) -> None:
        self.folder, self.writable = folder, writable

    def load(self, key: str) -> Arrays | None:
        with suppress(*UNREADABLE):
            return load_arrays(self.folder / f"{key}.npz")
        return None

    def save(self, key: str, arrays: Arrays) -> None:
        if not self.writable():
            return
        with suppress(OSError):
            save_arrays(self.folder / f"{key}.npz", arrays, durable=False)
            for old in sorted(self.folder.glob("*.npz"), key=lambda path: path.stat().st_mtime)[:-MOST_CACHED]:
                old.unlink()
