"""Remembers costly results by what they were computed from, which is what makes what-if instant."""

import hashlib
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import numpy as np

from climtune.engine.base.arrays import Arrays

T = TypeVar("T")
# Part of every shelved result's name. Raise it when any of them comes to be computed differently.
VERSION = 5


def digest(*parts: object) -> str:
    """Return a short fingerprint of arrays, and of anything whose repr tells its whole value."""
    hasher = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            hasher.update(repr(part.shape).encode() + np.ascontiguousarray(part).tobytes())
        else:
            hasher.update(repr(part).encode())
    return hasher.hexdigest()[:24]


class Shelf(Protocol):
    """Somewhere for arrays to outlive the process."""

    def load(self, key: str) -> Arrays | None: ...
    def save(self, key: str, arrays: Arrays) -> None: ...


class Memo:
    """A cache in memory, with an optional `Shelf` behind it.

    Forgetting is always safe: a result never depends on whether it was remembered.
    """

    def __init__(self, shelf: Shelf | None = None) -> None:
        self._kinds: dict[str, OrderedDict[str, Any]] = {}
        self._shelf = shelf

    def get(self, kind: str, key: str, compute: Callable[[], T], keep: int = 2) -> T:
        """Return the result for a key from memory, or compute it. The `keep` last used of each kind are held."""
        held = self._kinds.setdefault(kind, OrderedDict())
        if key not in held:
            held[key] = compute()
        held.move_to_end(key)
        while len(held) > keep:
            held.popitem(last=False)
        return held[key]

    def shelved(self, key: str, compute: Callable[[], Arrays]) -> Arrays:
        """Return the arrays for a key from the shelf, or compute and save them. They are not held in memory."""
        key = digest(VERSION, key)
        arrays = self._shelf.load(key) if self._shelf else None
        if arrays is None:
            arrays = compute()
            if self._shelf:
                self._shelf.save(key, arrays)
        return arrays

    def lasting(self, kind: str, key: str, compute: Callable[[], Arrays], keep: int = 2) -> Arrays:
        """Return the arrays for a key from memory or the shelf, or compute them and keep them in both."""
        return self.get(kind, key, lambda: self.shelved(digest(kind, key), compute), keep)
