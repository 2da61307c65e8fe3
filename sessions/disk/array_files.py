"""Named arrays on disk, without pickle, and the cache of fitted emulators that is made of them."""

import os
import zipfile
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

import numpy as np

from climtune.engine.base.arrays import Arrays
from climtune.sessions.disk.files import replacing

UNREADABLE = (OSError, ValueError, EOFError, zipfile.BadZipFile)
# Past either, the fits that were used longest ago go.
MOST_CACHED, MOST_BYTES = 400, 500_000_000


def save_arrays(path: Path, arrays: Arrays, durable: bool = True) -> None:
    with replacing(path, durable) as temporary, temporary.open("wb") as file:
        np.savez(file, **arrays)  # type: ignore[arg-type]


def load_arrays(path: Path, deferred: Collection[str] = ()) -> Arrays:
    """Those that are `deferred` come back empty, which shows that they are there without the cost of reading them."""
    with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        return {name: np.zeros(0) if name in deferred else archive[name] for name in archive.files}


class CacheFolder:
    """A `Shelf`. Anything in it may be deleted at any time.

    It is no part of the session, so it needs no lock: a file's name fixes its content, and it appears whole.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def load(self, key: str) -> Arrays | None:
        try:
            arrays = load_arrays(path := self.folder / f"{key}.npz")
        except UNREADABLE:
            return None
        with suppress(OSError):
            os.utime(path)
        return arrays

    def save(self, key: str, arrays: Arrays) -> None:
        with suppress(OSError):
            save_arrays(self.folder / f"{key}.npz", arrays, durable=False)
            files, total = [(path.stat(), path) for path in self.folder.glob("*.npz")], 0
            for newer, (about, path) in enumerate(sorted(files, key=lambda file: -file[0].st_mtime)):
                total += about.st_size
                if newer >= MOST_CACHED or (newer and total > MOST_BYTES):
                    path.unlink()
