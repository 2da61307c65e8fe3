"""k-extended Latin hypercubes (Williamson 2015): k hypercubes, which together form one with k times the slices."""

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.designs.latin import spread_out


def extended_latin_hypercube(size: int, k: int, parameters: int, rng: np.random.Generator, existing: Floats) -> Floats:
    """Return k Latin hypercubes of `size` points, one after another, with shape (k × size, parameters).

    The points are kept far from each other and from the `existing` ones.
    """
    # Every coarse slice is cut in k, and each sub-design gets one of the parts.
    parts = rng.permuted(np.broadcast_to(np.arange(k)[:, None, None], (k, size, parameters)), axis=0)
    fine = rng.permuted(np.arange(size)[:, None] * k + parts, axis=1).reshape(k * size, parameters)
    points = (fine + rng.random(fine.shape)) / (k * size)
    return spread_out(points, existing, rng, group=size)
