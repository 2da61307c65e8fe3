"""What the formats that are read through xarray share."""

import importlib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from climtune.engine.base.errors import InputError


def require(module: str, path: Path, kind: str) -> Any:
    """Import the optional package that reads this kind of file, or say what to install."""
    try:
        return importlib.import_module(module)
    # eccodes raises RuntimeError if it cannot find its compiled library.
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"{path.name} is in the {kind} format, which needs an optional package ({error}). "
            f'Install it with: pip install "climtune[{kind.lower()}]"'
        ) from None


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn a library's failure to read the file into an error for the user, and keep its warnings quiet."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Each decoder and codec has exceptions of its own.
        cause = str(error).partition("\n")[0] or type(error).__name__
        raise InputError(f"{path.name} is not readable as {kind} ({cause}). Is it only half written?") from None
