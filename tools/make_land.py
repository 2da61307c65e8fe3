"""Writes engine/fields/land.txt. Needs `pip install global-land-mask`, and 1 GB of memory.

That package holds the land mask of NOAA's GLOBE elevation data, which is in the public domain.
"""

from pathlib import Path

import numpy as np
from global_land_mask import globe

SAMPLES = 12

offsets = (np.arange(SAMPLES) + 0.5) / SAMPLES
longitudes = ((np.arange(360)[:, None] + offsets).ravel() + 180) % 360 - 180
lines = []
for north in range(90, -90, -1):
    land = globe.is_land(*np.meshgrid(north - offsets, longitudes, indexing="ij"))
    lines.append("".join(str(round(9 * share)) for share in land.reshape(SAMPLES, 360, SAMPLES).mean(axis=(0, 2))))
(Path(__file__).parents[1] / "engine/fields/land.txt").write_text("\n".join(lines) + "\n")
