"""Where the land is, from NOAA's public-domain GLOBE data by way of the global-land-mask package."""

from functools import cache
from pathlib import Path


@cache
def land_ninths() -> list[str]:
    """Return a row of digits for each degree from 90N southward, with a digit for each degree from 0E eastward.

    The digit is the number of ninths of that cell that are land.
    """
    return Path(__file__).with_name("land.txt").read_text().split()


def is_land(lat: float, lon: float) -> bool:
    row = min(max(int(90 - lat), 0), 179)
    column = int(lon % 360) % 360
    return land_ninths()[row][column] > "4"
