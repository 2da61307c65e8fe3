"""Matching the names in a user's file to those in the settings."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import TypeVar

T = TypeVar("T")


def fold(name: str) -> str:
    """Normalise a name for comparison, so that case, blanks, hyphens and R's dots make no difference."""
    return re.sub(r"[\s_.-]+", "_", unicodedata.normalize("NFKC", name).strip().casefold())


def without_units(name: str) -> str:
    return re.sub(r"(?<=\S)\s*(\([^()]*\)|\[[^\[\]]*\])$", "", name.strip())


def match_names(found: Iterable[str], known: Iterable[str]) -> dict[str, str]:
    """Map each name found in a file to the known name that it stands for. Unmatched names are left out.

    Names are compared exactly, then folded, then without their units. A match counts only if it is unique.
    """
    unmatched = list(found)
    wanted = list(known)
    matched = {}
    for key in (str, fold, lambda name: fold(without_units(name))):
        candidates = {key(name): name for name in wanted}
        found_counts = Counter(map(key, unmatched))
        known_counts = Counter(map(key, wanted))
        for name in unmatched:
            if key(name) in candidates and found_counts[key(name)] == known_counts[key(name)] == 1:
                matched[name] = candidates[key(name)]
        taken = set(matched.values())
        unmatched = [n for n in unmatched if n not in matched]
        wanted = [n for n in wanted if n not in taken]
        if not unmatched or not wanted:
            break
    return matched


def respelt(values: Mapping[str, T], known: Iterable[str]) -> dict[str, T]:
    """Return the mapping with each key that matches a known name spelt as that name."""
    matched = match_names(values, known)
    return {matched.get(name, name): value for name, value in values.items()}
