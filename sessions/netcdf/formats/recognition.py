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
# Other formats in which climate data come: how each begins, what it is, and what to do.
_FOREIGN = [
    (rb"\x0e\x03\x13\x01", "is HDF4", "Convert it to NetCDF, as with h4tonccf or ncl_convert2nc"),
    (rb"II[*+]\x00|MM\x00[*+]", "is a TIFF image", "Convert it with gdal_translate -of netCDF"),
    (rb"MATLAB \d", "is a MATLAB file", "Write it as NetCDF or as a table"),
    (rb"BUFR...[\x02-\x04]", "is BUFR", "Write it as NetCDF or as a table"),
    (rb"\x00\x00\x01\x00.{256}\x00\x00\x01\x00", "is a PP file of the UM", "Convert it with Iris or cf-python"),
    (rb"\x00\x01\x00\x00.{256}\x00\x01\x00\x00", "is a PP file of the UM", "Convert it with Iris or cf-python"),
    (rb"\x00{7}[\x0f\x14]\x00{7}[\x01\x02\x04]", "is a fieldsfile of the UM", "Convert it with Iris or cf-python"),
    (rb".{257}ustar", "is a tar archive", "Unpack it first"),
    (rb"\s*(?i:<!doctype html|<html)", "is a web page, so its download failed", "Download it again"),
    (rb"version https://git-lfs", "is only a pointer of Git LFS", "Fetch it with git lfs pull"),
    (rb"netcdf \S+ \{", "is CDL text", "Convert it with ncgen"),
    (rb"(?i:dset) ", "is a GrADS descriptor", "Convert it with cdo -f nc import_binary"),
]
_ZARR_METADATA = ("zarr.json", ".zgroup", ".zmetadata")
# The eighth byte is the edition. A bulletin's header may come before the message.
_GRIB = re.compile(rb"GRIB...[\x01\x02]", re.S)
# How much of a file's start is read to tell its format.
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


def _refuse_foreign(path: Path, head: bytes) -> None:
    """Names a format that is known but cannot be read, so that the file is not thought to be half written."""
    for mark, program in _COMPRESSED.items():
        if head.startswith(mark):
            raise InputError(f"{path.name} is compressed with {program}. Unpack it first.")
    for pattern, what, cure in _FOREIGN:
        if re.match(pattern, head, re.S):
            raise InputError(f"{path.name} {what}. {cure}.")
    # A workbook is a zip archive too. The Copernicus data store sends archives under names that end in .nc.
    if head.startswith(b"PK\x03\x04") and re.search(r"\.(zip|nc[34]?|grib2?)$", path.name, re.I):
        raise InputError(f"{path.name} is a zip archive. Unpack it first.")
    if path.suffix in (".data", ".meta") and all(path.with_suffix(suffix).exists() for suffix in (".data", ".meta")):
        raise InputError(f"{path.name} is MITgcm's binary output. Convert it to NetCDF, as with xmitgcm.")


def format_of(path: Path) -> Format:
    """Return a file's format.

    Raises OSError if the file cannot be read, and InputError if its format is one that is not supported.
    """
    if is_store(path):
        return "Zarr"
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if head.startswith(_NETCDF):
        return "NetCDF"
    if not head.startswith(b"GRIB"):
        _refuse_foreign(path, head)
    if _GRIB.search(head):
        return "GRIB"
    # A model that has only begun to write leaves too little to tell by, so here the name counts.
    if re.search(r"\.nc[34]?(\.\d+)?$", path.name, re.I):
        return "NetCDF"
    if not head:
        raise InputError(f"{path.name} is empty. Is it only half written?")
    return "table" if head.startswith(_WORKBOOKS) or _is_text(head) else "unknown"
