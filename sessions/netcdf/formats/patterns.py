"""Finds files by pattern. It loads no numerical library, since every command looks at the runs' files."""

import glob
import re
from collections.abc import Sequence
from pathlib import Path

from climtune.sessions.netcdf.formats.recognition import is_store


def _is_data(path: Path) -> bool:
    return path.is_file() or is_store(path)


def matching(folder: Path, patterns: Sequence[str]) -> list[Path]:
    """Return the files and Zarr stores that match, in natural order, so that file 10 follows file 9."""
    found: dict[Path, None] = {}
    for pattern in patterns:
        path = Path(pattern).expanduser()
        names = [str(path)] if _is_data(folder / path) else glob.glob(str(path), root_dir=folder, recursive=True)
        ordered = sorted(names, key=lambda name: re.sub(r"\d+", lambda match: match[0].zfill(12), name))
        found |= dict.fromkeys(folder / name for name in ordered if _is_data(folder / name))
    # A pattern with ** also matches what a store holds.
    return [path for path in found if found.keys().isdisjoint(path.parents)]


def files_within(path: Path) -> list[Path]:
    """Return the path itself if it is a file, or every file in a Zarr store, in order."""
    if not path.is_dir():
        return [path]
    return sorted(file for file in path.rglob("*") if file.is_file())
