"""Tells a file's format from its content."""

import codecs
import re
from pathlib import Path
from typing import Literal

from climtune.engine.base.errors import InputError

Format = Literal["NetCDF", "GRIB", "Zarr", "table", "unknown"]

_NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_COMPRESSED = {b"\x1f\x8b": "gzip", b"BZh9": "bzip2", b"\xfd7zXZ": "xz", b"\x28\xb5\x2f\xfd": "zstd"}
_ZARR_METADATA = ("zarr.json", ".zgroup", ".zmetadata")
# The eighth byte is the edition. A bulletin's header may come before the message.
_GRIB = re.compile(rb"GRIB...[\x01\x02]", re.S)
_HEAD_BYTES = 1024


def is_store(path: Path) -> bool:
    """Whether the path is a Zarr store, which is a folder."""
    return path.is_dir() and any((path / name).is_file() for name in _ZARR_METADATA)


def _is_text(head: bytes) -> bool:
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return True
    # UTF-16 without a mark has a zero in every other byte.
    is_wide = any(not any(head[k::2]) and all(head[1 - k :: 2]) for k in (0, 1))
    return is_wide or not re.search(rb"[\x00-\x08]", head.rstrip(b"\0") or head)


def format_of(path: Path) -> Format:
    """Raises OSError if the file cannot be read."""
    if is_store(path):
        return "Zarr"
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if head.startswith(_NETCDF):
        return "NetCDF"
    if _GRIB.search(head):
        return "GRIB"
    for mark, program in _COMPRESSED.items():
        if head.startswith(mark):
            raise InputError(f"{path.name} is compressed with {program}. Unpack it first.")
    # A model that has only begun to write leaves too little to tell by, so here the name counts.
    if re.search(r"\.nc[34]?(\.\d+)?$", path.name, re.I):
        return "NetCDF"
    if not head:
        raise InputError(f"{path.name} is empty. Is it only half written?")
    return "table" if head.startswith(_WORKBOOKS) or _is_text(head) else "unknown"
