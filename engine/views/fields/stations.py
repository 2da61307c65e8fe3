"""The part of the globe that a map of stations shows. Like the figures, this needs no numpy."""

from collections.abc import Sequence
from itertools import pairwise

# The land mask has cells of one degree, so a smaller map would show no coast that could be recognised.
LEAST_MARGIN = 4.0
# The margin on each side of the stations, as a share of the longer side of the box that holds them.
MARGIN_SHARE = 0.12


def stations_box(stations: Sequence[Sequence[float]]) -> tuple[float, float, float, float]:
    """Return the north edge, west edge, height and width, in degrees, of a box about the stations."""
    lats = [lat for lat, _ in stations]
    lons = sorted(lon % 360 for _, lon in stations)
    # The box leaves out the widest gap in longitude, so it begins where that ends.
    gap, west = max((b - a, b % 360) for a, b in pairwise([*lons, lons[0] + 360]))
    margin = max(LEAST_MARGIN, MARGIN_SHARE * max(360 - gap, max(lats) - min(lats)))
    north = min(max(lats) + margin, 90.0)
    south = max(min(lats) - margin, -90.0)
    return north, west - margin, north - south, 360 - gap + 2 * margin
