"""One metric or field that stands for several seasons."""

from typing import Any

from climtune.engine.base.numerals import parse_number
from climtune.engine.base.schema import SettingError

FOUR = ["DJF", "MAM", "JJA", "SON"]


def _filled(value: Any, season: str) -> Any:
    """Return the value with {season} replaced in every text within it."""
    if isinstance(value, dict):
        return {key: _filled(item, season) for key, item in value.items()}
    if isinstance(value, list):
        return [_filled(item, season) for item in value]
    return value.replace("{season}", season) if isinstance(value, str) else value


def _each(name: str, block: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Return one block for each of a block's seasons, with the weight divided equally among them."""
    given = block.pop("seasons")
    if str(given).lower() in ("all", "true"):
        seasons = FOUR
    elif isinstance(given, list):
        seasons = given
    else:
        seasons = str(given).split()
    if "season" in block or not seasons:
        raise SettingError("needs either a season, or seasons like [DJF, JJA] or all.", name, "seasons")
    try:
        weight = parse_number(str(block.get("weight", 1))) / len(seasons)
    except ValueError:
        raise SettingError("has a weight that is not a number.", name, "weight") from None
    return {
        f"{name}_{season}": _filled(block, str(season)) | {"season": season, "weight": weight} for season in seasons
    }


def _with_lower_case_keys(block: Any) -> dict[str, Any]:
    if not isinstance(block, dict):
        return {}
    return {str(key).lower(): value for key, value in block.items()}


def by_season(blocks: Any) -> Any:
    """Expand each block that has `seasons` into blocks called name_DJF and so on, which share its weight.

    A block that the user gives under such a name overrides the settings of that season alone.
    """
    if not isinstance(blocks, dict):
        return blocks
    lowered = {name: _with_lower_case_keys(block) for name, block in blocks.items()}
    expanded = {name: _each(name, dict(block)) for name, block in lowered.items() if block.get("seasons")}
    children = {child for seasonal in expanded.values() for child in seasonal}
    result = {}
    for name, block in blocks.items():
        for child, inherited in expanded.get(name, {}).items():
            changes = lowered.get(child, {})
            result[child] = inherited | changes
            if isinstance(inherited.get("region_weights"), dict) and isinstance(changes.get("region_weights"), dict):
                result[child]["region_weights"] = inherited["region_weights"] | changes["region_weights"]
        if name not in expanded and name not in children:
            result[name] = block
    return result
