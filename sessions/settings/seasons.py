"""One metric or field that stands for several seasons."""

from typing import Any

from climtune.engine.base.numerals import parse_number
from climtune.engine.base.schema import SettingError

FOUR = ["DJF", "MAM", "JJA", "SON"]


def _filled(value: Any, season: str) -> Any:
    if isinstance(value, dict):
        return {key: _filled(item, season) for key, item in value.items()}
    if isinstance(value, list):
        return [_filled(item, season) for item in value]
    return value.replace("{season}", season) if isinstance(value, str) else value


def _each(name: str, block: dict[str, Any]) -> dict[str, dict[str, Any]]:
    given = block.pop("seasons")
    seasons = (
        FOUR if str(given).lower() in ("all", "true") else given if isinstance(given, list) else str(given).split()
    )
    if "season" in block or not seasons:
        raise SettingError("needs either a season, or seasons like [DJF, JJA] or all.", name, "seasons")
    try:
        weight = parse_number(str(block.get("weight", 1))) / len(seasons)
    except ValueError:
        raise SettingError("has a weight that is not a number.", name, "weight") from None
    return {f"{name}_{s}": _filled(block, str(s)) | {"season": s, "weight": weight} for s in seasons}


def by_season(blocks: Any) -> Any:
    """Each becomes name_DJF and so on, and they share its weight. A block of such a name changes that one alone."""
    if not isinstance(blocks, dict):
        return blocks
    lowered = {n: {str(k).lower(): v for k, v in b.items()} if isinstance(b, dict) else {} for n, b in blocks.items()}
    made = {name: _each(name, dict(block)) for name, block in lowered.items() if block.get("seasons")}
    children = {child for each in made.values() for child in each}
    found = {}
    for name, block in blocks.items():
        for child, own in made.get(name, {}).items():
            changes = lowered.get(child, {})
            found[child] = own | changes
            if isinstance(own.get("region_weights"), dict) and isinstance(changes.get("region_weights"), dict):
                found[child]["region_weights"] = own["region_weights"] | changes["region_weights"]
        if name not in made and name not in children:
            found[name] = block
    return found
