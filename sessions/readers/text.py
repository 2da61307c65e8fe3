"""Bytes to text: the one place where encodings are worked out."""

import codecs
from pathlib import Path

from climtune.engine.base.errors import InputError

# Byte order marks. UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def _western(error: UnicodeError) -> tuple[str, int]:
    """Decode the bytes that are not valid UTF-8 as Windows-1252. This is a codec error handler."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("climtune_western", _western)


def encoding_notes(data: bytes, name: str) -> list[str]:
    """Return a note for the user if the file is read as Windows-1252, which is only a guess."""
    try:
        data.decode("utf-8")
    except UnicodeDecodeError as error:
        if 0 not in data[:400]:
            line = data.count(b"\n", 0, error.start) + 1
            return [
                f"{name} line {line} is not UTF-8, and was read as Windows-1252. If names look wrong, save it as UTF-8."
            ]
    return []


def read_bytes(path: Path, limit: int) -> bytes:
    """Return a file's content. Raises InputError if it is unreadable or has more than `limit` bytes."""
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1) if path.stat().st_size <= limit else None
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None
    if data is None or len(data) > limit:
        raise InputError(f"{path}: is larger than the limit of {limit // 1_000_000} MB. Is it the right file?")
    return data


def decode(data: bytes, name: str) -> str:
    """Decode a file to text with Unix newlines. Bytes that are not UTF-8, -16 or -32 are read as Windows-1252."""
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    head = data[:400]
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"{name}: is not a text file, or is cut short. Save it again as UTF-8.") from None
        text = data.decode("utf-8", "climtune_western")
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{name}: is not a text file. Save it again as UTF-8 text.")
    return text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path, limit: int) -> str:
    return decode(read_bytes(path, limit), str(path))
