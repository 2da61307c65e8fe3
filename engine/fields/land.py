"""Where the land is, from NOAA's public-domain GLOBE data by way of the global-land-mask package."""

from functools import cache
from pathlib import Path


@cache
def land_ninths() -> list[str]:
    """The ninths of each one-degree cell that are land, a digit each, from 90N southward and 0E eastward."""
    return Path(__file__).with_name("land.txt").read_text().split()


def is_land(lat: float, lon: float) -> bool:
    return land_ninths()[min(max(int(90 - lat), 0), 179)][int(lon % 360) % 360] > "4"
