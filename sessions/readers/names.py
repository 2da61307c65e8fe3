"""Matching the names in a user's file to those in the settings."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import TypeVar

T = TypeVar("T")


def fold(name: str) -> str:
    """What two spellings of one name share: case, blanks, hyphens and R's dots make no difference."""
    return re.sub(r"[\s_.-]+", "_", unicodedata.normalize("NFKC", name).strip().casefold())


def without_units(name: str) -> str:
    return re.sub(r"(?<=\S)\s*(\([^()]*\)|\[[^\[\]]*\])$", "", name.strip())


def match_names(found: Iterable[str], known: Iterable[str]) -> dict[str, str]:
    """Found name -> known name. An exact match wins; a looser one counts only if it is the only one."""
    spare = list(found)
    wanted = list(known)
    matched = {}
    for key in (str, fold, lambda name: fold(without_units(name))):
        candidates = {key(name): name for name in wanted}
        uses = Counter(map(key, spare))
        rivals = Counter(map(key, wanted))
        for name in spare:
            if key(name) in candidates and uses[key(name)] == rivals[key(name)] == 1:
                matched[name] = candidates[key(name)]
        taken = set(matched.values())
        spare = [n for n in spare if n not in matched]
        wanted = [n for n in wanted if n not in taken]
        if not spare or not wanted:
            break
    return matched


def respelt(values: Mapping[str, T], known: Iterable[str]) -> dict[str, T]:
    matched = match_names(values, known)
    return {matched.get(name, name): value for name, value in values.items()}
