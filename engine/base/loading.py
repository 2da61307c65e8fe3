"""Loads a method, an emulator or a launcher by its place in a table, so that only those in use are imported."""

from importlib import import_module
from typing import Any


def load(package: str, location: str) -> Any:
    """Import and return the object at "module:name" below the package, or without a name the module itself."""
    module, _, name = location.partition(":")
    loaded = import_module(f"{package}.{module}")
    return getattr(loaded, name) if name else loaded
