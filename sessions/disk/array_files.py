"""Named arrays on disk, without pickle, and the cache of fitted emulators that is made of them."""

import os
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path

import numpy as np

from climtune.engine.base.arrays import Arrays, Floats
from climtune.sessions.disk.files import replacing

# What numpy raises for a file that is missing, cut short or damaged.
UNREADABLE = (OSError, ValueError, EOFError, zipfile.BadZipFile)
# The most fits that the cache holds. Those that were used longest ago are deleted first.
MOST_CACHED = 400
# The most bytes that the cache holds. The newest fit stays even if it is larger.
MOST_BYTES = 500_000_000


def save_arrays(path: Path, arrays: Arrays, durable: bool = True) -> None:
    with replacing(path, durable) as temporary, temporary.open("wb") as file:
        np.savez(file, **arrays)  # type: ignore[arg-type]


def load_arrays(path: Path) -> Arrays:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        return dict(archive)


def checksum(array: Floats) -> int:
    return zlib.crc32(np.ascontiguousarray(array).data)


def save_large(path: Path, array: Floats) -> None:
    """Saves one array without waiting for the disk. A crash may damage it, which its `checksum` then shows."""
    with replacing(path, durable=False) as temporary, temporary.open("wb") as file:
        np.save(file, array)


def load_large(path: Path, expected: int) -> Floats | None:
    """Return the saved array, or None if it is unreadable or its checksum is not the `expected` one."""
    with suppress(*UNREADABLE):
        array: Floats = np.load(path, allow_pickle=False)
        return array if checksum(array) == expected else None
    return None


class CacheFolder:
    """A `Shelf` that keeps fitted emulators as files in a folder. Any of them may be deleted at any time.

    It is no part of the session, so it needs no lock: a file's name fixes its content, and it appears whole.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def load(self, key: str) -> Arrays | None:
        path = self.folder / f"{key}.npz"
        try:
            arrays = load_arrays(path)
        except UNREADABLE:
            return None
        with suppress(OSError):
            os.utime(path)
        return arrays

    def save(self, key: str, arrays: Arrays) -> None:
        """Store the arrays, and evict the least recently used files beyond the limits. Disk errors are ignored."""
        with suppress(OSError):
            save_arrays(self.folder / f"{key}.npz", arrays, durable=False)
            files = [(path.stat(), path) for path in self.folder.glob("*.npz")]
            total = 0
            newest_first = sorted(files, key=lambda file: -file[0].st_mtime)
            for rank, (status, path) in enumerate(newest_first):
                total += status.st_size
                if rank >= MOST_CACHED or (rank > 0 and total > MOST_BYTES):
                    path.unlink()
