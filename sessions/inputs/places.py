"""Where each of the user's files goes in a run's folder."""

import os
from collections.abc import Sequence
from pathlib import Path


def flat_name(path: str) -> str:
    """Return a file's name without its folders or any .in. Scripts may rely on finding it under that name too."""
    return Path(path).name.removesuffix(".in")


def _is_outside(path: str) -> bool:
    return Path(path).expanduser().is_absolute() or Path(os.path.normpath(path)).parts[:1] == ("..",)


def own_places(paths: Sequence[str], session: Path, case: str = "") -> list[str]:
    """Return the path of each file within the folder in which the model runs.

    A file within the session keeps its path, and one in a folder named after its case is in that case's folder
    already. A file from elsewhere keeps its name, with as many of its folders as tell it from its namesakes.
    """
    outside = {path: os.path.normpath(session / Path(path).expanduser()) for path in paths if _is_outside(path)}
    places = []
    for path in paths:
        if path in outside:
            namesakes = [Path(other).parent for other in outside.values() if Path(other).name == Path(path).name]
            places.append(os.path.relpath(outside[path], os.path.commonpath(namesakes)))
        else:
            places.append(os.path.normpath(path).removeprefix(f"{case}/"))
    return places


def replaced_by(place: str, others: Sequence[str]) -> str | None:
    """Return the one of the model's places for which a file of a case or a configuration stands in, if any.

    That is the longest with which its own path ends, or else the only one of its name.
    """
    namesakes = [other for other in others if flat_name(other) == flat_name(place)]
    endings = [
        other for other in namesakes if f"/{place}".removesuffix(".in").endswith(f"/{other}".removesuffix(".in"))
    ]
    if endings:
        return max(endings, key=len)
    return namesakes[0] if len(namesakes) == 1 else None
